"""Writes traces, as native CSV or Parquet or in DCT2Gen's layout."""

import gzip
from pathlib import Path
from typing import Literal

from testbed._errors import InputError
from testbed.text._output import whole_file
from testbed.traffic._trace import Trace
from testbed.traffic.formats._parquet import FORMAT, FORMAT_KEY

OutputFormat = Literal["csv", "parquet", "dct2gen"]


def write_trace(
    trace: Trace, path: Path, format: OutputFormat | None = None, overwrite: bool = False
) -> None:
    """Without a format, the name decides. Text is compressed if the name ends in `.gz`."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    format = format or ("parquet" if path.suffix.lower() in (".parquet", ".pq") else "csv")
    first = 1 if format == "dct2gen" else 0
    columns = {"src": trace.src + first, "dst": trace.dst + first}
    table = pa.table(columns | {"start_s": trace.start_s, "bytes": trace.bytes})
    if trace.backlogged.any():
        if format == "dct2gen":
            raise InputError("DCT2Gen's format has no backlogged flows; write csv or parquet")
        table = table.append_column("stop_s", pa.array(trace.stop_s))
    with whole_file(path, overwrite) as draft:
        if format == "parquet":
            table = table.replace_schema_metadata({FORMAT_KEY: str(FORMAT)})
            pyarrow.parquet.write_table(table, draft, compression="zstd")
            return
        packed = path.suffix.lower() == ".gz"
        with gzip.open(draft, "wb", compresslevel=3) if packed else draft.open("wb") as file:
            if format == "csv":
                file.write(",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
