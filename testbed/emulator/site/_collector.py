"""Samples links, tables and the CPU during a run, on a thread of its own."""

import math
import selectors
import threading
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from testbed.emulator.site._cpu import WINDOW_S, CpuMeter
from testbed.emulator.site._network import Network
from testbed.emulator.site._rule_counter import TableMonitor


class Collector:
    """Sample 0 is from before the traffic, and the last one from when `finish` was called."""

    def __init__(
        self, network: Network, monitors: Mapping[int, TableMonitor], interval_s: float
    ) -> None:
        self._network = network
        self._monitors = monitors
        self._interval_s = interval_s
        self._link_samples: list[NDArray[np.int64]] = []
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
                    self._next_sample += self._interval_s
                    self._sample()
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
        return samples

    def tables(self, switches: int) -> NDArray[np.int64]:
        """Samples x switches x (rules, all entries, installs)."""
        tables = np.zeros((len(self._link_samples), switches, 3), np.int64)
        for switch, monitor in self._monitors.items():
            tables[:, switch] = monitor.samples
        return tables

    def _sample(self) -> None:
        self._link_samples.append(np.hstack([self._network.sent(), self._network.queues()]))
        for monitor in self._monitors.values():
            monitor.request_sample()

    def _sample_and_wait(self) -> None:
        with self._lock:
            self._sample()
        while any(len(m.samples) < len(self._link_samples) for m in self._monitors.values()):
            time.sleep(0.005)
