"""Compiles an engine, which is plain Python, with Numba, and keeps the result on disk."""

import hashlib
import inspect
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from testbed.control._job import Progress

Kernel = Callable[[int], int]
"""An engine's event loop, as a function of its world's address."""

# A kernel allocates nothing, so it needs no reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_SHARED_INLINED = {"cross", "look_up", "_better", "_act", "_hash", "flow_hash"}
_lock = threading.Lock()
_loaded: dict[Kernel, Kernel] = {}
_in_use: list[object] = []  # the machine code lives as long as these
_registered: set[Callable[..., Any]] = set()


def load_kernel(enter: Kernel, name: str, inlined: Collection[str], progress: Progress) -> Kernel:
    """`enter`, compiled with all that it calls. `inlined` names the steps of its hottest loops."""
    with _lock:
        if enter not in _loaded:
            _loaded[enter] = _load(enter, name, {*inlined, *_SHARED_INLINED}, progress)
        return _loaded[enter]


def _called_by(root: Callable[..., Any]) -> list[Callable[..., Any]]:
    """Our own functions that this one can reach."""
    found = [root]
    for function in found:
        for name in function.__code__.co_names:
            callee = function.__globals__.get(name)
            ours = inspect.isfunction(callee) and callee.__module__.startswith("testbed.")
            if callee and ours and callee not in found:
                found.append(callee)
    return found[1:]


def _digest(enter: Kernel, functions: list[Callable[..., Any]]) -> str:
    """Of every file that holds a compiled function, a row or a constant."""
    shared, engine = Path(__file__).parent, Path(inspect.getfile(enter)).parent
    sources = {*shared.glob("*.py"), *engine.glob("*.py"), shared.parent / "traffic" / "_trace.py"}
    sources |= {Path(inspect.getfile(function)) for function in functions}
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()


def _load(enter: Kernel, name: str, inlined: set[str], progress: Progress) -> Kernel:
    functions = _called_by(enter)
    for function in functions:
        if function not in _registered:
            _registered.add(function)
            register_jitable(**_OPTIONS, forceinline=function.__name__ in inlined)(function)

    # Numba's cache looks at the file of the outermost function only, and at its name.
    enter.__qualname__ = f"kernel_{_digest(enter, functions)[:16]}"
    kernel: Any = numba.njit(**_OPTIONS)(enter)
    try:
        kernel.enable_caching()  # beside the source, or else in the user's cache folder
        if cached := _from_cache(enter, kernel.targetctx):
            return cached
        note = "this happens once"
    except RuntimeError:
        note = "to keep the result, set NUMBA_CACHE_DIR to a folder that you can write to"
    message = f"Compiling the {name} engine, which takes up to half a minute; {note}."
    with event.install_listener("numba:compile", _Announcer(progress, message)):
        compiled: Kernel = kernel.compile((numba.int64,))
    return compiled


def _from_cache(enter: Kernel, context: Any) -> Kernel | None:
    """Numba's own way there first imports all that it could compile, which takes half a second."""
    found = FunctionCache(enter).load_overload((numba.int64,), _AsItIs(context))
    if found is None:
        return None
    _in_use.append(found)
    kernel: Kernel = found.entry_point
    return kernel


class _AsItIs:
    """A compilation context that does not load its registries."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        pass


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
