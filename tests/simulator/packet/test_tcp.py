"""TCP in the packet engine, in cases that can be worked out by hand."""

import math

import numpy as np
import pytest

from testbed import InputError
from testbed import control as c
from testbed.control._hashing import ports_of
from tests.simulator.jobs import GIGABIT, LINE, run_packets, scheme_with, wire

FRAME_S = 1514 / GIGABIT
FAR = "star,hosts=2,delay=10ms"
RTT_S = 0.04


def with_gap(packets, at_s, until_s, rto_min=1.0):
    """One flow over FAR, whose receiver's link loses all that the switch sends it meanwhile."""
    failures = [{"link": "h1-tor0", "at": at_s, "until": until_s}]
    flows, tcp = [(0, 1, 0, packets * 1448)], {"rto_min": rto_min}
    return run_packets(flows, topology=FAR, failures=failures, tcp=tcp, interval=0.01)


def at_switch(packet):
    """When a packet of the first window gets there. The handshake's last ACK goes before it."""
    return RTT_S + 0.01 + 66 / GIGABIT + packet * FRAME_S


def losing(packets, first, last):
    return with_gap(packets, at_switch(first - 0.5), at_switch(last + 0.5))


def counts(measured):
    congestion = measured.congestion
    return congestion.link_drops.sum(), congestion.retransmits.sum(), congestion.timeouts


@pytest.mark.parametrize("size", [0, 1, 1448, 14_480, 50_000, 10**7])
def test_a_lone_flow_takes_its_wire_bytes_at_line_rate(size):
    measured = run_packets([(0, 1, 0.5, size)])
    assert measured.fct_s[0] == pytest.approx((max(wire(size), 66) + 74 + 66) / GIGABIT)
    assert (measured.delivered_bytes[0], counts(measured)) == (size, (0, 0, 0))


@pytest.mark.parametrize(("packets", "rounds"), [(10, 1), (11, 2), (30, 2), (70, 3), (300, 5)])
def test_slow_start_doubles_the_window_every_round_trip(packets, rounds):
    fct_s = run_packets([(0, 1, 0, packets * 1448)], topology=FAR).fct_s[0]
    least = (1 + rounds - 0.5) * RTT_S  # the handshake; the last round goes one way only
    assert least < fct_s < least + (packets + 1) * FRAME_S


def test_a_loss_is_repaired_a_round_trip_after_the_next_packet_was_sent():
    measured = losing(10, 3, 3)
    assert counts(measured) == (1, 1, 0)
    assert measured.fct_s[0] == pytest.approx(2.5 * RTT_S, abs=10 * FRAME_S)


def test_sack_repairs_several_losses_of_one_window_in_the_same_round_trip():
    measured = losing(10, 1, 3)
    assert counts(measured) == (3, 3, 0)
    assert measured.fct_s[0] == pytest.approx(2.5 * RTT_S, abs=15 * FRAME_S)


def test_a_probe_repairs_a_lost_tail_without_a_timeout():
    measured = losing(10, 8, 9)
    assert counts(measured) == (2, 2, 0)
    # The last ACK, two round trips of silence, the probe's round trip, and the other's way there
    assert measured.fct_s[0] == pytest.approx((2 + 2 + 1 + 0.5) * RTT_S, rel=0.01)


def test_the_timeout_doubles_while_nothing_gets_through():
    measured = with_gap(10, at_switch(-0.5), 5.0)
    rto_s = RTT_S + 1.0
    assert measured.congestion.timeouts == 3
    # The handshake, a probe, timeouts of 1, 2 and 4, then slow start from one packet: 1, 2, 4, 3
    assert measured.fct_s[0] == pytest.approx(3 * RTT_S + 7 * rto_s + 3.5 * RTT_S, rel=0.001)


@pytest.mark.parametrize(("until_s", "lost", "rounds"), [(0.5, 1, 1), (2.0, 2, 4)])
def test_a_lost_syn_is_sent_again_and_two_cost_the_initial_window(until_s, lost, rounds):
    measured = with_gap(10, 0.001, until_s)
    assert counts(measured) == (lost, lost, 0)
    assert measured.fct_s[0] == pytest.approx(2**lost - 1 + (rounds + 0.5) * RTT_S, rel=0.001)


