from collections import Counter
from itertools import islice

import networkx as nx
import numpy as np
import pytest

from testbed import InputError
from testbed.control import Flow, Remove
from testbed.schemes import Hsr, Ospf, OspfRandom
from testbed.schemes._ecmp import Ecmp
from testbed.schemes._reactive import EXACT, Reactive
from testbed.schemes._registry import load_scheme
from tests.control.fake_network import FakeNetwork
from tests.schemes.networks import build, ring, to_networkx

K4 = build("fattree", k=4)


def paths(network, src, dst, count=400):
    return Counter(network.send(Flow(src, dst, 10_000 + i, 5001)) for i in range(count))


@pytest.mark.parametrize("scheme", [Ecmp, Reactive])
def test_flows_spread_evenly_over_all_four_cores(scheme):
    assert np.allclose(list(paths(FakeNetwork(K4, scheme), 0, 15).values()), [100] * 4, atol=30)


def test_reactive_sets_up_both_directions_from_one_packet_in():
    network, flow = FakeNetwork(K4, Reactive), Flow(0, 15, 1, 2)
    network.send(flow)
    network.send(flow.reverse())
    assert network.packet_ins == [flow] and len(network.rules(Flow)) == 10


def test_reactive_sets_a_long_flow_up_again_on_the_same_path_after_the_hard_timeout():
    network, flow, seen = FakeNetwork(K4, Reactive), Flow(0, 15, 1, 2), set()
    for _ in range(8):
        seen.add(network.send(flow))
        network.advance(6)
    assert len(network.packet_ins) == 2 and len(seen) == 1


def test_reactive_mends_a_path_from_the_switch_that_lost_its_rule():
    network, flow = FakeNetwork(K4, Reactive), Flow(0, 15, 1, 2)
    network.apply(Remove(network.send(flow)[2], flow, EXACT))
    assert len(network.send(flow)) == 5 and len(network.packet_ins) == 2


def test_ospf_has_one_path_and_reports_its_destination_rules():
    network = FakeNetwork(K4, Ospf)
    assert len(paths(network, 0, 15, 20)) == 1
    sizes = [len(table) for table in network.tables]
    assert network.runtime.readings() == {
        "destination_rules_max": max(sizes),
        "destination_rules_mean": np.mean(sizes),
    }


def cores_used(scheme, seed, **params):
    network = FakeNetwork(build("fattree", k=8), scheme, seed, **params)
    pairs = [(a, b) for a in range(0, 128, 4) for b in range(0, 128, 4) if a // 16 != b // 16]
    return [network.trace(Flow(*pair, 1, 1))[2] for pair in pairs]


def test_ospfs_ties_spread_over_all_cores_and_follow_the_seed():
    by_seed = [cores_used(Ospf, seed) for seed in range(4)]
    assert by_seed[0] == cores_used(Ospf, 0) != by_seed[1]
    counts = Counter(core for cores in by_seed for core in cores)
    assert list(counts.values()) == pytest.approx([4 * 32 * 28 / 16] * 16, rel=0.3)
    assert len(set(cores_used(Ospf, 0, ties="lowest"))) == 1


def test_under_one_seed_hsrs_mice_take_ospfs_own_paths():
    assert cores_used(Hsr, 3) == cores_used(Ospf, 3)


def test_ospf_can_count_a_rule_per_flow_per_hop():
    network = FakeNetwork(K4, Ospf, per_flow_idle="1s")
    paths(network, 0, 15, 20)
    assert len(network.rules(Flow)) == 20 * 5


@pytest.mark.parametrize("dst", [4, 15])
def test_ospf_random_uses_the_three_shortest_paths_equally(dst):
    net = build("clos")
    network = FakeNetwork(net, OspfRandom)
    used = paths(network, 0, dst, 300)
    shortest = islice(nx.shortest_simple_paths(to_networkx(net), 0, net.tor_of(dst)), 3)
    assert sorted(map(len, used)) == [len(path) for path in shortest]
    assert np.allclose(list(used.values()), [100] * 3, atol=30)
    assert not network.packet_ins


def test_ospf_random_takes_no_path_more_than_two_hops_longer():
    network = FakeNetwork(ring(6), OspfRandom)
    assert len(paths(network, 0, 1, 30)) == 1 and len(paths(network, 0, 2, 30)) == 2


@pytest.mark.parametrize("name", ["ospf-random", "hsr", "baatdaat"])
def test_schemes_that_write_ports_into_packets_refuse_a_port_above_255(name):
    with pytest.raises(InputError, match="has 256 ports"):
        FakeNetwork(build("clos", hosts=254), load_scheme(name))
