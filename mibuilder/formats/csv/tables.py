"""Reading delimited text: the layout of a large file, or the whole of a small one.

Everything here raises TextError, whose `within(name)` gives the message for the user.
"""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.encodings import TextError, decode_text, legible, unicode_form
from mibuilder.core.errors import some
from mibuilder.formats.csv.layout import (
    COMMENT_MARKS,
    Frame,
    column_key,
    find_frame,
    split_line,
    trimmed,
)
from mibuilder.formats.csv.numbers import decimal_mark, is_missing, parse_number, shown_marks

LARGEST_TABLE = 2**24  # bytes that are read whole
MOST_LINES = 250_000
MOST_CELLS = 5_000_000
_HEAD_BYTES = 2**18
_HEAD_LINES = 200


class TableLayout(NamedTuple):
    """The layout found in a file's first lines: enough to hand the rest to a fast parser."""

    encoding: str
    """`utf-8`, or a form of UTF-16 or UTF-32. A legacy code page counts as `utf-8`, so read
    cells of text as bytes and pass them to `decode_text`."""
    delimiter: str
    """A space stands for any run of spaces."""
    decimal: str | None
    """None if the head shows both marks, or only numbers such as `1,234`."""
    header: tuple[str, ...]
    """The columns' names without padding, or nothing if the file has no header."""
    units: tuple[str, ...]
    """The cells of a line of units under the header, if there is one."""
    preamble: tuple[str, ...]
    """The lines above the header."""
    skipped_lines: int
    offset: int
    """Where the first row begins, in bytes."""
    rows: tuple[tuple[str, ...], ...]
    """The first rows, without empty cells at their ends."""
    unnamed: int = 0
    """How many names at the end of `header` the file lacks. A row may lack their cells too."""


class TableRow(NamedTuple):
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """A small table, whose rows all have a cell for each column."""

    header: tuple[str, ...]
    rows: tuple[TableRow, ...]
    delimiter: str
    units: tuple[str, ...] = ()

    def find(self, name: str) -> int | None:
        """Return the column of this name, in any letter case and with any spacing."""
        found = [i for i, cell in enumerate(self.header) if cell == name] or [
            i for i, cell in enumerate(self.header) if column_key(cell) == column_key(name)
        ]
        if len({tuple(row.cells[i] for row in self.rows) for i in found}) > 1:
            raise TextError(f"its header has '{name}' twice. Rename one of the two columns")
        return found[0] if found else None

    def column(self, name: str) -> int:
        if (found := self.find(name)) is None:
            raise TextError(f"it has no column '{name}'. Its columns: {some(self.header, 20)}")
        return found

    def texts(self, column: int) -> list[str | None]:
        """Return a column's cells, with None for `n/a` and empty ones."""
        cells = [legible(row.cells[column], row.line) for row in self.rows]
        return [None if cell.casefold() in ("", "n/a") else cell for cell in cells]

    def numbers(self, column: int) -> list[float | None]:
        """Return a column's values, with None for `n/a`, `NaN` and empty cells."""
        return [self.number(row, column) for row in self.rows]

    def number(self, row: TableRow, column: int) -> float | None:
        cell = row.cells[column]
        return None if is_missing(cell) else parse_number(cell, self._decimals[column], row.line)

    @cached_property
    def _decimals(self) -> list[str | None]:
        """Each column's decimal mark: the one that it shows, or else the table's."""
        columns = list(zip(*(row.cells for row in self.rows), strict=True))
        common = decimal_mark((cell for cells in columns for cell in cells), self.delimiter)
        shown = [shown_marks(cells) for cells in columns]
        return [own.pop() if len(own) == 1 else None if own else common for own in shown]


