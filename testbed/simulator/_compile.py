"""Compiles the kernel, which is plain Python, with Numba, and keeps the result on disk."""

import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from testbed.control import _hashing
from testbed.control._job import Progress
from testbed.simulator import _heap, _routes, _tables
from testbed.simulator._lowering import row_at
from testbed.simulator._state import World
from testbed.simulator.flow import _queues, _sharing, _tcp
from testbed.simulator.flow._kernel import run
from testbed.traffic import _trace

# The kernel allocates nothing, so it needs no reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# Steps of the two hottest loops, the walk and the look at queues
_INLINED = {"look_up", "_better", "_act", "_look_at", "drain", "_check", "_hash", "flow_hash"}
_world_at = row_at(World)
_lock = threading.Lock()
_loaded: list[Callable[[int], int]] = []


def load_kernel(progress: Progress) -> Callable[[int], int]:
    """`_kernel.run`, compiled, as a function of the world's address."""
    with _lock:
        if not _loaded:
            _loaded.append(_load(progress))
        return _loaded[0]


def _enter(address: int) -> int:
    return run(_world_at(address))


def _load(progress: Progress) -> Callable[[int], int]:
    functions: list[Callable[..., Any]] = [_hashing.flow_hash, _hashing.ports_of]
    for module in (_heap, _tables, _routes, _queues, _sharing, _tcp, inspect.getmodule(run)):
        members = inspect.getmembers(module, inspect.isfunction)
        functions += [member for _, member in members if inspect.getmodule(member) is module]
    for function in functions:
        register_jitable(**_OPTIONS, forceinline=function.__name__ in _INLINED)(function)

    # Numba's cache looks at the file of the outermost function only, and at its name.
    sources = [Path(inspect.getfile(module)) for module in (_hashing, _trace)]
    sources += sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    _enter.__qualname__ = f"kernel_{digest[:16]}"
    kernel: Any = numba.njit(**_OPTIONS)(_enter)
    try:
        kernel.enable_caching()  # beside the source, or else in the user's cache folder
        note = "this happens once"
    except RuntimeError:
        note = "to keep the result, set NUMBA_CACHE_DIR to a folder that you can write to"
    message = f"Compiling the simulator, which takes about 15 s; {note}."
    with event.install_listener("numba:compile", _Announcer(progress, message)):
        compiled: Callable[[int], int] = kernel.compile((numba.int64,))
    return compiled


class _Announcer(event.Listener):
    """Speaks when the first compilation starts, which it does not if the cache has the kernel."""

    def __init__(self, progress: Progress, message: str) -> None:
        self._progress, self._message = progress, message

    def on_start(self, _: event.Event) -> None:
        if self._message:
            self._progress.say(self._message)
        self._message = ""

    def on_end(self, _: event.Event) -> None:
        pass
