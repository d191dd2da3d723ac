"""Fails, repairs and slows a site's cables, on time."""

import threading
import time
from collections.abc import Callable

from testbed.emulator.common._protocol import Blueprint
from testbed.emulator.site._network import Network


class Breaker:
    """Make it once the network is shaped: that puts the changes of time 0 in force."""

    def __init__(self, plan: Blueprint, network: Network, now: Callable[[], float]) -> None:
        self._plan, self._network, self._now = plan, network, now
        self._turn = threading.Lock()
        for at_s, rates_bps in plan.changes:
            if at_s == 0:
                network.set_rates(rates_bps)

    def run(self) -> None:
        """A thread's loop, from time 0."""
        for at_s, rates_bps in self._plan.changes:
            if at_s > 0:
                # A worker's clock is corrected as the run goes.
                while (wait_s := at_s * self._plan.dilation - self._now()) > 0:
                    time.sleep(min(wait_s, 1))
                with self._turn:
                    self._network.set_rates(rates_bps)

    def stop(self) -> None:
        """No cable changes after this."""
        self._turn.acquire()
