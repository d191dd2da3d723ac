"""Estimates how long a trace lasts and how hard it works the switches, before it is run.

A coarse fluid model: in each step, flows share the host links and each rack's uplinks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


class Work(NamedTuple):
    """For each step, per undilated second. A visit is one packet at one switch."""

    visits: NDArray[np.float64]
    starts: NDArray[np.float64]  # flows that open, at each switch on their way

    def peak(self, visit_s: float, start_s: float) -> float:
        """In cores, at these prices."""
        return float((self.visits * visit_s + self.starts * start_s).max(initial=0))


class Demand(NamedTuple):
    length_s: float
    network: Work
    busiest_switch: Work
    connections: int  # open at once


def frame_s(topology: Topology) -> float:
    """A full packet's time on the fastest host link: the yardstick of what counts as a delay."""
    return FRAME_BYTES * 8 / float(host_rates_bps(topology).max())


def estimate_demand(topology: Topology, trace: Trace) -> Demand:
    step_s = max(least_makespan_s(topology, trace) / _STEPS, _LEAST_STEP_FRAMES * frame_s(topology))
    src_racks, dst_racks = racks_of(topology, trace.src), racks_of(topology, trace.dst)
    switches = rack_distances(topology)[src_racks, dst_racks] + 1.0
    hosts, uplinks = host_rates_bps(topology) * step_s / 8, rack_uplinks_bps(topology) * step_s / 8
    stop_s = np.full(len(trace), np.inf) if trace.stop_s is None else trace.stop_s
    left = np.where(trace.backlogged, np.inf, wire_bytes(trace.bytes))
    first_step = (trace.start_s // step_s).astype(np.int64)
    work, connections = np.zeros((_MAX_STEPS, 4)), 0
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
        # Each packet has its ACK.
        for column, counts in enumerate(
            (2 * wanted * share / FRAME_BYTES, first_step[live] == step)
        ):
            at_tors = sum(
                np.bincount(racks[live], counts * counted, len(uplinks))
                for racks, counted in ((src_racks, True), (dst_racks, leaves))
            )
            work[step, column::2] = counts @ switches[live], np.max(at_tors)
        connections = max(connections, len(live))
    rates = work[:step].T / step_s
    return Demand(step * step_s, Work(*rates[:2]), Work(*rates[2:]), connections)
