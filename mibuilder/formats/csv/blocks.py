"""The rows of a table of any size, parsed by pyarrow a few megabytes at a time."""

import codecs
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices
from mibuilder.core.encodings import TextError, decode_text
from mibuilder.formats.csv.layout import COMMENT_MARKS, column_key, split_line, trimmed
from mibuilder.formats.csv.numbers import is_missing, is_number, parse_number, shown_marks
from mibuilder.formats.csv.tables import TableLayout
from mibuilder.formats.native import most_unpacked

CellKind = Literal["number", "number_or_nan", "text"]

_BLOCK_BYTES = 2**22
_APART = b"\x1f"  # between the cells of a repaired line, so that no quoting is needed
_NUMBER_BEGINS = frozenset(b"0123456789-")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+[,;\t])")
_ROWS_COMPARED = 200


class RowBlock(NamedTuple):
    lines: Indices
    columns: Mapping[int, Any]
    """pyarrow arrays of float64 or text, with null for an empty cell."""


class Rows:
    """Iterating yields blocks of rows, or raises TextError. A truncated last line sets `is_cut`."""

    def __init__(
        self, path: Path, layout: TableLayout, kinds: Sequence[CellKind], note: int | None = None
    ) -> None:
        """`note` is the column for the text of a short line that has only a time and that text."""
        self.is_cut = False
        self._path, self._layout, self._kinds, self._note = path, layout, kinds, note
        self._delimiter = layout.delimiter.encode()
        self._header = [column_key(name) for name in layout.header]
        self._above = {line.strip() for line in layout.preamble}
        # Some programs omit empty cells at the end of a line, but only in mostly empty columns.
        widths = Counter(map(len, layout.rows)).most_common(1)
        self._fewest = min(widths[0][0] if widths else 0, len(kinds) - layout.unnamed)

    def __iter__(self) -> Iterator[RowBlock]:
        number, cells = self._layout.skipped_lines, 0
        most = most_unpacked(self._path.stat().st_size) // 8
        for lines, is_last in _line_blocks(self._path, self._layout):
            first, number = number + 1, number + len(lines)
            if (cells := cells + sum(map(bool, lines)) * len(self._kinds)) > most:
                raise TextError("its header names far more columns than its lines hold", first)
            kept, numbers = self._repaired(lines, first, is_last)
            if kept:
                yield RowBlock(np.array(numbers), self._parsed(kept, numbers))

    def _repaired(
        self, lines: list[bytes], first: int, is_last: bool
    ) -> tuple[list[bytes], list[int]]:
        """Return the lines that are rows, each with a cell for every column, and their numbers."""
        kept, numbers, gaps = [], [], len(self._kinds) - 1
        delimiter, fewest = self._delimiter, self._fewest - 1
        if is_last and self._ends_cut(lines):
            self.is_cut, lines = True, lines[:-1]
        is_spaced, header = delimiter == b" ", self._layout.delimiter.join(self._header).encode()
        for number, line in enumerate(lines, first):
            count = line.count(delimiter)
            is_plain = line and line[0] in _NUMBER_BEGINS and b'"' not in line and not is_spaced
            if is_plain and fewest <= count <= gaps and line != header:
                kept.append(line.replace(delimiter, _APART) + _APART * (gaps - count))
            elif (cells := self._cells(line.decode(), number)) is not None:
                kept.append(
                    _APART.join(c.encode() for c in cells) + _APART * (gaps + 1 - len(cells))
                )
            else:
                continue
            numbers.append(number)
        return kept, numbers

    def _cells(self, line: str, number: int) -> list[str] | None:
        """Return an irregular line's cells, or None if it is not a data row."""
        text, delimiter = line.strip(), self._layout.delimiter
        is_comment = text.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)
        if not line.strip(' "') or text in self._above or is_comment:
            return None
        cells = split_line(line, delimiter)
        if self._header and [column_key(cell) for cell in cells] == self._header:
            return None
        if cells and tuple(cells) == self._layout.units:
            return None
        width = len(self._kinds)
        if len(cells) > width:
            raise TextError(
                f"it has {len(cells)} cells, but the table has {width} columns. Fix the line, and "
                "do not use decimal commas in a comma-separated file",
                number,
            )
        if not cells or max(len(cells), line.count(delimiter) + (delimiter != " ")) >= self._fewest:
            return cells or [""]
        if self._note and sum(map(bool, cells)) == 2 and cells[0] and not is_number(cells[-1]):
            return [cells[0], *[""] * (self._note - 1), cells[-1]]
        raise TextError(
            f"it has {len(cells)} cells, but the table has {width} columns. Fix or remove it",
            number,
        )

    def _ends_cut(self, lines: Sequence[bytes]) -> bool:
        """Return whether a last line without a newline lacks cells, or digits of its last cell."""
        tail = [line.decode().split(self._layout.delimiter) for line in lines[-_ROWS_COMPARED:]]
        *before, last = (trimmed(cells) for cells in tail)
        if not last:
            return False
        if len(tail[-1]) < self._fewest:
            return True
        is_text = len(last) <= len(self._kinds) and self._kinds[len(last) - 1] == "text"
        sizes = [len(cells[-1]) for cells in before if len(cells) == len(last)]
        is_open = len(last) == len(tail[-1]) and (not is_text or len(set(sizes)) == 1)
        return is_open and bool(sizes) and len(last[-1]) < min(sizes)

    def _parsed(self, lines: Sequence[bytes], numbers: Sequence[int]) -> dict[int, Any]:
        import pyarrow as pa

        data = b"\n".join(lines) + b"\n"
        texts = {i for i, kind in enumerate(self._kinds) if kind == "text"}
        if self._layout.decimal:
            try:
                return self._arrow(data, texts)
            except pa.ArrowInvalid:
                pass  # some cell is odd, and the slower way below finds or repairs it
        columns = self._arrow(data, range(len(self._kinds)))
        return {
            i: cells if i in texts else self._numbers(cells, i, numbers)
            for i, cells in columns.items()
        }

    def _arrow(self, data: bytes, texts: Collection[int]) -> dict[int, Any]:
        import pyarrow as pa
        from pyarrow import csv

        types = {
            str(i): pa.string() if i in texts else pa.float64() for i in range(len(self._kinds))
        }
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=list(types)),
            csv.ParseOptions(delimiter=_APART.decode(), quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types,
                null_values=[""],
                strings_can_be_null=True,
                decimal_point=self._layout.decimal or ".",
            ),
        )
        return {i: column.combine_chunks() for i, column in enumerate(table.columns)}

    def _numbers(self, cells: Any, column: int, lines: Sequence[int]) -> Any:
        import pyarrow as pa
        from pyarrow import compute

        cells = compute.utf8_trim_whitespace(cells)
        own = shown_marks(filter(None, cells[:_ROWS_COMPARED].to_pylist()))
        decimal = own.pop() if len(own) == 1 else self._layout.decimal
        digits = rf"^-?\d+([{decimal}]\d+)?([eE][-+]?\d\d?)?$" if decimal else r"^-?\d+$"
        is_plain = compute.match_substring_regex(cells, digits).fill_null(False)
        plain = compute.replace_substring(compute.if_else(is_plain, cells, "nan"), ",", ".")
        values = np.array(plain.cast(pa.float64()))
        is_empty = np.array(compute.equal(cells, "").fill_null(True))
        for row in np.flatnonzero(~np.array(is_plain) & ~is_empty).tolist():
            values[row] = self._number(cells[row].as_py(), column, decimal, lines[row])
        return pa.array(values, mask=is_empty)

    def _number(self, cell: str, column: int, decimal: str | None, line: int) -> float:
        if is_number(cell):
            return parse_number(cell, decimal, line)
        is_void = is_missing(cell) or cell.casefold().lstrip("+-") in ("nan", "inf", "infinity")
        if is_void or self._kinds[column] == "number_or_nan":
            return math.nan
        # The message does not repeat the cell, as a stray line may contain a name or a date.
        raise TextError(f"its cell in column {column + 1} is not a number. Fix or clear it", line)


