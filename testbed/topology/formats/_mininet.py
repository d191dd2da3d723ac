"""Reads a Mininet `Topo` class. The file is a program, and reading it runs it."""

import ast
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any
from unittest.mock import patch

from testbed._errors import InputError, unknown
from testbed.text._units import parse_time
from testbed.topology._graph import Edge, Graph, Node
from testbed.topology.formats._format import Format, Source


class _Started(BaseException):
    """The script went on to make a live network, from the `Topo` that this carries."""


def _stop_at_network(_: object, topo: object = None, *args: object, **options: object) -> None:
    raise _Started(topo)


def _read(given: Source, graph: Graph) -> None:
    path, source, name, arguments = given
    graph.unshaped = True
    try:
        from mininet.net import Mininet
        from mininet.topo import Topo
    except ImportError:
        raise graph.error(None, "reading a Topo class needs Mininet, and so Linux") from None
    scope: dict[str, Any] = {"__name__": "testbed_topology", "__file__": str(path)}
    try:
        with (
            patch.object(Mininet, "__init__", _stop_at_network),
            patch.object(sys, "path", [str(path.parent), *sys.path]),
            patch.object(sys, "argv", [str(path)]),
            redirect_stdout(sys.stderr),
        ):
            exec(compile(source, str(path), "exec", dont_inherit=True), scope)
            topo = _instantiate(graph, scope, Topo, name, arguments)
    except _Started as started:
        topo = started.args[0]
    except InputError:
        raise
    except SyntaxError as error:
        raise graph.error(error.lineno, f"not valid Python 3: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        raise graph.error(lines[-1] if lines else None, repr(error)) from None
    if not isinstance(topo, Topo):
        raise graph.error(None, "it builds no Topo; move its hosts and links into a Topo class")

    for node in topo.nodes():
        graph.nodes[str(node)] = Node(str(node), not topo.isSwitch(node))
    links = topo.links(withInfo=True)
    for a, b, info in links:
        try:
            graph.edges.append(_edge(str(a), str(b), info))
        except (TypeError, ValueError) as error:
            raise graph.error(None, f"link {a}-{b}: {error}") from None
    if lossy := sum(bool(info.get("loss") or info.get("jitter")) for _, _, info in links):
        graph.note(f"ignored the loss and jitter of {lossy} link(s).")


def _instantiate(
    graph: Graph, scope: dict[str, Any], base: type, name: str | None, arguments: Sequence[str]
) -> Any:
    """As `mn --custom FILE --topo NAME,ARGUMENTS` would, or else from the file's own class."""
    classes = {
        key: value
        for key, value in scope.items()
        if isinstance(value, type) and issubclass(value, base)
        if value.__module__ == scope["__name__"]
    }
    listed = dict(scope.get("topos") or {})
    choices = listed or classes
    if not choices:
        raise graph.error(None, "it has no Topo class and no `topos` table")
    if name is None and len(choices) > 1:
        raise graph.error(None, f"choose one with topo=NAME: {', '.join(map(str, choices))}")
    name = name or next(iter(choices))
    if name not in (known := classes | listed):
        raise graph.error(None, str(unknown("topo", name, map(str, known))))
    split = [argument.rpartition("=") for argument in arguments]
    positional = [_literal(value) for key, _, value in split if not key]
    try:
        return known[name](*positional, **{key: _literal(value) for key, _, value in split if key})
    except TypeError as error:
        if "argument" not in str(error):
            raise
        raise graph.error(None, f"{error}; give arguments as in args=4+fanout=2") from None


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _edge(a: str, b: str, info: dict[str, Any]) -> Edge:
    """The options are `TCLink`'s: `bw` is in Mbit/s, and a bare delay is in microseconds."""
    bw, delay, queue = (info.get(key) for key in ("bw", "delay", "max_queue_size"))
    if delay is not None:
        delay = parse_time(delay if str(delay)[-1:].isalpha() else f"{delay}us")
    return Edge(a, b, None, float(bw) * 1e6 if bw else None, delay, float(queue) if queue else None)


# Only its name can make a file a program: a data file is never run for what it contains.
FORMAT = Format("a Mininet script", lambda source: source.path.suffix.lower() == ".py", _read)
