"""Readers of topology files that are data: HPCC's, GraphML and GML."""

import html
import math
import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers import expat

from testbed.text._limits import MAX_HOSTS, MAX_LINKS, MAX_SWITCHES, check_limit
from testbed.text._table import Line, Table
from testbed.text._units import parse_rate, parse_time
from testbed.topology._graph import Edge, Graph, Node
from testbed.topology._model import check_size

Element = tuple[str, int, dict[str, str]]  # "node" or "edge", its line, its attributes

_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]\n"]|[^\s\[\]"]+')
_RATE_KEYS = ("rate_bps", "linkspeedraw", "rate", "bandwidth", "capacity")


def read_hpcc(path: Path) -> Graph:
    """`nodes switches links`, the switches' numbers, then `a b rate delay error_rate`."""
    table, graph = Table(path), Graph(path, numbered=True)
    header = table.first_data or table.head[0]
    if len(header.cells) != 3:
        raise table.error(
            header, "not a known topology: expected GraphML, GML, or HPCC's `nodes switches links`"
        )
    graph.notes += table.title_notes(header)
    nodes, n_switches, count = (table.whole(header, n, "a count") for n in range(3))
    check_size(nodes - n_switches, n_switches, count)
    lines, switches = table.lines(header.number), set[int]()
    while len(switches) < n_switches:
        line = next(lines, header)
        listed = {table.whole(line, n, "a switch") for n in range(len(line.cells))}
        if listed & switches or len(switches | listed) > n_switches or max(listed) >= nodes:
            raise table.error(line, f"expected {n_switches} different switches, all below {nodes}")
        switches |= listed
    for node in range(nodes):
        is_host = node not in switches
        graph.nodes[str(node)] = Node(f"{'node' if is_host else 's'}{node}", is_host)
    lossy = 0
    for line in islice(lines, count):
        if len(line.cells) not in (4, 5):
            raise table.error(line, "expected `a b rate delay error_rate`")
        a, b = (str(table.whole(line, n, "a node")) for n in range(2))
        rate, delay = _quantity(table, line, 2, parse_rate), _quantity(table, line, 3, parse_time)
        graph.edges.append(Edge(a, b, line.number, rate, delay))
        lossy += len(line.cells) == 5 and table.number(line, 4, "the error rate") > 0
    if len(graph.edges) < count:
        raise table.error(header, f"{count} links are declared, but {len(graph.edges)} follow")
    if surplus := sum(1 for _ in lines):
        graph.note(f"left out {surplus} line(s) past the declared count.")
    if lossy:
        graph.note(f"ignored the error rate of {lossy} link(s).")
    return graph


def _quantity(table: Table, line: Line, column: int, parse: Callable[[str], float]) -> float:
    try:
        return parse(line.cells[column].replace(",", "."))
    except ValueError as error:
        raise table.error(line, str(error)) from None


# networkx reads both of the next formats, but names no lines, and it refuses or silently merges
# the duplicate labels and parallel edges that most Topology Zoo files have.


def read_graphml(path: Path, text: str) -> Graph:
    graph, parser = Graph(path), expat.ParserCreate()
    keys: dict[str, dict[str, str]] = {}
    elements: list[Element] = []
    open_tags: list[tuple[str, dict[str, str], list[str]]] = []
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append((tag := tag.rpartition(":")[2], attributes, []))
        if tag == "key":
            keys[attributes.get("id", "")] = attributes
        elif tag in ("node", "edge"):
            elements.append((tag, parser.CurrentLineNumber + skipped, attributes))
            for key in keys.values():
                if "default" in key and key.get("for", "all") in (tag, "all"):
                    attributes.setdefault(key.get("attr.name", "").lower(), key["default"])
        elif tag == "graph" and attributes.get("edgedefault") == "directed":
            elements.append(("directed", 0, {}))

    def end(_: str) -> None:
        tag, attributes, content = open_tags.pop()
        if tag == "default" and open_tags:
            open_tags[-1][1]["default"] = "".join(content)
        elif tag == "data" and open_tags:
            key = attributes.get("key", "")
            name = keys.get(key, {}).get("attr.name", key).lower()
            if name not in ("id", "source", "target"):
                open_tags[-1][1][name] = "".join(content).strip()

    def refuse_entity(*_: Any) -> None:
        raise graph.error(parser.CurrentLineNumber + skipped, "XML entities are not supported")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda data: open_tags[-1][2].append(data)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise graph.error(error.lineno + skipped, expat.ErrorString(error.code)) from None
    return _from_elements(graph, elements)


