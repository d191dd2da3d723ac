"""What the coordinator and a site say to each other.

A site is one machine's sandbox, with its switches, hosts and replayer. The coordinator is the
user's process, where the scheme runs. Times here are wall seconds since the epoch given in `Go`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from testbed.control._detectors import Detector
from testbed.control._job import Job, Move, Tcp
from testbed.topology._model import Topology
from testbed.traffic._trace import Trace

Datapath = Literal["kernel", "user"]
Neighbours = Literal["gateway", "arp", "static"]
"""How a host finds a peer's MAC: it sends all to one gateway, it asks, or it knows the true one."""


@dataclass(frozen=True)
class Blueprint:
    """The first message: what to build and replay. Its times and rates are undilated."""

    topology: Topology
    trace: Trace
    dilation: float
    datapath: Datapath
    tcp: Tcp
    rto_min_s: float
    interval_s: float
    detector: Detector | None
    moves: tuple[Move, ...]
    neighbours: Neighbours
    controller_argv: tuple[str, ...]  # the user's own controller, if any

    @classmethod
    def of(
        cls,
        job: Job,
        dilation: float,
        datapath: Datapath,
        neighbours: Neighbours,
        controller_argv: tuple[str, ...] = (),
    ) -> "Blueprint":
        """The job without its scheme, which stays with the coordinator."""
        return cls(
            topology=job.topology,
            trace=job.trace,
            dilation=dilation,
            datapath=datapath,
            tcp=job.tcp,
            rto_min_s=job.rto_min_s,
            interval_s=job.interval_s,
            detector=job.detector,
            moves=job.moves,
            neighbours=neighbours,
            controller_argv=controller_argv,
        )


@dataclass(frozen=True)
class ToSwitch:
    switch: int
    data: bytes


@dataclass(frozen=True)
class Reconnect:
    """Drop every OpenFlow connection and open it again. Answered by `Connected`."""


@dataclass(frozen=True)
class Go:
    """Time 0 is this reading of the site's monotonic clock."""

    epoch: float


@dataclass(frozen=True)
class OpenShell:
    """Show the Mininet prompt. Answered by `ShellClosed`."""


@dataclass(frozen=True)
class Stop:
    """Answered by `Readings`."""


@dataclass(frozen=True)
class Connected:
    """The network is up, and each switch has a fresh OpenFlow connection."""


@dataclass(frozen=True)
class FromSwitch:
    switch: int
    data: bytes
    at: float


@dataclass(frozen=True)
class Sighting:
    """The shim has seen this flow's buffer pass the threshold, or sFlow one of its packets."""

    flow: int
    at: float


@dataclass(frozen=True)
class Moved:
    move: int


@dataclass(frozen=True)
class Status:
    finished: int  # flows that this site's hosts have received in full
    delivered_bytes: int


@dataclass(frozen=True)
class ShellClosed:
    pass


@dataclass(frozen=True)
class Failed:
    message: str
    traceback: str = ""


@dataclass(frozen=True)
class CpuReadings:
    busy: NDArray[np.float64]  # per window: share of all the cores that we may use
    busiest: NDArray[np.float64]  # per window: the busiest single process, as a share of a core
    used_s: float  # core-seconds in all
    switch_turn_s: float  # what a switch's daemon takes to wake and do its work, on average
    by_role_s: dict[str, float]


@dataclass(frozen=True)
class Readings:
    """Each array has an entry for every flow, link or switch of the whole network."""

    delivered_bytes: NDArray[np.int64]
    finished_at: NDArray[np.float64]  # NaN if unfinished
    started_at: NDArray[np.float64]  # NaN if never started
    retransmits: NDArray[np.int64]
    link_bytes: NDArray[np.int64]  # samples x links, counted from time 0
    link_packets: NDArray[np.int64]  # over the whole run
    queue_drops: NDArray[np.int64]
    rules: NDArray[np.int64]  # samples x switches; row 0 is before the traffic
    support_entries: NDArray[np.int64]
    installs: NDArray[np.int64]  # counted from the switch's start
    stray_drops: dict[str, int]  # packets lost anywhere but in a link's queue, by place
    packet_ins: int  # to the user's own controller
    openflow_errors: int  # likewise
    cpu: CpuReadings
    versions: dict[str, str]
