"""Text files of rows and columns, however they were saved: delimiters, titles, decimal marks."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed._errors import InputError
from testbed.text._decoding import read_blocks
from testbed.text._limits import MAX_TEXT_FILE_BYTES

Decimal = Literal["point", "comma"]
Columns = dict[str, NDArray[np.float64]]
Locate = Callable[[int], int]
"""From the index of a row in a block to its line in the file."""

_HEAD_LINES = 200
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and not a comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+[!?])|//|%|```)')
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019 \xa0\u202f]*([eE][-+]?\d+)?\s?%?")
_GROUPED = {
    "point": re.compile(r"[-+]?[1-9]\d{0,2}([,'\u2019\s]\d{2,3})*[,'\u2019\s]\d{3}(\.\d*)?"),
    "comma": re.compile(r"[-+]?[1-9]\d{0,2}([.'\u2019\s]\d{3})+(,\d*)?"),
}


class Line(NamedTuple):
    number: int
    cells: list[str]  # stripped, without empty ones at the end

    @property
    def is_data(self) -> bool:
        """Mostly numbers, as no title or header is."""
        filled = [cell for cell in self.cells if cell]
        return 2 * sum(map(is_number, filled)) + is_number(self.cells[0]) > len(filled)


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


class Table:
    """Reads the first lines at once, to tell the layout, and the rest on request."""

    def __init__(
        self, path: Path, decimal: Decimal | None = None, limit: int = MAX_TEXT_FILE_BYTES
    ) -> None:
        self.path, self._limit = path, limit
        filled = ((number, text) for number, text in self._texts(0) if text.strip(" \t,;"))
        texts, self._comments = [], []
        for number, text in filled:
            if not _COMMENT.match(text):
                texts.append((number, text))
            elif not texts:
                self._comments = [(number, text.lstrip(" #/%"))]
            if len(texts) == _HEAD_LINES:
                break
        self.delimiter = _delimiter([text for _, text in texts])
        self.head = [line for entry in texts if (line := self._split(*entry)).cells]
        if not self.head:
            raise InputError(f"{path} is empty")
        self._decimal = decimal or self._decimal_mark()

    def headers(self) -> list[Line]:
        """What may name the columns, likeliest first: lines above the data, then a comment."""
        first = self.first_data
        above = [line for line in self.head if first is None or line.number < first.number]
        comments = [self._split(*comment) for comment in self._comments]
        return [*reversed(above), *(line for line in comments if line.cells)]

    @property
    def first_data(self) -> Line | None:
        return next((line for line in self.head if line.is_data), None)

    def from_line(self, first: Line) -> list[Line]:
        return [line for line in self.head if line.number >= first.number]

    def title_notes(self, first: Line) -> list[str]:
        count = self.head.index(first) if first in self.head else 0
        return [f"{self.path.name}: skipped {count} line(s) of title."] if count else []

    def lines(self, after: int = 0) -> Iterator[Line]:
        """Every line past that number, but for blank ones and comments."""
        return self._lines(self._texts(after))

    def error(self, line: Line, cause: str) -> InputError:
        return InputError(f"{self.where(line.number)}: {cause}")

    def where(self, number: int) -> str:
        return f"{self.path}, line {number}"

    def number(self, line: Line, column: int, what: str) -> float:
        return self.parse(line, line.cells[column] if column < len(line.cells) else "", what)

    def whole(self, line: Line, column: int, what: str) -> int:
        value = self.number(line, column, what)
        if not (0 <= value < 2**53 and value.is_integer()):
            raise self.error(line, f"{what} must be a whole number from 0 up, not {value:g}")
        return int(value)

    def parse(self, line: Line, cell: str, what: str) -> float:
        if not cell:
            raise self.error(line, f"{what} is missing")
        text = cell.replace("\u2212", "-")
        try:
            if _GROUPED[self._decimal].fullmatch(text):
                text = re.sub(r"[^-\d.]" if self._decimal == "point" else r"[^-\d,]", "", text)
            if self._decimal == "comma":
                text = text.translate({ord(","): ".", ord("."): ","})
            value = float(text)
        except ValueError:
            hint = f" with a decimal {self._decimal} (set `decimal`)" if is_number(cell) else ""
            raise self.error(line, f"{what} {cell[:40]!r} is not a number{hint}") from None
        if math.isnan(value):
            raise self.error(line, f"{what} is missing")
        return value

    def blocks(
        self,
        after: int,
        columns: Mapping[str, int],
        width: int,
        count: int | None = None,
        header: Sequence[str] = (),
        optional: Mapping[str, float] = {},
    ) -> Iterator[tuple[Columns, Locate]]:
        """Named columns of the rows below line `after`, in bounded memory. At most `count` rows."""
        left = math.inf if count is None else count
        for first, texts in self._text_blocks(after):
            if left <= 0:
                return

            def lines(first: int = first, texts: list[str] = texts) -> Iterator[Line]:
                found = self._lines(enumerate(texts, first))
                # Files that were joined end to end repeat their header.
                return (x for x in found if x.cells != header)

            def locate(row: int, lines: Callable[[], Iterator[Line]] = lines) -> int:
                return next(islice(lines(), row, None)).number

            block = self._parse_fast(texts, columns, width)
            if block is None or len(block[next(iter(columns))]) > left:
                wanted = islice(lines(), None if count is None else int(left))
                rows = [self._parse_row(line, columns, width, optional) for line in wanted]
                block = dict(zip(columns, np.array(rows).reshape(-1, len(columns)).T, strict=True))
            left -= len(block[next(iter(columns))])
            yield block, locate

    def _parse_fast(
        self, texts: list[str], columns: Mapping[str, int], width: int
    ) -> Columns | None:
        """NumPy's parser, for a block of plain numbers. None if it needs a closer look."""
        texts = [text for text in texts if text[:1].isdigit() or _has_cells(text)]
        if not texts:
            return None
        if self.delimiter and texts[0].endswith(self.delimiter):
            texts = [text.rstrip(self.delimiter) for text in texts]
        if self._decimal == "comma":
            if self.delimiter == ",":
                return None
            texts = "\n".join(texts).translate({ord(","): ".", ord("."): ","}).split("\n")
        fields = [(str(n), "f8" if n in columns.values() else "U1") for n in range(width)]
        try:
            rows = np.loadtxt(
                texts, fields, comments=None, delimiter=self.delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        block = {name: rows[str(column)] for name, column in columns.items()}
        sound = len(rows) == len(texts) and not any(np.isnan(x).any() for x in block.values())
        return block if sound else None

    def _parse_row(
        self, line: Line, columns: Mapping[str, int], width: int, optional: Mapping[str, float]
    ) -> list[float]:
        cells = line.cells + [""] * (width - len(line.cells))
        if len(cells) > width:
            raise self.error(line, f"expected {width} columns, found {len(cells)}")
        row = [
            optional[name]
            if name in optional and not cells[column]
            else self.parse(line, cells[column], name)
            for name, column in columns.items()
        ]
        if not self.delimiter and len(line.cells) < width - len(optional):
            raise self.error(line, f"expected {width} columns, found {len(line.cells)}")
        return row

    def _text_blocks(self, after: int) -> Iterator[tuple[int, list[str]]]:
        first = 1
        for block in read_blocks(self.path, self._limit):
            texts = block[:-1].split("\n")
            skipped = max(after + 1 - first, 0)
            if skipped < len(texts):
                yield first + skipped, texts[skipped:]
            first += len(texts)

    def _texts(self, after: int) -> Iterator[tuple[int, str]]:
        for first, texts in self._text_blocks(after):
            yield from enumerate(texts, first)

    def _lines(self, texts: Iterator[tuple[int, str]]) -> Iterator[Line]:
        for number, text in texts:
            if _has_cells(text) and (line := self._split(number, text)).cells:
                yield line

    def _split(self, number: int, text: str) -> Line:
        if "#" in text and '"' not in text:
            text = re.sub(r"(?<=\d)\s+#.*", "", text)
        if not self.delimiter or (self.delimiter == "\t" and "\t" not in text):
            cells = [cell.strip('"') for cell in text.rstrip(",; ").split()]
        elif '"' in text:
            try:
                cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{self.where(number)}: {error}") from None
        else:
            cells = text.split(self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return Line(number, cells)

    def _decimal_mark(self) -> Decimal:
        cells = [(line, x) for line in self.head if line.is_data for x in line.cells]
        cells = [(line, x) for line, x in cells if is_number(x)]
        commas = [(line, x) for line, x in cells if "," in x]
        points = [x for _, x in cells if "." in x]
        if any(not _GROUPED["point"].fullmatch(x) for _, x in commas):
            # Both marks in one file: the rarer is the mistake, and the error will show its line.
            true_points = sum(not _GROUPED["comma"].fullmatch(x) for x in points)
            return "point" if true_points > len(commas) else "comma"
        if any(x.count(",") > 1 or "." in x for _, x in commas):
            return "point"
        if any(not _GROUPED["comma"].fullmatch(x) for x in points):
            return "point"
        if any(x.count(".") > 1 for x in points):
            return "comma"
        if commas and (points or self.delimiter != ";"):
            line, cell = commas[0]
            raise self.error(line, f"{cell!r} can be read two ways; set decimal=point or comma")
        return "comma" if self.delimiter == ";" and not points else "point"


def _has_cells(text: str) -> bool:
    return bool(text.strip(' \t,;"')) and not _COMMENT.match(text)


def _delimiter(texts: Sequence[str]) -> str | None:
    """None stands for any run of white space."""
    rows = [t for t in texts if sum(map(str.isdigit, t[:200])) > sum(map(str.isalpha, t[:200]))]
    rows = [text[:2000] for text in rows or texts]
    # A count on a line of its own says nothing about the delimiter.
    rows = [text for text in rows if not re.fullmatch(r"\s*[\d.]+\s*", text)]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, text)) for text in rows) > len(rows)

    for delimiter in ";|":
        if usual(re.escape(delimiter)):
            return delimiter
    if usual(r"\t") and not usual(r",\t"):
        # Tabs that merely line columns up come in runs, or mixed with spaces.
        return None if usual(r"\d +\d|\d\t\t+\d") else "\t"
    # With a decimal comma, "1000 0,5" has a comma too, but never two in one word.
    spaced = usual(r"\d +\d") and not usual(r", |,\S*,")
    return "," if usual(",") and not spaced else None
