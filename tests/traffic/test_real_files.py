"""Every kind of real file runs in the simulator, and what was offered arrives."""

import pytest

import testbed
from tests.peer_data import peer_files

pytestmark = pytest.mark.slow


def simulate(topology, traffic, **flags):
    run = testbed.run("ecmp", backend="sim", topology=topology, traffic=traffic, **flags)
    assert run.summary["completed"] == run.summary["flows"] > 0
    assert (run.flows["delivered_bytes"] >= run.flows["bytes"].clip(lower=1)).all()


@pytest.mark.parametrize("path", [*peer_files("hpcc-topology/*"), *peer_files("topology-zoo/*")])
def test_a_real_topology_carries_a_permutation(path):
    simulate(f"{path},component=largest", "permutation,size=100kB")


@pytest.mark.parametrize("path", [*peer_files("cdf-*/*"), *peer_files("dct2gen-dist*/[BS]*")])
def test_a_real_cdf_drives_poisson_arrivals(path):
    simulate("k4", f"{path},flows=200")


@pytest.mark.parametrize("path", peer_files("hedera-loadgen/*"))
def test_a_real_hedera_pattern_runs_on_its_fat_tree(path):
    simulate("k4", path)


@pytest.mark.parametrize(
    "path",
    [
        *peer_files("dct2gen-distributions"),
        *peer_files("dct2gen-trace/*"),
        *peer_files("htsim-cm/*"),
    ],
)
def test_a_real_trace_runs(path):
    simulate("fattree,k=12", path)


@pytest.mark.parametrize("path", [*peer_files("hpcc-flow/flow.txt"), *peer_files("hpcc-flow/inc*")])
def test_real_hpcc_flows_run_on_their_own_topology(path):
    network = "topology.txt" if path.name == "flow.txt" else "fat.txt"
    simulate(path.parents[1] / "hpcc-topology" / network, path)


@pytest.mark.parametrize("path", peer_files("coflow-benchmark/*"))
def test_the_first_minute_of_the_coflow_benchmark_runs(path):
    simulate("clos,pods=15,racks=10,hosts=4", path, duration="60s")
