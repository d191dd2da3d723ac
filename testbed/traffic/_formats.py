"""Readers of other tools' traces. Each takes a table and adds its rows to a collector."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from testbed._errors import InputError, unknown
from testbed.text._limits import MAX_FLOWS, MAX_HOSTS, check_limit
from testbed.text._table import Line, Table
from testbed.topology._graph import FileTopology
from testbed.traffic._collector import OPEN_ENDED, Collector
from testbed.traffic._generator import Ints

Row = tuple[Line, tuple[float, float, float, float, float]]  # src, dst, start, bytes, stop

ADDRESS = re.compile(r"10\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})")
_HTSIM_KEYS = ("id", "start", "size", "prio", "addon")
_LOADGEN_ENDLESS_BYTES = 1e9


def first_row(table: Table) -> Line:
    if (line := table.first_data) is None:
        raise InputError(f"{table.path} has no rows of numbers")
    return line


def read_hpcc(table: Table, into: Collector, columns: dict[str, int] | None = None) -> None:
    """A count, then `src dst priority port bytes start`. ConWeave's files have no port."""
    header = first_row(table)
    count = table.whole(header, 0, "the number of flows")
    check_limit(f"flows in {table.path}", count, MAX_FLOWS)
    rows = table.from_line(header)[1:]
    width = len(rows[0].cells) if rows and count else 6
    if not columns:
        # The DCQCN simulator, which HPCC grew from, has `packets start stop` in the same places.
        if width not in (5, 6) or (count and rows and re.search("[.,]", rows[0].cells[-2])):
            raise table.error(
                rows[0], "expected `src dst priority [port] bytes start`; set columns"
            )
        columns = {"src": 0, "dst": 1, "bytes": width - 2, "start": width - 1}
    if into.first_host is None and isinstance(into.topology, FileTopology):
        into.node_ids = into.topology.node_ids
    into.assume()
    into.usual_origin = 2.0
    into.notes += table.title_notes(header)
    found, last_line = 0, None
    for block, locate in table.blocks(header.number, columns, max(width, len(columns)), count):
        into.add(block, locate)
        if rows_here := len(block["src"]):
            found, last_line = found + rows_here, partial(locate, rows_here - 1)
    if found < count:
        raise table.error(header, f"{count:,} flows are declared, but {found:,} follow")
    _note_surplus(table.lines(last_line() if last_line else header.number), into)


def read_htsim(table: Table, into: Collector) -> None:
    """`Nodes n`, `Connections n`, then `a->b start t size n`, where size 0 is unbounded."""
    into.assume(time_unit=1e-12)
    declared: dict[str, tuple[Line, int]] = {}

    def rows() -> Iterator[Row]:
        for number, cells in table.lines():
            line = Line(number, " ".join(cells).replace("->", " -> ").split())
            words = [word.lower() for word in line.cells]
            if words[0] in ("nodes", "connections", "triggers", "failures"):
                declared[words[0]] = line, table.whole(line, 1, line.cells[0])
            elif any("trigger" in word for word in words) or words[0] == "failure":
                raise table.error(
                    line, "triggers and failures are not supported: every flow needs a start time"
                )
            elif words[1:2] == ["->"]:
                at = {word: column + 1 for column, word in list(enumerate(words))[3::2]}
                if strange := sorted(at.keys() - _HTSIM_KEYS):
                    raise table.error(line, str(unknown("key", strange[0], _HTSIM_KEYS)))
                src, dst = table.number(line, 0, "src"), table.number(line, 2, "dst")
                start = table.number(line, at.get("start", len(words)), "start")
                size = table.number(line, at.get("size", len(words)), "size")
                yield line, (src, dst, start, size, np.inf if size else OPEN_ENDED)
            elif declared:
                raise table.error(line, "expected `src->dst start TIME size BYTES`")
            else:
                into.note(f"skipped line {number}, a title.")

    found = _add_rows(rows(), into)
    if "connections" in declared and (entry := declared["connections"])[1] != found:
        raise table.error(entry[0], f"{entry[1]:,} connections are declared, but {found:,} follow")


