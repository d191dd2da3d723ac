"""Baatdaat (Tso and Pezaros, 2013). Section III-C has the algorithm."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from testbed.control import (
    AddGroup,
    Commands,
    Fraction,
    Group,
    Install,
    Output,
    Parameters,
    Period,
    Rule,
    Scheme,
    Segment,
    SetWeights,
    Start,
    Tick,
    Timer,
    Topology,
    ToRack,
)
from testbed.schemes._routes import FOLLOW, check_ports_fit_segments, host_rules

Path = tuple[int, ...]


class Leg(NamedTuple):
    """What follows from one choice of port. Both kinds of path begin at the choosing switch."""

    shortest: Path
    detours: tuple[Path, ...] = ()  # each replaces the last link of `shortest` by three


def detours(net: Topology, aggregation: int, tor: int, source: int | None = None) -> list[Path]:
    """From an aggregation switch down to another ToR, up to another such switch, down to `tor`."""
    tors = set(net.tors)
    if aggregation in tors:
        return []
    above = set(net.neighbours(tor)) - tors - {aggregation}
    return [
        (aggregation, via, other, tor)
        for via in net.neighbours(aggregation)
        if via in tors and via not in (tor, source)
        for other in net.neighbours(via)
        if other in above
    ]


class Baatdaat(Scheme):
    """Each switch puts new flows on its least utilised port, with detours inside a pod."""

    class Params(Parameters):
        period: Period = Field(0.001, description="between measurements of every port")
        detours: bool = Field(True, description="whether flows may take two more hops")
        threshold: Fraction = Field(0.3, description="no detour below this utilisation")
        penalty: float = Field(1.5, ge=1, description="multiplies a detour's utilisation")

    params: Params

    def __init__(self, topology: Topology, params: Params, rng: np.random.Generator) -> None:
        super().__init__(topology, params, rng)
        self.groups: dict[tuple[Leg, ...], int] = {}  # destinations with the same legs share one
        self.rules = [
            Install(switch, Rule(ToRack(rack), self.action(self.legs(switch, tor))))
            for switch in topology.switches
            for rack, tor in enumerate(topology.tors)
            if switch != tor
        ]
        self.choices = _Choices(topology, list(self.groups))
        if self.choices.is_detour.any():
            check_ports_fit_segments(topology, "baatdaat")
        self.weights = np.ones(len(self.choices.is_detour))
        self.last: Tick | None = None
        self.polls = self.weight_updates = self.detour_choices = 0
        self.polled_s = self.longest_period_s = 0.0

    def legs(self, switch: int, tor: int) -> tuple[Leg, ...]:
        """A rule cannot tell where a packet has been, and a detour must not turn back to the
        source's ToR. So for flows inside a pod, that ToR carries out the aggregation's choice.
        """
        net, hops = self.topology, self.topology.next_hops(switch, tor)
        if self.params.detours and hops == [tor]:
            return (Leg((switch, tor), tuple(detours(net, switch, tor))),)
        if self.params.detours and switch in net.tors and net.distance(switch, tor) == 2:
            return tuple(
                Leg((switch, hop, tor), tuple((switch, *d) for d in detours(net, hop, tor, switch)))
                for hop in hops
            )
        return tuple(Leg((switch, hop)) for hop in hops)

    def action(self, legs: tuple[Leg, ...]) -> Output | Segment | Group:
        if len(legs) == 1 and not legs[0].detours:
            return next(self.buckets(legs))
        return Group(self.groups.setdefault(legs, len(self.groups)))

    def buckets(self, legs: tuple[Leg, ...]) -> Iterator[Output | Segment]:
        """A detour is written into the packet all the way to its ToR, so it cannot loop."""
        for leg in legs:
            for path in (leg.shortest, *leg.detours):
                ports = tuple(self.topology.port(a, b) for a, b in pairwise(path))
                yield Segment(ports) if len(ports) > 1 else Output(ports[0])

    def on_start(self, event: Start) -> Commands:
        yield from host_rules(self.topology)
        yield from (Install(switch, FOLLOW) for switch in self.topology.switches)
        for legs, group in self.groups.items():
            yield AddGroup(legs[0].shortest[0], group, tuple(self.buckets(legs)))
        if event.now:  # a restart: the weights are unknown
            self.weights[:] = math.nan
        yield from self.schedule(np.zeros(len(self.topology.capacity_bps)))
        yield from self.rules
        yield Timer(self.params.period, links=True, at_once=True)

    def on_timer(self, event: Tick) -> Commands:
        last, self.last = self.last, event
        if last is None or event.now <= last.now:
            return ()
        elapsed_s = event.now - last.now
        self.polls += 1
        self.polled_s += elapsed_s
        self.longest_period_s = max(self.longest_period_s, elapsed_s)
        sent = np.rint(event.link_bytes - last.link_bytes)  # whole bytes, so that ties are ties
        return self.schedule(sent * (8 / elapsed_s) / self.topology.capacity_bps)

    def schedule(self, utilisation: NDArray[np.float64]) -> list[SetWeights]:
        """Point every group at its best buckets. Only groups that change are told."""
        choices = self.choices
        if not self.groups:
            return []
        weights = choices.weights(utilisation, self.params.threshold, self.params.penalty)
        changed = np.logical_or.reduceat(weights != self.weights, choices.group_buckets[:-1])
        detouring = np.logical_or.reduceat(
            choices.is_detour & (weights > 0), choices.group_buckets[:-1]
        )
        self.weights = weights
        self.weight_updates += int(changed.sum())
        self.detour_choices += int((detouring & changed).sum())
        ends = choices.group_buckets
        return [
            SetWeights(choices.switches[g], g, tuple(weights[ends[g] : ends[g + 1]].tolist()))
            for g in np.flatnonzero(changed).tolist()
        ]

    def readings(self) -> dict[str, float]:
        return {
            "period_mean_s": self.polled_s / self.polls if self.polls else math.nan,
            "period_max_s": self.longest_period_s if self.polls else math.nan,
            "weight_updates": self.weight_updates,
            "detour_choices": self.detour_choices,
        }


class _Choices:
    """Every bucket of every leg of every group in flat arrays, to decide for all at once."""

    def __init__(self, net: Topology, groups: list[tuple[Leg, ...]]) -> None:
        legs = [leg for group in groups for leg in group]
        links = []  # a bucket's own: a detour's three, or the one that it avoids
        for leg in legs:
            links.append([net.link(*leg.shortest[-2:])] * 3)
            links += [net.links_on(path[-4:]) for path in leg.detours]
        self.links = np.array(links, np.intp).reshape(-1, 3).T.copy()
        self.port_links = np.array([net.link(*leg.shortest[:2]) for leg in legs], np.intp)
        self.leg_sizes = np.array([1 + len(leg.detours) for leg in legs], np.intp)
        self.group_sizes = np.array([len(group) for group in groups], np.intp)
        self.leg_starts = np.cumsum(self.leg_sizes) - self.leg_sizes
        self.group_starts = np.cumsum(self.group_sizes) - self.group_sizes
        self.group_buckets: list[int] = [*self.leg_starts[self.group_starts].tolist(), len(links)]
        self.switches = [group[0].shortest[0] for group in groups]
        self.is_detour = np.ones(len(links), bool)
        self.is_detour[self.leg_starts] = False

    def weights(
        self, utilisation: NDArray[np.float64], threshold: float, penalty: float
    ) -> NDArray[np.float64]:
        """Equal shares among the least utilised ports, and within each among its best paths."""
        ports = utilisation[self.port_links]
        best_port = ports == np.minimum.reduceat(ports, self.group_starts).repeat(self.group_sizes)

        cost = penalty * utilisation[self.links].max(axis=0)
        cost[self.leg_starts] = math.inf
        least = np.minimum.reduceat(cost, self.leg_starts)
        shortest = utilisation[self.links[0, self.leg_starts]]
        take_detour = (shortest >= threshold) & (least < shortest)
        best_path = cost == np.where(take_detour, least, -1).repeat(self.leg_sizes)
        best_path[self.leg_starts] = ~take_detour

        ties = np.add.reduceat(best_path, self.leg_starts, dtype=np.intp)
        weights: NDArray[np.float64] = best_path * (best_port / ties).repeat(self.leg_sizes)
        return weights
