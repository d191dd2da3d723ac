"""Paths between hosts, worked out once, and the load that a scheme has planned on them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from testbed._errors import InputError
from testbed.control import (
    Flow,
    Follow,
    Install,
    Output,
    Pair,
    Remove,
    Rule,
    Segment,
    Tagged,
    ToHost,
    Topology,
)
from testbed.control._rules import MAX_PRIORITY

FOLLOW = Rule(Tagged(), Follow(), MAX_PRIORITY)
"""A packet that carries ports obeys them, whatever other rule matches it."""

output = cache(Output)


class Route(NamedTuple):
    """A path. `links` and `ports` lead from each switch to the next, so they are one shorter."""

    switches: tuple[int, ...]
    links: tuple[int, ...]
    ports: tuple[int, ...]


class Routes:
    """Where each host is, and the shortest routes between switches."""

    def __init__(self, net: Topology, salt: int = 0) -> None:
        self._net = net
        self._salt = salt
        self._shortest: dict[tuple[int, int], list[Route]] = {}
        self.tor = [net.tor_of(host) for host in range(net.n_hosts)]
        self.host_port = [net.host_port(host) for host in range(net.n_hosts)]

    def along(self, path: Sequence[int]) -> Route:
        ports = tuple(self._net.port(a, b) for a, b in pairwise(path))
        return Route(tuple(path), tuple(self._net.links_on(path)), ports)

    def between(self, first: int, last: int) -> list[Route]:
        routes = self._shortest.get((first, last))
        if routes is None:
            routes = [self.along(path) for path in self._net.shortest_paths(first, last)]
            self._shortest[first, last] = routes
        return routes

    def of(self, flow: Flow | Pair) -> list[Route]:
        return self.between(self.tor[flow.src], self.tor[flow.dst])

    def pick(self, routes: Sequence[Route], *key: int) -> Route:
        """A hash, not a draw: the choice survives a restart and ignores the order of events."""
        return routes[(hash((self._salt, *key)) >> 16) % len(routes)]

    def outputs(self, route: Route, host: int) -> dict[int, Output]:
        """What each switch of the route does to bring a packet to the host."""
        ports = (*route.ports, self.host_port[host])
        return dict(zip(route.switches, map(output, ports), strict=True))


class Loads:
    """Bit/s on every link. Whole numbers, so that adding and taking away leaves no residue."""

    def __init__(self, net: Topology) -> None:
        self.capacity: list[float] = net.capacity_bps.tolist()
        self.bps = [0] * len(self.capacity)

    def add(self, route: Route, bps: int) -> None:
        for link in route.links:
            self.bps[link] += bps

    def utilisations(self, route: Route, bps: int) -> list[float]:
        """Of the route's links if they took `bps` more, the worst first."""
        load, capacity = self.bps, self.capacity
        return sorted([(load[link] + bps) / capacity[link] for link in route.links], reverse=True)

    def peak(self, route: Route, bps: int) -> float:
        return max(self.utilisations(route, bps), default=0.0)

    def first_fit(self, routes: Iterable[Route], bps: int) -> Route | None:
        return next((route for route in routes if self.peak(route, bps) <= 1), None)

    def least_loaded(self, routes: Iterable[Route], bps: int) -> Route:
        """By the worst link, then by the second worst, and so on."""
        return min(routes, key=lambda route: self.utilisations(route, bps))


def reroute(
    match: Flow | Pair,
    old: Mapping[int, Output | Segment],
    new: Mapping[int, Output | Segment],
    priority: int,
    idle_s: float,
) -> Iterator[Install | Remove]:
    """Change only what differs, far end first, so that no packet outruns its rules."""
    for switch, action in reversed(list(new.items())):
        if switch not in old or old[switch] != action:
            yield Install(switch, Rule(match, action, priority, idle_s))
    for switch in old:
        if switch not in new:
            yield Remove(switch, match, priority)


def host_rules(net: Topology, per_flow_idle_s: float = 0.0) -> Iterator[Install]:
    """Each ToR delivers to its own hosts."""
    for host in range(net.n_hosts):
        rule = Rule(ToHost(host), Output(net.host_port(host)), per_flow_idle_s=per_flow_idle_s)
        yield Install(net.tor_of(host), rule)


def nearest_first(net: Topology, target: int) -> list[int]:
    """Every other switch, so that each comes after all of its next hops."""
    return sorted(net.switches, key=lambda switch: net.distance(switch, target))[1:]


def path_shares(net: Topology, target: int) -> dict[int, dict[int, float]]:
    """For each switch, nearest first: the share of its shortest paths that each next hop has."""
    counts = {target: 1}
    shares = {}
    for switch in nearest_first(net, target):
        hops = net.next_hops(switch, target)
        counts[switch] = sum(counts[hop] for hop in hops)
        shares[switch] = {hop: counts[hop] / counts[switch] for hop in hops}
    return shares


def check_ports_fit_segments(net: Topology, scheme: str) -> None:
    highest = max((net.port(s, n) for s in net.switches for n in net.neighbours(s)), default=0)
    if highest > 255:
        raise InputError(
            f"{scheme} writes port numbers into packets, one byte each, "
            f"and a switch of this topology has {highest} ports"
        )
