"""Trace files: tells the format from the content, and reads those that are plain tables."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from testbed._errors import InputError
from testbed.text._limits import MAX_FLOWS, MAX_TRACE_FILE_BYTES, check_limit
from testbed.text._parameters import Period, Size, Time
from testbed.text._table import Decimal, Line, Table
from testbed.text._units import format_time
from testbed.topology._model import Topology
from testbed.traffic import _formats
from testbed.traffic._collector import Collector
from testbed.traffic._columns import REQUIRED, find_columns
from testbed.traffic._generator import LIST, Generator
from testbed.traffic._trace import Trace

FORMAT = 1
FORMAT_KEY = b"testbed.format"  # in a Parquet file's metadata

TraceFormat = Literal["native", "dct2gen", "hpcc", "conweave", "htsim", "coflow", "hedera"]


class TraceFile(Generator):
    """A trace in a file. Whatever is left unset follows from the content."""

    file: str = Field(description="the path")
    format: TraceFormat | None = Field(None, description="the layout")
    first_host: int | None = Field(None, ge=0, le=10**9, description="the file's name for host 0")
    time_unit: Period | None = Field(
        None, ge=1e-15, le=1e5, description="one unit of the file's times, as in 1ms"
    )
    size_unit: Size | None = Field(None, description="one unit of the file's sizes, as in 1kB")
    origin: Time | None = Field(
        None, le=1e10, description="the time in the file at which the run starts"
    )
    columns: Annotated[tuple[str, ...], LIST] | None = Field(
        None, description="the columns' names, as in id+src+dst+bytes+start"
    )
    decimal: Decimal | None = Field(None, description="the decimal mark: point or comma")
    endpoints: Literal["racks", "hosts"] | None = Field(
        None, description="what the racks of a coflow file stand for"
    )

    def files(self) -> list[Path]:
        return [Path(self.file)]

    def default_duration_s(self) -> float:
        return math.inf

    def generate(self, topology: Topology, duration_s: float, rng: np.random.Generator) -> Trace:
        return self.read(topology, duration_s)

    def read(self, topology: Topology | None, duration_s: float = math.inf) -> Trace:
        path = Path(self.file)
        into = Collector(
            path, topology, self.first_host, self.time_unit, self.size_unit, self.origin
        )
        if is_parquet(path):
            format: TraceFormat = "native"
            self._read_parquet(into)
        else:
            table = Table(path, self.decimal, MAX_TRACE_FILE_BYTES)
            format = self.format or self._recognise(table)
            if format in ("native", "dct2gen"):
                self._read_rows(table, into, format)
            elif format in ("hpcc", "conweave"):
                _formats.read_hpcc(
                    table, into, _roles(self.columns, into) if self.columns else None
                )
            elif format == "coflow":
                _formats.read_coflow(table, into, self.endpoints)
            elif format == "htsim":
                _formats.read_htsim(table, into)
            else:
                _formats.read_hedera(table, into)
        hosts = "the topology's node numbers" if into.node_ids else f"first_host={into.first_host}"
        into.notes.insert(
            0,
            f"{path.name}: read with format={format}, {hosts}, time_unit="
            f"{_time_unit(into.time_unit or 1)} and size_unit={into.size_unit or 1:.15g}B.",
        )
        return into.finish(duration_s)

    def _recognise(self, table: Table) -> TraceFormat:
        top = [line.cells for line in table.head[:20]]
        if any(_formats.ADDRESS.fullmatch(cells[0]) and len(cells) > 7 for cells in top):
            return "hedera"
        if any(re.fullmatch(r"(?i)(nodes|connections) \d+", " ".join(cells)) for cells in top):
            return "htsim"
        if header := _header(table):
            # A comment that names the columns does not change how a file numbers its hosts.
            ends = [
                x.position
                for end in ("src", "dst")
                for x in find_columns(header.cells).get(end, ())
            ]
            has_zero = any(line.cells[n : n + 1] == ["0"] for line in table.head for n in ends)
            if header in table.head or (has_zero and len(table.head[0].cells) > 2):
                return "native"
        rows = table.from_line(table.first_data) if table.first_data else []
        widths = [len(line.cells) for line in rows[:2]]
        if widths[:1] == [1]:
            return "conweave" if widths == [1, 5] else "hpcc"
        if widths[:1] == [2] and ":" in rows[:2][-1].cells[-1]:
            return "coflow"
        if self.columns:
            return "native"
        if widths[:1] == [4] or header:
            return "dct2gen"
        is_topology = table.head[0].cells[0].startswith(("<", "graph")) or any(
            line.cells[2:3] and line.cells[2].endswith("bps") for line in rows[:5]
        )
        if is_topology:
            raise InputError(f"{table.path} looks like a topology; give it to --topology")
        raise table.error(
            rows[0] if rows else table.head[0],
            "not a trace or a CDF in a known layout; give it the header src,dst,start_s,bytes, "
            "or set format or columns",
        )

    def _read_rows(self, table: Table, into: Collector, format: TraceFormat) -> None:
        header = _header(table)
        if header and not self.columns:
            names, where = header.cells, table.where(header.number)
        else:
            names, where = list(self.columns or REQUIRED), "columns"
        first = header or _formats.first_row(table)
        if not (header or self.columns or self.format):
            _check_order(table, first)
        columns = _roles(names, into, where)
        into.assume(first_host=1 if format == "dct2gen" else 0)
        into.notes += table.title_notes(first)
        after, cells = (header.number, header.cells) if header else (first.number - 1, [])
        optional = {"stop": math.inf} if "stop" in columns else {}
        for block, locate in table.blocks(
            after, columns, len(names), header=cells, optional=optional
        ):
            into.add(block, locate)

    def _read_parquet(self, into: Collector) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        into.row_word = "row"
        try:
            with pq.ParquetFile(into.path) as file:
                version = (file.schema_arrow.metadata or {}).get(FORMAT_KEY, b"%d" % FORMAT)
                if version != b"%d" % FORMAT:
                    raise InputError(f"{into.path} has a newer format; this testbed reads {FORMAT}")
                check_limit(f"rows in {into.path}", file.metadata.num_rows, MAX_FLOWS)
                names = file.schema_arrow.names
                roles = _roles((self.columns or names)[: len(names)], into, str(into.path))
                into.assume()
                first = 1
                for batch in file.iter_batches(1 << 18, columns=[names[n] for n in roles.values()]):
                    rows, block = range(first, first + len(batch)), {}
                    for role, position in roles.items():
                        column = batch[names[position]]
                        if hasattr(column.type, "unit"):
                            into.time_unit = 1.0
                            per_s = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[
                                column.type.unit
                            ]
                            ticks = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
                            column = pa.array(ticks // per_s + ticks % per_s / per_s)
                        column = column.cast(pa.float64(), safe=False)
                        values = column.to_numpy(zero_copy_only=False)
                        if (missing := np.isnan(values)).any() and role != "stop":
                            row = rows[missing.argmax()]
                            raise InputError(f"{into.path}, row {row}: {role} is missing")
                        block[role] = np.where(missing, np.inf, values)
                    into.add(block, rows.__getitem__)
                    first = rows.stop
        except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
            raise InputError(f"{into.path}: {error}") from None


def is_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _header(table: Table) -> Line | None:
    """The line that names the columns. With half of the names it is one, and lacks the rest."""
    for line in table.headers():
        found = len(find_columns(line.cells))
        if found >= 4 or (found >= 2 and line in table.head and _fits(table, line)):
            return line
    return None


def _fits(table: Table, header: Line) -> bool:
    return table.first_data is None or len(header.cells) == len(table.first_data.cells)


def _roles(names: Sequence[str], into: Collector, where: str = "columns") -> dict[str, int]:
    """The position of each column that we read. Units in their names go to the collector."""
    found = find_columns(names)
    for role in (*REQUIRED, *found):
        if len(found.get(role, ())) != 1:
            raise InputError(
                f"{where}: {'several columns' if role in found else 'no column'} for {role} among "
                f"{', '.join(map(repr, names[:20]))}; name them in order, as in "
                "columns=src+dst+start+bytes"
            )
    start_unit = found["start"][0].unit
    if "stop" in found and found["stop"][0].unit not in (None, start_unit or 1):
        raise InputError(f"{where}: start and stop must be in the same unit")
    into.time_unit = into.time_unit or start_unit
    into.size_unit = into.size_unit or found["bytes"][0].unit
    return {role: columns[0].position for role, columns in found.items()}


def _check_order(table: Table, first: Line) -> None:
    """Four bare columns are DCT2Gen's, unless a header or the numbers themselves cast doubt."""
    for above in table.headers()[:1]:
        if above in table.head and table.delimiter and _fits(table, above):
            raise table.error(
                above, "these names are not known; set them, as in columns=src+dst+start+bytes"
            )
    rows = [line for line in table.from_line(first) if len(line.cells) == 4]
    third = [table.number(line, 2, "start") for line in rows]
    fourth = [table.number(line, 3, "bytes") for line in rows]
    if all(value.is_integer() for value in third) and min(third) > max(fourth) >= 0:
        raise table.error(
            first,
            "the order of the columns cannot be told; set it, as in columns=src+dst+bytes+start",
        )


def _time_unit(seconds: float) -> str:
    return "1ps" if seconds == 1e-12 else format_time(seconds).replace(" ", "").replace("µ", "u")
