"""Runs cells on Dask: on a cluster of our own, or on the user's."""

import ctypes
import logging
import os
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from typing import Any, Self

from testbed._errors import InputError, RunError
from testbed.experiments.sweep._cell import Cell, Outcome, pack, run_cell
from testbed.experiments.sweep._inputs import code_hash

PATIENCE_S = 60  # without any worker
ATTEMPTS = 3  # of a run whose worker is lost
_MEMORY_PER_JOB = 2 << 30
_PR_SET_PDEATHSIG = 1
_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-ttl": None,  # compiled code may hold up a worker's heartbeat
    "distributed.scheduler.allowed-failures": 0,  # we count the attempts ourselves
    "distributed.worker.profile.enabled": False,
    "distributed.worker.daemon": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "24h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 28,
}


class Pool:
    """Starts nothing until there is work, and can serve several sweeps in turn."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self.jobs = jobs
        self.scheduler = scheduler
        self._client: Any = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._client = None
        self._resources.close()

    def run(
        self, cells: Mapping[str, Cell], keep_flows: bool
    ) -> Iterator[tuple[str, Outcome] | None]:
        """Outcomes by key as they come, and None about once a second in between."""
        shared = {key: cell for key, cell in cells.items() if not cell.exclusive}
        exclusive = {key: cell for key, cell in cells.items() if cell.exclusive}
        if shared:
            yield from self._dispatch(shared, keep_flows)
        if exclusive and self.scheduler:
            yield from self._dispatch(exclusive, keep_flows)
        elif exclusive:
            self.close()  # Even idle workers would take cycles from an emulation.
            for key, cell in exclusive.items():
                yield key, run_cell(cell, keep_flows)

    def _dispatch(
        self, cells: Mapping[str, Cell], keep_flows: bool
    ) -> Iterator[tuple[str, Outcome] | None]:
        """Hands each cell to a worker that is free, so a lost worker costs only its own cell."""
        client = self._client or self._connect()
        exclusive = next(iter(cells.values())).exclusive
        waiting, losses = deque(cells), dict.fromkeys(cells, 0)
        running: dict[Any, tuple[str, str]] = {}  # future: key, worker
        staffed, news = time.monotonic(), threading.Event()
        try:
            while waiting or running:
                news.clear()
                workers = self._workers()
                if workers:
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > PATIENCE_S:
                    raise RunError(f"the Dask cluster has had no worker for {PATIENCE_S} s")
                for future, (key, worker) in list(running.items()):
                    if not future.done() and worker in workers:
                        continue
                    del running[future]
                    outcome = _outcome(future) if worker in workers else None
                    future.cancel()
                    losses[key] += outcome is None
                    if outcome or losses[key] == ATTEMPTS:
                        died = f"its worker died {ATTEMPTS} times; it may be out of memory"
                        yield key, outcome or Outcome({}, died)
                    else:
                        waiting.appendleft(key)
                free = _free_slots(workers, [worker for _, worker in running.values()], exclusive)
                room = max((self.jobs or len(cells)) - len(running), 0)
                for worker in free[: min(len(waiting), room)]:
                    key = waiting.popleft()
                    future = self._submit(cells[key], keep_flows, worker)
                    future.add_done_callback(lambda _: news.set())
                    running[future] = key, worker
                if waiting or running:
                    news.wait(timeout=1)
                yield None
        finally:
            if running and client.status == "running":
                client.cancel(list(running))

    def _submit(self, cell: Cell, keep_flows: bool, worker: str) -> Any:
        away = (pack(cell), code_hash(cell.backend, cell.module)) if self.scheduler else ()
        # Wrapped, or Dask would search the arguments for tasks of its own.
        task = _Task(cell, keep_flows, *away)
        key = f"testbed-{os.urandom(8).hex()}"
        return self._client.submit(task, key=key, workers=[worker])

    def _workers(self) -> dict[str, tuple[str, int]]:
        """Each worker's machine and threads, by address."""
        from distributed.comm import get_address_host

        try:
            if self._client.status != "running":
                raise OSError("the connection closed")
            threads = self._client.nthreads()
        except OSError as error:
            raise RunError(
                f"lost the Dask scheduler ({error}); repeat the command to carry on"
            ) from None
        return {address: (get_address_host(address), count) for address, count in threads.items()}

    def _connect(self) -> Any:
        import dask
        from distributed import Client

        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        if not self.scheduler:
            self._resources.enter_context(dask.config.set(_SETTINGS))
        try:
            client = Client(self.scheduler or self._start_cluster(), set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            if not self.scheduler:
                raise RunError(f"cannot start the local Dask cluster: {error}") from error
            raise InputError(f"cannot reach the scheduler {self.scheduler}: {error}") from None
        self._client = self._resources.enter_context(client)
        return client

    def _start_cluster(self) -> Any:
        from distributed import LocalCluster

        scratch = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="testbed-"))
        cluster = LocalCluster(
            n_workers=self.jobs or default_jobs(),
            threads_per_worker=1,
            host="127.0.0.1",
            security=True,  # Throw-away certificates keep out the machine's other users.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "local_directory": scratch},
            local_directory=scratch,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            preload=[__name__],
        )
        self._resources.callback(_stop, cluster)
        return cluster


class _Task:
    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self) -> Outcome:
        return run_cell(*self.arguments)


def default_jobs() -> int:
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return int(max(1, min(CPU_COUNT, MEMORY_LIMIT // _MEMORY_PER_JOB)))


def dask_setup(worker: object) -> None:
    """Dask calls this in each of our own workers. They leave Ctrl-C to us, and die with us."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Dask's own watch on the parent needs the interpreter, which compiled code may be holding.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _stop(cluster: Any) -> None:
    """Workers hold nothing worth waiting for, and a busy one would not answer."""
    for nanny in cluster.workers.values():
        if nanny.process and nanny.process.process:
            with suppress(Exception):
                cluster.sync(nanny.close, timeout=0.2)
    cluster.close()


def _outcome(future: Any) -> Outcome | None:
    """None if the worker was lost."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return Outcome(*future.result(timeout=PATIENCE_S))
    except (KilledWorker, CancelledError, OSError):
        return None
    except Exception as error:
        return Outcome({}, f"the worker could not start it: {error!r}. Is testbed installed there?")


def _free_slots(
    workers: Mapping[str, tuple[str, int]], busy: list[str], exclusive: bool
) -> list[str]:
    """A worker for each free thread; or, for `exclusive` runs, for each idle machine."""
    if not exclusive:
        return [w for w, (_, threads) in workers.items() for _ in range(threads - busy.count(w))]
    taken = {workers[worker][0] for worker in busy}
    return list({host: w for w, (host, _) in workers.items() if host not in taken}.values())
