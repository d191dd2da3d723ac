"""Compiles the kernel, which is plain Python, with Numba, and keeps the result on disk."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numba
from numba.extending import register_jitable

from testbed.control import _hashing
from testbed.control._job import Progress
from testbed.simulator import _heap, _kernel, _queues, _routes, _sharing, _tables, _tcp
from testbed.simulator._lowering import row_at
from testbed.simulator._state import World
from testbed.traffic import _trace

_MODULES = _heap, _tables, _routes, _queues, _sharing, _tcp, _kernel
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_world_at = row_at(World)
_run = _kernel.run
_kernels: list[Callable[[int], int]] = []


def _enter(address: int) -> int:
    return _run(_world_at(address))


@cache
def _digest() -> str:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), _hashing.__file__, _trace.__file__]
    return hashlib.sha256(b"".join(Path(path).read_bytes() for path in sources)).hexdigest()[:16]


def load_kernel(progress: Progress) -> Callable[[int], int]:
    """`_kernel.run`, compiled, as a function of the world's address."""
    if _kernels:
        return _kernels[0]
    for module in _MODULES:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(**_OPTIONS)(function)
    for function in (_hashing.flow_hash, _hashing.ports_of):
        register_jitable(**_OPTIONS)(function)
    _enter.__qualname__ = f"kernel_{_digest()}"
    _kernels.append(numba.njit("int64(int64)", cache=True, **_OPTIONS)(_enter))
    return _kernels[0]
