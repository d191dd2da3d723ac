"""From raw readings to the summary's figures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.results._measurements import Measurements
from testbed.topology._model import Topology
from testbed.traffic._trace import Trace

SIZE_CLASSES = {
    "up to 10 kB": 10**4,
    "10 kB to 100 kB": 10**5,
    "100 kB to 1 MB": 10**6,
    "1 MB to 10 MB": 10**7,
    "over 10 MB": 2**63 - 1,
}


def utilization(topology: Topology, measured: Measurements, interval_s: float) -> NDArray[Any]:
    """Samples x links, as a share of capacity."""
    return measured.link_bytes * (8 / interval_s) / topology.capacity_bps


def summarize(
    topology: Topology,
    trace: Trace,
    measured: Measurements,
    ideal_fct_s: NDArray[np.float64],
    interval_s: float,
    elephant_bytes: int,
) -> dict[str, Any]:
    sized = ~trace.backlogged
    unfinished = sized & np.isnan(measured.fct_s)
    # Leaving an unfinished flow out would flatter the mean, so it counts with its age at the end.
    age_s = np.maximum(measured.end_s - trace.start_s, ideal_fct_s)
    fct_s = np.where(unfinished, age_s, measured.fct_s)[sized]
    slowdown, sizes = fct_s / ideal_fct_s[sized], trace.bytes[sized]
    size_class = np.searchsorted(list(SIZE_CLASSES.values()), sizes)
    is_elephant = sizes > elephant_bytes

    def among(chosen: NDArray[np.bool_]) -> dict[str, Any]:
        return {"flows": int(chosen.sum()), **_fct_figures(fct_s[chosen], slowdown[chosen])}

    delivered = int(measured.delivered_bytes.sum())
    fabric = utilization(topology, measured, interval_s)[:, topology.links.in_fabric]
    mlu = fabric.max(axis=1, initial=0.0)
    later_installs = measured.installs.copy()
    later_installs[0] -= measured.initial_rules
    return {
        "flows": len(trace),
        "completed": len(trace) - int(unfinished.sum()),
        "backlogged": int(trace.backlogged.sum()),
        "bytes": int(np.where(sized, trace.bytes, measured.delivered_bytes).sum()),
        "delivered_bytes": delivered,
        "end_s": measured.end_s,
        **_fct_figures(fct_s, slowdown),
        "fct_is_lower_bound": bool(unfinished.any()),
        "fct_by_size": {name: among(size_class == i) for i, name in enumerate(SIZE_CLASSES)},
        "elephant_bytes": elephant_bytes,
        "mice": among(~is_elephant),
        "elephants": among(is_elephant),
        "throughput_bps": 8 * delivered / max(measured.end_s - float(trace.start_s[0]), 1e-12),
        "mlu_mean": float(mlu.mean()),
        "mlu_max": float(mlu.max()),
        "table_max": int(max(measured.rules.max(), measured.initial_rules.max())),
        "table_mean": float(measured.rules.mean()),
        "initial_rules": int(measured.initial_rules.sum()),
        "support_entries_max": int(measured.support_entries.max()),
        "rule_installs": int(measured.installs.sum()),
        "install_rate_max": float(later_installs.max() / interval_s),
        "packet_ins": measured.packet_ins,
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