def read_hedera(table: Table, into: Collector) -> None:
    """Hedera's loadgen: `src dst port TCP seed start stop bytes random|exact repetitions ...`."""
    first = next((line for line in table.head if ADDRESS.fullmatch(line.cells[0])), table.head[0])
    into.notes += table.title_notes(first)
    into.assume()
    k, topology = 4, into.topology
    for line in table.lines(first.number - 1):
        for pod, edge, host in (_address(table, line, 0), _address(table, line, 1)):
            k = max(k, pod + 1 + (pod + 1) % 2, 2 * edge + 2, 2 * host + 2)
    if topology and 4 * topology.n_hosts == (2 * len(topology.hosts_in(0))) ** 3:
        k = max(k, 2 * len(topology.hosts_in(0)))
    into.note(f"addresses are those of a fat tree with k={k}.")

    def rows() -> Iterator[Row]:
        for line in table.lines(first.number - 1):
            src, dst = (
                (pod * k // 2 + edge) * k // 2 + host
                for pod, edge, host in (_address(table, line, 0), _address(table, line, 1))
            )
            start, stop, size = (
                table.number(line, 5 + n, what) for n, what in enumerate(("start", "stop", "size"))
            )
            if line.cells[3].upper() != "TCP":
                raise table.error(line, f"only TCP is supported, not {line.cells[3]!r}")
            if size >= _LOADGEN_ENDLESS_BYTES:
                yield line, (src, dst, start, 0, min(stop, OPEN_ENDED))
            elif size < 0 or line.cells[8:10] == ["exact", "1"]:
                yield line, (src, dst, start, size, np.inf)
            else:
                raise table.error(
                    line, "only backlogged flows (1 GB or more) and `exact 1` flows are supported"
                )

    _add_rows(rows(), into)


def read_coflow(table: Table, into: Collector, endpoints: str | None) -> None:
    """`racks coflows`, then `id ms mappers rack... reducers rack:MB...`.

    Each reducer gets an equal part of its megabytes from each mapper.
    """
    header = first_row(table)
    racks, count = table.whole(header, 0, "racks"), table.whole(header, 1, "coflows")
    check_limit(f"racks in {table.path}", racks, MAX_HOSTS)
    into.notes += table.title_notes(header)
    base, into.first_host = into.first_host or 0, 0
    into.assume(time_unit=1e-3, size_unit=2**20)
    first, size = _coflow_racks(racks, endpoints, into)
    lines, found, pairs = table.lines(header.number), 0, 0
    for found, line in enumerate(islice(lines, count), start=1):
        n = table.whole(line, 2, "the number of mappers")
        if len(line.cells) != 4 + n + table.whole(line, 3 + n, "the number of reducers") or not n:
            raise table.error(line, "the mappers and reducers do not match their stated numbers")
        parts = [cell.partition(":") for cell in line.cells[4 + n :]]
        check_limit(f"flows in {table.path}", pairs := pairs + n * len(parts), MAX_FLOWS)
        ends = [*line.cells[3 : 3 + n], *(rack for rack, _, _ in parts)]
        at = np.array([table.parse(line, cell, "a rack") for cell in ends]) - base
        if (wrong := (at < 0) | (at >= racks) | (at != np.floor(at))).any():
            known = f"the racks are {base} to {base + racks - 1} (see first_host)"
            raise table.error(line, f"no rack {ends[wrong.argmax()]}: {known}")
        at = at.astype(np.int64)
        # Coflows take turns on a rack's hosts, and a reducer is on the host after the mapper's.
        hosts = first[at] + (found + (np.arange(len(at)) >= n)) % size[at]
        sizes = np.array([table.parse(line, mb, "a reducer's size") for _, _, mb in parts])
        block = {
            "src": np.tile(hosts[:n], len(parts)).astype(np.float64),
            "dst": np.repeat(hosts[n:], n).astype(np.float64),
            "start": np.full(n * len(parts), table.number(line, 1, "the arrival time")),
            "bytes": np.repeat(sizes / n, n),
        }
        into.add(block, np.full(n * len(parts), line.number).item)
    if found < count:
        raise table.error(header, f"{count:,} coflows are declared, but {found:,} follow")
    _note_surplus(lines, into)


def _coflow_racks(racks: int, endpoints: str | None, into: Collector) -> tuple[Ints, Ints]:
    """The first host and the number of hosts that stand for each of the file's racks."""
    topology = into.topology
    if endpoints is None:
        endpoints = "hosts" if topology and len(topology.tors) < racks else "racks"
    if topology and racks > (len(topology.tors) if endpoints == "racks" else topology.n_hosts):
        raise InputError(
            f"{into.path} needs {racks} racks, or as many hosts with endpoints=hosts, and the "
            f"topology has {len(topology.tors)} racks and {topology.n_hosts} hosts"
        )
    if endpoints == "hosts":
        into.note("each of the file's racks is one host (endpoints=hosts).")
        return np.arange(racks), np.ones(racks, np.int64)
    if topology is None:
        into.note("with no topology given, each rack has two hosts (endpoints=racks).")
        return 2 * np.arange(racks), np.full(racks, 2)
    into.note("coflows take turns on the hosts of each rack (endpoints=racks).")
    sizes = np.bincount(topology.racks)
    return np.cumsum(sizes) - sizes, sizes


def _address(table: Table, line: Line, column: int) -> tuple[int, int, int]:
    cell = line.cells[column] if column < len(line.cells) else ""
    if not (found := ADDRESS.fullmatch(cell)) or int(found[3]) < 2:
        raise table.error(line, f"{cell!r} is not a host's address, 10.pod.edge.host from 10.0.0.2")
    return int(found[1]), int(found[2]), int(found[3]) - 2


def _add_rows(rows: Iterator[Row], into: Collector) -> int:
    count = 0
    while batch := list(islice(rows, 10_000)):
        columns = np.array([values for _, values in batch], np.float64).T
        block = dict(zip(("src", "dst", "start", "bytes", "stop"), columns, strict=True))
        into.add(block, lambda row: batch[row][0].number)
        count += len(batch)
    return count


def _note_surplus(lines: Iterable[Line], into: Collector) -> None:
    if count := sum(1 for _ in lines):
        into.note(f"left out {count:,} line(s) past the declared count.")
