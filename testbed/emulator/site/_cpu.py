"""Watches whether the machine keeps up."""

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.emulator.common._protocol import CpuReadings

WINDOW_S = 0.5


class CpuMeter:
    """Call `sample` every `WINDOW_S`. `pids` lists our processes by role, `switches` among them."""

    def __init__(self, pids: Mapping[str, Sequence[int]]) -> None:
        self._roles = np.array([role for role, members in pids.items() for _ in members])
        self._files = [Path(f"/proc/{pid}/schedstat") for group in pids.values() for pid in group]
        self._cores = {f"cpu{core}" for core in os.sched_getaffinity(0)}
        self._busy: list[float] = []
        self._busiest: list[float] = []
        self._used_s = 0.0
        self._at, self._spare_s, self._latest = time.monotonic(), self._spare(), self._processes()
        self._first = self._latest

    def sample(self) -> None:
        now = time.monotonic()
        if now - self._at < WINDOW_S / 5:  # too few clock ticks to tell
            return
        spare_s, processes = self._spare(), self._processes()
        offered_s = (now - self._at) * len(self._cores)
        used_s = max(0.0, offered_s - (spare_s - self._spare_s))
        self._used_s += used_s
        self._busy.append(used_s / offered_s)
        self._busiest.append(float((processes - self._latest)[:, 0].max()) / (now - self._at))
        self._at, self._spare_s, self._latest = now, spare_s, processes

    def readings(self) -> CpuReadings:
        self.sample()
        spent = self._processes() - self._first
        ran_s, waited_s, turns = spent[self._roles == "switches"].sum(axis=0)
        return CpuReadings(
            busy=np.array(self._busy),
            busiest=np.array(self._busiest),
            used_s=self._used_s,
            switch_turn_s=float((ran_s + waited_s) / max(turns, 1)),
            by_role_s={
                str(role): float(spent[self._roles == role, 0].sum()) for role in set(self._roles)
            },
        )

    def _spare(self) -> float:
        """Core-seconds that were idle, or went to niced work that gives way to ours."""
        rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
        columns = (4, 5) if os.nice(0) > 0 else (2, 4, 5)  # nice, idle, iowait
        ticks = sum(int(row[column]) for row in rows if row[0] in self._cores for column in columns)
        return ticks / os.sysconf("SC_CLK_TCK")

    def _processes(self) -> NDArray[np.float64]:
        """For each main thread: seconds run, seconds kept waiting for a core, and turns."""
        fields = np.array([file.read_text().split() for file in self._files], np.float64)
        return fields * (1e-9, 1e-9, 1)
