"""DCTCP's queue. `tests/benchmarks/simulator_ns3.py` gives ns-3's figures."""

import pytest

from testbed.control._job import Silent
from testbed.simulator._backend import simulate
from tests.simulator.jobs import run_packets
from tests.simulator.packet.dctcp import CASES, bottleneck_job, steady

NS3_QUEUES = [18.5, 20.9, 59.6, 56.6]  # ns-3 3.37, mean packets, for each of CASES
KERNEL_QUEUE = 19.8  # Linux 6.1 and its datapath, under `make test-kernel`


def bottleneck(case, control):
    job = bottleneck_job(*case, control)
    measured, link = simulate(job, Silent(), "packet"), job.topology.downlink(0)
    most = job.topology.capacity_bps[link] / 8 * job.interval_s
    congestion = measured.congestion
    series = congestion.queue_bytes / 1514, measured.link_bytes / most, congestion.link_drops
    return [steady(values[:, link]) for values in series]


@pytest.mark.parametrize(("case", "in_ns3"), list(zip(CASES, NS3_QUEUES, strict=True)))
def test_it_holds_the_queue_near_the_threshold_at_full_throughput(case, in_ns3):
    queue, utilization, drops = bottleneck(case, "dctcp")
    assert queue.mean() == pytest.approx(case.threshold, rel=0.15)
    assert queue.mean() == pytest.approx(in_ns3, rel=0.15)
    assert queue.max() <= case.threshold + case.senders + 2  # K + N, by Alizadeh et al., 2010
    assert utilization.min() > 0.999
    assert not drops.any()


def test_its_queue_is_that_of_the_kernels_dctcp():
    flows = [(1, 0, 0, 1_448_000), (2, 0, 0, 1_448_000)]
    keys = {"interval": 1e-4, "tcp": {"congestion_control": "dctcp"}}
    measured = run_packets(flows, topology="star,hosts=3,delay=25us,ecn=20", **keys)
    from_8_to_20_ms = measured.congestion.queue_bytes[79:200, 1] / 1514
    assert from_8_to_20_ms.mean() == pytest.approx(KERNEL_QUEUE, rel=0.15)


def test_reno_ignores_the_threshold_and_fills_the_buffer():
    queue, _, drops = bottleneck(CASES[0], "reno")
    assert queue.max() > 245
    assert drops.any()


def test_without_a_threshold_it_warns_that_it_ran_as_reno():
    flows = [(1, 0, 0, 10**6), (2, 0, 0, 10**6)]
    dctcp, reno = run_packets(flows, tcp={"congestion_control": "dctcp"}), run_packets(flows)
    assert "no marks" in dctcp.warnings[0]
    assert dctcp.fct_s.max() == pytest.approx(reno.fct_s.max(), rel=0.01)