def sniff_layout(path: Path, names: Collection[str] = ()) -> TableLayout:
    """Return the layout of a file of any size. `names` are columns that its header may have."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding, mark = unicode_form(head)
    # Latin-1 keeps every byte, so that the lengths of lines add up to an offset.
    codec = "latin-1" if encoding == "utf-8" else encoding
    raw = re.findall(r"[^\r\n]*(?:\r{0,2}\n|\r)|[^\r\n]+", head[mark:].decode(codec, "replace"))
    raw = (raw[:-1] or raw if len(head) == _HEAD_BYTES else raw)[:_HEAD_LINES]
    lines = decode_text(head[:mark] + "".join(raw).encode(codec)).split("\n")
    frame = find_frame(lines, names)
    rows = [tuple(c) for line in lines[frame.body :] if (c := split_line(line, frame.delimiter))]
    return TableLayout(
        encoding,
        frame.delimiter,
        decimal_mark((cell for row in rows for cell in row), frame.delimiter),
        frame.header,
        frame.units,
        tuple(line for line in lines[: frame.top] if line.strip()),
        frame.body,
        mark + len("".join(raw[: frame.body]).encode(codec)),
        tuple(rows),
    )


def read_table(path: Path, names: Collection[str] = (), expected: Iterable[str] = ()) -> Table:
    """Read a small table whole.

    `names` are columns that its header may have, and `expected` is text that its cells may hold.
    """
    with path.open("rb") as file:
        data = file.read(LARGEST_TABLE + 1)
    if len(data) > LARGEST_TABLE:
        raise TextError(f"it is larger than the {LARGEST_TABLE >> 20} MiB that a table may be")
    return parse_table(decode_text(data, [*names, *expected]), names)


def parse_table(text: str, names: Collection[str] = ()) -> Table:
    if text.count("\n") > MOST_LINES:
        raise TextError(f"it has more than the {MOST_LINES:,} lines that a table may have")
    lines = text.split("\n")
    frame = find_frame([line[:_HEAD_BYTES] for line in _head(lines)], names)
    rows = [row for row in _rows(lines, frame) if row.cells != frame.header]
    width = len(frame.header) or max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MOST_CELLS:
        raise TextError(f"it has more than the {MOST_CELLS:,} cells that a table may have")
    for line, cells in rows:
        if len(cells) > width:
            cause = "a decimal comma or other comma" if frame.delimiter == "," else "a delimiter"
            raise TextError(
                f"it has {len(cells)} cells, but the header names {width}. Name every column, "
                f"and put quotes around a cell with {cause} in it",
                line,
            )
    padded = (TableRow(line, cells + ("",) * (width - len(cells))) for line, cells in rows)
    return Table(frame.header, tuple(padded), frame.delimiter, frame.units)


def _head(lines: Sequence[str]) -> Sequence[str]:
    """Return the first lines, but fewer if they are very long."""
    sizes = accumulate(map(len, lines[:_HEAD_LINES]))
    return lines[: 2 + sum(size < _HEAD_BYTES for size in sizes)]


def _rows(lines: Sequence[str], frame: Frame) -> Iterator[TableRow]:
    body = (_without_comment(line).rstrip(" ") + "\n" for line in lines[frame.body :])
    reader = csv.reader(body, delimiter=frame.delimiter, skipinitialspace=True)
    line = frame.body + 1
    try:
        for cells in reader:
            # A quote that is never closed would silently swallow the rows after it.
            if any(cell.count("\n") and _holds_rows(cell, frame) for cell in cells):
                raise TextError("it opens a quote that it does not close. Remove the quote", line)
            if kept := trimmed(cells):
                yield TableRow(line, tuple(kept))
            line = frame.body + reader.line_num + 1
    except csv.Error as error:
        raise TextError("it has a cell that does not end. Check its quotes", line) from error


def _without_comment(line: str) -> str:
    is_comment = line.startswith(tuple(f"{mark} " for mark in COMMENT_MARKS))
    return "" if is_comment else line


def _holds_rows(cell: str, frame: Frame) -> bool:
    later = cell.split("\n")[1:]
    return cell.endswith("\n") or any(
        line.count(frame.delimiter) >= max(1, len(frame.header) - 1) for line in later
    )
