"""Runs one scenario."""

import os
import platform
import re
import sys
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from testbed import __version__
from testbed.control._detectors import Detector, detector_quality
from testbed.control._job import Job, Progress
from testbed.control._scheme import Scheme
from testbed.emulator.cluster._wish import Placement, Wish
from testbed.results._folder import FORMAT, FreshRun, Run, check_destination, write_run
from testbed.results._measurements import Measurements
from testbed.results._metrics import summarize
from testbed.results._tables import flow_columns, link_columns, table_columns
from testbed.scenario._backends import measure
from testbed.scenario._model import Scenario
from testbed.scenario._objects import adopt_files
from testbed.scenario._prepare import prepare
from testbed.scenario._progress import QuietProgress
from testbed.scenario._resolve import resolve_scenario
from testbed.scenario._source import Source
from testbed.scenario._work import SetUpWatch, forecast
from testbed.traffic._bounds import ideal_fct_s

_ENOUGH_FLOWS = 20  # that chance does not put them all on first cables


def run(
    scheme: str | os.PathLike[str] | type[Scheme] | None = None,
    *,
    scenario: Source | None = None,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    placement: Placement | None = None,
    **flags: Any,
) -> Run:
    """Do what `testbed run` does, and return its summary and its tables as pandas frames.

    Every flag that describes the run is a keyword, as in `load=1.5`, `topology="fattree,k=4"`
    or `report_delay="100ms"`, and `set` takes what `--set` does. `scheme` may be a `Scheme`
    class, `topology` a networkx graph, `traffic` a pandas frame, and `placement` a mapping from
    switches to workers. The run is stored only if `out` names a folder.

    Raises `InputError` for a request that is wrong, and `RunError` for a run that failed.
    """
    given = scheme if isinstance(scheme, type) else None
    overrides = {"scheme": None if given else scheme, **flags, **(set or {})}
    resolved = resolve_scenario(scenario, overrides, given)
    cluster = Wish.of(workers, scheduler, placement)
    with QuietProgress() as progress:
        return run_scenario(resolved, progress, None if out is None else Path(out), given, cluster)


def run_scenario(
    scenario: Scenario,
    progress: Progress,
    out: Path | None,
    scheme: type[Scheme] | None = None,
    cluster: Wish | None = None,
) -> FreshRun:
    if out:
        check_destination(out)
    result = run_job(scenario, prepare(scenario, scheme), progress, cluster)
    if out:
        inputs = adopt_files(result.record["scenario"])
        result.path = write_run(result, out, inputs=inputs)
    return result


def run_job(
    scenario: Scenario, job: Job, progress: Progress, cluster: Wish | None = None
) -> FreshRun:
    """Measure a prepared job. Nothing is stored."""
    started = time.monotonic()
    emulated = cluster or scenario.controller_command
    for line in forecast(job, "emu" if emulated else scenario.backend):
        progress.say(line)
    with SetUpWatch(progress) as watched:
        backend, measured = measure(scenario, job, watched, cluster)
    wall_s = time.monotonic() - started

    ideal_s = ideal_fct_s(job.topology, job.trace)
    threshold = (scenario.detector or Detector()).threshold
    figures = summarize(
        job.topology, job.trace, measured, ideal_s, job.interval_s, threshold, scenario.warmup
    )
    reports = measured.report_flows, measured.report_times_s
    summary = {
        "scheme": scenario.scheme,
        "backend": backend,
        **figures,
        "detector": job.detector and detector_quality(job.trace, job.detector, *reports),
        "scheme_readings": measured.scheme_readings,
        "faithful": measured.faithful,
        "warnings": [
            *measured.warnings,
            *_unfinished_warning(figures),
            *_unused_cables_warning(job, measured),
        ],
    }
    columns = {
        "flows": flow_columns(job.trace, measured, ideal_s),
        "links": link_columns(job.topology, measured, job.interval_s),
        "tables": table_columns(job.topology, measured, job.interval_s),
    }
    return FreshRun(summary, _record(scenario, job, backend, measured, wall_s), columns)


def default_folder(label: str) -> Path:
    """A folder under `results/runs` that does not exist yet."""
    name = f"{datetime.now():%Y%m%d-%H%M%S}-{re.sub(r'[^A-Za-z0-9_-]+', '_', Path(label).stem)}"
    path = Path("results", "runs", name)
    return path.with_name(f"{name}-{os.urandom(3).hex()}") if path.exists() else path


def _unfinished_warning(figures: dict[str, Any]) -> list[str]:
    left = figures["flows"] - figures["completed"]
    return [f"{left} flows did not finish; the FCT figures are lower bounds."] if left else []


def _unused_cables_warning(job: Job, measured: Measurements) -> list[str]:
    """A scheme that asks for the port to a neighbour gets the first cable's every time."""
    net = job.topology
    bundles = [net.links_between(a, b) for a in net.switches for b in net.neighbours(a)]
    sent = measured.link_bytes.sum(axis=0)
    firsts = sum(bool(sent[first]) for first, *others in bundles if others)
    if len(job.trace) < _ENOUGH_FLOWS or not firsts:
        return []
    if any(sent[link] for _, *others in bundles for link in others):
        return []
    return ["Of parallel cables, the scheme used only the first; `next_ports` gives it all."]


def _record(
    scenario: Scenario, job: Job, backend: str, measured: Measurements, wall_s: float
) -> dict[str, Any]:
    details = dict(measured.details)
    used = {"backend": backend, "interval": job.interval_s, "dilation": measured.dilation}
    loaded = (name for name in ("numpy", "numba", "scipy", "sklearn") if name in sys.modules)
    return {
        "format": FORMAT,
        "scenario": scenario.model_dump(mode="json") | used,
        "seed": scenario.seed,
        "backend": backend,
        "dilation": measured.dilation,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "wall_s": round(wall_s, 3),
        "notes": [*job.topology.notes, *job.trace.notes],
        "versions": {
            "testbed": __version__,
            "python": platform.python_version(),
            "system": f"{platform.system()} {platform.release()}",
            **{name: sys.modules[name].__version__ for name in loaded},
            **details.pop("versions", {}),
        },
        "fidelity": None,
        **details,
    }
