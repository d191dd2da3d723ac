"""Means over seeds and paired changes, with Student's 95% intervals."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """The interval's ends are NaN with fewer than two seeds."""

    mean: float = math.nan
    low: float = math.nan
    high: float = math.nan
    n: int = 0

    def plus(self, amount: float) -> "Estimate":
        return Estimate(self.mean + amount, self.low + amount, self.high + amount, self.n)


def estimate(samples: Iterable[float]) -> Estimate:
    values = np.array([sample for sample in samples if math.isfinite(sample)])
    if len(values) < 2:
        return Estimate(float(values[0]), n=1) if len(values) else Estimate()
    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
    return Estimate(mean, mean - margin, mean + margin, len(values))


def relative_change(ratios: Iterable[float]) -> Estimate:
    """The geometric mean of the ratios, less one. Its interval is that of their logarithms.

    So halving and doubling cancel, and no end lies below -100%. A count that fell to zero has no
    logarithm; then the plain mean stands in, with its interval cut off there.
    """
    values = [ratio for ratio in ratios if math.isfinite(ratio)]
    if min(values, default=0) > 0:
        *logarithms, n = estimate(map(math.log, values))
        with np.errstate(over="ignore"):
            mean, low, high = np.expm1(logarithms).tolist()
        return Estimate(mean, low, high, int(n))
    found = estimate(values).plus(-1)
    return found._replace(low=-1.0) if found.low < -1 <= min(values, default=0) - 1 else found
