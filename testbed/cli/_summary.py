"""A run's summary, for reading in a terminal."""

from typing import TYPE_CHECKING, Any

from testbed.text._units import format_rate, format_size, format_time

if TYPE_CHECKING:
    from testbed.results._folder import Run

_FCT_COLUMNS = ("fct_mean_s", "fct_p50_s", "fct_p99_s")
_LOSSES = ("drops", "retransmits", "timeouts")


def describe_run(run: "Run") -> str:
    summary, scenario = run.summary, run.record["scenario"]
    facts = {
        "Flows": f"{summary['completed']:,} of {summary['flows']:,} complete, "
        f"{format_size(summary['delivered_bytes'])} in {format_time(summary['end_s'])}",
        "Throughput": format_rate(summary["throughput_bps"]),
        "MLU": f"mean {summary['mlu_mean']:.1%}, highest {summary['mlu_max']:.1%}",
        "Tables": f"mean {summary['table_mean']:,.1f} rules a switch, "
        f"highest {summary['table_max']:,}",
        "Controller": f"{summary['rule_installs']:,} rule installs "
        f"({summary['initial_rules']:,} at the start), {summary['packet_ins']:,} packet-ins",
    }
    if summary["warmup_flows"]:
        facts["Flows"] += f", after {summary['warmup_flows']:,} of warm-up"
    if summary["drops"] is not None:
        facts["Losses"] = ", ".join(f"{summary[key]:,} {key}" for key in _LOSSES)
    if summary["detector"]:
        facts["Detector"] = _detector_line(summary["detector"])
    if summary["faithful"] is not None:
        verdict = "yes" if summary["faithful"] else "NO: do not use these figures"
        facts["Faithful"] = f"{verdict} (dilation {run.record['dilation']:g})"
    title = (
        f"{summary['scheme']} on {summary['backend']}, "
        f"load {scenario['load']:g}, seed {scenario['seed']}"
    )
    lines = [f"{name:<12}{text}" for name, text in facts.items()]
    return "\n".join([title, "", *_fct_table(summary), *lines])


def _fct_table(summary: dict[str, Any]) -> list[str]:
    classes = {
        "all": summary | {"flows": summary["flows"] - summary["backlogged"]},
        **summary["fct_by_size"],
        f"elephants (> {format_size(summary['elephant_bytes'])})": summary["elephants"],
    }
    rows = [
        (
            name,
            f"{figures['flows']:,}",
            *(format_time(figures[column]) for column in _FCT_COLUMNS),
            f"{figures['slowdown_mean']:.2f}",
        )
        for name, figures in classes.items()
        if figures["flows"]
    ]
    if not rows:
        return []
    title = "FCT, at least" if summary["fct_is_lower_bound"] else "FCT"
    rows.insert(0, (title, "flows", "mean", "median", "p99", "slowdown"))
    return [*(f"{row[0]:<22}" + "".join(f"{cell:>11}" for cell in row[1:]) for row in rows), ""]


def _detector_line(quality: dict[str, Any]) -> str:
    parts = [f"{quality['reports']:,} reports"]
    parts += [f"{k} {quality[k]:.0%}" for k in ("precision", "recall") if quality[k] is not None]
    if quality["delay_mean_s"] is not None:
        parts.append(f"mean delay {format_time(quality['delay_mean_s'])}")
    return ", ".join(parts)
