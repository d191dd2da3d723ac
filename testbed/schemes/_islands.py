"""Blocking islands (CheetahFlow, section III-C), on plain undirected graphs."""

from collections import deque
from collections.abc import Container, Iterable, Sequence
from typing import Self

Graph = Sequence[dict[int, float]]
"""For each node, the available bandwidth to each of its neighbours."""

Path = tuple[int, ...]


def adjacency(nodes: int, edges: Iterable[tuple[int, int, float]]) -> Graph:
    graph: Graph = [{} for _ in range(nodes)]
    for a, b, bandwidth in edges:
        graph[a][b] = graph[b][a] = max(bandwidth, graph[a].get(b, bandwidth))
    return graph


def search(
    graph: Graph, src: int, dst: int, bandwidth: float = 0, avoid: Container[tuple[int, int]] = ()
) -> Path | None:
    """A path of the fewest links, all with the bandwidth and none in `avoid`."""
    parents, queue = {src: src}, deque([src])
    while queue and dst not in parents:
        node = queue.popleft()
        for neighbour, available in graph[node].items():
            if available >= bandwidth and neighbour not in parents:
                if (node, neighbour) in avoid:
                    continue
                parents[neighbour] = node
                queue.append(neighbour)
    if dst not in parents:
        return None
    path = [dst]
    while path[-1] != src:
        path.append(parents[path[-1]])
    return tuple(reversed(path))


class Islands:
    """Algorithm 1. Two nodes share an island if a path with bandwidth `beta` joins them."""

    def __init__(self, graph: Graph, beta: float) -> None:
        self.beta = beta
        self.links: Graph = [{n: b for n, b in links.items() if b >= beta} for links in graph]
        self.island_of = [-1] * len(graph)
        for first in range(len(graph)):
            if self.island_of[first] < 0:
                self._construct_from(first)

    def _construct_from(self, first: int) -> None:
        island_of, stack = self.island_of, [first]
        island_of[first] = first
        while stack:
            for neighbour in self.links[stack.pop()]:
                if island_of[neighbour] < 0:
                    island_of[neighbour] = first
                    stack.append(neighbour)

    def join(self, a: int, b: int) -> bool:
        return self.island_of[a] == self.island_of[b]


class BlockingIslands:
    """The islands for 0, B/3, 2B/3 and B, where B is the network's highest bandwidth."""

    def __init__(self, graph: Graph, highest: float) -> None:
        self.layers = [Islands(graph, 0)]
        for beta in (highest / 3, highest * 2 / 3, highest):  # each lies within the one before
            self.layers.append(Islands(self.layers[-1].links, beta))

    @classmethod
    def of(cls, nodes: int, edges: Iterable[tuple[int, int, float]], highest: float) -> Self:
        """From each edge's ends and available bandwidth. Of parallel edges, the widest counts."""
        return cls(adjacency(nodes, edges), highest)

    def widest_path(
        self, src: int, dst: int, avoid: Container[tuple[int, int]] = ()
    ) -> Path | None:
        """Algorithm 2: search the highest layer that joins the two, around `avoid` if possible."""
        for layer in reversed(self.layers):
            if layer.join(src, dst):
                return search(layer.links, src, dst, 0, avoid) or search(layer.links, src, dst)
        return None

    def request(self, src: int, dst: int, bandwidth: float) -> Path | None:
        """What `search` finds on the whole graph, but looking only inside the island."""
        layer = self._layer_for(bandwidth)
        return search(layer.links, src, dst, bandwidth) if layer.join(src, dst) else None

    def search_space(self, src: int, bandwidth: float) -> tuple[int, int]:
        """The nodes and edges that `request` may look at."""
        layer = self._layer_for(bandwidth)
        degrees = [len(links) for node, links in enumerate(layer.links) if layer.join(src, node)]
        return len(degrees), sum(degrees) // 2

    def _layer_for(self, bandwidth: float) -> Islands:
        return next(layer for layer in reversed(self.layers) if layer.beta <= bandwidth)
