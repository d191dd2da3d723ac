"""Does HybridTE need to know the load? Change one of its steps, and sweep the result.

Run it as a script, or paste its cells into a notebook.
"""

# %%
import testbed
from testbed.schemes import HybridTE


class Blind(HybridTE):
    """Puts a reported elephant on a random path, in place of the least loaded one."""

    def choose(self, flow, routes, demand):
        return routes[self.rng.integers(len(routes))]


# %%
result = testbed.sweep(
    scheme=["ecmp", HybridTE, Blind],
    grid={"load": [1, 1.5]},
    seeds=5,
    scenario="desk",
    topology="clos,pods=4,racks=4,hosts=4,rate=1Gbps",
    backend="sim",
    out="blind",
)
print(result)

# %%
fct = result.comparison.query("metric == 'fct_mean_s'")
print(fct[["load", "scheme", "change", "change_low", "change_high"]])

# %%
figure = result.figure("change")
figure.savefig("blind.pdf")
