"""How failures are written, and which cables they come to."""

import math

import networkx as nx
import pytest

import testbed
from testbed.scenario._prepare import prepare
from testbed.scenario._resolve import resolve_scenario

BASE = {"topology": "leafspine,leaves=4,spines=3,hosts=2,rate=1Gbps", "scheme": "ecmp"}
BASE |= {"traffic": "permutation,size=1MB", "backend": "sim"}


def job(**flags):
    return prepare(resolve_scenario(None, BASE | flags))


def names(net, cables):
    return {"-".join(map(net.node_name, net.cables[cable][:2])) for cable in cables}


def test_the_short_form_says_what_the_tables_do():
    tables = [
        {"link": "tor2-spine0", "at": "11ms", "until": "25ms"},
        {"switch": "spine1", "at": "6ms"},
        {"link": "tor0-spine2", "rate": "50%"},
        {"random_links": 2, "at": "10.5ms"},
    ]
    short = "tor2-spine0@11ms..25ms+spine1@6ms + tor0-spine2:50%+random:2@10.5ms"
    scenario = resolve_scenario({"failures": tables})
    assert scenario == resolve_scenario({}, {"fail": short})
    assert scenario == resolve_scenario(scenario.model_dump(mode="json"))
    assert resolve_scenario({"failures": tables}, {"fail": "none"}).failures == ()


def test_where_failures_overlap_the_worst_holds():
    found = job(fail="spine0-tor2:250Mbps@1s..5s+spine0@2s..3s")
    (slow,) = found.outages[0].cables
    assert names(found.topology, [slow]) == {"tor2-spine0"}
    rates = [(change.at_s, change.rates_bps[slow], change.cuts) for change in found.changes]
    assert rates == [(1, 2.5e8, False), (2, 0, True), (3, 2.5e8, False), (5, 1e9, False)]
    assert names(found.topology, found.changes[1].rates_bps) == {f"tor{i}-spine0" for i in range(4)}


def test_a_failure_from_the_start_is_known_from_the_start():
    net = job(fail="tor0-spine2:50%+tor1-spine0", load=2).topology
    assert net.capacity_bps[net.link(0, net.names.index("spine2"))] == 2.5e8
    assert [net.names[switch] for switch in net.neighbours(1)] == ["spine1", "spine2"]


def test_random_links_follow_the_seed_and_never_cut_the_network():
    drawn = set()
    for seed in range(20):
        found = job(fail="spine1@1ms+random:3@2ms", seed=seed)
        net, cables = found.topology, frozenset(found.changes[1].rates_bps)
        assert len(cables) == 3
        assert cables == job(fail="spine1@1ms+random:3@2ms", seed=seed).changes[1].rates_bps.keys()
        graph = nx.Graph(ends[:2] for i, ends in enumerate(net.cables) if i not in cables)
        graph.remove_node(net.names.index("spine1"))
        assert nx.is_connected(graph)
        drawn.add(cables)
    assert len(drawn) > 5


def test_flows_are_cut_off_while_no_path_joins_their_hosts():
    found = job(fail="tor0@1s..2s+h7-tor3@3s")
    src, dst = found.trace.src, found.trace.dst
    assert not found.cut_off(0.5).any()
    assert (found.cut_off(1.5) == ((src < 2) | (dst < 2))).all()
    assert (found.cut_off(math.inf) == ((src == 7) | (dst == 7))).all()


@pytest.mark.parametrize(
    ("fail", "cause"),
    [
        ("spine9@1ms", "unknown switch 'spine9'"),
        ("tor0-tor1", "unknown link 'tor0-tor1'"),
        ("spine1@2ms..1ms", "fail: .*until must come after"),
        ("spine1@soon", "fail: at: 'soon' is not a time"),
        ("tor0-spine0:150%", "fail: rate: should be a share"),
        ("tor0-spine0:2Gbps", "has 1 Gbit/s, so 2Gbps is no less"),
        ("random:7", "can lose only 6"),
        ("@1ms", "not of the form"),
        ([{"link": "tor0-spine0", "switch": "tor0"}], "one of link, switch and random_links"),
        ([{"link": "tor0-spine0", "cable": 1}], "has 1 cable"),
        ([{"lnk": "tor0-spine0"}], "did you mean 'link'"),
    ],
)
def test_a_bad_failure_names_its_cause(fail, cause):
    with pytest.raises(testbed.InputError, match=cause):
        job(fail=fail)


@pytest.mark.parametrize("backend", ["sim", "packet"])
def test_wcmp_splits_two_to_two_to_one_around_a_half_rate_link(backend):
    flags = BASE | {"scheme": "wcmp", "backend": backend, "fail": "tor0-spine2:50%"}
    links = testbed.run(**flags | {"traffic": "poisson,size=3kB,flows=40000", "duration": 1}).links
    for mine, other in (("src", "dst"), ("dst", "src")):
        own = links[links.fabric & (links[mine] == "tor0")]
        sent = own.groupby(other, observed=True).bytes.sum()
        assert (sent / sent.sum()).tolist() == pytest.approx([0.4, 0.4, 0.2], abs=0.015)
