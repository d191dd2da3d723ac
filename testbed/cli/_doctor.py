"""`testbed doctor`"""

import sys

import click


@click.command("doctor")
def command() -> None:
    """Check what this machine can emulate, and how fast.

    It runs the self-test and measures the machine afresh, and later runs go by what it finds.
    Exits with 1 if it cannot emulate. The simulator needs none of this.
    """
    from testbed.emulator.plan import _machine as machine

    findings = machine.requirements()
    for finding in findings:
        _show(finding, "missing", "red")
    if not all(finding.present for finding in findings):
        click.echo("This machine cannot emulate yet. `--backend sim` works as it is.")
        sys.exit(1)
    for finding in machine.options():
        _show(finding, "absent", "yellow")
    if not _try_datapaths():
        click.echo("No emulation on this machine is faithful. If it was busy, try again.")
        sys.exit(1)


def _try_datapaths() -> bool:
    """Whether one passes."""
    from testbed.emulator.common._protocol import Setup
    from testbed.emulator.common._quotas import free_memory_bytes, usable_cores
    from testbed.emulator.plan._admission import usable_datapaths
    from testbed.emulator.plan._calibration import costs
    from testbed.emulator.plan._dilation import Capacity, faithful_rate_bps
    from testbed.emulator.plan._machine import has_netem
    from testbed.emulator.plan._self_test import self_test
    from testbed.emulator.plan._trials import forget
    from testbed.text._units import format_rate, format_size, format_time

    forget()
    passing = []
    for datapath in usable_datapaths("auto"):
        click.echo(f"\nSelf-test on the {datapath} datapath")
        probes = self_test(setup := Setup(datapath, has_netem()))
        for probe in probes:
            click.echo(f"{_mark(probe.passed, 'failed', 'red')}{probe}")
        if all(probe.passed for probe in probes):
            passing.append(setup)
    if passing:
        machine = Capacity(*costs(passing[0], delays=False), usable_cores())
        click.echo(
            f"\nA packet costs {format_time(machine.visit_s)} of CPU at each switch on the "
            f"{passing[0].datapath} datapath.\nWith {machine.cores:g} cores, that is about "
            f"{format_rate(faithful_rate_bps(machine, switches=5))} in all across a fat tree, in "
            f"wall time. {format_size(free_memory_bytes())} of memory is free."
        )
    return bool(passing)


def _show(finding: tuple[str, bool, str], lacking: str, colour: str) -> None:
    subject, present, advice = finding
    click.echo(_mark(present, lacking, colour) + subject + ("" if present else f": {advice}"))


def _mark(good: bool, otherwise: str, colour: str) -> str:
    return click.style(f"{'ok' if good else otherwise:<8}", fg="green" if good else colour)
