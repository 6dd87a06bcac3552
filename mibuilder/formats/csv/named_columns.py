"""CSV files: recordings with one column for each channel, and the small tables that label them."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.encodings import TextError, decode_text
from mibuilder.core.errors import BrokenRecording, InputError, some
from mibuilder.core.records import Piece
from mibuilder.dsp.signals import InMemory
from mibuilder.formats.csv.blocks import Rows
from mibuilder.formats.csv.layout import split_line
from mibuilder.formats.csv.tables import sniff_layout
from mibuilder.formats.native import Channel, Event, NativeFile
from mibuilder.formats.units import MICROVOLTS

_HEADER_LENGTH = 2**16


class CsvFile(NativeFile):
    """A header and then one line of numbers for each sample. It states no rate and no unit."""

    def __init__(
        self, path: Path, rate: float, *, not_channels: Sequence[str], centred: bool = False
    ) -> None:
        """With `centred`, each channel's median is subtracted before rounding to float32."""
        self.columns = _read_numbers(path)
        self.samples = len(next(iter(self.columns.values())))
        self.channels = [
            Channel(name, rate, "uV") for name in self.columns if name not in not_channels
        ]
        self._centred = centred

    def annotations(self) -> list[Event]:
        return []

    def triggers(self) -> list[Event]:
        return []

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        values = np.empty((len(indices), self.samples), dtype=np.float32)
        for row, index, unit in zip(values, indices, units, strict=True):
            column = self.columns[self.channels[index].label]
            row[:] = (column - (np.median(column) if self._centred else 0)) * MICROVOLTS[unit]
        return [Piece(0.0, InMemory(values))]


def column_names(path: Path) -> set[str]:
    """Return the names in a CSV file's header, and none for any other file."""
    if path.suffix.lower() != ".csv" or not path.is_file():
        return set()
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return set(split_line(file.readline(_HEADER_LENGTH), ","))


def _read_numbers(path: Path) -> dict[str, Matrix]:
    """Read all columns. A truncated last line is an error here: it means a damaged download."""
    try:
        layout = sniff_layout(path)
        names = layout.header
        if not names:
            raise TextError("it has no header")
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise TextError(f"its header has {some(twice)} twice")
        rows = Rows(path, layout, ["number"] * len(names))
        blocks = [[np.array(cells) for cells in block.columns.values()] for block in rows]
    except TextError as error:
        raise BrokenRecording("unreadable", str(error)) from error
    if rows.is_cut:
        raise BrokenRecording("unreadable", "its last line is cut short")
    if not blocks:
        raise BrokenRecording("truncated", "it holds a header and no samples")
    return dict(zip(names, map(np.concatenate, zip(*blocks, strict=True)), strict=True))


def read_lines(path: Path) -> list[tuple[str, list[str]]]:
    """Return each non-blank line of a small table as its location (for messages) and its cells."""
    try:
        reader = csv.reader(decode_text(path.read_bytes()).split("\n"))
        return [
            (f"{path}, line {number}", [cell.strip() for cell in cells])
            for number, cells in enumerate(reader, start=1)
            if cells
        ]
    except (TextError, csv.Error, IsADirectoryError) as error:
        raise InputError(f"{path} is not a CSV file. Unpack the download again.") from error


def read_rows(path: Path, required: Sequence[str]) -> list[tuple[str, dict[str, str]]]:
    """Return the lines below the header, with their cells by column name."""
    lines = read_lines(path)
    header = lines[0][1] if lines else []
    if lacking := [name for name in required if name not in header]:
        raise InputError(f"{path} has no column {some(lacking)}. Unpack the download again.")
    for place, cells in lines:
        if len(cells) != len(header):
            raise InputError(
                f"{place} has {len(cells)} cells, but the header has {len(header)}. "
                "Unpack the download again."
            )
    return [(place, dict(zip(header, cells, strict=True))) for place, cells in lines[1:]]
