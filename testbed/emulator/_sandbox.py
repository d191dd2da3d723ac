"""Starts a site in fresh network, PID and mount namespaces, and makes sure that it ends.

The site is process 1 there, so the kernel removes every process, interface and file of the run
when it exits. It exits when its channel closes, which even SIGKILL of this process causes.
"""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

from testbed.emulator.common._linux import open_namespace, search_path
from testbed.emulator.common._protocol import Failed

UNSHARE = ("unshare", "--net", "--pid", "--mount", "--fork", "--kill-child", "--mount-proc")


class Sandbox:
    """A site on this machine. `deliver` gets each of its messages, on another thread."""

    def __init__(
        self, deliver: Callable[[object], None], limit_s: float, *, terminal: bool = False
    ) -> None:
        ours, theirs = socket.socketpair()
        outside = open_namespace("thread-self")  # where tunnels to other sites start
        descriptors = theirs.fileno(), outside
        site = ("-P", "-m", "testbed.emulator.site._main", *map(str, descriptors), str(limit_s))
        environment = {**os.environ, "PATH": search_path(), "OPENBLAS_NUM_THREADS": "1"}
        with theirs, os.fdopen(outside):
            self._process = subprocess.Popen(
                [*UNSHARE, sys.executable, *site],
                pass_fds=descriptors,
                stdin=None if terminal else subprocess.DEVNULL,
                stdout=None if terminal else subprocess.DEVNULL,
                env=environment,
                start_new_session=not terminal,  # Ctrl-C is for us to handle
            )
        self._socket = ours
        self._channel = Connection(os.dup(ours.fileno()))
        self._reader = threading.Thread(target=self._read, args=[deliver], daemon=True)
        self._reader.start()

    def send(self, message: object) -> None:
        with suppress(OSError):  # the reader reports a site that has gone
            self._channel.send(message)

    def close(self) -> None:
        """Returns once nothing of the site is left."""
        self._socket.shutdown(socket.SHUT_RDWR)
        try:
            self._process.wait(timeout=20)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join()
        self._channel.close()
        self._socket.close()

    def _read(self, deliver: Callable[[object], None]) -> None:
        with suppress(EOFError, OSError):
            while True:
                deliver(self._channel.recv())
        deliver(Failed("the emulator's sandbox ended unexpectedly"))
