"""Estimates how long a trace lasts and how hard it works the switches, before it is run.

A coarse fluid model: in each step, flows share the host links and each rack's uplinks.
"""

from typing import NamedTuple

import numpy as np

from testbed.topology._model import Topology
from testbed.traffic._bounds import (
    host_rates_bps,
    least_makespan_s,
    rack_distances,
    rack_uplinks_bps,
    racks_of,
)
from testbed.traffic._trace import FRAME_BYTES, Trace, wire_bytes

_STEPS = 40  # in the least possible makespan
_LEAST_STEP_FRAMES = 10  # or flows that start together would look like an endless rate
_MAX_STEPS = 50 * _STEPS


class Demand(NamedTuple):
    """A visit is one packet at one switch. Rates are the peak's, in undilated time."""

    length_s: float
    visits_per_s: float
    busiest_switch_visits_per_s: float
    first_visits_per_s: float  # by flows' first packets


def frame_s(topology: Topology) -> float:
    """A full packet's time on the fastest host link: the yardstick of what counts as a delay."""
    return FRAME_BYTES * 8 / float(host_rates_bps(topology).max())


def estimate_demand(topology: Topology, trace: Trace, visits_per_start: float) -> Demand:
    """`visits_per_start` is what opening and closing a connection costs a switch."""
    step_s = max(least_makespan_s(topology, trace) / _STEPS, _LEAST_STEP_FRAMES * frame_s(topology))
    src_racks, dst_racks = racks_of(topology, trace.src), racks_of(topology, trace.dst)
    switches = rack_distances(topology)[src_racks, dst_racks] + 1.0
    hosts, uplinks = host_rates_bps(topology) * step_s / 8, rack_uplinks_bps(topology) * step_s / 8
    stop_s = np.full(len(trace), np.inf) if trace.stop_s is None else trace.stop_s
    left = np.where(trace.backlogged, np.inf, wire_bytes(trace.bytes))
    first_step = (trace.start_s // step_s).astype(np.int64)
    peak = busiest = starts = 0.0
    for step in range(_MAX_STEPS):
        left[stop_s <= step * step_s] = 0
        if left.max() < 1:
            break
        live = np.flatnonzero((first_step <= step) & (left >= 1))
        wanted = np.minimum(left[live], hosts[trace.src[live]])
        leaves, share = switches[live] > 1, np.ones(len(live))
        for ends, counted, room in (
            (trace.src[live], True, hosts),
            (trace.dst[live], True, hosts),
            (src_racks[live], leaves, uplinks),
            (dst_racks[live], leaves, uplinks),
        ):
            load = np.bincount(ends, wanted * counted, len(room))
            share = np.where(counted, np.minimum(share, (room / np.maximum(load, 1))[ends]), share)
        left[live] -= wanted * share
        new = first_step[live] == step
        packets = 2 * wanted * share / FRAME_BYTES + new * visits_per_start  # each has its ACK
        at_tors = sum(
            np.bincount(racks[live], packets * counted, len(uplinks))
            for racks, counted in ((src_racks, True), (dst_racks, leaves))
        )
        peak = max(peak, float(packets @ switches[live]))
        busiest = max(busiest, float(np.max(at_tors)))
        starts = max(starts, float(new @ switches[live]))
    return Demand(step * step_s, peak / step_s, busiest / step_s, starts / step_s)
