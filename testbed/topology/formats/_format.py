"""What a format is, and what its reader is given."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from testbed.topology._graph import Graph


class Source(NamedTuple):
    path: Path
    text: str
    topo: str | None  # the options of a Python file
    args: tuple[str, ...]


class Format(NamedTuple):
    about: str
    recognises: Callable[[Source], object]
    read: Callable[[Source, Graph], None]  # fills the graph
