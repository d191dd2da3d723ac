from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from testbed.control import Flow
from testbed.control.toolkit import natural_demands
from testbed.schemes._hedera import Hedera
from testbed.topology._model import Wire, at_load
from tests.control.fake_network import FakeNetwork
from tests.schemes.networks import build

K4 = build("fattree", k=4)
GIGABIT = 125_000_000  # bytes in a second


def flows_of(pairs):
    return [Flow(int(src), int(dst), 10_000 + i, 5001) for i, (src, dst) in enumerate(pairs)]


def most_on_one_link(network, flows):
    return max(Counter(hop for flow in flows for hop in pairwise(network.trace(flow))).values())


def run_period(network, flows, share):
    for flow in flows:
        network.send(flow, int(share * GIGABIT))
    return network.advance(1)


def test_demands_of_the_papers_example():
    pairs = [(0, 1), (0, 2), (0, 3), (1, 0), (1, 0), (1, 2), (2, 0), (2, 3), (3, 1), (3, 1)]
    demands = natural_demands(build("star", hosts=4), flows_of(pairs))
    expected = [2 / 3 if pair == (2, 3) else 1 / 3 for pair in pairs]
    assert [demand / 1e9 for demand in demands.values()] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(20))
def test_every_demand_has_a_full_host_link_on_which_it_is_the_largest(seed):
    """That is the definition of max-min fairness."""
    rng, star = np.random.default_rng(seed), build("star", hosts=6)
    wires = [cable._replace(wire=Wire(rng.choice([1e9, 1e10]))) for cable in star.access]
    net = replace(star, access=tuple(wires))
    demands = natural_demands(net, flows_of(rng.choice(6, 2, replace=False) for _ in range(15)))
    for flow, demand in demands.items():
        bottlenecks = 0
        for end in ("src", "dst"):
            rates = [d for f, d in demands.items() if getattr(f, end) == getattr(flow, end)]
            capacity = wires[getattr(flow, end)].wire.rate_bps
            assert sum(rates) <= capacity
            bottlenecks += sum(rates) > capacity - 100 and demand > max(rates) - 100
        assert bottlenecks


def test_every_flow_leaves_a_rule_at_every_hop_without_the_controller():
    network = FakeNetwork(K4, Hedera)
    network.send(Flow(0, 15, 1, 1))
    assert len(network.rules(Flow)) == 5 and not network.packet_ins
    network.advance(1.1)
    assert not network.rules(Flow)


@pytest.mark.parametrize(("share", "large"), [(0.09, False), (0.11, True)])
def test_a_flow_is_large_above_a_tenth_of_its_hosts_rate_however_long_it_lasts(share, large):
    network = FakeNetwork(K4, Hedera, period=1, idle=2)
    changes = [run_period(network, flows_of([(0, 15)]), share) for _ in range(4)]
    assert [bool(commands) for commands in changes] == [large, False, False, False]


@pytest.mark.parametrize("placement", ["first-fit", "annealing"])
@pytest.mark.parametrize("stride", [2, 4, 8])
def test_a_stride_gets_links_of_its_own_and_keeps_them(placement, stride):
    network = FakeNetwork(K4, Hedera, period=1, idle=2, placement=placement)
    flows = flows_of((host, (host + stride) % 16) for host in range(16))
    assert most_on_one_link(network, flows) > 1
    run_period(network, flows, 0.4)
    assert most_on_one_link(network, flows) == 1
    assert not run_period(network, flows, 1)
    network.restart()
    run_period(network, flows, 1)
    assert most_on_one_link(network, flows) == 1


@pytest.mark.parametrize("seed", range(4))
def test_annealing_finds_the_collision_free_routing_that_every_permutation_has(seed):
    order = np.random.default_rng(seed).permutation(16)
    flows = flows_of(zip(order, np.roll(order, 1), strict=True))
    network = FakeNetwork(K4, Hedera, seed, period=1, idle=2, placement="annealing")
    run_period(network, flows, 0.4)
    assert most_on_one_link(network, flows) == 1


def test_first_fit_leaves_a_flow_that_fits_nowhere_to_the_hash():
    network = FakeNetwork(at_load(K4, 2), Hedera, period=1, idle=2)
    assert not run_period(network, flows_of([(0, 15)]), 0.5)
    assert network.runtime.readings()["large_flows"] == 1
