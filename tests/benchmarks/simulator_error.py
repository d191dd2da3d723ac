"""The simulator's error against emulation, as the tables of docs/simulator.md.

    python tests/benchmarks/simulator_error.py FOLDER [--emulate REPEATS]

FOLDER keeps the emulated runs, so that a change of the model needs no new ones. `--emulate` adds
those that are missing, which takes about half a minute each on an idle machine.
"""

import argparse
from pathlib import Path

from testbed.control._job import Silent
from testbed.experiments._validate import validate_against
from testbed.scenario._resolve import resolve_scenario
from testbed.scenario._run import run_scenario

BASELINES = {
    "hybridte": "ecmp",
    "micetrap": "ecmp",
    "cheetahflow": "reactive",
    "baatdaat": "ecmp",
    "hsr": "ospf",
    "hedera": "ecmp",
}
HELD_OUT = {
    f"validate-{name}-{scheme}": (f"validate-{name}", scheme)
    for name, baseline in BASELINES.items()
    for scheme in (name, baseline)
}
FITTED = {
    f"fit-{path.stem}": (path, "ecmp")
    for path in sorted(Path(__file__).with_name("fitting").glob("*.toml"))
}
COLUMNS = "fct_mean_s", "elephants_fct_mean_s", "fct_p99_s", "mlu_mean"


def cell(row):
    if not row["emu"]:
        return "none"
    error = f"{row['error']:+.1%}" if row["within_bound"] else f"**{row['error']:+.1%}**"
    return error if row["emu_spread"] is None else f"{error} ({row['emu_spread']:.0%})"


def table_row(scenario, scheme, runs):
    figures = validate_against(runs, Silent()).figures()
    metrics, between = figures["metrics"], figures["flows_between_emulations"]
    rules, mean = metrics["initial_rules"], metrics["fct_mean_s"]
    cells = [
        f"`{Path(scenario).stem}`" + ("" if figures["faithful"] else " (NOT FAITHFUL)"),
        f"`{scheme}`",
        f"{mean['emu'] * 1e3:.2f} / {mean['sim'] * 1e3:.2f}",
        *(cell(metrics[name]) for name in COLUMNS),
        f"{rules['emu']:.0f} / {rules['sim']}",
        f"{figures['flows']['median_error']:.0%}"
        + (f" ({between['median_error']:.0%})" if between else ""),
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--emulate", type=int, default=0, metavar="REPEATS")
    arguments = parser.parse_args()
    for title, cases in (("Held out", HELD_OUT), ("Fitted on", FITTED)):
        print(title)
        for name, (scenario, scheme) in cases.items():
            for repeat in range(1, arguments.emulate + 1):
                if not (out := arguments.folder / f"{name}-{repeat}").exists():
                    resolved = resolve_scenario(scenario, {"scheme": scheme, "backend": "emu"})
                    run_scenario(resolved, Silent(), out)
            if runs := sorted(arguments.folder.glob(f"{name}-[0-9]*")):
                print(table_row(scenario, scheme, runs), flush=True)


if __name__ == "__main__":
    main()
