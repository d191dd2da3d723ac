"""A graph as a file gives it, and the steps that make a topology of it."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import Field

from testbed._errors import InputError
from testbed.text._parameters import Count, Parameters, Rate, Time
from testbed.text._units import format_rate
from testbed.topology._model import Cable, Topology, Wire, check_size

_DEFAULT_RATE_BPS = 1e9
_DEFAULT_BUFFER = 100
_EARTH_RADIUS_M = 6.371e6
_FIBRE_M_PER_S = 2e8


class Node(NamedTuple):
    name: str
    is_host: bool = False
    place: tuple[float, float] | None = None  # latitude and longitude


class Edge(NamedTuple):
    a: str
    b: str
    line: int | None
    rate_bps: float | None = None
    delay_s: float | None = None
    buffer_packets: float | None = None


@dataclass
class Graph:
    path: Path
    nodes: dict[str, Node] = field(default_factory=dict)  # by the file's own identifier
    edges: list[Edge] = field(default_factory=list)
    numbered: bool = False  # whether traces know hosts by these identifiers
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")


@dataclass(frozen=True, eq=False)
class FileTopology(Topology):
    node_ids: tuple[int, ...] = ()  # each host's number in the file, if traces use those


class Wiring(Parameters):
    """What to use in place of what a file says, or where it says nothing."""

    rate: Rate | None = Field(None, description="rate of every link, in place of the file's")
    default_rate: Rate | None = Field(None, description="rate of links that the file gives none")
    host_rate: Rate | None = Field(None, description="rate of host links")
    delay: Time | None = Field(None, description="delay of every link, in place of the file's")
    geographic: bool = Field(False, description="take delays from the nodes' coordinates")
    buffer: Count | None = Field(None, le=10**6, description="packets that a switch port holds")
    hosts: Count | None = Field(None, description="hosts on each switch, if the file has none")
    component: Literal["all", "largest"] = Field(
        "all", description="largest keeps only the largest part of a disconnected graph"
    )

    def assemble(self, graph: Graph) -> Topology:
        wires = self._wires(graph)
        nodes = graph.nodes
        homes: dict[str, tuple[str, Wire]] = {}
        fabric: dict[tuple[str, str], Wire] = {}
        for (a, b), wire in wires.items():
            if nodes[a].is_host or nodes[b].is_host:
                host, switch = (a, b) if nodes[a].is_host else (b, a)
                homes.setdefault(host, (switch, wire))
            else:
                fabric[a, b] = wire
        if spare := len(wires) - len(fabric) - len(homes):
            graph.note(f"a host keeps only its first switch, so {spare} link(s) are left out.")
        kept = self._connected(graph, [*fabric, *((h, s) for h, (s, _) in homes.items())])
        switches = [key for key, node in nodes.items() if key in kept and not node.is_host]
        number = {key: index for index, key in enumerate(switches)}
        cables = [Cable(number[a], number[b], w) for (a, b), w in fabric.items() if a in kept]

        racks: dict[str, list[str]] = {}
        for key in (in_file := [key for key in nodes if key in homes and key in kept]):
            racks.setdefault(homes[key][0], []).append(key)
        hosts = [key for rack in racks.values() for key in rack]
        if hosts != in_file:
            graph.note("hosts are renumbered, so that they run rack by rack.")
        if hosts and self.hosts:
            raise graph.error(None, "it has hosts of its own, so `hosts` does not apply")
        access = [(number[homes[key][0]], homes[key][1]) for key in hosts]
        access = access or self._add_hosts(graph, len(switches), cables)
        if len(access) < 2:
            raise graph.error(None, "a topology needs at least two hosts")
        return FileTopology(
            _unique([nodes[key].name for key in switches]),
            tuple(
                Cable(host, tor, wire._replace(rate_bps=self.host_rate or wire.rate_bps))
                for host, (tor, wire) in enumerate(access)
            ),
            tuple(cables),
            notes=tuple(graph.notes),
            node_ids=tuple(map(int, hosts)) if graph.numbered else (),
        )

    def _wires(self, graph: Graph) -> dict[tuple[str, str], Wire]:
        """One wire for each pair of nodes. Parallel links become one, as a bond would be."""
        known = [edge.rate_bps for edge in graph.edges if edge.rate_bps]
        usual = self.default_rate or statistics.median_low(known or [_DEFAULT_RATE_BPS])
        wires: dict[tuple[str, str], Wire] = {}
        counts: Counter[str] = Counter()
        for edge in graph.edges:
            _check_edge(graph, edge)
            if edge.a == edge.b:
                counts["left out {} link(s) from a node to itself."] += 1
                continue
            if not (self.rate or edge.rate_bps):
                counts[
                    f"{{}} link(s) have no rate and get {format_rate(usual)} (default_rate)."
                ] += 1
            delay = edge.delay_s if self.delay is None else self.delay
            ends = graph.nodes[edge.a].place, graph.nodes[edge.b].place
            if self.geographic and ends[0] and ends[1]:
                delay = _distance_m(ends[0], ends[1]) / _FIBRE_M_PER_S
            elif delay is None:
                counts["{} link(s) have no delay and get none (delay, geographic)."] += 1
            buffer = int(self.buffer or edge.buffer_packets or _DEFAULT_BUFFER)
            wire = Wire(self.rate or edge.rate_bps or usual, delay or 0.0, buffer)
            pair = (edge.b, edge.a) if (edge.b, edge.a) in wires else (edge.a, edge.b)
            if other := wires.get(pair):
                counts["merged {} parallel link(s), adding up their rates."] += 1
                wire = other._replace(rate_bps=other.rate_bps + wire.rate_bps)
            wires[pair] = wire
        for text, count in counts.items():
            graph.note(text.format(count))
        return wires

    def _connected(self, graph: Graph, pairs: list[tuple[str, str]]) -> set[str]:
        import networkx as nx

        network = nx.Graph(pairs)
        network.add_nodes_from(graph.nodes)
        parts: list[set[str]] = sorted(nx.connected_components(network), key=len, reverse=True)
        if not parts:
            raise graph.error(None, "the graph has no nodes")
        if outside := [node.name for key, node in graph.nodes.items() if key not in parts[0]]:
            if self.component == "all":
                raise graph.error(
                    None,
                    f"the graph is disconnected: {len(outside)} of {len(graph.nodes)} nodes, such "
                    f"as {outside[0]!r}, are cut off; component=largest leaves them out",
                )
            graph.note(f"left out {len(outside)} node(s) outside the largest component.")
        return parts[0]

    def _add_hosts(
        self, graph: Graph, switches: int, cables: list[Cable]
    ) -> list[tuple[int, Wire]]:
        each = self.hosts or 1
        check_size(each * switches, switches, each * switches + len(cables))
        fastest = [0.0] * switches
        for a, b, wire in cables:
            for end in (a, b):
                fastest[end] = max(fastest[end], wire.rate_bps)
        speed = "" if self.host_rate or self.rate else ", as fast as its fastest link (host_rate)"
        graph.note(f"each switch gets {each} host(s){speed}.")
        wire = Wire(_DEFAULT_RATE_BPS, self.delay or 0.0, self.buffer or _DEFAULT_BUFFER)
        return [
            (switch, wire._replace(rate_bps=self.rate or rate or wire.rate_bps))
            for switch, rate in enumerate(fastest)
            for _ in range(each)
        ]


def _check_edge(graph: Graph, edge: Edge) -> None:
    for end in (edge.a, edge.b):
        if end not in graph.nodes:
            raise graph.error(edge.line, f"a link leads to node {end!r}, which does not exist")
    a, b = graph.nodes[edge.a], graph.nodes[edge.b]
    if a.is_host and b.is_host:
        raise graph.error(edge.line, f"hosts {a.name!r} and {b.name!r} are joined with no switch")
    for what, value, least, most in (
        ("rate", edge.rate_bps, 1, 1e15),
        ("delay", edge.delay_s, 0, 1e3),
        ("buffer", edge.buffer_packets, 1, 1e6),
    ):
        if value is not None and not least <= value <= most:
            cause = f"the {what} of link {a.name}-{b.name} is {value:g}, not {least} to {most:g}"
            raise graph.error(edge.line, cause)


def _distance_m(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Along a great circle, by the haversine formula."""
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    haversine = math.sin((lat_b - lat_a) / 2) ** 2 + across
    return 2 * _EARTH_RADIUS_M * math.asin(math.sqrt(min(max(haversine, 0), 1)))


def _unique(labels: list[str]) -> tuple[str, ...]:
    """Printable names that differ from each other and from hosts' names, h0 and up."""
    names: dict[str, None] = {}
    for index, label in enumerate(labels):
        name = "".join(filter(str.isprintable, " ".join(label.split())))[:60].strip() or "switch"
        while name in names or (name[0] == "h" and name[1:].isdigit()):
            name += f"-{index}"
        names[name] = None
    return tuple(names)
