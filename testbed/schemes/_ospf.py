"""The two OSPF baselines of the HSR paper's evaluation."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
from pydantic import Field

from testbed.control import (
    AddGroup,
    Commands,
    Count,
    Group,
    Install,
    Output,
    Parameters,
    Rule,
    Scheme,
    Segment,
    Start,
    Time,
    Topology,
    ToRack,
)
from testbed.control._rules import MAX_SEGMENT
from testbed.schemes._routes import FOLLOW, check_ports_fit_segments, host_rules

MAX_EXTRA_HOPS = 2
MAX_CANDIDATES = 256


def ospf_path(net: Topology, switch: int, target: int) -> tuple[int, ...]:
    """Links cost the same, and a tie goes to the lowest switch number."""
    path = [switch]
    while path[-1] != target:
        path.append(min(net.next_hops(path[-1], target)))
    return tuple(path)


def ospf_rules(net: Topology, switch: int, per_flow_idle_s: float = 0.0) -> Iterator[Install]:
    for rack, tor in enumerate(net.tors):
        if tor != switch:
            action = Output(net.port(switch, min(net.next_hops(switch, tor))))
            yield Install(switch, Rule(ToRack(rack), action, per_flow_idle_s=per_flow_idle_s))


class Ospf(Scheme):
    """One shortest path to each destination."""

    class Params(Parameters):
        per_flow_idle: Time = Field(
            0.0, description="if set, each flow leaves a rule at each hop, with this idle timeout"
        )

    params: Params

    def on_start(self, event: Start) -> Commands:
        yield from host_rules(self.topology, self.params.per_flow_idle)
        for switch in self.topology.switches:
            yield from ospf_rules(self.topology, switch, self.params.per_flow_idle)

    def readings(self) -> dict[str, float]:
        """The destination-based count, to set beside tables that `per_flow_idle` fills."""
        net = self.topology
        rules = Counter(dict.fromkeys(net.switches, len(net.tors)))
        rules.update({tor: len(net.hosts_in(rack)) - 1 for rack, tor in enumerate(net.tors)})
        return {
            "destination_rules_max": max(rules.values()),
            "destination_rules_mean": rules.total() / net.n_switches,
        }


class OspfRandom(Scheme):
    """Each flow takes one of three short paths, at random."""

    class Params(Parameters):
        paths: Count = Field(3, le=MAX_CANDIDATES, description="paths between two racks")

    params: Params

    def __init__(self, topology: Topology, params: Params, rng: np.random.Generator) -> None:
        super().__init__(topology, params, rng)
        check_ports_fit_segments(topology, "ospf-random")

    def on_start(self, event: Start) -> Commands:
        """The first ToR writes the path into the packet, so no flow waits for the controller."""
        net = self.topology
        yield from (Install(switch, FOLLOW) for switch in net.switches)
        yield from host_rules(net)
        for switch in net.switches:
            if switch not in net.tors:
                yield from ospf_rules(net, switch)
                continue
            for rack, tor in enumerate(net.tors):
                if tor != switch:
                    buckets = tuple(map(self.segment, self.short_paths(switch, tor)))
                    yield AddGroup(switch, rack, buckets)
                    yield Install(switch, Rule(ToRack(rack), Group(rack)))

    def segment(self, path: tuple[int, ...]) -> Segment:
        return Segment(tuple(self.topology.port(a, b) for a, b in pairwise(path))[:MAX_SEGMENT])

    def short_paths(self, first: int, last: int) -> list[tuple[int, ...]]:
        """OSPF's own path and the next shortest, with ties drawn at random.

        A longer path must fit one segment. Cut short, it might lead away for ever.
        """
        chosen = [ospf_path(self.topology, first, last)]
        least = self.topology.distance(first, last)
        for hops in range(least, max(least, min(least + MAX_EXTRA_HOPS, MAX_SEGMENT)) + 1):
            if len(chosen) < self.params.paths:
                found = islice(self.simple_paths((first,), last, hops), MAX_CANDIDATES)
                others = [path for path in found if path != chosen[0]]
                chosen += [others[index] for index in self.rng.permutation(len(others))]
        return chosen[: self.params.paths]

    def simple_paths(
        self, path: tuple[int, ...], last: int, hops: int
    ) -> Iterator[tuple[int, ...]]:
        """Every way to go on to `last` in exactly `hops` links, meeting no switch twice."""
        if path[-1] == last:
            yield from [] if hops else [path]
            return
        for hop in self.topology.neighbours(path[-1]):
            if hop not in path and self.topology.distance(hop, last) < hops:
                yield from self.simple_paths((*path, hop), last, hops - 1)
