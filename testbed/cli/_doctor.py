"""`testbed doctor`"""

import os
import sys

import click


@click.command("doctor")
def command() -> None:
    """Check what this machine can emulate, and how fast.

    Exits with 1 if it cannot emulate. The simulator needs none of this.
    """
    from testbed.emulator.plan import _admission as machine
    from testbed.text._units import format_rate, format_size, format_time

    findings = machine.requirements()
    for finding in findings:
        _show(finding, "missing", "red")
    if not all(finding.present for finding in findings):
        click.echo("This machine cannot emulate yet. `--backend sim` works as it is.")
        sys.exit(1)
    for finding in machine.options():
        _show(finding, "absent", "yellow")

    from testbed.emulator.plan._calibration import visit_cost_s
    from testbed.emulator.plan._dilation import faithful_rate_bps

    datapath = machine.choose_datapath("auto")
    visit_s = visit_cost_s(datapath)
    click.echo(
        f"A trial emulation worked. A packet costs {format_time(visit_s)} of CPU at each switch on "
        f"the {datapath} datapath.\nWith {len(os.sched_getaffinity(0))} cores, that is about "
        f"{format_rate(faithful_rate_bps(visit_s, switches=5))} in all across a fat tree, in wall "
        f"time. {format_size(machine.available_memory_bytes())} of memory is free."
    )


def _show(finding: tuple[str, bool, str], lacking: str, colour: str) -> None:
    subject, present, advice = finding
    mark = click.style(f"{'ok' if present else lacking:<8}", fg="green" if present else colour)
    click.echo(f"{mark}{subject}" + ("" if present else f": {advice}"))
