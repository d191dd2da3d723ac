"""Everything that a back end needs for one run, and nothing that says which scheme it is."""

from dataclasses import dataclass
from typing import Protocol

from pydantic import Field

from testbed.control._detectors import Detector
from testbed.control._events import HostMoved
from testbed.control._scheme import Scheme
from testbed.text._parameters import Count, Parameters, Period, Time
from testbed.topology._model import Topology
from testbed.traffic._trace import FRAME_BYTES, Trace


class Tcp(Parameters):
    """The hosts' TCP. Every segment is acknowledged at once."""

    congestion_control: str = Field(
        "reno", pattern=r"^\w+$", description="only Reno is free of wall time, and simulated"
    )
    initial_window: Count = Field(10, le=1000, description="packets")
    rto_min: Period | None = Field(
        None, description="least retransmission timeout; by default, four full queues' wait"
    )


class Controller(Parameters):
    """The controller as a queue that packet-ins pass through, first come first served."""

    latency: Time = Field(0.0, description="added to each packet-in, on top of its service")
    rate: float | None = Field(None, gt=0, description="packet-ins served a second; else no limit")
    restart_at: Period | None = Field(None, description="when the controller loses its state")


class Move(Parameters):
    """A host that changes rack during the run."""

    host: int = Field(ge=0, description="the host")
    rack: int = Field(ge=0, description="its new rack")
    at: Period = Field(description="when")


@dataclass(frozen=True)
class Job:
    topology: Topology  # at load, with one spare cable for each move, in the order of `moves`
    trace: Trace
    scheme: type[Scheme]
    params: Parameters
    detector: Detector | None
    seed: int
    interval_s: float  # between samples of links and tables
    deadline_s: float  # the run ends here at the latest; may be infinite
    tcp: Tcp
    controller: Controller
    moves: tuple[Move, ...] = ()  # in order of time

    @property
    def rto_min_s(self) -> float:
        links = self.topology.links
        full_queue_s = float((links.buffer_packets * FRAME_BYTES * 8 / links.rate_bps).max())
        return self.tcp.rto_min or 4 * full_queue_s

    def uplink_after(self, move: int) -> int:
        """The link out of the host that makes move number `move`, once it has."""
        return len(self.topology.capacity_bps) - 2 * (len(self.moves) - move)

    def host_moved(self, move: int, now: float) -> HostMoved:
        port = int(self.topology.links.port[self.uplink_after(move) ^ 1])
        return HostMoved(now, self.moves[move].host, self.moves[move].rack, port)


class Progress(Protocol):
    """Where a back end says what it is doing."""

    def say(self, message: str) -> None: ...

    def advance(self, fraction: float) -> None:
        """How much of the work is done so far, from 0 to 1."""


class Silent:
    def say(self, message: str) -> None:
        pass

    def advance(self, fraction: float) -> None:
        pass
