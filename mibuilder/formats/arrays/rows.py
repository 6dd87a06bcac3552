"""Delimited text with a row for each channel."""

import re
from pathlib import Path

import numpy as np

from mibuilder.core.encodings import TextError, decode_text, unicode_form
from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.arrays.recording import as_recording
from mibuilder.formats.csv.layout import COMMENT_MARKS, split_line
from mibuilder.formats.csv.numbers import decimal_mark, is_missing, is_number, parse_number
from mibuilder.formats.native import Hints, NativeFile

LARGEST = 2**28  # bytes
_HEAD_BYTES = 2**16
_FEWEST_SAMPLES = 64
_MOST_ROWS = 512
_DELIMITERS = ("\t", ";", ",", " ")


def has_row_per_channel(path: Path) -> bool:
    """Return whether the file has a few long rows of numbers. Only wide tables are read in full."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding, mark = unicode_form(head)
    lines = _lines(head[mark:].decode(encoding, "replace"))
    if not lines or not (delimiter := _delimiter(lines[0])):
        return False
    width = len(split_line(lines[0], delimiter))
    if width < _FEWEST_SAMPLES or (len(lines) > 1 and 2 * len(lines) > width):
        return False
    rows, size = 0, path.stat().st_size
    with path.open(encoding=encoding, errors="replace") as text:
        while rows <= _MOST_ROWS and (line := text.readline(min(size, LARGEST))):
            if _lines(line):
                rows += 1
                width = max(width, len(split_line(line, delimiter))) if rows == 1 else width
    return rows <= _MOST_ROWS and 2 * rows <= width


def open_rows(path: Path, hints: Hints) -> NativeFile:
    if path.stat().st_size > LARGEST:
        raise BrokenRecording(
            "unreadable",
            f"it has a row for each channel, and is larger than the {LARGEST >> 20} MiB that such "
            "a table may be. Save it as a NumPy array",
        )
    try:
        names, rows = _read(_lines(decode_text(path.read_bytes())))
    except TextError as error:
        raise BrokenRecording("unreadable", str(error)) from error
    known = hints._replace(channels=hints.channels or names, axes=("channels", "samples"))
    return as_recording({"array": np.array(rows)}, "array", known)


def _lines(text: str) -> list[str]:
    lines = (line.strip("\ufeff ") for line in text.splitlines())
    skipped = (*COMMENT_MARKS, "sep=")
    return [line for line in lines if line.strip(",;\t ") and not line.startswith(skipped)]


def _delimiter(line: str) -> str | None:
    """Return the delimiter that splits the line into numbers. The first cell may be a name."""
    for delimiter in _DELIMITERS:
        cells = split_line(line[:4096], delimiter)[1:-1]
        if len(cells) > 8 and all(is_number(cell) or is_missing(cell) for cell in cells):
            return delimiter
    return None


def _read(lines: list[str]) -> tuple[tuple[str, ...], list[np.ndarray]]:
    delimiter = _delimiter(lines[0]) or ","
    decimal = decimal_mark(
        (cell for line in lines for cell in split_line(line[:4096], delimiter)[1:-1]), delimiter
    )
    firsts = [split_line(line[:4096], delimiter)[0] for line in lines]
    top = split_line(lines[0], delimiter)
    # pandas writes the columns' numbers above, and the rows' names or numbers in front.
    has_index = not firsts[0] and _is_rising(_numbers(top[1:], decimal))
    if has_index or top == [str(i) for i in range(len(top))]:
        lines, firsts = lines[1:], firsts[1:]
    has_names = bool(firsts) and not any(is_number(cell) or is_missing(cell) for cell in firsts)
    rows = [
        _numbers(split_line(line, delimiter)[has_index or has_names :], decimal) for line in lines
    ]
    if not rows:
        raise TextError("it holds a header and no samples")
    if len(lengths := sorted(set(map(len, rows)))) > 1:
        raise TextError(
            f"it has a row for each channel, but the rows have {lengths[0]:,} to {lengths[-1]:,} "
            "samples. Give every row the same length"
        )
    return tuple(firsts) if has_names else (), rows


def _is_rising(numbers: np.ndarray) -> bool:
    return bool((np.diff(numbers) > 0).all())


def _numbers(cells: list[str], decimal: str | None) -> np.ndarray:
    plain = re.compile(rf"[+-]?\d+(?:[{decimal or '.'}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)

    def value(cell: str) -> float:
        if plain.fullmatch(cell):
            return float(cell.replace(",", "."))
        return np.nan if is_missing(cell) else parse_number(cell, decimal)

    return np.array([value(cell) for cell in cells])
