"""Finding the delimiter and the header in the first lines of delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

from mibuilder.core.encodings import TextError
from mibuilder.formats.csv.numbers import is_missing, is_number

COMMENT_MARKS = ("#", "%", "//")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_STAMP = re.compile(r"(?:\d{1,4}([-/.])\d\d?\1\d|\d+:\d\d)[^;\t]*")
_UNIT = re.compile(r"[\[(]?(?:[uµμmn]?v|m?s|sec|seconds|samples?|hz|g|-|)[\])]?", re.IGNORECASE)

_Rows = dict[int, list[str]]


class Frame(NamedTuple):
    """Where a table lies in its lines, which are counted from 0."""

    delimiter: str
    header: tuple[str, ...]
    units: tuple[str, ...]
    top: int
    """The header's line, or the first row's if there is no header."""
    body: int


def column_key(name: str) -> str:
    """Return a column's name in lower case, with spaces and punctuation normalised."""
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell longer than the module takes
        cells = line.split(delimiter)
    return trimmed(cells)


def trimmed(cells: Sequence[str]) -> list[str]:
    """Return the cells without padding, and without the empty ones at the end."""
    kept = [cell.strip().strip("\u200b") for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def find_frame(lines: Sequence[str], names: Collection[str]) -> Frame:
    """Return the best way to divide the lines, or raise TextError if they are all empty."""
    filled = {i: line for i, line in enumerate(lines) if line.strip(' \t,;"\u00a0')}
    delimiters: Sequence[str] = _DELIMITERS
    if filled and (declared := _DECLARED.fullmatch(filled[min(filled)].strip(" "))):
        delimiters = [declared[1]]
        del filled[min(filled)]
    keys, ranked = {column_key(name) for name in names}, []
    for delimiter in delimiters:
        rows = {i: cells for i, line in filled.items() if (cells := split_line(line, delimiter))}
        if rows:
            frame = _frame(rows, delimiter, keys)
            ranked.append((_merit(frame, rows, keys), frame))
    if not ranked:
        raise TextError("it is empty")
    return max(ranked, key=lambda pair: pair[0])[1]


def _merit(frame: Frame, rows: _Rows, keys: Collection[str]) -> tuple[int, ...]:
    """Score a way to split the lines. Ties go to the earlier delimiter: a comma may be decimal."""
    body = [cells for i, cells in rows.items() if i >= frame.body] or [list(frame.header)]
    divides = sum(len(cells) > 1 for cells in body) > len(body) / 2
    named = sum(column_key(name) in keys for name in frame.header)
    if frame.delimiter == " ":  # a last resort, since labels and time stamps may contain spaces
        divides &= not any(re.search("[\t;|]|,$", cell) for cells in body for cell in cells)
        divides &= all(len(cells) == len(frame.header or body[0]) for cells in body)
    elif frame.delimiter == "\t":
        divides &= not all(cell.endswith((",", ";")) for cells in body for cell in cells[:-1])
    divides |= bool(frame.header) and all(len(c) == 1 and is_number(c[0]) for c in body)
    has_values = any(_is_value(cell) for cells in body for cell in cells)
    return named, divides, has_values, len(frame.header) > 1


def _frame(rows: _Rows, delimiter: str, keys: Collection[str]) -> Frame:
    plain = {i: cells for i, cells in rows.items() if not cells[0].startswith(COMMENT_MARKS)}
    top = _named_header(rows, keys)
    if top is None:
        top, is_header = _unnamed_header(rows, plain or rows)
        if not is_header:
            return Frame(delimiter, (), (), top, top)
    first, *others = rows[top]
    first = first.lstrip("#%/ ") or ("" if delimiter == " " else first)
    header = (first, *others) if first or delimiter != " " else tuple(others)
    below = next((i for i in rows if i > top), None)
    if below is not None and _is_units(rows[below]):
        return Frame(delimiter, header, tuple(rows[below]), top, below + 1)
    return Frame(delimiter, header, (), top, top + 1)


def _named_header(rows: _Rows, keys: Collection[str]) -> int | None:
    """Return the first line with the most expected column names, if it has at least two or all."""
    counts = {i: len({column_key(cell) for cell in cells} & set(keys)) for i, cells in rows.items()}
    best = max(counts, key=lambda i: (counts[i], not any(map(_is_value, rows[i]))))
    return best if keys and counts[best] >= min(2, len(keys)) else None


def _unnamed_header(rows: _Rows, plain: _Rows) -> tuple[int, bool]:
    """Return the table's first line, and whether that is a header."""
    later = list(plain.values())[len(plain) // 2 :]
    later = list(takewhile(lambda cells: any(map(_is_value, cells)), reversed(later))) or later
    widths = Counter(map(len, later))
    width = max(widths, key=lambda n: (widths[n], n))
    # A data row has values in the same columns as most rows. A preamble like `Subject,7` has not.
    valued = [
        column
        for column in range(width)
        if sum(any(map(_is_value, cells[column : column + 1])) for cells in later) > len(later) / 2
    ]
    start = next((i for i, cells in plain.items() if valued and _fits(cells, valued)), None)
    if start is None:
        return next((i for i, cells in plain.items() if len(cells) >= width), min(plain)), True
    # The first rows may have words in a column that later has numbers.
    for i in reversed([i for i in plain if i < start]):
        if not (_is_value(plain[i][0]) and 1 < len(plain[i]) <= width):
            break
        start = i
    above = [i for i in rows if i < start and not _is_units(rows[i])]
    sizes = {i: sum(map(bool, rows[i])) for i in above if len(rows[i]) >= width}
    candidates = [i for i in sizes if i in plain] or [
        i for i in above[-1:] if len(rows[i]) - (rows[i][0] in COMMENT_MARKS) == width > 1
    ]
    if not candidates:
        # Rows may have more cells than the header names, which their reader must report.
        short = [i for i in above[-1:] if i in plain and len(rows[i]) > max(1, width / 2)]
        return (short[0], True) if short else (start, False)
    wordy = [i for i in candidates if not any(map(_is_value, rows[i]))]
    return max(wordy or candidates, key=lambda i: (min(sizes[i], width), i)), True


def _fits(cells: Sequence[str], valued: Sequence[int]) -> bool:
    found = [cells[column] if column < len(cells) else "" for column in valued]
    counts_up = len(cells) > 3 and not cells[0] and cells[1:4] == ["0", "1", "2"]
    return (
        not counts_up
        and all(_is_value(cell) or is_missing(cell) for cell in found)
        and sum(map(bool, found)) > len(found) / 2
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_STAMP.fullmatch(cell))


def _is_units(cells: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in cells) and any(
        len(cell) > 1 or cell == "s" for cell in cells
    )
