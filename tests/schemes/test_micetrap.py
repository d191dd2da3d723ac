from collections import Counter

import networkx as nx
import numpy as np
import pytest

from testbed.control import Flow, RuleStats, SetWeights, Tick, ToHost, ToRack
from testbed.schemes._micetrap import MiceTrap
from tests.control.fake_network import FakeNetwork
from tests.schemes.networks import build, from_edges, random_graph, to_networkx

TWO_PATHS = from_edges([(0, 2), (0, 3), (2, 1), (3, 1)], [0, 0, 1, 1])
GIGABIT = 125_000_000  # bytes in a second


def carry(network, path, host, size):
    net = network.topology
    network.link_bytes[[*net.links_on(path), net.downlink(host)]] += size


def mice(network, dst, count=1000, first_port=10_000):
    flows = (Flow(0, dst, first_port + i, 5001) for i in range(count))
    return Counter(network.send(flow, 0)[1] for flow in flows)


def test_weights_add_up_to_one_and_are_equal_on_an_idle_network():
    path_weights = MiceTrap(build("star"), MiceTrap.Params(), None).path_weights
    assert path_weights([0.1, 0.3, 0.6]) == pytest.approx([0.45, 0.35, 0.2])
    assert path_weights([0, 0, 0, 0]) == (0.25,) * 4


def test_figure_1_a_thousand_mice_avoid_the_port_that_is_96_percent_busy_with_one_rule():
    network = FakeNetwork(TWO_PATHS, MiceTrap)
    assert mice(network, 2, first_port=20_000)[2] == pytest.approx(500, abs=50)
    carry(network, (0, 2, 1), 3, 0.96 * GIGABIT)
    network.advance(1)
    assert mice(network, 2) == {3: 1000}
    assert [rule.match for switch, rule in network.rules(ToRack) if switch == 0] == [ToRack(1)]
    assert not network.rules(Flow) and not network.packet_ins


def test_figure_4_the_common_links_carry_a_quarter_less_than_under_ecmp():
    """The graph is inferred from the text: B joins one of A's two paths, and both end alike."""
    edges = [(0, 1), (1, 2), (2, 5), (0, 3), (3, 4), (4, 5), (5, 6)]
    network = FakeNetwork(from_edges(edges, [0, 3, 6], rate=1.5e9), MiceTrap)
    network.send(Flow(1, 2, 1, 1), GIGABIT // 2)
    network.advance(1)
    _, common = network.weights[0, 2]
    assert (0.5 + 1.0 * common) / (0.5 + 1.0 * 0.5) == pytest.approx(0.75)
    assert mice(network, 2)[3] == pytest.approx(250, abs=40)


@pytest.mark.parametrize("net", [build("fattree", k=4), random_graph(1), random_graph(4)])
def test_weights_equal_algorithm_1_with_every_subpath_listed(net):
    network, graph = FakeNetwork(net, MiceTrap), to_networkx(net)
    lur = np.random.default_rng(1).uniform(0.1, 1, len(net.capacity_bps))
    network.link_bytes += lur * net.capacity_bps / 8
    updates = network.advance(1)
    assert updates
    for update in updates:
        subpaths = list(nx.all_shortest_paths(graph, update.switch, net.tors[update.group]))
        purs = np.array(
            [
                np.mean([lur[net.links_on(path)].sum() for path in subpaths if path[1] == hop])
                for hop in net.next_hops(update.switch, net.tors[update.group])
            ]
        )
        assert update.weights == pytest.approx((1 - purs / purs.sum()) / (len(purs) - 1))


@pytest.mark.parametrize("restart", [False, True])
def test_weights_apply_only_while_the_destination_is_past_the_trigger(restart):
    network = FakeNetwork(TWO_PATHS, MiceTrap, trigger="1MB")
    carry(network, (0, 2, 1), 3, 900_000)
    assert not network.advance(1)
    for expected in ([SetWeights(0, 1, (0.0, 1.0))], []):
        carry(network, (0, 2, 1), 3, 1_100_000)
        assert network.advance(1) == expected
    if restart:
        network.restart()
    network.advance(1)
    assert network.weights[0, 1] == (0.5, 0.5)


def test_per_host_aggregation_triggers_each_host_apart():
    network = FakeNetwork(TWO_PATHS, MiceTrap, aggregate="host")
    carry(network, (0, 2, 1), 3, GIGABIT)
    network.advance(1)
    assert len(mice(network, 2, 50)) == 2 and len(mice(network, 3, 50)) == 1
    assert len(network.rules(ToHost)) == 4 * 4 and not network.rules(ToRack)


def test_elephants_are_placed_one_by_one():
    network, elephants = FakeNetwork(TWO_PATHS, MiceTrap), [Flow(0, 2, 1, 1), Flow(1, 3, 1, 1)]
    for elephant in elephants:
        network.report(elephant)
    assert {network.send(elephant)[1] for elephant in elephants} == {2, 3}


def test_a_poll_leaves_no_elephant_whose_first_rule_has_expired():
    scheme = MiceTrap(TWO_PATHS, MiceTrap.Params(), None)
    live, over = Flow(0, 2, 1, 1), Flow(1, 3, 1, 1)
    rules = [RuleStats(0, live, 1, 3, 0, 1.0), RuleStats(2, over, 1, 2, 0, 1.0)]
    list(scheme.on_timer(Tick(1.0, "", np.zeros(len(TWO_PATHS.capacity_bps)), rules)))
    assert list(scheme.elephants.live) == [live]
