"""Samples links, tables and the CPU during a run, on a thread of its own."""

import math
import selectors
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from testbed.emulator.site._cpu import WINDOW_S, CpuMeter
from testbed.emulator.site._network import Network
from testbed.emulator.site._rule_counter import TableMonitor

_PUNCTUAL = 0.01  # of an interval


def as_if_punctual(counts: NDArray[np.int64], lateness: Sequence[float]) -> None:
    """Takes what a late sample gained back to the next, or a full link would read over 100%.

    `lateness` is each row's, in intervals.
    """
    gains = np.diff(counts, axis=0)
    for row, (before, late) in enumerate(pairwise(lateness), start=1):
        if late > _PUNCTUAL and (took := 1 + late - before) > late:
            counts[row] -= np.rint(gains[row - 1] * late / took).astype(np.int64)


class Collector:
    """Sample 0 is from before the traffic, and the last one from when `finish` was called."""

    def __init__(
        self, network: Network, monitors: Mapping[int, TableMonitor], interval_s: float
    ) -> None:
        self._network = network
        self._monitors = monitors
        self._interval_s = interval_s
        self._link_samples: list[NDArray[np.int64]] = []
        self._lateness: list[float] = []
        self._selector = selectors.DefaultSelector()
        for monitor in monitors.values():
            self._selector.register(monitor.socket, selectors.EVENT_READ, monitor)
        self._lock = threading.Lock()
        self._next_sample = self._next_window = math.inf

    def run(self, each_window: Callable[[], None]) -> None:
        """The thread's loop. It reads table changes from the start, or the switches would stall."""
        while True:
            wait_s = min(self._next_sample, self._next_window) - time.monotonic()
            ready = self._selector.select(min(max(wait_s, 0), 0.1))
            with self._lock:
                for key, _ in ready:
                    key.data.read()
                if time.monotonic() >= self._next_sample:
                    self._sample(due=self._next_sample)
                    self._next_sample += self._interval_s
                if time.monotonic() >= self._next_window:
                    self._next_window = time.monotonic() + WINDOW_S
                    self.cpu.sample()
                    each_window()

    def prime(self) -> None:
        self._sample_and_wait()

    def start(self, epoch: float, pids: Mapping[str, Sequence[int]]) -> None:
        with self._lock:
            self.cpu = CpuMeter(pids, self._network.forwarder)
            self._next_sample, self._next_window = epoch + self._interval_s, epoch + WINDOW_S

    def finish(self) -> None:
        with self._lock:
            self._next_sample = self._next_window = math.inf
        self._sample_and_wait()

    def links(self) -> NDArray[np.int64]:
        """Samples x links x (bytes, packets, drops, waiting bytes). Counts start at sample 0."""
        samples = np.array(self._link_samples)
        samples[:, :, :3] -= samples[0, :, :3].copy()
        as_if_punctual(samples[:, :, 0], self._lateness)
        return samples

    def tables(self, switches: int) -> NDArray[np.int64]:
        """Samples x switches x (rules, all entries, installs)."""
        tables = np.zeros((len(self._link_samples), switches, 3), np.int64)
        for switch, monitor in self._monitors.items():
            tables[:, switch] = monitor.samples
        return tables

    def _sample(self, due: float = math.inf) -> None:
        began, sent = time.monotonic(), self._network.sent()
        late_s = (began + time.monotonic()) / 2 - due
        self._lateness.append(late_s / self._interval_s if late_s > 0 else 0.0)
        self._link_samples.append(np.hstack([sent, self._network.queues()]))
        for monitor in self._monitors.values():
            monitor.request_sample()

    def _sample_and_wait(self) -> None:
        with self._lock:
            self._sample()
        while any(len(m.samples) < len(self._link_samples) for m in self._monitors.values()):
            time.sleep(0.005)
