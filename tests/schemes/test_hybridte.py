from collections import Counter

import networkx as nx
import numpy as np
import pytest

from testbed.control import Flow, Install, Relabel, ToHost, ToLabel, ToRack
from testbed.schemes._hybridte import HybridTE
from testbed.topology._model import at_load
from tests.control.fake_network import FakeNetwork
from tests.schemes.networks import build, from_edges, random_graph, to_networkx

K4 = build("fattree", k=4)
TWO_PATHS = from_edges([(0, 2), (0, 3), (2, 1), (3, 1)], [0] * 4 + [1] * 4)
GIGABIT = 125_000_000  # bytes in a second


def flow(src, dst, port=10_000):
    return Flow(src, dst, port, 5001)


def mice(network, path, size):
    network.link_bytes[network.topology.links_on(path)] += size


@pytest.mark.parametrize("addressing", ["subnet", "label"])
def test_tables_hold_at_most_r_plus_m_rules_on_a_tor_and_r_elsewhere(addressing):
    net = build("clos", pods=9, racks=8, hosts=20)
    network = FakeNetwork(net, HybridTE, addressing=addressing)
    sizes = [len(table) for table in network.tables]
    assert set(sizes[:72]) == {71 + 20} and set(sizes[72:]) == {72}
    assert not network.rules(ToRack if addressing == "label" else ToLabel)


def test_mice_take_one_shortest_path_per_rack_pair_without_the_controller():
    net = random_graph(3)
    network, graph = FakeNetwork(net, HybridTE), to_networkx(net)
    for src in range(1, net.n_hosts):
        (path,) = {network.send(flow(src, 0, port)) for port in range(5)}
        assert len(path) - 1 == nx.shortest_path_length(graph, path[0], path[-1])
    assert not network.packet_ins


def test_a_tree_picks_each_shortest_path_equally_often():
    # Three paths from 0 to 6: two by way of 1, and one by way of 2.
    edges = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 5), (3, 6), (4, 6), (5, 6)]
    net = from_edges(edges, [0, 6])
    paths = Counter(FakeNetwork(net, HybridTE, seed).trace(flow(0, 1)) for seed in range(600))
    assert np.allclose(list(paths.values()), [200] * 3, atol=40)


def test_with_reservations_reports_between_two_polls_see_each_other():
    network = FakeNetwork(K4, HybridTE, least_loaded="reserved")
    elephants = [flow(host, 12 + host) for host in range(4)]
    for elephant in elephants:
        network.report(elephant)
    assert len({network.send(elephant)[2] for elephant in elephants}) == 4


@pytest.mark.parametrize("reading", ["recent", "averaged"])
def test_otherwise_a_report_reserves_nothing_and_ties_are_spread(reading):
    elephants = [flow(0, 15, port) for port in range(10_000, 10_400)]
    paths = []
    for order in (elephants, elephants[::-1]):
        network = FakeNetwork(K4, HybridTE, least_loaded=reading)
        for elephant in order:
            network.report(elephant)
        paths.append([network.trace(elephant) for elephant in elephants])
    assert paths[0] == paths[1]
    assert list(Counter(paths[0]).values()) == pytest.approx([100] * 4, abs=30)


def test_an_elephant_gets_a_rule_per_switch_and_its_acks_and_a_second_report_get_none():
    network = FakeNetwork(K4, HybridTE)
    installs = network.report(flow(0, 15))
    assert [install.switch for install in installs] == [*reversed(network.send(flow(0, 15)))]
    assert not network.report(flow(0, 15))
    assert {rule.match for _, rule in network.rules(Flow)} == {flow(0, 15)}


@pytest.mark.parametrize("busy", [2, 3])
@pytest.mark.parametrize("reading", ["recent", "averaged", "reserved"])
def test_a_new_elephant_avoids_the_load_of_the_last_window_or_of_the_last_round(reading, busy):
    network = FakeNetwork(TWO_PATHS, HybridTE, period=1, window=0.25, least_loaded=reading)
    mice(network, (0, busy, 1), 0.2 * GIGABIT)
    network.advance(1)
    mice(network, (0, 5 - busy, 1), 0.01 * GIGABIT)
    network.advance(0.25)
    network.report(flow(0, 4))
    assert network.send(flow(0, 4)) == (0, busy if reading == "recent" else 5 - busy, 1)


