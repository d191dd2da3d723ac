"""Runs one scenario on both back ends and compares them, in sum and flow by flow."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from testbed._errors import InputError
from testbed.control._job import Progress
from testbed.results._folder import FORMAT, FreshRun, Run, open_run, publish, staging, write_run
from testbed.scenario._resolve import Scenario, resolve_scenario
from testbed.scenario._run import run_scenario


class Metric(NamedTuple):
    label: str
    keys: tuple[str, ...]  # into the summary
    bound: float | None  # the relative error that the simulator is held to


METRICS = {
    "fct_mean_s": Metric("mean FCT", ("fct_mean_s",), 0.15),
    "elephants_fct_mean_s": Metric("elephants' mean FCT", ("elephants", "fct_mean_s"), 0.10),
    "mice_fct_mean_s": Metric("mice's mean FCT", ("mice", "fct_mean_s"), None),
    "fct_p50_s": Metric("median FCT", ("fct_p50_s",), None),
    "fct_p99_s": Metric("p99 FCT", ("fct_p99_s",), 0.25),
    "throughput_bps": Metric("throughput", ("throughput_bps",), None),
    "mlu_mean": Metric("mean MLU", ("mlu_mean",), 0.10),
    "initial_rules": Metric("proactive rules", ("initial_rules",), 0.0),
    "table_max": Metric("largest table", ("table_max",), None),
    "packet_ins": Metric("packet-ins", ("packet_ins",), None),
}
_HOW_IT_RAN = ("backend", "dilation", "datapath")


@dataclass(frozen=True)
class Validation:
    simulated: FreshRun
    emulated: Sequence[Run]  # repeats of one scenario

    def figures(self) -> dict[str, Any]:
        """What `validation.json` holds. Errors are relative to the mean of the emulated runs."""
        metrics = {name: self._compare(metric) for name, metric in METRICS.items()}
        return {
            "format": FORMAT,
            "scheme": self.simulated.summary["scheme"],
            "emulated_runs": len(self.emulated),
            "faithful": all(run.summary["faithful"] for run in self.emulated),
            "metrics": {name: row for name, row in metrics.items() if row},
            "flows": _flow_by_flow(self.simulated, self.emulated[0]),
            "flows_between_emulations": (
                _flow_by_flow(self.emulated[1], self.emulated[0]) if self.emulated[1:] else None
            ),
        }

    def _compare(self, metric: Metric) -> dict[str, Any] | None:
        simulated, *emulated = (_value(run, metric) for run in (self.simulated, *self.emulated))
        if simulated is None or None in emulated:
            return None
        mean = float(np.mean(emulated))
        error = simulated / mean - 1 if mean else None if simulated else 0.0
        within = error is not None and abs(error) <= (metric.bound or 0)
        return {
            "emu": mean,
            "sim": simulated,
            "error": error,
            "emu_spread": float(np.ptp(emulated)) / mean if emulated[1:] and mean else None,
            "bound": metric.bound,
            "within_bound": None if metric.bound is None else within,
        }

    def store(self, path: Path) -> Path:
        """Write the figures, the plot and the simulated run, and say where they went."""
        with staging(path) as stage:
            text = json.dumps(self.figures(), indent=2, allow_nan=False)
            (stage / "validation.json").write_text(text + "\n", encoding="utf-8")
            self._draw(stage / "fct.png")
            write_run(self.simulated, stage / "sim")
            for number, run in enumerate(self.emulated, start=1):
                if isinstance(run, FreshRun):
                    write_run(run, stage / f"emu-{number}")
            return publish(stage, path)

    def _draw(self, file: Path) -> None:
        from matplotlib.colors import LogNorm
        from matplotlib.figure import Figure

        emulated, simulated, sizes = _paired_fcts(self.emulated[0], self.simulated)
        figure = Figure(figsize=(6, 5), layout="constrained")
        axes = figure.subplots()
        axes.set(xlabel="Emulated FCT (s)", ylabel="Simulated FCT (s)")
        title = f"{self.simulated.summary['scheme']}: {len(sizes):,} flows that finished on both"
        axes.set_title(title, parse_math=False)
        if len(sizes):
            ends = min(emulated.min(), simulated.min()) / 2, max(*emulated, *simulated) * 2
            axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, aspect="equal")
            axes.plot(ends, ends, color="0.5", linewidth=0.8)
            colours = np.maximum(sizes, 1)
            dots = axes.scatter(emulated, simulated, 8, colours, norm=LogNorm(), linewidths=0)
            figure.colorbar(dots, label="Flow size (bytes)")
        figure.savefig(file, dpi=150)


def validate(scenario: Scenario, repeats: int, progress: Progress) -> Validation:
    """Simulation comes first: it is quick, and refuses what it does not model."""
    simulated = run_scenario(scenario.model_copy(update={"backend": "sim"}), progress, None)
    on_emulator = scenario.model_copy(update={"backend": "emu"})
    return Validation(
        simulated, [run_scenario(on_emulator, progress, None) for _ in range(repeats)]
    )


def validate_against(folders: Sequence[Path], progress: Progress) -> Validation:
    """Simulate the scenario of stored emulated runs."""
    emulated = [open_run(folder) for folder in folders]
    for folder, run in zip(folders, emulated, strict=True):
        if run.record.get("backend") != "emu":
            raise InputError(f"{folder} is not an emulated run")
        if _what_ran(run) != _what_ran(emulated[0]):
            raise InputError(f"{folder} and {folders[0]} are runs of different scenarios")
    simulated = run_scenario(resolve_scenario(folders[0], {"backend": "sim"}), progress, None)
    columns = ["src", "dst", "start_s"]
    for folder, run in zip(folders, emulated, strict=True):
        if not run.flows[columns].equals(simulated.flows[columns]):
            raise InputError(f"the scenario of {folder} no longer gives the flows that it stored")
    return Validation(simulated, emulated)


def _what_ran(run: Run) -> dict[str, Any]:
    return {key: value for key, value in run.record["scenario"].items() if key not in _HOW_IT_RAN}


def _value(run: Run, metric: Metric) -> Any:
    value: Any = run.summary
    for key in metric.keys:
        value = value[key]
    return value


def _paired_fcts(one: Run, other: Run) -> tuple[Any, Any, Any]:
    """Both runs' FCTs and the sizes, of the flows that finished in both."""
    first, second = one.flows["fct_s"].to_numpy(), other.flows["fct_s"].to_numpy()
    both = (first > 0) & (second > 0)
    return first[both], second[both], one.flows["bytes"].to_numpy()[both]


def _flow_by_flow(run: Run, reference: Run) -> dict[str, float] | None:
    fct_s, reference_s, _ = _paired_fcts(run, reference)
    if not len(fct_s):
        return None
    ratio = fct_s / reference_s
    return {
        "compared": len(ratio),
        "median_ratio": float(np.median(ratio)),
        "median_error": float(np.median(abs(ratio - 1))),
        "within_factor_2": float(np.mean((ratio >= 0.5) & (ratio <= 2))),
    }
