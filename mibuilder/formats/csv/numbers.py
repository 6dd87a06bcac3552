"""Parsing numbers in a table's cells. The decimal mark is inferred from the whole table."""

import math
import re
from collections.abc import Iterable

from mibuilder.core.encodings import TextError

_MISSING = frozenset(("", "n/a", "na", "nan", "#n/a", "null", "none", "<na>", "-", "--"))
_SPACES = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_TO_ASCII = {0x2212: "-"} | {0xFF00 + i: chr(0x20 + i) for i in range(11, 26)}  # full-width forms
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Return whether the cell is a number with either decimal mark."""
    return bool(_fitting_marks(cell))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """Return the decimal mark of these cells, or None if they use both or are ambiguous.

    `1,5` and `1.234,5` imply a comma. `1,234` is ambiguous, unless the delimiter is a semicolon,
    which programs use only when the comma is the decimal mark. `1.234` alone implies a point.
    """
    cells = list(cells)
    shown = shown_marks(cells)
    if shown:
        return shown.pop() if len(shown) == 1 else None
    if not any("," in cell and is_number(cell) for cell in cells):
        return "."
    has_points = any("." in cell and is_number(cell) for cell in cells)
    return "," if delimiter == ";" and not has_points else None


def shown_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the cells that can be read with only one of the two marks."""
    return {marks[0] for marks in map(_fitting_marks, set(cells)) if len(marks) == 1}


def parse_number(cell: str, decimal: str | None, line: int | None = None) -> float:
    """Return the cell's value. Without a `decimal` mark, it must be the same under both."""
    marks = _fitting_marks(cell)
    if decimal in marks:
        marks = [decimal]
    values = {float(_plain(cell).replace(_OTHER[m], "").replace(m, ".")) for m in marks}
    if len(values) > 1:
        low, high = sorted(values, key=abs)
        raise TextError(
            f"'{cell}' may be {low:g} or {high:.0f}, and the table does not settle which. "
            "Save it with decimal points and without thousands separators",
            line,
        )
    if not values or not math.isfinite(value := values.pop()):
        raise TextError(f"'{cell[:40]}' is not a number", line)
    return value


def _plain(cell: str) -> str:
    return _SPACES.sub("", cell.translate(_TO_ASCII))


def _fitting_marks(cell: str) -> list[str]:
    plain = _plain(cell)
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(plain)]