def read_gml(path: Path, text: str) -> Graph:
    graph, line, key = Graph(path), 1, None
    elements: list[Element] = []
    lists: list[dict[str, str]] = [{}]
    for found in _GML_TOKEN.finditer(text):
        token = found[0]
        if token == "\n" or token[0] == "#":
            pass
        elif token == "]" and key is None and len(lists) > 1:
            lists.pop()
        elif token in ("]", '"') or (key is None and not re.fullmatch(r"[^\W\d][\w.-]*", token)):
            raise graph.error(line, f"unexpected {token[:40]!r}")
        elif key is None:
            key = token.lower()
        else:
            if token == "[":
                lists.append({})
                if key in ("node", "edge") and len(lists) == 3:
                    elements.append((key, line, lists[-1]))
            elif (key, token, len(lists)) == ("directed", "1", 2):
                elements.append(("directed", 0, {}))
            else:
                lists[-1][key] = html.unescape(token.strip('"'))
            key = None
        line += token.count("\n")
    if key or len(lists) > 1:
        raise graph.error(line - 1, "the file ends in the middle of the graph")
    return _from_elements(graph, elements)


def _from_elements(graph: Graph, elements: list[Element]) -> Graph:
    check_limit("nodes and links", len(elements), MAX_HOSTS + MAX_SWITCHES + MAX_LINKS)
    directed = any(tag == "directed" for tag, _, _ in elements)
    arcs: set[tuple[str, str]] = set()
    for tag, line, values in elements:
        try:
            if tag == "node":
                if values["id"] in graph.nodes:
                    raise ValueError(f"node {values['id']!r} appears twice")
                graph.nodes[values["id"]] = _node(values)
            elif tag == "edge":
                edge = _edge(line, values)
                if not (directed and (edge.b, edge.a) in arcs):
                    graph.edges.append(edge)
                    arcs.add((edge.a, edge.b))
        except KeyError as error:
            raise graph.error(line, f"this {tag} has no {error.args[0]}") from None
        except ValueError as error:
            raise graph.error(line, str(error)) from None
    if directed:
        graph.note("links carry both ways, so an edge and its reverse are one link.")
    return graph


def _node(values: dict[str, str]) -> Node:
    place = None
    with suppress(KeyError, ValueError):
        place = float(values["latitude"]), float(values["longitude"])
    is_host = values.get("kind", values.get("type", "")).lower() in ("host", "server")
    name = values.get("label") or values.get("name") or values["id"]
    return Node(name, is_host, place if place and all(map(math.isfinite, place)) else None)


def _edge(line: int, values: dict[str, str]) -> Edge:
    key = next((key for key in _RATE_KEYS if values.get(key)), None)
    rate = parse_rate(values[key]) if key else None
    if key and key not in _RATE_KEYS[:2] and not values[key][-1].isalpha():
        rate = None  # a bare number, in a unit that we cannot know
    delay = values.get("delay_s") or (
        values["delay"] if values.get("delay", "")[-1:].isalpha() else None
    )
    buffer = values.get("buffer_packets")
    return Edge(
        values["source"],
        values["target"],
        line,
        rate or None,
        parse_time(delay) if delay else None,
        float(buffer) if buffer else None,
    )
