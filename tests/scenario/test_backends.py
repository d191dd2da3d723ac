"""`auto` takes the most exact back end that fits its budget."""

import pytest

from testbed.scenario._backends import choose_backend, choose_simulator
from testbed.simulator._cost import estimate_wall_s
from tests.simulator.jobs import make_job

FAST = "star,hosts=8,rate=100Gbps"


def test_packets_come_before_flows_while_they_fit():
    job = make_job([(0, 1, 0, 10**11)], topology=FAST)
    wall_s = estimate_wall_s(job, "packet")
    assert choose_simulator(job, 1.01 * wall_s, "no root")[:2] == ("packet", "no root")
    backend, why, _ = choose_simulator(job, 0.99 * wall_s, "no root")
    assert backend == "sim"
    assert why.startswith("no root; packets would take about")


def test_what_only_packets_model_goes_to_them_whatever_it_costs():
    job = make_job([(0, 1, 0, 10**13)], topology=FAST, tcp={"congestion_control": "dctcp"})
    backend, why, _ = choose_simulator(job, 300, "no root")
    assert (backend, why.endswith("sim has no dctcp")) == ("packet", True)


def test_a_job_beyond_the_emulator_is_simulated():
    assert choose_backend(make_job([(0, 1, 0, 10**11)], topology=FAST), 300).backend == "packet"


def test_the_estimate_counts_what_links_can_carry_until_a_stop_or_the_deadline():
    def packets_s(flows, **keys):
        return estimate_wall_s(make_job(flows, topology=FAST, **keys), "packet")

    ten_seconds = packets_s([(0, 1, 0, int(10 * 100e9 / 8 * 1448 / 1514))])
    assert packets_s([(0, 1, 0, 10**14)], deadline=10) == pytest.approx(ten_seconds)
    incast = [(src, 0, 0, 0, 10.0) for src in range(1, 8)]
    assert packets_s(incast) == pytest.approx(ten_seconds, rel=1e-5)
