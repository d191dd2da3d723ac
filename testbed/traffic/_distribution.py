"""Empirical distributions, given as points on a CDF."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Interpolation = Literal["linear", "step", "log"]
Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Distribution:
    """Both columns never fall, and `cumulative` ends at 1. The first point is an atom.

    Between two points, `linear` spreads the probability evenly, `log` spreads it evenly over
    the logarithm, and `step` puts all of it on the upper point.
    """

    values: Floats
    cumulative: Floats
    interpolation: Interpolation = "linear"
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, points: list[tuple[float, float]], interpolation: Interpolation) -> "Distribution":
        values, cumulative = np.array(points, np.float64).T
        return cls(values, cumulative, interpolation)

    def quantile(self, shares: Floats) -> Floats:
        if self.interpolation == "step":
            return self.values[np.searchsorted(self.cumulative, shares)]
        if self.interpolation == "log":
            return np.asarray(np.exp(np.interp(shares, self.cumulative, np.log(self.values))))
        return np.asarray(np.interp(shares, self.cumulative, self.values))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.quantile(1 - rng.random(count))

    def mean(self, cap: float = np.inf) -> float:
        """The exact mean of min(value, cap)."""
        low, high = np.concatenate([self.values[:1], self.values[:-1]]), self.values
        means = np.minimum(high, cap)
        if self.interpolation != "step":
            sloped = (high > low) & (low < cap)
            low, high, top = low[sloped], high[sloped], means[sloped]
            if self.interpolation == "log":
                share = np.log(top / low) / np.log(high / low)
                below = (top - low) / np.log(high / low)
            else:
                share = (top - low) / (high - low)
                below = share * (low + top) / 2
            means[sloped] = below + (1 - share) * top
        return float(np.diff(self.cumulative, prepend=0.0) @ means)
