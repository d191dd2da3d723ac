"""What a run will cost, judged before it starts: the absurd is refused, and the long announced."""

import threading
import time
from typing import NamedTuple, Self

from testbed._errors import InputError
from testbed.control._detectors import elephants
from testbed.control._events import PacketIn, Tick
from testbed.control._job import Job, Progress
from testbed.control._runtime import handles
from testbed.simulator._cost import estimate_wall_s
from testbed.text._units import format_roughly, format_time

_LONG_S, _ABSURD_S = 60, 86_400
_LONG_TAIL_S = 600  # of simulated time
_TICK_EVERY_S = 10
# What a scheme's Python takes on one core, to within a factor of two or three
_RULE_S, _PACKET_IN_S, _ELEPHANT_S, _POLL_S, _POLLED_LINK_S = 1e-5, 4e-5, 1e-4, 2e-4, 2e-7


class Part(NamedTuple):
    wall_s: float
    cause: str
    remedy: str


def forecast(job: Job, backend: str) -> list[str]:
    """What to tell the user first. Raises `InputError` for a simulation that would take days."""
    length_s = job.least_length_s
    lines = []
    if length_s > max(100 * job.trace.span_s, _LONG_TAIL_S) and length_s < job.deadline_s:
        lines.append(
            f"Warning: the flows start within {format_time(job.trace.span_s)}, but the network "
            f"needs {format_time(length_s)} or more to carry them. Check their sizes and the "
            "links' rates; --set deadline=TIME ends the run earlier."
        )
    if backend == "emu":  # It measures the machine, and gives its own estimate.
        return lines
    parts = [_set_up(job), *_traffic(job, "packet" if backend == "packet" else "sim", length_s)]
    wall_s, worst = sum(part.wall_s for part in parts), max(parts)
    why = f"about {format_roughly(wall_s)}, mostly for {worst.cause}; {worst.remedy}"
    if wall_s > _ABSURD_S:
        raise InputError(f"this run would take {why}")
    if wall_s > _LONG_S:
        lines.append(f"Warning: this run will take {why}.")
    elif parts[0].wall_s > _TICK_EVERY_S / 2:
        lines.append(f"Setting up {parts[0].cause} takes about {format_roughly(parts[0].wall_s)}.")
    return lines


def _set_up(job: Job) -> Part:
    switches, racks = job.topology.n_switches, len(job.topology.tors)
    rules = switches if handles(job.scheme, PacketIn) else switches * racks
    cause = f"the rules of {switches:,} switches for {racks:,} racks"
    return Part(rules * _RULE_S, cause, "a smaller --topology shortens it")


def _traffic(job: Job, engine: str, length_s: float) -> list[Part]:
    trace, shorten = job.trace, "a shorter --duration, or --set deadline=TIME, shortens it"
    begun = trace.start_s < job.deadline_s
    flows_s = estimate_wall_s(job, engine)
    flows_s += handles(job.scheme, PacketIn) * int(begun.sum()) * _PACKET_IN_S
    if job.detector:
        flows_s += int((elephants(trace, job.detector) & begun).sum()) * _ELEPHANT_S
    if engine == "packet":
        parts = [Part(flows_s, "its packets", f"--backend sim, {shorten}")]
    else:
        parts = [Part(flows_s, f"{len(trace):,} flows", shorten)]
    period_s = getattr(job.params, "period", None)
    if handles(job.scheme, Tick) and isinstance(period_s, float) and period_s > 0:
        polls, links = length_s / period_s, len(job.topology.capacity_bps)
        cause = f"the scheme's {polls:,.0f} polls in {format_roughly(length_s)} of traffic"
        wall_s = polls * (_POLL_S + links * _POLLED_LINK_S)
        parts.append(Part(wall_s, cause, f"a longer --set period=TIME, {shorten}"))
    return parts


class SetUpWatch:
    """Passes progress on, and speaks now and then until the back end has some to show."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._running = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.set()
        self._thread.join()

    def say(self, message: str) -> None:
        self._progress.say(message)

    def advance(self, fraction: float) -> None:
        self._running.set()
        self._progress.advance(fraction)

    def _tick(self) -> None:
        began = time.monotonic()
        while not self._running.wait(_TICK_EVERY_S):
            self._progress.say(
                f"Still setting up, after {format_roughly(time.monotonic() - began)}"
            )
