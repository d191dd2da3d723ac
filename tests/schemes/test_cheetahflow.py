from itertools import count, pairwise

import numpy as np
import pytest

from testbed.control import Flow, Pair
from testbed.schemes._cheetahflow import CheetahFlow
from testbed.schemes._pair_classifier import PairClassifier
from tests.control.fake_network import FakeNetwork
from tests.schemes.networks import build, line

K4 = build("fattree", k=4)
PORTS = count(10_000)


def window(network, flows_by_pair):
    """Five seconds of traffic. Returns its packet-ins."""
    before = len(network.packet_ins)
    network.advance(4)
    for (src, dst), flows in flows_by_pair.items():
        for _ in range(flows):
            flow = Flow(src, dst, next(PORTS), 5001)
            network.send(flow, 10_000)
            network.send(flow.reverse(), 500)
    network.advance(1)
    return len(network.packet_ins) - before


def wildcards(network):
    return {(rule.match.src, rule.match.dst) for _, rule in network.rules(Pair)}


@pytest.fixture
def trained():
    network = FakeNetwork(K4, CheetahFlow)
    for index in range(5):
        assert window(network, {(0, 15): 8, (index + 1, 9): 1, (4, 6): 1}) == 10
    return network


def test_packet_ins_stop_for_a_frequent_pair_alone_and_its_exact_rules_drain(trained):
    assert wildcards(trained) == {(0, 15), (15, 0)}
    assert [window(trained, {(0, 15): 8, (4, 6): 1}) for _ in range(4)] == [1] * 4
    assert {rule.match.src for _, rule in trained.rules(Flow)} == {4, 6}
    readings = trained.runtime.readings()
    assert (readings["trained_at_s"], readings["accuracy"], readings["held_out_busy"]) == (25, 1, 1)


@pytest.mark.parametrize(
    ("classifier", "accuracy", "balanced", "pairs"),
    [("svm", 1, 1, 1), ("never", 5 / 6, 0.5, 0), ("always", 1 / 6, 0.5, 6)],
)
def test_balanced_accuracy_gives_a_constant_answer_no_credit(classifier, accuracy, balanced, pairs):
    network = FakeNetwork(K4, CheetahFlow, classifier=classifier)
    for _ in range(5):
        window(network, {(0, 15): 8, **{(host, 9): 1 for host in range(1, 6)}})
    readings = network.runtime.readings()
    assert (readings["accuracy"], readings["balanced_accuracy"]) == (accuracy, balanced)
    assert len(wildcards(network)) == 2 * pairs


def test_rules_are_withdrawn_from_a_pair_that_falls_silent_and_given_to_a_new_one(trained):
    window(trained, {(2, 12): 8})
    assert wildcards(trained) == {(2, 12), (12, 2)}
    assert window(trained, {(0, 15): 1}) == 1


def test_a_restart_withdraws_the_wildcards_and_learns_again(trained):
    trained.restart()
    assert not wildcards(trained)
    assert [window(trained, {(0, 15): 8}) for _ in range(6)] == [8] * 5 + [0]


def test_an_elephant_leaves_its_pairs_path_and_the_next_one_avoids_both(trained):
    flows = [Flow(0, 15, 1, 1), Flow(2, 13, 2, 2)]
    mice = set(pairwise(trained.trace(flows[0])))
    for flow in flows:
        trained.report(flow)
    first, second = (set(pairwise(trained.send(flow))) for flow in flows)
    assert not first & mice and not first & second
    assert set(pairwise(trained.trace(Flow(0, 15, 3, 3)))) == mice


def test_an_elephant_with_one_path_takes_it_and_leaves_no_rule_behind():
    network, flow = FakeNetwork(line(3), CheetahFlow), Flow(0, 1, 1, 1)
    network.report(flow)
    assert network.send(flow) == (0, 1, 2) and not network.packet_ins
    network.advance(1)
    assert not network.rules(Flow)


def test_with_no_busy_pair_it_stays_reactive_and_claims_no_accuracy():
    network = FakeNetwork(K4, CheetahFlow)
    assert [window(network, {(0, 15): 1}) for _ in range(7)] == [1] * 7
    assert network.runtime.readings()["trained"] == 0
    assert "accuracy" not in network.runtime.readings()


def test_accuracy_is_measured_on_a_window_that_training_never_saw():
    network = FakeNetwork(K4, CheetahFlow)
    for flows in (8, 8, 8, 8, 0):
        window(network, {(0, 15): flows})
    readings = network.runtime.readings()
    assert (readings["accuracy"], readings["false_positive_rate"]) == (0, 1)


@pytest.mark.parametrize(("learnable", "low", "high"), [(True, 0.93, 1), (False, 0.4, 0.6)])
def test_the_svm_learns_a_curved_boundary_and_cannot_learn_noise(learnable, low, high):
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 1, (600, 3))
    busy = np.abs(points[:, 0] - 0.5) < 0.25 if learnable else rng.random(600) < 0.5
    samples = [
        PairClassifier.Sample(PairClassifier.Features(*p), bool(b))
        for p, b in zip(points, busy, strict=True)
    ]
    classifier = PairClassifier()
    classifier.train(samples[:300], rng)
    assert low <= classifier.score(samples[300:])["accuracy"] <= high


def test_equally_wide_paths_are_used_alike():
    network, cores = FakeNetwork(K4, CheetahFlow), set()
    for port in range(30):
        network.report(Flow(0, 15, port, 1))
        cores.add(network.trace(Flow(0, 15, port, 1))[2])
        network.advance(0.1)
    assert cores == {16, 17, 18, 19}
