"""The sections of SNDlib's native text, which holds a network and its demands in one file."""

import re
from collections.abc import Iterator
from pathlib import Path

from testbed._errors import InputError


def is_sndlib(text: str) -> bool:
    return bool(re.search(r"(?m)^\W{0,3}SNDlib native format|^NODES *\(", text))


def sndlib_rows(path: Path, text: str, section: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line between `SECTION (` and `)`."""
    inside = False
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.partition("#")[0].strip()
        if inside and line == ")":
            return
        if inside and (words := re.findall(r"[^\s()]+", line)):
            yield number, words
        inside = inside or bool(re.fullmatch(rf"{section}\s*\(", line))
    raise InputError(f"{path}: the section {section} {'does not end' if inside else 'is missing'}")
