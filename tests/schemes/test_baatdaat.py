import numpy as np
import pytest

from testbed.control import Flow, Tick
from testbed.schemes._baatdaat import Baatdaat
from tests.control.fake_network import FakeNetwork
from tests.schemes.networks import build

K6 = build("fattree", k=6)  # pod 0 has ToRs 0 to 2, under switches 18 to 20
FULL = 125_000  # bytes in a millisecond


def measure(network, utilisation):
    """`utilisation` is by (switch, neighbour), or by link."""
    if isinstance(utilisation, dict):
        for hop, share in utilisation.items():
            network.link_bytes[network.topology.link(*hop)] += share * FULL
    else:
        network.link_bytes += utilisation * FULL
    return network.advance(0.001)


def paths(network, src, dst, count=60):
    return {network.trace(Flow(src, dst, 10_000 + i, 5001)) for i in range(count)}


@pytest.mark.parametrize(("k", "count"), [(4, 0), (6, 6), (8, 24), (10, 60)])
def test_two_racks_of_a_pod_have_the_papers_number_of_detours(k, count):
    net = build("fattree", k=k)
    assert count == (k // 2) * (k // 2 - 1) * (k // 2 - 2)
    detours = Baatdaat(net, Baatdaat.Params(), None).detours
    assert sum(len(detours(above, 1, source=0)) for above in net.neighbours(0)) == count


def test_an_idle_network_hashes_over_all_shortest_paths_and_needs_no_updates():
    network = FakeNetwork(K6, Baatdaat)
    assert not network.advance(0.003)
    assert [len(path) for path in paths(network, 0, 53, 200)] == [5] * 9


def test_new_flows_take_the_least_utilised_port_and_live_flows_stay():
    network, live = FakeNetwork(K6, Baatdaat), Flow(0, 53, 1, 1)
    before = network.send(live, 0)
    quiet = next(hop for hop in (18, 19, 20) if hop != before[1])
    load = {(0, hop): 0.1 if hop == quiet else 0.2 for hop in (18, 19, 20)}
    assert measure(network, load)
    assert {path[1] for path in paths(network, 0, 53) | paths(network, 0, 3)} == {quiet}
    assert network.send(live, 0) == before
    assert not measure(network, load)


@pytest.mark.parametrize(
    ("shortest", "others", "taken"),
    [(0.29, 0, False), (0.31, 0, True), (0.6, 0.39, True), (0.6, 0.41, False)],
)
def test_a_detour_needs_30_percent_on_the_shortest_path_and_to_be_better_by_half(
    shortest, others, taken
):
    network = FakeNetwork(K6, Baatdaat)
    measure(network, {(0, 19): 0.1, (0, 20): 0.1, (18, 1): shortest, (18, 2): others})
    expected = {(0, 18, 2, 19, 1), (0, 18, 2, 20, 1)} if taken else {(0, 18, 1)}
    assert paths(network, 0, 3) == expected


def test_detours_can_be_turned_off():
    network = FakeNetwork(K6, Baatdaat, detours=False)
    measure(network, {(0, 19): 0.1, (0, 20): 0.1, (18, 1): 0.9})
    assert paths(network, 0, 3) == {(0, 18, 1)}


@pytest.mark.parametrize("seed", range(3))
def test_paths_equal_the_papers_decisions_made_hop_by_hop(seed):
    net, rng = build("fattree", k=8), np.random.default_rng(seed)
    network = FakeNetwork(net, Baatdaat)
    sent = rng.permutation(len(net.capacity_bps)) * 150
    measure(network, sent / FULL)
    if seed == 0:
        network.restart()
        measure(network, sent / FULL)

    def worst(path):
        return sent[net.links_on(path)].max() / FULL

    def acceptable(path, tor):
        """The ways on from the first switch above `tor`: several detours may tie."""
        here = path[-1]
        if tor not in net.neighbours(here):
            hop = min(net.next_hops(here, tor), key=lambda hop: worst((here, hop)))
            return acceptable((*path, hop), tor)
        ways = [
            (here, down, up, tor)
            for down in set(net.neighbours(here)) & set(net.tors) - {tor, *path}
            for up in set(net.neighbours(down)) - {here}
        ]
        least, direct = min(map(worst, ways)), worst((here, tor))
        if direct < 0.3 or 1.5 * least >= direct:
            return {(*path, tor)}
        return {path + way[1:] for way in ways if worst(way) == least}

    extra_hops = set()
    for src, dst in ((a, b) for a in net.tors for b in net.tors if a != b):
        path = network.trace(Flow(4 * src, 4 * dst, 1, 1))
        assert path in acceptable((src,), dst)
        extra_hops.add(len(path) - 1 - net.distance(src, dst))
    assert extra_hops == {0, 2}


def test_the_period_achieved_is_recorded():
    network = FakeNetwork(K6, Baatdaat)
    for now in (0.001, 0.004):
        network.tell(Tick(now, "", network.link_bytes, []))
    readings = network.runtime.readings()
    assert (readings["period_mean_s"], readings["period_max_s"]) == pytest.approx((0.002, 0.003))
