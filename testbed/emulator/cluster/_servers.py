"""Dask's scheduler and worker as we run them: on one address, with TLS, and idle when idle."""

import asyncio
import ipaddress
import logging
import socket
import sys
import tempfile
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from testbed._errors import InputError
from testbed.emulator.cluster._keys import security_of
from testbed.emulator.cluster._stream import PATIENCE

PORT = 8786  # Dask's own default
CONNECT_S = 10 * PATIENCE
CLOSE_S = 2

_SETTINGS = {
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "24h",
    "distributed.comm.timeouts.connect": CONNECT_S,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": f"{60 * PATIENCE}s",
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}

scratch_in_use = threading.Lock()  # to exit while it is held would leave a folder behind


def resolve(host: str, what: str) -> str:
    """The IPv4 address of one machine."""
    try:
        address = socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise InputError(f"{what}: cannot resolve {host!r} ({error})") from None
    parsed = ipaddress.IPv4Address(address)
    if parsed.is_unspecified or parsed.is_multicast or parsed.is_reserved:
        raise InputError(f"{what} must be the address of one machine, not {host!r}")
    return address


def own_address(host: str, what: str) -> str:
    address = resolve(host, what)
    try:
        socket.create_server((address, 0)).close()
    except OSError:
        raise InputError(f"{what} must be an address of this machine, and {host} is not") from None
    return address


def address_towards(address: str) -> str:
    """Our own address on the route to another. Nothing is sent."""
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        try:
            handle.connect((address, PORT))
        except OSError as error:
            raise InputError(f"cannot reach {address}: {error.strerror}") from None
        return str(handle.getsockname()[0])


def split_address(address: str) -> tuple[str, int]:
    """The host and port of `tls://HOST:PORT`, of which the host is enough."""
    scheme, _, place = address.rpartition("://")
    if scheme not in ("", "tls"):
        raise InputError(f"workers run as root, so the scheduler must be tls://, not {address!r}")
    host, colon, port = place.partition(":")
    if not host or (colon and not (port.isdecimal() and 0 < int(port) < 2**16)):
        raise InputError(f"an address is HOST or HOST:PORT, not {address!r}")
    return host, int(port or PORT)


@contextmanager
def quiet_dask() -> Iterator[None]:
    import dask
    import distributed  # noqa: F401  (it sets up its loggers as it is imported)

    loggers = {log: log.level for log in map(logging.getLogger, ("distributed", "tornado"))}
    for log in loggers:
        log.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set(_SETTINGS):
            yield
    finally:
        for log, level in loggers.items():
            log.setLevel(level)


def scheduler_at(address: str, port: int, key: str) -> Any:
    from distributed import Scheduler

    return _running(Scheduler, key, host=address, port=port)


def worker_at(address: str, key: str, scheduler: str, name: str, share: float) -> Any:
    from distributed import Worker

    options = {"nthreads": 1, "memory_limit": 0, "death_timeout": CONNECT_S}
    identity = {"host": address, "name": name, "resources": {"share": share}}
    return _running(Worker, key, scheduler_ip=scheduler, **identity, **options)


@asynccontextmanager
async def _running(kind: Any, key: str, **options: Any) -> AsyncIterator[Any]:
    # Dask insists on a folder and a web server. Without them a killed one leaves nothing behind.
    with scratch_in_use, tempfile.TemporaryDirectory(prefix="testbed-") as scratch:
        server = kind(
            protocol="tls",
            security=security_of(key),
            dashboard_address="127.0.0.1:0",
            local_directory=scratch,
            **options,
        )
        sys.path.remove(server.local_directory)
    try:
        await server
        server.http_server.stop()
        yield server
    finally:
        with suppress(OSError):
            await asyncio.wait_for(server.close(), CLOSE_S)
