"""The page that sets each paper's claims beside our values, written from the stored tables."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from testbed.experiments._outputs import write_figures
from testbed.experiments.analysis._claims import (
    AGREEMENT,
    RULE,
    Finding,
    agreement,
    findings,
)
from testbed.experiments.analysis._results import FLAG_COLUMNS, Results, open_results
from testbed.experiments.analysis._summaries import (
    basis,
    claims_table,
    published_table,
)
from testbed.experiments.sweep._store import replace_files
from testbed.text._html import Table

_INTRODUCTION = f"""# Results

What the papers claim, and what this testbed measures. `testbed reproduce NAME` repeats an
experiment; `testbed plot results/NAME` redraws its figures from the tables beside them.
This page is written by `testbed reproduce` from those tables and from the files in `experiments/`.

{RULE}

Intervals are Student's 95% intervals over seeds. A relative change is the geometric mean of
the ratios within each seed, where all schemes carry the same trace. Intervals cover chance only;
the simulators' own error is in `docs/backends.md`."""

_ALWAYS_KEPT = ("seed", "backend", "status", *FLAG_COLUMNS, "error")
_ALSO_KEPT = ("flows", "fct_mean_s", "fct_p99_s", "mlu_mean", "table_max", "packet_ins")


def publish_results(results: Results, root: Path) -> None:
    """Put under `root` the little that the page and the figures need."""
    manifest = results.manifest
    shown = {name for figure in manifest.figures for name in (*figure.metrics, *figure.versus)}
    claimed = {name for claim in manifest.claims for name in (claim.metric, claim.against_metric)}
    kept = {*results.axes, *_ALWAYS_KEPT, *_ALSO_KEPT, *shown, *claimed, "mlu_bound"}
    rows = [{key: value for key, value in row.items() if key in kept} for row in results.rows]
    curves = [
        point
        for point in results.curves
        if any(
            point["curve"] in figure.metrics
            and all(point.get(axis) in values for axis, values in figure.where.items())
            for figure in manifest.figures
        )
    ]
    folder = root / manifest.name
    replace_files(folder, replace(results, rows=rows, curves=curves).files())
    write_figures(open_results(folder), folder / "figures")


def write_page(root: Path, names: Iterable[str]) -> Path:
    replace_files(root, {"README.md": page(root, names)})
    return root / "README.md"


def page(root: Path, names: Iterable[str]) -> str:
    """Covers those of the named experiments that are under `root`."""
    found = [open_results(root / name) for name in names if (root / name / "table.csv").exists()]
    found.sort(key=lambda results: not any(claim.paper for claim in results.manifest.claims))
    parts = [_INTRODUCTION, "## Verdicts", _markdown(_overview(found))]
    for results in sorted(found, key=_on_both_back_ends):
        parts += _section(results, root)
    return "\n\n".join(part for part in parts if part) + "\n"


def _overview(found: list[Results]) -> Table:
    verdicts = ("reproduced", "same direction", "not reproduced")
    rows = []
    for results in sorted(found, key=_on_both_back_ends):
        name = results.manifest.name
        given = [] if _on_both_back_ends(results) else [f.verdict for f in findings(results)]
        counts = [str(given.count(verdict) or "") for verdict in verdicts]
        rows.append([f"[{name}](#{name})", results.manifest.title, *counts])
    return Table(["Experiment", "What it is", *map(str.capitalize, verdicts)], rows, [])


def _section(results: Results, root: Path) -> list[str]:
    manifest = results.manifest
    how = f"{basis(results.rows, paired=False)} Made with testbed {manifest.version}."
    parts = [f"## {manifest.name}", f"{manifest.title} {how}"]
    if not manifest.quick:
        parts.append(manifest.notes)
    if _on_both_back_ends(results):
        parts.append(_markdown(_agreement_table(results)))
    else:
        for own in (False, True):
            claims = [claim for claim in manifest.claims if (claim.paper is None) == own]
            table = claims_table(
                replace(results, manifest=manifest.model_copy(update={"claims": claims}))
            )
            if own and table.rows:
                table.header[0] = "Also measured"
            parts.append(_markdown(table))
    for figure in manifest.figures:
        path = f"{manifest.name}/figures/{figure.name}.png"
        if (root / path).exists():
            parts += [f"![{figure.name}]({path})", figure.caption]
        if figure.published and figure.kind == "bars":
            parts.append(_markdown(published_table(results, figure)))
    return parts


def _on_both_back_ends(results: Results) -> bool:
    return len(results.axes.get("backend", ())) > 1


def _agreement_table(results: Results) -> Table:
    pairs: dict[str, dict[str, Finding]] = {}
    for finding in findings(results):
        pairs.setdefault(finding.claim.text, {})[finding.backend] = finding
    rows = []
    for text, pair in pairs.items():
        emulated, simulated = pair.get("emu"), pair.get("sim")
        if not (emulated and simulated and emulated.found.n and simulated.found.n):
            rows.append([text, "", "", "", "not measured on both", "", ""])
            continue
        claim = emulated.claim
        verdict = "; ".join(
            [agreement(emulated.found.mean, simulated.found.mean), *emulated.caveats]
        )
        values = [emulated.value, simulated.value]
        rows.append([text, claim.paper or "", *values, verdict, emulated.verdict, claim.reason])
    header = ["Effect", "Paper", "Emulated", "Simulated", "Back ends", "Emulated vs paper", "Why"]
    rule = (
        f"The back ends agree if they differ by at most {100 * AGREEMENT:.0f} points, "
        "or a quarter of the emulated effect."
    )
    return Table(header, rows, [rule])


def _markdown(table: Table) -> str:
    if not table.rows:
        return ""
    lines = [table.header, ["---"] * len(table.header), *table.rows]
    cells = ([re.sub(r"\s+", " ", cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n\n".join(["\n".join(f"| {' | '.join(line)} |" for line in cells), *table.notes])