def _line_blocks(path: Path, layout: TableLayout) -> Iterator[tuple[list[bytes], bool]]:
    """Yield blocks of UTF-8 lines, and whether the block ends the file without a final newline."""
    decoder = codecs.getincrementaldecoder(layout.encoding)("replace")
    lines: list[bytes] = []
    rest, seen = b"", layout.skipped_lines
    with path.open("rb") as file:
        file.seek(layout.offset)
        for data in iter(partial(file.read, _BLOCK_BYTES), b""):
            if lines:
                yield lines, False
            seen += len(lines)
            data = rest + (data if layout.encoding == "utf-8" else decoder.decode(data).encode())
            end = (data.rfind(b"\n") + 1) or (data.rstrip(b"\r").rfind(b"\r") + 1)
            lines, rest = _lines(data[:end], seen), data[end:]
            if len(rest := rest.rstrip(b"\0\x1a")) > _BLOCK_BYTES:
                raise TextError("it is longer than any row of samples", seen + len(lines) + 1)
    yield lines + _lines(rest, seen + len(lines)), bool(rest.strip()) and rest[-1:] != b"\r"


def _lines(data: bytes, before: int) -> list[bytes]:
    if not data.isascii() or any(odd in data for odd in (b"\0", b"\r\r\n", _APART)):
        try:
            data = decode_text(data).encode()
        except TextError as error:
            raise TextError(error.problem, before + (error.line or 1)) from error
    return data.splitlines()
