"""What people call the columns of a trace, and the units that they put in the names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_NAMES = {
    "src": r"(src|source|sender|from)(host|id|node)*",
    "dst": r"(dst|dest|destination|receiver|target|to)(host|id|node)*",
    "start": r"(flow)?(start|arrival|begin)(time)?|time|timestamp|t",
    "bytes": r"(flow|payload)?(size|bytes)",
    "stop": r"stop(time)?",
}
_TIME_UNITS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3}
_TIME_UNITS |= dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
_SIZE_UNITS = {"b": 1.0, "byte": 1.0, "bytes": 1.0, "kb": 1e3, "mb": 1e6, "gb": 1e9}
_SIZE_UNITS |= {"kib": 2.0**10, "mib": 2.0**20, "gib": 2.0**30, "packets": 1460.0, "pkts": 1460.0}

REQUIRED = ("src", "dst", "start", "bytes")


class Column(NamedTuple):
    position: int
    unit: float | None  # in seconds or bytes, if the name states one


def find_columns(header: Sequence[str]) -> dict[str, list[Column]]:
    """For each role, the columns that could fill it. Our own name for it beats the others."""
    found: dict[str, list[Column]] = {}
    own: dict[str, list[Column]] = {}
    for position, name in enumerate(header):
        words = _words(name)
        for role, pattern in _NAMES.items():
            units = {"bytes": _SIZE_UNITS, "start": _TIME_UNITS, "stop": _TIME_UNITS}.get(role, {})
            unit = units.get(words[-1]) if words else None
            stem = "".join(words[:-1] if unit and len(words) > 1 else words)
            if re.fullmatch(pattern, stem):
                found.setdefault(role, []).append(Column(position, unit))
                if stem == role:
                    own.setdefault(role, []).append(Column(position, unit))
    return found | own


def size_unit_of(name: str) -> float | None:
    return next((_SIZE_UNITS[word] for word in reversed(_words(name)) if word in _SIZE_UNITS), None)


def _words(name: str) -> list[str]:
    """`startMs`, `Start (ms)` and `start_ms` all give start, ms."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())
