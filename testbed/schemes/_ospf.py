"""Shortest paths as OSPF computes them: a baseline of the HSR paper's evaluation."""

from collections import Counter
from collections.abc import Iterator

from pydantic import Field

from testbed.control import (
    Commands,
    Install,
    Output,
    Parameters,
    Rule,
    Scheme,
    Start,
    Time,
    ToRack,
)
from testbed.control.toolkit import host_rules


class Ospf(Scheme):
    """One shortest path to each destination."""

    class Params(Parameters):
        per_flow_idle: Time = Field(
            0.0, description="if set, each flow leaves a rule at each hop, with this idle timeout"
        )

    params: Params
    scenario_table = "ospf"

    def on_start(self, event: Start) -> Commands:
        yield from host_rules(self.topology, self.params.per_flow_idle)
        for switch in self.topology.switches:
            yield from self.rules(switch)

    def next_hop(self, switch: int, target: int) -> int:
        """Links cost the same, and a tie goes to the lowest switch number."""
        return min(self.topology.next_hops(switch, target))

    def rules(self, switch: int) -> Iterator[Install]:
        """The switch's rule for every other rack."""
        net, idle_s = self.topology, self.params.per_flow_idle
        for rack, tor in enumerate(net.tors):
            if tor != switch:
                action = Output(net.port(switch, self.next_hop(switch, tor)))
                yield Install(switch, Rule(ToRack(rack), action, per_flow_idle_s=idle_s))

    def path(self, switch: int, target: int) -> tuple[int, ...]:
        """The switches that those rules lead through."""
        path = [switch]
        while path[-1] != target:
            path.append(self.next_hop(path[-1], target))
        return tuple(path)

    def readings(self) -> dict[str, float]:
        """The destination-based count, to set beside tables that `per_flow_idle` fills."""
        net = self.topology
        rules = Counter(dict.fromkeys(net.switches, len(net.tors)))
        rules.update({tor: len(net.hosts_in(rack)) - 1 for rack, tor in enumerate(net.tors)})
        return {
            "destination_rules_max": max(rules.values()),
            "destination_rules_mean": rules.total() / net.n_switches,
        }
