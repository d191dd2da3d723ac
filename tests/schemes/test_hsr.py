from collections import Counter
from itertools import product

import numpy as np
import pytest

from testbed.control import Flow, Segment
from testbed.schemes._hsr import Hsr
from testbed.schemes._ospf import Ospf
from testbed.schemes._rrsd import Rrsd, link_load_ratio, relax
from tests.control.fake_network import FakeNetwork
from tests.schemes.networks import build, from_edges, line

K4 = build("fattree", k=4)
TWO_PATHS = from_edges([(0, 2), (0, 3), (2, 1), (3, 1)], [0] * 4 + [1] * 4)


def test_figure_3_seven_switches_take_two_loading_rules():
    network, flow = FakeNetwork(line(7), Hsr), Flow(0, 1, 1, 1)
    network.report(flow)
    assert network.send(flow) == tuple(range(7))
    rules = network.rules(Flow)
    assert [(switch, len(rule.action.ports)) for switch, rule in rules] == [(0, 5), (5, 2)]
    assert all(isinstance(rule.action, Segment) for _, rule in rules)
    assert network.runtime.readings()["loading_rules_mean"] == 2 / 7


@pytest.mark.parametrize(("segment", "rules"), [(4, 1), (0, 5)])
def test_its_count_for_ospf_is_what_ospfs_switches_hold_for_the_same_flows(segment, rules):
    network = FakeNetwork(K4, Hsr, segment=segment, idle=9)
    ospf = FakeNetwork(K4, Ospf, per_flow_idle=9)
    for flow in (Flow(host, 8 + host % 3, 1, 1) for host in range(8)):
        network.report(flow)
        ospf.send(flow)
    network.advance(1)
    held, readings = Counter(switch for switch, _ in ospf.rules(Flow)), network.runtime.readings()
    assert readings["ospf_rules_max"] == max(held.values())
    assert readings["ospf_rules_mean"] == held.total() / 20 == 8 * 5 / 20
    assert readings["loading_rules_mean"] == len(network.rules(Flow)) / 20 == 8 * rules / 20


def test_mice_follow_ospf_and_elephants_spread_on_one_rule_each():
    network = FakeNetwork(K4, Hsr, ties="lowest")
    flows = [Flow(host, 12 + host, 1, 1) for host in range(4)]
    assert {network.send(flow)[2] for flow in flows} == {16}
    for flow in flows:
        network.report(flow)
    assert {network.send(flow)[2] for flow in flows} == {16, 17, 18, 19}
    assert len(network.rules(Flow)) == 4


def test_a_flow_that_fits_no_budget_stays_on_its_default_path_until_a_rule_expires():
    network = FakeNetwork(TWO_PATHS, Hsr, budget=1, ties="lowest")
    assert network.report(Flow(0, 4, 1, 1)) and not network.report(Flow(1, 5, 1, 1))
    assert network.send(Flow(1, 5, 1, 1)) == (0, 2, 1)
    network.advance(0.1)
    assert network.report(Flow(1, 5, 1, 1))


@pytest.mark.parametrize("seed", range(3))
def test_budgets_hold_after_every_command_and_across_a_restart(seed):
    network, rng = FakeNetwork(K4, Hsr, seed, segment=1, budget=3, idle=9), np.random.default_rng(1)
    most = []
    network.after_each_command = lambda: most.extend(
        Counter(switch for switch, _ in network.rules(Flow)).values()
    )
    for step in range(4):
        for port in range(8):
            network.report(Flow(*rng.choice(16, 2, replace=False).tolist(), port, step))
        network.link_bytes += rng.uniform(0, 1e8, len(network.link_bytes))
        network.advance(1)
        if step == 1:
            network.restart()
    assert max(most) == 3


@pytest.mark.parametrize("restart", [False, True])
def test_a_round_moves_elephants_off_a_path_that_the_background_fills(restart):
    network = FakeNetwork(TWO_PATHS, Hsr, idle=9)
    flows = [Flow(0, 4 + index, 1, 1) for index in range(4)]
    for flow in flows:
        network.report(flow)
    assert {network.trace(flow)[1] for flow in flows} == {2, 3}
    if restart:
        network.restart()
    network.link_bytes[TWO_PATHS.link(0, 2)] += 125e6
    network.advance(1)
    assert {network.trace(flow)[1] for flow in flows} == {3}


def small_problem(seed, budget):
    """Six flows, each with three paths of two links and one loading node."""
    rng = np.random.default_rng(seed)
    requests = []
    for _ in range(6):
        options = [
            Rrsd.Option(rng.choice(6, 2, replace=False).tolist(), [node]) for node in range(3)
        ]
        requests.append(Rrsd.Request(rng.uniform(0.05, 0.3), options, options[0].links))
    return Rrsd(requests, rng.uniform(0, 0.3, 6), rng.choice([1.0, 2.0], 6), budget)


def optimum(problem):
    feasible = (
        choices
        for choices in product(range(3), repeat=6)
        if max(Counter(choices).values()) <= problem.budget
    )
    return min(ratio(problem, np.eye(4)[list(choices)]) for choices in feasible)


def ratio(problem, shares):
    load = problem.background.copy()
    for request, parts in zip(problem.requests, shares, strict=True):
        for option, part in zip(request.options, parts[:3], strict=True):
            load[option.links] += part * request.demand
    return (load / problem.capacity).max()


@pytest.mark.parametrize("budget", [2, 6])
def test_rrsd_lies_between_the_exact_optimum_and_a_random_choice(budget):
    once, best_of_20, blind = [], [], []
    for seed in range(15):
        problem, rng = small_problem(seed, budget), np.random.default_rng(seed)
        exact = optimum(problem)
        assert ratio(problem, relax(problem)) <= exact + 1e-6
        for results, draws in ((once, 1), (best_of_20, 20)):
            choices = problem.solve(rng, draws)
            assert None not in choices and max(Counter(choices).values()) <= budget
            results.append(link_load_ratio(problem, choices) / exact)
        blind.append(link_load_ratio(problem, rng.permutation([0, 1, 2] * 2)) / exact)
    assert min(once + best_of_20) >= 1 - 1e-9
    assert np.mean(best_of_20) < 1.1 and np.mean(once) < 1.25 < np.mean(blind)


def test_rrsd_gives_the_default_path_only_to_flows_beyond_the_budgets():
    choices = small_problem(0, budget=1).solve(np.random.default_rng(0))
    assert Counter(choices) == {None: 3, 0: 1, 1: 1, 2: 1}
