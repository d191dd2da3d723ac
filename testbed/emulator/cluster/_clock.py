"""Follows a worker's clock, without setting it."""

import math
from collections import deque

_WINDOW = 16  # exchanges, over which drift is negligible


class Clock:
    """`offset_s` is the worker's clock less ours, and `error_s` the most that it has been out.

    The worker reads its clock between our sending and our receiving, so each exchange confines
    the offset to an interval (Cristian, 1989). A slow exchange gives a wide one and does no harm.
    """

    def __init__(self) -> None:
        self.offset_s = math.nan
        self.error_s = 0.0
        self._bounds: deque[tuple[float, float]] = deque(maxlen=_WINDOW)

    @property
    def ready(self) -> bool:
        return not math.isnan(self.offset_s)

    def observe(self, sent_at: float, seen_at: float, received_at: float) -> bool:
        """True if the offset had to change."""
        least, most = seen_at - received_at, seen_at - sent_at
        self._bounds.append((least, most))
        if len(self._bounds) < _WINDOW:
            return False
        low, high = max(low for low, _ in self._bounds), min(high for _, high in self._bounds)
        before = self.offset_s if self.ready else (low + high) / 2
        self.error_s = max(self.error_s, abs(before - low), abs(high - before))
        self.offset_s = min(max(before, least), most)
        return self.offset_s != before
