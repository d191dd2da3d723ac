"""From raw readings to the summary's figures."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.results._measurements import Congestion, Measurements
from testbed.topology._model import Topology
from testbed.topology._outages import LinkChange, Outage
from testbed.traffic._trace import Trace

SIZE_CLASSES = {
    "up to 10 kB": 10**4,
    "10 kB to 100 kB": 10**5,
    "100 kB to 1 MB": 10**6,
    "1 MB to 10 MB": 10**7,
    "over 10 MB": 2**63 - 1,
}


def capacities_bps(
    topology: Topology, changes: Sequence[LinkChange], samples: int, interval_s: float
) -> NDArray[np.float64]:
    """Samples x links: the mean rate in each interval. A link that is down keeps its last."""
    rates = topology.capacity_bps.copy()
    if not any(rate for change in changes for rate in change.rates_bps.values()):
        return np.broadcast_to(rates, (samples, len(rates)))
    capacities = np.tile(rates, (samples, 1))
    for at_s, rates_bps in changes:
        after = np.clip(np.arange(1, samples + 1) - at_s / interval_s, 0, 1)[:, None]
        for cable, rate in rates_bps.items():
            if rate:
                both = slice(2 * cable, 2 * cable + 2)
                capacities[:, both] += after * (rate - rates[both])
                rates[both] = rate
    return capacities


def utilization(
    measured: Measurements, capacities: NDArray[np.float64], interval_s: float
) -> NDArray[Any]:
    """Samples x links, as a share of capacity."""
    return measured.link_bytes * (8 / interval_s) / capacities


def failure_figures(
    outages: Sequence[Outage], changes: Sequence[LinkChange], recovery_s: Sequence[float]
) -> dict[str, Any]:
    cuts = (change.at_s for change in changes if change.cuts)
    found = {at_s: s for at_s, s in zip(cuts, recovery_s, strict=False) if math.isfinite(s)}
    failures = [
        {
            "what": what,
            "at_s": at_s,
            "until_s": until_s if until_s < math.inf else None,
            "share": share,
            "recovery_s": None if share else found.get(at_s),
        }
        for what, _, at_s, until_s, share in outages
    ]
    return {"failures": failures, "recovery_s": max(found.values(), default=None)}


def first_sample(warmup_s: float, interval_s: float, samples: int) -> int:
    """The first interval that holds nothing of the warm-up, or else the last."""
    return min(math.ceil(round(warmup_s / interval_s, 6)), samples - 1)


def summarize(
    topology: Topology,
    trace: Trace,
    measured: Measurements,
    ideal_fct_s: NDArray[np.float64],
    interval_s: float,
    elephant_bytes: int,
    warmup_s: float = 0.0,
    changes: Sequence[LinkChange] = (),
) -> dict[str, Any]:
    flows = slice(int(np.searchsorted(trace.start_s, warmup_s)), None)
    samples = slice(first_sample(warmup_s, interval_s, len(measured.link_bytes)), None)
    capacities = capacities_bps(topology, changes, len(measured.link_bytes), interval_s)
    fabric = utilization(measured, capacities, interval_s)[samples, topology.links.in_fabric]
    mlu = fabric.max(axis=1, initial=0.0)
    return {
        **_flow_figures(trace, measured, ideal_fct_s, elephant_bytes, flows),
        "mlu_mean": float(mlu.mean()),
        "mlu_max": float(mlu.max()),
        **_congestion_figures(topology, measured.congestion, flows, samples),
        **_control_figures(measured, interval_s, samples),
    }


def _flow_figures(
    trace: Trace,
    measured: Measurements,
    ideal_fct_s: NDArray[np.float64],
    elephant_bytes: int,
    flows: slice,
) -> dict[str, Any]:
    start_s, sizes, ideal_s = trace.start_s[flows], trace.bytes[flows], ideal_fct_s[flows]
    fct_s, delivered = measured.fct_s[flows], measured.delivered_bytes[flows]
    sized = ~trace.backlogged[flows]
    unfinished = sized & np.isnan(fct_s)
    totals = {
        "flows": len(sized),
        "completed": len(sized) - int(unfinished.sum()),
        "backlogged": len(sized) - int(sized.sum()),
        "warmup_flows": flows.start,
        "bytes": int(np.where(sized, sizes, delivered).sum()),
        "delivered_bytes": int(delivered.sum()),
        "end_s": measured.end_s,
    }
    if unfinished.any():
        # Leaving such a flow out would flatter the mean, so it counts with its age at the end.
        fct_s = np.where(unfinished, np.maximum(measured.end_s - start_s, ideal_s), fct_s)
    if not sized.all():
        fct_s, ideal_s, sizes = fct_s[sized], ideal_s[sized], sizes[sized]
    slowdown, is_elephant = fct_s / ideal_s, sizes > elephant_bytes
    size_class = np.searchsorted(list(SIZE_CLASSES.values()), sizes)

    def among(chosen: NDArray[np.bool_]) -> dict[str, Any]:
        rows = np.flatnonzero(chosen)
        return {"flows": len(rows), **_fct_figures(fct_s[rows], slowdown[rows])}

    length_s = max(measured.end_s - float(start_s[0]), 1e-12)
    return {
        **totals,
        **_fct_figures(fct_s, slowdown),
        "fct_is_lower_bound": bool(unfinished.any()),
        "fct_by_size": {name: among(size_class == i) for i, name in enumerate(SIZE_CLASSES)},
        "elephant_bytes": elephant_bytes,
        "mice": among(~is_elephant),
        "elephants": among(is_elephant),
        "throughput_bps": 8 * totals["delivered_bytes"] / length_s,
    }


def _congestion_figures(
    topology: Topology, congestion: Congestion | None, flows: slice, samples: slice
) -> dict[str, int | None]:
    if congestion is None:
        return dict.fromkeys(("drops", "retransmits", "timeouts", "queue_max_bytes"))
    at_switches = topology.links.source < topology.n_switches
    return {
        "drops": int(congestion.link_drops[samples].sum()),
        "retransmits": int(congestion.retransmits[flows].sum()),
        "timeouts": int(congestion.timeouts),
        "queue_max_bytes": int(congestion.queue_bytes[samples, at_switches].max()),
    }


def _control_figures(measured: Measurements, interval_s: float, samples: slice) -> dict[str, Any]:
    later_installs = measured.installs.copy()
    later_installs[0] -= measured.initial_rules
    return {
        "table_max": int(max(measured.rules[samples].max(), measured.initial_rules.max())),
        "table_mean": float(measured.rules[samples].mean()),
        "initial_rules": int(measured.initial_rules.sum()),
        "support_entries_max": int(measured.support_entries[samples].max()),
        "rule_installs": int(measured.installs.sum()),
        "install_rate_max": float(later_installs[samples].max() / interval_s),
        "packet_ins": measured.packet_ins,
        "polls": measured.polls,
    }


def _fct_figures(fct_s: NDArray[Any], slowdown: NDArray[Any]) -> dict[str, float | None]:
    names = ("fct_mean_s", "fct_p50_s", "fct_p95_s", "fct_p99_s", "slowdown_mean", "slowdown_p99")
    if not len(fct_s):
        return dict.fromkeys(names)
    figures = (
        fct_s.mean(),
        *np.percentile(fct_s, [50, 95, 99]),
        slowdown.mean(),
        np.percentile(slowdown, 99),
    )
    return {name: float(figure) for name, figure in zip(names, figures, strict=True)}