def test_a_syn_that_is_only_slow_is_not_sent_again():
    assert counts(run_packets([(0, 1, 0, 1000)], topology=FAR, tcp={"rto_min": 0.001})) == (0, 0, 0)


def test_reno_saws_between_half_a_buffer_and_a_full_one():
    measured = run_packets([(0, 4, 0, 0, 1.0)], topology=LINE, load=2, interval=0.001)
    link = measured.congestion.link_drops.sum(axis=0).argmax()
    queue = measured.congestion.queue_bytes[100:-1, link] / 1514
    assert (queue.min(), queue.max()) == pytest.approx((50, 100), abs=2)
    # A cycle sends 3/8 of the square of the largest window, and loses one (Mathis et al., 1997).
    cycles = 0.9 * GIGABIT / 2 / 1514 / (3 / 8 * 101**2)
    assert measured.congestion.link_drops[100:, link].sum() == pytest.approx(cycles, abs=2)
    assert measured.link_bytes[100:-1, link] == pytest.approx(0.001 * GIGABIT / 2)


def test_a_mouse_waits_behind_only_a_few_packets_of_its_hosts_elephant():
    fct_s = run_packets([(0, 1, 0, 10**7), (0, 2, 0.04, 1000)]).fct_s[1]
    # Its SYN and its data each find two waiting, and one on its way.
    assert 4 * FRAME_S < fct_s - 1066 / GIGABIT < 6.2 * FRAME_S


def test_a_reroute_past_a_queue_reorders_and_the_needless_reduction_is_undone():
    two_ways = "clos,pods=1,racks=2,hosts=4,switches=2,cores=1,rate=1Gbps"
    detour = c.Install(0, c.Rule(c.Flow(0, 4, *ports_of(0)), c.Output(6), 1))
    direct = c.Install(0, c.Rule(c.ToRack(1), c.Output(5)))
    scheme = scheme_with(direct, on_elephant=lambda event: [detour])
    keys = {"load": 2, "detector": {"delay": 0.001}, "interval": 0.0001, "deadline": 0.0024}
    measured = run_packets([(0, 4, 0, 10**8)], scheme, two_ways, **keys)
    drops, retransmits, timeouts = counts(measured)
    assert (drops, timeouts) == (0, 0)
    assert retransmits > 0
    queued = measured.congestion.queue_bytes.sum(axis=1) / 1514
    assert queued[-1] > queued[9] > 30


def test_backlogged_flows_fill_a_link_until_they_stop():
    measured = run_packets([(1, 0, 0, 0, 1.0), (2, 0, 0.5, 0, 2.0)])
    goodput = GIGABIT * 1448 / 1514
    assert measured.delivered_bytes.sum() == pytest.approx(2 * goodput, rel=0.002)
    assert measured.delivered_bytes == pytest.approx([0.75 * goodput, 1.25 * goodput], rel=0.15)
    assert measured.end_s == 2.0
    assert np.isnan(measured.fct_s).all()


def test_a_deadline_leaves_flows_unfinished_with_their_progress():
    flows = [(0, 1, 0, 10**9), (2, 3, 0, 1000), (4, 5, 0.99999, 1448), (2, 3, 2, 1000)]
    measured = run_packets(flows, deadline=1.0, interval=0.25)
    assert [math.isnan(fct_s) for fct_s in measured.fct_s] == [True, False, True, True]
    assert measured.delivered_bytes == pytest.approx([GIGABIT * 1448 / 1514, 1000, 0, 0], rel=1e-4)
    assert (measured.end_s, len(measured.congestion.queue_bytes)) == (1.0, 4)


def test_a_congestion_control_that_it_lacks_is_refused():
    with pytest.raises(InputError, match="reno and dctcp, not cubic"):
        run_packets([(0, 1, 0, 1000)], tcp={"congestion_control": "cubic"})
