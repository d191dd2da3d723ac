"""How long an engine will take over a job. It loads neither engine, so it is quick to ask."""

import numpy as np
from numpy.typing import NDArray

from testbed.control._job import Job
from testbed.traffic._bounds import host_rates_bps
from testbed.traffic._trace import FRAME_BYTES, MSS

# On one core of the machine of docs/simulator.md, without the scheme's own Python. They are not
# measured anew, so that a scenario gets the same engine on every machine.
_START_S = 1.0
_FLOW_S = 1e-6
_PACKET_S = 0.45e-6  # with its acknowledgement
_DELAYED_PACKET_S = 0.6e-6
_CONTROL_PACKETS = 3  # what opening and closing a connection is worth


def estimate_wall_s(job: Job, engine: str) -> float:
    """For `sim` or `packet`, once it is compiled."""
    flows = int(np.searchsorted(job.trace.start_s, job.deadline_s))
    if engine == "sim":
        return _START_S + flows * _FLOW_S
    packet_s = _DELAYED_PACKET_S if job.topology.links.delay_s.any() else _PACKET_S
    return _START_S + (_data_packets(job) + flows * _CONTROL_PACKETS) * packet_s


def _data_packets(job: Job) -> float:
    """No host sends or receives more than its link carries until the last stop or the deadline."""
    trace, per_s = job.trace, host_rates_bps(job.topology) / (8 * FRAME_BYTES)
    sized = _by_hosts(job, np.ceil(trace.bytes / MSS), per_s * job.deadline_s)
    if trace.stop_s is None:
        return sized
    lengths_s = np.where(trace.backlogged, trace.stop_s - trace.start_s, 0.0)
    most = per_s * min(trace.span_s, job.deadline_s)
    return sized + _by_hosts(job, lengths_s * per_s[trace.src], most)


def _by_hosts(job: Job, packets: NDArray[np.float64], most: NDArray[np.float64]) -> float:
    sums = (np.bincount(ends, packets, len(most)) for ends in (job.trace.src, job.trace.dst))
    return min(float(np.minimum(total, most).sum()) for total in sums)
