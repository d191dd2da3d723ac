"""Dilated time, and what is due when."""

import heapq
import itertools
import math
import time
from collections.abc import Callable


class Agenda:
    """Times are undilated seconds. The clock stands at 0 until `epoch`."""

    def __init__(self, dilation: float) -> None:
        self.dilation = dilation
        self.epoch = math.inf  # on the monotonic clock
        self._order = itertools.count()
        self._entries: list[tuple[float, int, Callable[[], None]]] = []

    def now(self) -> float:
        return max(0.0, time.monotonic() - self.epoch) / self.dilation

    def add(self, due: float, work: Callable[[], None]) -> None:
        heapq.heappush(self._entries, (due, next(self._order), work))

    def step(self, wait: Callable[[float], None]) -> None:
        """Do the first entry if it is due. `wait` gets the wall seconds until it is."""
        due = self._entries[0][0] if self._entries else math.inf
        wall_s = self.epoch + due * self.dilation - time.monotonic()
        if wall_s <= 0:
            heapq.heappop(self._entries)[2]()
        wait(min(max(wall_s, 0), 0.2))
