"""Chooses the back end for a job, and says why."""

from typing import TYPE_CHECKING, NamedTuple

from testbed._errors import InputError
from testbed.control._job import Job, Progress
from testbed.emulator.cluster._wish import Wish
from testbed.results._measurements import Measurements
from testbed.scenario._model import Scenario
from testbed.simulator._cost import estimate_wall_s
from testbed.text._units import format_roughly

if TYPE_CHECKING:
    from testbed.emulator._backend import Emulation

AUTO_BUDGET_S = 300
BACKENDS = ("emu", "packet", "sim")  # the most exact first


class Choice(NamedTuple):
    backend: str
    why: str
    emulation: "Emulation | None" = None  # planned already, if that is the choice


def choose_backend(
    job: Job, budget_s: float, dilation: float | None = None, datapath: str = "auto"
) -> Choice:
    """The most exact back end that this machine can run the job on within the budget."""
    from testbed.emulator._backend import Emulation

    try:
        emulation = Emulation(job, dilation, datapath, None)
        wall_s = emulation.expected_wall_s(budget_s)
    except InputError as obstacle:
        return choose_simulator(job, budget_s, str(obstacle))
    if wall_s > budget_s:
        return choose_simulator(
            job, budget_s, f"emulating would take {format_roughly(wall_s)} or more"
        )
    return Choice(
        "emu", f"this machine can emulate it in under {format_roughly(budget_s)}", emulation
    )


def choose_simulator(job: Job, budget_s: float, why_not_emu: str) -> Choice:
    """The more exact engine that fits the budget, or else the only one that can run the job."""
    wall_s, control = estimate_wall_s(job, "packet"), job.tcp.congestion_control
    if wall_s <= budget_s:
        return Choice("packet", why_not_emu)
    too_long = f"packets would take about {format_roughly(wall_s)}"
    if control != "reno":
        return Choice("packet", f"{why_not_emu}; {too_long}, but sim has no {control}")
    return Choice("sim", f"{why_not_emu}; {too_long}, and the budget is {format_roughly(budget_s)}")


def measure(
    scenario: Scenario, job: Job, progress: Progress, cluster: Wish | None = None
) -> tuple[str, Measurements]:
    """Run the job. Gives the back end's name and its readings."""
    if cluster:
        return _emulate_on(cluster, scenario, job, progress)
    backend, why, emulation = _choice_for(scenario, job)
    _announce(job, progress, f"{backend} ({why})")
    if emulation:
        return backend, emulation.run(progress)
    from testbed.simulator._backend import simulate

    return backend, simulate(job, progress, backend)


def _choice_for(scenario: Scenario, job: Job) -> Choice:
    command = scenario.controller_command
    if scenario.backend == "auto" and not command:
        return choose_backend(job, AUTO_BUDGET_S, scenario.dilation, scenario.datapath)
    if scenario.backend in ("auto", "emu"):
        from testbed.emulator._backend import Emulation

        emulation = Emulation(job, scenario.dilation, scenario.datapath, command)
        return Choice("emu", "as asked", emulation)
    if command:
        raise InputError("--controller-command needs real switches: use --backend emu")
    return Choice(scenario.backend, "as asked")


def _emulate_on(
    wish: Wish, scenario: Scenario, job: Job, progress: Progress
) -> tuple[str, Measurements]:
    if scenario.backend not in ("auto", "emu"):
        raise InputError("--workers and --scheduler split an emulation: use --backend emu")
    from testbed.emulator._backend import Emulation
    from testbed.emulator.cluster._cluster import Cluster

    cluster = Cluster(wish, job, progress)
    _announce(job, progress, "emu (on workers, as asked)")
    with cluster:
        settings = scenario.dilation, scenario.datapath, scenario.controller_command
        return "emu", Emulation(job, *settings, cluster).run(progress)


def _announce(job: Job, progress: Progress, choice: str) -> None:
    for line in (f"Back end: {choice}", *job.topology.notes, *job.trace.notes):
        progress.say(line)
