"""`--dilation auto` follows the work that a trace makes."""

import pytest

from testbed.emulator.plan._demand import estimate_demand
from testbed.topology._load import load_topology
from testbed.traffic._trace import Trace

NET = load_topology("fattree,k=4,rate=1Gbps")


def test_a_flow_at_line_rate_visits_five_switches_with_each_packet_and_its_ack():
    demand = estimate_demand(NET, Trace.of([0], [15], [0], [14_480_000]))
    assert demand.network.visits.max() == pytest.approx(2 * 5 * 1e9 / (8 * 1514))
    assert demand.length_s == pytest.approx(10_000 * 1514 * 8 / 1e9, rel=0.03)


def test_flows_that_start_together_are_spread_over_ten_packet_times():
    demand = estimate_demand(NET, Trace.of([0, 1], [15, 14], [0, 0], [100, 100]))
    assert demand.network.starts.max() == pytest.approx(2 * 5 / (10 * 1514 * 8 / 1e9))