def test_an_elephant_that_has_ended_is_neither_load_nor_background():
    network = FakeNetwork(TWO_PATHS, HybridTE, period=1, idle=0.1, least_loaded="reserved")
    network.report(flow(0, 4))
    used = network.send(flow(0, 4), GIGABIT // 2)
    mice(network, (0, 5 - used[1], 1), 0.01 * GIGABIT)
    network.advance(1)
    assert not network.rules(Flow)
    network.report(flow(1, 5))
    assert network.send(flow(1, 5)) == used


def collide(network):
    """Leave two elephants on one path, by ending the one that had the other path."""
    first, second, third = (flow(host, 4 + host) for host in range(3))
    for elephant in (first, second, third):
        network.report(elephant)
    for _ in range(2):
        assert network.send(first) == network.send(third)
        network.advance(0.4)
    return first, third


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("load", [1, 1.5])
def test_a_round_parts_two_elephants_on_one_path_and_then_leaves_them_alone(restart, load):
    settings = {"period": 1, "idle": 0.5, "least_loaded": "reserved"}
    network = FakeNetwork(at_load(TWO_PATHS, load), HybridTE, **settings)
    elephants = collide(network)
    if restart:
        paths = [network.trace(elephant) for elephant in elephants]
        network.restart()
        assert paths == [network.trace(elephant) for elephant in elephants]
    changes = []
    for _ in range(10):
        paths = {network.send(elephant) for elephant in elephants}
        changes += network.advance(0.3)
    assert len(paths) == 2
    # The first ToR and the new middle switch get a rule, and the old one loses its own.
    assert [isinstance(change, Install) for change in changes] == [True, True, False]


def test_a_round_parts_elephants_that_one_window_sent_the_same_way():
    network = FakeNetwork(TWO_PATHS, HybridTE, period=1, window=0.25, idle=5)
    mice(network, (0, 3, 1), 1000)
    network.advance(0.25)
    elephants = [flow(0, 4), flow(1, 5)]
    for elephant in elephants:
        network.report(elephant)
    assert {network.trace(elephant)[1] for elephant in elephants} == {2}
    network.advance(1)
    assert {network.trace(elephant)[1] for elephant in elephants} == {2, 3}


def test_first_fit_goes_by_natural_demand():
    """Two flows from one host want half a link each, so they may go on sharing a path."""
    network = FakeNetwork(TWO_PATHS, HybridTE, period=1, idle=5, least_loaded="averaged")
    mice(network, (0, 3, 1), 2 * GIGABIT)
    network.advance(1)
    halves = [flow(0, 4), flow(0, 5)]
    for half in halves:
        network.report(half)
    assert not network.advance(1)
    assert {network.trace(half) for half in halves} == {(0, 2, 1)}


def test_a_restart_builds_the_same_trees():
    network = FakeNetwork(K4, HybridTE)
    before = network.rules(ToRack)
    network.advance(7)
    network.restart()
    assert network.rules(ToRack) == before


def test_with_labels_a_move_costs_one_rule_and_old_labels_still_arrive():
    network = FakeNetwork(K4, HybridTE, moves=[(15, 2)], addressing="label")
    rules = sum(map(len, network.tables))
    network.move()
    assert sum(map(len, network.tables)) == rules + 1
    assert network.labels[15] == 2
    assert [s for s, rule in network.rules(ToHost) if isinstance(rule.action, Relabel)] == [7]
    assert 7 not in network.trace(flow(0, 15))
    assert 7 in network.trace(flow(0, 15), label=7)


def test_a_restart_never_interrupts_delivery_to_a_host_that_has_moved():
    network = FakeNetwork(K4, HybridTE, moves=[(15, 2)], addressing="label")
    network.report(flow(0, 15))
    network.move()
    ends = []
    network.after_each_command = lambda: ends.extend(network.trace(flow(h, 15))[-1] for h in (0, 9))
    network.restart()
    assert set(ends) == {2}
