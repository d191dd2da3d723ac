"""Turns what a running emulation has delivered into progress for the user."""

from testbed.control._job import Job, Progress
from testbed.emulator.common._protocol import Status

_OVERDUE = 1.5  # times the expected length


class Gauge:
    def __init__(self, job: Job, expected_s: float, progress: Progress) -> None:
        self._job, self._expected_s, self._progress = job, expected_s, progress
        self._bytes, self._span_s = int(job.trace.bytes.sum()), job.trace.span_s
        self._endless = bool(job.trace.backlogged.any())
        self._begun = self._warned = False

    def advance(self, now: float, status: Status) -> None:
        """The share of the bytes, but never ahead of the flows that have yet to start or stop."""
        if not self._begun:
            self._begun = True
            self._progress.advance(0)
        done = min(status.delivered_bytes / self._bytes, 1) if self._bytes else 1.0
        if now < self._span_s:
            done = now / self._span_s if self._endless else min(done, now / self._span_s)
        if (done := min(max(done, now / self._job.deadline_s), 0.99)) > 0:
            self._progress.advance(done)
        left = len(self._job.trace) - status.finished
        if left and now > _OVERDUE * self._expected_s and not self._warned:
            self._warned = True
            self._progress.say(
                f"This takes longer than expected: {left:,} flows have yet to finish."
            )
