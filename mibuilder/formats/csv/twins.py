"""Finding a recording saved in two tables, such as the OpenBCI GUI's .txt and .csv files."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path

from mibuilder.core.encodings import TextError
from mibuilder.formats.csv.numbers import is_number, parse_number
from mibuilder.formats.csv.tables import sniff_layout

_ROWS = 64
_COLUMNS = 9  # a counter and eight channels, which every form of the table begins with
_FEWEST_SHARED = 16


def find_twins(root: Path, tables: Collection[str]) -> dict[str, str]:
    """Map each copy to its original: a table with another extension and the same first rows.

    The original is the one with a header, which may state the rate and name the channels.
    """
    if len({Path(table).suffix.lower() for table in tables}) < 2:
        return {}
    owners: dict[int, str] = {}
    twins = {}
    for _, table, rows in sorted(_beginning(root, table) for table in tables):
        shared = Counter(owners[row] for row in rows if row in owners)
        first, count = shared.most_common(1)[0] if shared else (table, 0)
        if count >= _FEWEST_SHARED and Path(first).suffix.lower() != Path(table).suffix.lower():
            twins[table] = first
        else:
            owners |= dict.fromkeys(rows, table)
    return twins


def _beginning(root: Path, table: str) -> tuple[bool, str, set[int]]:
    """Return whether it lacks a header, its name, and a hash of each first row that has signal."""
    try:
        layout = sniff_layout(root / table)
        decimal = layout.decimal or "."
        rows = [
            tuple(
                round(parse_number(cell, decimal), 1) for cell in row[:_COLUMNS] if is_number(cell)
            )
            for row in layout.rows[:_ROWS]
        ]
    except (TextError, OSError):
        return True, table, set()  # the error is reported when the file is read
    if len({row[1:] for row in rows}) < _FEWEST_SHARED:
        return True, table, set()
    return not layout.header, table, set(map(hash, rows))
