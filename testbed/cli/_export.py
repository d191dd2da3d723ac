"""`testbed export`"""

from pathlib import Path

import click


@click.command("export")
@click.argument("folder", metavar="DIR")
@click.option("--out", metavar="DIR", help="Where to put the files. Default: DIR/csv.")
def command(folder: str, out: str | None) -> None:
    """Write the tables of a stored run or sweep as CSV."""
    from testbed.experiments._outputs import export_csv
    from testbed.experiments.analysis._results import open_results

    for path in export_csv(open_results(Path(folder)), Path(out) if out else Path(folder, "csv")):
        click.echo(path)
