"""Keeps a script from acting on the machine while it is read.

This is for the ordinary script, whose job it is to start things. It is no sandbox against one that
was written to get out.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_ACTS = {  # by Python's audit events
    event: act
    for act, events in {
        "start a process": "subprocess.Popen os.system os.exec os.fork os.forkpty os.posix_spawn "
        "os.spawn pty.spawn",
        "start a thread": "_thread.start_new_thread _thread.start_joinable_thread",
        "signal a process": "os.kill os.killpg",
        "use the network": "socket.__new__ socket.connect socket.bind "
        "socket.sendto socket.sendmsg "
        "socket.getaddrinfo socket.gethostbyname socket.gethostbyaddr socket.getnameinfo",
        "change a setting": "resource.setrlimit resource.prlimit socket.sethostname",
        "change a file": "os.remove os.rename os.rmdir os.mkdir os.chmod os.chown os.link "
        "os.symlink os.truncate shutil.rmtree",
    }.items()
    for event in events.split()
}

_guarding = ContextVar("guarding", default=False)
_importing = ContextVar("importing", default=False)


class Blocked(PermissionError):
    """An OSError, so that a library which merely tries something can do without."""


@contextmanager
def guarded() -> Iterator[None]:
    _install()
    token = _guarding.set(True)
    try:
        yield
    finally:
        _guarding.reset(token)


@contextmanager
def importing_library() -> Iterator[None]:
    """A library may build its caches, as matplotlib does with the help of a thread."""
    token = _importing.set(True)
    try:
        yield
    finally:
        _importing.reset(token)


@cache
def _install() -> None:
    sys.addaudithook(_audit)  # Python cannot remove one, so it stays, switched off


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _guarding.get():
        return
    act = _ACTS.get(event)
    if event == "open" and arguments[2] & _WRITING and arguments[0] != os.devnull:
        act = None if isinstance(arguments[0], int) else "change a file"
    if act and not (act in ("change a file", "start a thread") and _importing.get()):
        raise Blocked(f"it tries to {act}, which is not done while a topology is read")
