"""Messages and a progress bar, on stderr."""

import sys
import time
from types import TracebackType
from typing import TYPE_CHECKING, Self

from testbed.text._units import format_time

if TYPE_CHECKING:
    from rich.progress import Progress

_LOG_EVERY_S = 15


class TerminalProgress:
    """A bar on a terminal, and a line now and then in a log. Short work shows neither."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._began: float | None = None
        self._logged = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._close_bar()

    def say(self, message: str) -> None:
        self._close_bar()
        print(message, file=sys.stderr, flush=True)

    def advance(self, fraction: float) -> None:
        now = time.monotonic()
        if self._began is None or fraction <= 0:
            self._began = self._logged = now
        elapsed = now - self._began
        if elapsed < 0.5:
            return
        left = f"{format_time(round(elapsed * max(1 / fraction - 1, 0)))} left"
        if sys.stderr.isatty():
            bar = self._bar or self._open_bar()
            bar.update(bar.task_ids[0], completed=fraction, description=left, refresh=True)
        elif now - self._logged > _LOG_EVERY_S:
            self._logged = now
            self.say(f"{fraction:.0%} done, about {left}")

    def _open_bar(self) -> "Progress":
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        columns = BarColumn(), TaskProgressColumn(), "{task.description}"
        console = Console(stderr=True)
        self._bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
        self._bar.add_task("", total=1.0)
        self._bar.start()
        return self._bar

    def _close_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
