"""Means over seeds, with Student's 95% intervals."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    mean: float = math.nan
    margin: float = math.nan  # half of the interval; NaN with fewer than two seeds
    n: int = 0

    @property
    def low(self) -> float:
        return self.mean - self.margin

    @property
    def high(self) -> float:
        return self.mean + self.margin


def estimate(samples: Iterable[float]) -> Estimate:
    values = np.array([sample for sample in samples if math.isfinite(sample)])
    if len(values) < 2:
        return Estimate(float(values[0]), math.nan, 1) if len(values) else Estimate()
    margin = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return Estimate(float(values.mean()), float(margin), len(values))
