"""Weighted-cost multi-path routing (after Zhou et al., EuroSys 2014)."""

from collections import defaultdict

from testbed.control import (
    AddGroup,
    Commands,
    Group,
    Install,
    Output,
    Rule,
    Scheme,
    SetWeights,
    Spread,
    Start,
    ToRack,
)
from testbed.control.toolkit import host_rules


class Wcmp(Scheme):
    """Each switch shares flows among its shortest-path ports by the capacity behind them."""

    scenario_table = "wcmp"

    def on_start(self, event: Start) -> Commands:
        net = self.topology
        yield from host_rules(net)
        for rack, tor in enumerate(net.tors):
            for switch, weights in self.weights(tor).items():
                ports = net.next_ports(switch, tor)
                if max(weights) - min(weights) <= 1e-9 * max(weights):
                    yield Install(switch, Rule(ToRack(rack), Spread(ports)))
                else:
                    yield AddGroup(switch, rack, tuple(map(Output, ports)))
                    yield SetWeights(switch, rack, weights)
                    yield Install(switch, Rule(ToRack(rack), Group(rack)))

    def weights(self, tor: int) -> dict[int, tuple[float, ...]]:
        """For every other switch, the bit/s that each of its `next_links` can bring to `tor`.

        The cables to a next hop together bring no more than that hop can pass on.
        """
        net, weights = self.topology, {}
        onwards = {tor: float("inf")}
        for switch in sorted(net.switches, key=net.distances_to(tor).__getitem__)[1:]:
            links = [
                (net.far_end(i), float(net.capacity_bps[i])) for i in net.next_links(switch, tor)
            ]
            to_hop: defaultdict[int, float] = defaultdict(float)
            for hop, bps in links:
                to_hop[hop] += bps
            weights[switch] = tuple(bps * min(onwards[hop] / to_hop[hop], 1) for hop, bps in links)
            onwards[switch] = sum(weights[switch])
        return weights
