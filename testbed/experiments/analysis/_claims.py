"""Sets a claim beside what was measured, and judges it by one rule."""

import math
from typing import NamedTuple

from testbed._errors import InputError, unknown
from testbed.experiments.analysis._declared import Claim, Selector
from testbed.experiments.analysis._quantities import CHANGE
from testbed.experiments.analysis._results import Results, caveats
from testbed.experiments.analysis._statistics import Estimate

TOLERANCE = 0.25  # of a published value
AGREEMENT = 0.05  # between the back ends' effects, if that is more than TOLERANCE of the effect

RULE = (
    "A claim is **reproduced** if our mean lies in the paper's range, or within a quarter of its "
    "single value. It has the **same direction** if the effect has the paper's sign but another "
    "size. Either way, the interval of an effect must exclude zero. Anything else is "
    "**not reproduced**."
)


class Finding(NamedTuple):
    claim: Claim
    found: Estimate
    value: str
    interval: str
    backend: str
    verdict: str
    caveats: list[str]


def findings(results: Results) -> list[Finding]:
    """Every claim that this sweep has runs for, once for each back end if it has both."""
    found = []
    for claim in results.manifest.claims:
        if not claim.of.keys() <= results.axes.keys():
            continue
        for selector, _ in results.groups(list(results.axes), results.select(claim.of)):
            open_axes = {k for k in selector.keys() - {*claim.of, "backend"} if selector[k]}
            if vague := [axis for axis in sorted(open_axes) if len(results.axes[axis]) > 1]:
                raise InputError(f"the claim {claim.text!r} must say which {vague[0]} it is of")
            found.append(_finding(results, claim, selector))
    return found


def verdict(claim: Claim, found: Estimate) -> str:
    if claim.expect is None:
        return ""
    if not found.n:
        return "not measured"
    if isinstance(claim.expect, tuple):
        low = -math.inf if claim.expect[0] is None else claim.expect[0]
        high = math.inf if claim.expect[1] is None else claim.expect[1]
    else:
        low, high = sorted(claim.expect * (1 + side * TOLERANCE) for side in (-1, 1))
    inside = low <= found.mean <= high
    if not claim.relative or low <= 0 <= high:
        return "reproduced" if inside else "not reproduced"
    ends = (found.low, found.high) if found.n > 1 else (found.mean,)
    if any(end * math.copysign(1, low) <= 0 for end in ends):
        return "not reproduced"
    return "reproduced" if inside else "same direction"


def agreement(emulated: float, simulated: float) -> str:
    if abs(emulated - simulated) <= max(AGREEMENT, TOLERANCE * abs(emulated)):
        return "agree"
    return "same direction" if emulated * simulated > 0 else "disagree"


def _finding(results: Results, claim: Claim, selector: Selector) -> Finding:
    rows = results.select(selector)
    for metric in (claim.metric, claim.against_metric):
        if metric and metric not in results.metrics and all(r["status"] == "ok" for r in rows):
            raise unknown("metric", metric, results.metrics)
    found = results.measure(rows, claim.metric, claim.against, claim.against_metric)
    quantity = CHANGE if claim.relative else results.quantity(claim.metric)
    used = rows + results.partners(rows, claim.against or {})
    unfaithful = any(row.get("faithful") is False for row in used)
    judged = "" if results.manifest.quick else verdict(claim, found)
    return Finding(
        claim,
        found,
        quantity.text(found.mean),
        quantity.interval(found),
        "+".join(sorted({row["backend"] for row in rows if row.get("backend")})),
        "unfaithful" if unfaithful else judged,
        caveats(used),
    )
