"""Keeps a virtual machine's cores awake, where its host is slow to wake an idle one.

There, timers fire milliseconds late and links lose a tenth of their rate. A loop on each core, at
the lowest priority that Linux has, prevents it.
"""

import errno
import os
import time
from multiprocessing.connection import Connection
from pathlib import Path

from testbed.emulator.common._quotas import usable_cores

_CROWDED = 0.005  # time stolen since the machine started, over time worked


def is_needed() -> bool:
    """Never under a CPU quota, which it would use up, or for a user who has asked to be nice."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    free = usable_cores() == len(os.sched_getaffinity(0)) and os.nice(0) <= 0
    return free and stolen > _CROWDED * (user + nice + system)


def keep_vigil(site: Connection) -> None:
    """In a session of its own. It starts at the site's first message, and ends with the sandbox."""
    os.nice(19)  # so that its time counts as spare
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    if not _lower_session():
        return
    site.recv()
    for core in os.sched_getaffinity(0):
        if os.fork() == 0:
            os.sched_setaffinity(0, {core})
            while True:
                pass


def _lower_session() -> bool:
    """Linux may share the cores out by session first, whatever a process's own priority."""
    while True:
        try:
            Path("/proc/self/autogroup").write_text("19")
        except OSError as error:
            if error.errno != errno.EAGAIN:  # it takes ten such changes a second
                return error.errno == errno.ENOENT
            time.sleep(0.1)
        else:
            return True
