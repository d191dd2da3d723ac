"""Runs a sweep: whatever is not finished yet, and then the table."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from testbed._errors import InputError, RunError
from testbed.control._job import Progress
from testbed.experiments.analysis._digest import Digest
from testbed.experiments.analysis._results import Results, Row, gather, open_results, read_manifest
from testbed.experiments.sweep._cell import Cell, Outcome, job_of
from testbed.experiments.sweep._definition import Definition
from testbed.experiments.sweep._inputs import fingerprint
from testbed.experiments.sweep._plan import Plan, plan
from testbed.experiments.sweep._pool import Pool
from testbed.experiments.sweep._store import claim_folder, find_cell, replace_files, store_cell
from testbed.scenario._backends import AUTO_BUDGET_S
from testbed.text._units import format_time

_SHORTEST_EMULATION_S = 10


def run_sweep(
    definition: Definition, folder: Path, pool: Pool, progress: Progress, keep_flows: bool = False
) -> Results:
    """A run that fails is a row that says so. Only a fault of the sweep itself raises."""
    planned = plan(definition)
    with claim_folder(folder):
        earlier = read_manifest(folder) if (folder / "sweep.json").exists() else None
        if any(cell.backend == "auto" for _, cell in planned.places):
            if earlier and earlier.auto_backend:
                backend, why = earlier.auto_backend, "as when this sweep began"
            else:
                backend, why = _choose_backend(planned, pool)
            progress.say(f"Back end: {backend} ({why})")
            planned = planned.on_backend(backend)
        keys = planned.keys()
        cells = dict(zip(keys, (cell for _, cell in planned.places), strict=True))
        to_do = {k: cell for k, cell in cells.items() if not find_cell(folder, k, keep_flows)}
        progress.say(
            f"{definition.name}: {len(cells)} runs, {len(cells) - len(to_do)} of them finished "
            f"already, in {folder}"
        )
        failures: dict[str, Outcome] = {}

        def write_tables() -> None:
            rows = (
                _row(folder, place, key, keep_flows, failures)
                for (place, _), key in zip(planned.places, keys, strict=True)
            )
            replace_files(folder, gather(planned.manifest, rows).files())

        write_tables()
        places = dict(zip(keys, (place for place, _ in planned.places), strict=True))
        try:
            _run_cells(to_do, places, folder, pool, progress, keep_flows, failures)
        except BaseException:
            with suppress(RunError):
                write_tables()
            raise
        write_tables()
    return open_results(folder)


def check_complete(results: Results) -> None:
    if failed := [row for row in results.rows if row["status"] != "ok"]:
        raise RunError(
            f"{len(failed)} of {len(results.rows)} runs of {results.manifest.name} failed, the "
            f"first with: {failed[0]['error']}. Repeating the command tries only those again"
        )


def _run_cells(
    cells: Mapping[str, Cell],
    places: Mapping[str, Row],
    folder: Path,
    pool: Pool,
    progress: Progress,
    keep_flows: bool,
    failures: dict[str, Outcome],
) -> None:
    # Seed by seed: workers can reuse a trace, and a sweep cut short has whole pairs.
    order = sorted(cells, key=lambda k: (places[k]["seed"], fingerprint(cells[k].trace_inputs)))
    done, said = 0, set()
    progress.advance(0)
    for finished in pool.run({key: cells[key] for key in order}, keep_flows):
        if finished:
            key, outcome = finished
            done += 1
            if outcome.error:
                failures[key] = outcome
                where = ", ".join(f"{k}={v}" for k, v in places[key].items() if v != "")
                progress.say(f"Failed at {where}: {outcome.error}")
                replace_files(folder, {"last-failure.txt": outcome.details or outcome.error})
            else:
                store_cell(folder, key, keep_flows, outcome.files)
                for note in json.loads(outcome.files["cell.json"]).get("notes", ()):
                    if note not in said:
                        said.add(note)
                        progress.say(note)
        if done:
            progress.advance(done / len(cells))


def _row(
    folder: Path, place: Row, key: str, keep_flows: bool, failures: Mapping[str, Outcome]
) -> tuple[Row, Digest]:
    if stored := find_cell(folder, key, keep_flows):
        path, found = stored
        return place | {"status": "ok", "error": "", "cell": path.name}, found
    error = failures[key].error if key in failures else ""
    status = {"status": "failed" if error else "waiting", "error": error}
    return place | status, {"row": {}, "curves": {}}


def _choose_backend(planned: Plan, pool: Pool) -> tuple[str, str]:
    """One choice for the whole sweep, so that no comparison is between back ends."""
    cells = [cell for _, cell in planned.places if cell.backend == "auto"]
    share_s = AUTO_BUDGET_S / len(cells)
    too_long = f"emulating {len(cells)} runs would take over {format_time(AUTO_BUDGET_S)}"
    if pool.scheduler:
        return "sim", "on another cluster, emulation must be asked for"
    if share_s < _SHORTEST_EMULATION_S:
        return "sim", too_long
    from testbed.emulator._backend import Emulation

    for cell in {fingerprint(cell.trace_inputs): cell for cell in cells}.values():
        job = job_of(cell, cell.inputs)
        try:
            emulation = Emulation(job, cell.inputs["dilation"], cell.inputs["datapath"], None)
        except InputError as obstacle:
            return "sim", str(obstacle)
        if emulation.expected_wall_s(share_s) > share_s:
            return "sim", too_long
    return "emu", "this machine can emulate it all in under five minutes"
