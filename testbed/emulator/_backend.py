"""The emulator as a back end: checks that a job can run here, plans it and runs it."""

import shlex
import shutil
from functools import cached_property
from importlib.metadata import version

import numpy as np

from testbed._errors import InputError
from testbed._units import format_rate, format_size, format_time
from testbed.control._job import Job, Progress
from testbed.emulator import _machine as machine
from testbed.emulator._dilation import Needs
from testbed.emulator._protocol import Blueprint, Neighbours
from testbed.results._measurements import Measurements
from testbed.traffic._bounds import least_makespan_s

# OpenFlow's timeouts hold 16 bits of seconds. A run no longer than that cannot tell.
MAX_WALL_S = 65_000
_SWITCH_BYTES, _HOST_BYTES = 20e6, 2e6
_SWITCH_START_S, _HOST_START_S = 0.1, 0.03
_LEAST_RATE_BPS = 2000  # HTB cannot wait out a packet on a slower link


class Emulation:
    """Raises `InputError`, with the reason, if this machine cannot emulate the job."""

    def __init__(
        self, job: Job, dilation: float | None, datapath: str, controller_command: str | None
    ) -> None:
        if lacking := machine.shortfall():
            raise InputError(lacking)
        self._job, self._asked_dilation = job, dilation
        self._datapath = machine.choose_datapath(datapath)
        self._argv = _controller_argv(controller_command, job) if controller_command else ()
        _check_machine(job)
        self._needs = Needs(job, external=bool(self._argv))
        own: Neighbours = "arp" if self._needs.uses_labels else "gateway"
        self._neighbours: Neighbours = "static" if self._argv else own

    def expected_wall_s(self, enough_s: float) -> float:
        """Past `enough_s`, it may be a lower bound, which takes no measurement."""
        job = self._job
        length_s = min(least_makespan_s(job.topology, job.trace), job.deadline_s)
        least_s = length_s * (self._asked_dilation or self._needs.least_dilation())
        return least_s if least_s > enough_s else self._traffic_wall_s + self._start_up_s

    def run(self, progress: Progress) -> Measurements:
        from testbed.emulator._coordinator import Coordinator
        from testbed.emulator._outcome import to_measurements

        job = self._job
        if (wall_s := self.expected_wall_s(MAX_WALL_S)) > MAX_WALL_S:
            raise InputError(
                f"emulating this would take {format_time(wall_s)} or more, and the limit is "
                f"{format_time(MAX_WALL_S)}; shorten --duration or use --backend sim"
            )
        plan = self._blueprint(self._dilation)
        progress.say(
            f"{len(job.trace):,} flows at dilation {plan.dilation:g} on the {plan.datapath} "
            f"datapath: expect about {format_time(round(wall_s))}"
        )
        total_bytes, length_s = int(job.trace.bytes.sum()), self._traffic_wall_s / plan.dilation

        def advance(now: float, delivered_bytes: int) -> None:
            by_bytes = delivered_bytes / total_bytes if total_bytes else 1.0
            progress.advance(min(now / length_s, max(by_bytes, 0.5), 0.99))

        progress.advance(0)
        limit_s = min(
            60 + 10 * self._traffic_wall_s + 8 * plan.rto_min_s * plan.dilation, MAX_WALL_S
        )
        with Coordinator(job, plan, limit_s) as coordinator:
            outcome = coordinator.replay(advance)
        measured = to_measurements(job, plan, outcome)
        measured.details["versions"] = outcome.readings.versions | {"os-ken": version("os-ken")}
        return measured

    def shell(self) -> None:
        from testbed.emulator._coordinator import Coordinator

        plan = self._blueprint(self._asked_dilation or 1.0)
        with Coordinator(self._job, plan, MAX_WALL_S, terminal=True) as coordinator:
            coordinator.shell()

    def _blueprint(self, dilation: float) -> Blueprint:
        if (slowest := float(np.min(self._job.topology.capacity_bps)) / dilation) < _LEAST_RATE_BPS:
            raise InputError(
                f"dilation {dilation:g} leaves a link {format_rate(slowest)}, too slow to shape"
            )
        return Blueprint.of(self._job, dilation, self._datapath, self._neighbours, self._argv)

    @cached_property
    def _dilation(self) -> float:
        from testbed.emulator._calibration import visit_cost_s

        return self._asked_dilation or self._needs.dilation(visit_cost_s(self._datapath))

    @property
    def _traffic_wall_s(self) -> float:
        return min(self._needs.demand.length_s, self._job.deadline_s) * self._dilation

    @property
    def _start_up_s(self) -> float:
        topology = self._job.topology
        return 2 + topology.n_switches * _SWITCH_START_S + topology.n_hosts * _HOST_START_S


def _check_machine(job: Job) -> None:
    topology = job.topology
    needed = topology.n_switches * _SWITCH_BYTES + topology.n_hosts * _HOST_BYTES
    if needed > (free := machine.available_memory_bytes()):
        raise InputError(
            f"emulating {topology.n_switches:,} switches and {topology.n_hosts:,} hosts needs "
            f"about {format_size(needed)} of memory, and {format_size(free)} is free"
        )
    if topology._links.delay_s.any() and not machine.has_netem():
        raise InputError(
            "link delay needs netem, which this kernel lacks: modprobe sch_netem, "
            "or add delay=0 to the topology"
        )
    if not machine.has_congestion_control(name := job.tcp.congestion_control):
        raise InputError(f"this kernel has no congestion control {name!r}: modprobe tcp_{name}")


def _controller_argv(command: str, job: Job) -> tuple[str, ...]:
    try:
        argv = tuple(shlex.split(command))
    except ValueError as error:
        raise InputError(f"--controller-command: {error}") from None
    if not argv or not shutil.which(argv[0]):
        raise InputError(f"--controller-command: no program {(*argv, '')[0]!r} was found")
    if job.controller != type(job.controller)():
        raise InputError("controller.* describes the built-in controller, not --controller-command")
    return argv
