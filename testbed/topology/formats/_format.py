"""What a format is, and what its reader is given."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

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


def is_json(source: Source) -> bool:
    return source.text.lstrip().startswith("{")


def parse_json(source: Source, graph: Graph) -> dict[str, Any]:
    try:
        # Text pasted from a web page has no-break spaces.
        top = json.loads(source.text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", error)
        raise graph.error(getattr(error, "lineno", None), f"not valid JSON: {cause}") from None
    if not isinstance(top, dict):
        raise graph.error(None, "not a known topology: expected a JSON object")
    return top
