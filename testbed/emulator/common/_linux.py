"""The system calls and tools that the emulator needs and Python 3.11 does not wrap."""

import array
import ctypes
import fcntl
import os
import shutil
import socket
import struct
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from testbed._errors import RunError

SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33

_CLONE_NEWNET = 0x40000000
_SYS_PIDFD_GETFD = 438  # the same on every architecture
_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_TOOL_TIMEOUT_S = 300

_libc = ctypes.CDLL(None, use_errno=True)


def search_path() -> str:
    """PATH with the administrator's folders, which Debian leaves out for ordinary users."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def find_tool(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def run_tool(*argv: str, stdin: str = "", env: Mapping[str, str] | None = None) -> str:
    """Run a program in this thread's network namespace. Any failure fails the run."""
    try:
        done = subprocess.run(
            argv,
            input=stdin,
            capture_output=True,
            text=True,
            env={**os.environ, "PATH": search_path(), **(env or {})},
            timeout=_TOOL_TIMEOUT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{argv[0]}: {error}") from error
    if done.returncode:
        raise RunError(f"{' '.join(argv[:4])} failed: {done.stderr.strip()}")
    return done.stdout


def run_batch(tool: str, lines: Iterable[str]) -> None:
    """Many `ip` or `tc` commands in one process."""
    run_tool(tool, "-batch", "-", stdin="".join(f"{line}\n" for line in lines))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def open_namespace(pid: int | str) -> int:
    return os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)


def enter_namespace(descriptor: int) -> None:
    _checked(_libc.setns(descriptor, _CLONE_NEWNET))


def enter_new_namespace() -> None:
    """For this thread alone. It lasts while a thread, a process or a socket is in it."""
    _checked(_libc.unshare(_CLONE_NEWNET))


@contextmanager
def excursion() -> Iterator[int]:
    """Afterwards this thread is back in its network namespace, whose descriptor it gets."""
    home = open_namespace("thread-self")
    try:
        yield home
    finally:
        enter_namespace(home)
        os.close(home)


@contextmanager
def inside(pid: int) -> Iterator[None]:
    """Put this thread in a process's network namespace. Sockets and children made there stay."""
    with excursion(), os.fdopen(open_namespace(pid)) as there:
        enter_namespace(there.fileno())
        yield


def set_sysctls(settings: Mapping[str, object], *, optional: bool = False) -> None:
    """Write under `net`, which shows a namespace only the settings that are its own."""
    for name, value in settings.items():
        path = Path("/proc/sys/net", name)
        if path.exists() or not optional:
            path.write_text(str(value))


def disable_ipv6() -> None:
    """Or every interface would chatter as it comes up."""
    set_sysctls(
        {f"ipv6/conf/{which}/disable_ipv6": 1 for which in ("all", "default")}, optional=True
    )


def disable_checksum_offload(interface: str) -> None:
    """A veth otherwise leaves checksums blank, and the userspace datapath forwards them so."""
    command = array.array("I", [_ETHTOOL_STXCSUM, 0])
    request = struct.pack("16sP", interface.encode(), command.buffer_info()[0]).ljust(40, b"\0")
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SIOCETHTOOL, request)


def borrow_sockets(pid: int, family: int) -> list[socket.socket]:
    """Our own handles on another process's sockets of one family."""
    handles, process = [], os.pidfd_open(pid)
    try:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            if Path(os.path.realpath(entry)).name.startswith("socket:"):
                descriptor = _checked(_libc.syscall(_SYS_PIDFD_GETFD, process, int(entry.name), 0))
                handle = socket.socket(family, socket.SOCK_RAW, 0, descriptor)
                if handle.getsockopt(socket.SOL_SOCKET, socket.SO_DOMAIN) == family:
                    handles.append(handle)
                else:
                    handle.close()
    finally:
        os.close(process)
    return handles
