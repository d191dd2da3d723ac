"""Keeps Python's garbage collector from rescanning what a long computation holds on to."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_SCANS = 1_000_000


@contextmanager
def rare_collection() -> Iterator[None]:
    """A large network's rules and routes are millions of objects, and hardly any is in a cycle."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and _OBJECTS_BETWEEN_SCANS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
