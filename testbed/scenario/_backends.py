"""Chooses the back end for a job, and says why."""

from testbed._errors import InputError
from testbed.control._job import Job, Progress
from testbed.emulator.cluster._wish import Wish
from testbed.results._measurements import Measurements
from testbed.scenario._resolve import Scenario
from testbed.text._units import format_time

AUTO_BUDGET_S = 300


def measure(
    scenario: Scenario, job: Job, progress: Progress, cluster: Wish | None = None
) -> tuple[str, Measurements]:
    """Run the job. Gives the back end's name and its readings."""
    if cluster:
        return _emulate_on(cluster, scenario, job, progress)
    if scenario.backend == "sim":
        if scenario.controller_command:
            raise InputError("--controller-command needs real switches: use --backend emu")
        return _simulate(job, progress, "as asked")

    from testbed.emulator._backend import Emulation

    optional = scenario.backend == "auto" and not scenario.controller_command
    try:
        emulation = Emulation(
            job, scenario.dilation, scenario.datapath, scenario.controller_command
        )
    except InputError as obstacle:
        if not optional:
            raise
        return _simulate(job, progress, str(obstacle))
    if optional and (wall_s := emulation.expected_wall_s(AUTO_BUDGET_S)) > AUTO_BUDGET_S:
        return _simulate(job, progress, f"emulating would take {format_time(wall_s)} or more")
    why = "this machine can emulate it in under five minutes" if optional else "as asked"
    _announce(job, progress, f"emu ({why})")
    return "emu", emulation.run(progress)


def _emulate_on(
    wish: Wish, scenario: Scenario, job: Job, progress: Progress
) -> tuple[str, Measurements]:
    if scenario.backend == "sim":
        raise InputError("--workers and --scheduler split an emulation: use --backend emu")
    from testbed.emulator._backend import Emulation
    from testbed.emulator.cluster._cluster import Cluster

    cluster = Cluster(wish, job, progress)
    _announce(job, progress, "emu (on workers, as asked)")
    with cluster:
        settings = scenario.dilation, scenario.datapath, scenario.controller_command
        return "emu", Emulation(job, *settings, cluster).run(progress)


def _simulate(job: Job, progress: Progress, why: str) -> tuple[str, Measurements]:
    _announce(job, progress, f"sim ({why})")
    from testbed.simulator._backend import simulate

    return "sim", simulate(job, progress)


def _announce(job: Job, progress: Progress, choice: str) -> None:
    for line in (f"Back end: {choice}", *job.topology.notes, *job.trace.notes):
        progress.say(line)
