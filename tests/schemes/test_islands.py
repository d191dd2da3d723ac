from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest

from testbed.schemes._islands import BlockingIslands, Islands, adjacency, search

NODES = 9


def weighted(seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(NODES, 0.35, seed=seed)
    edges = [(a, b, int(rng.choice([0, 20, 30, 50, 60, 90]))) for a, b in graph.edges]
    return graph, adjacency(NODES, edges)


def width(graph, path):
    return min(graph[a][b] for a, b in pairwise(path))


@pytest.mark.parametrize("seed", range(12))
def test_islands_and_paths_agree_with_trying_every_path(seed):
    plain, graph = weighted(seed)
    hierarchy = BlockingIslands(graph, 90)
    for src, dst in combinations(range(NODES), 2):
        every = [(width(graph, p), len(p)) for p in nx.all_simple_paths(plain, src, dst)]
        for bandwidth in (0, 25, 30, 60, 75, 90):
            fewest = min((hops for wide, hops in every if wide >= bandwidth), default=None)
            assert Islands(graph, bandwidth).join(src, dst) == (fewest is not None)
            for path in hierarchy.request(src, dst, bandwidth), search(graph, src, dst, bandwidth):
                assert (path and len(path)) == fewest
                assert not path or width(graph, path) >= bandwidth
        path = hierarchy.widest_path(src, dst)
        best = max(((wide // 30, -hops) for wide, hops in every), default=None)
        assert (path and (width(graph, path) // 30, -len(path))) == best


def test_a_disjoint_path_is_preferred_but_not_required():
    hierarchy = BlockingIslands(adjacency(4, [(0, 1, 9), (0, 2, 9), (2, 1, 9), (1, 3, 9)]), 9)
    assert hierarchy.widest_path(0, 1, avoid={(0, 1)}) == (0, 2, 1)
    assert hierarchy.widest_path(0, 3, avoid={(0, 1), (1, 3)}) == (0, 1, 3)


def test_the_search_space_is_the_island():
    hierarchy = BlockingIslands(adjacency(4, [(0, 1, 9), (1, 2, 4), (2, 3, 1)]), 9)
    assert [hierarchy.search_space(0, need) for need in (9, 4, 1)] == [(2, 1), (3, 2), (4, 3)]
