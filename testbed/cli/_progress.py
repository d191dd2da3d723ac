"""Messages and a progress bar, on stderr."""

from testbed.scenario._progress import TerminalProgress as TerminalProgress
