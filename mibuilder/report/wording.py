"""Counts, sizes and tables as people read them."""

from collections.abc import Sequence

from mibuilder.store.record import BuildRecord


def counted(count: int, noun: str) -> str:
    singular = noun.removesuffix("s")
    return f"{count:,} {singular}{'' if count == 1 else 's'}"


def size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:.{1 if count < 10 * scale else 0}f} {unit}"
    return f"{count:.0f} bytes"


def shape_of(record: BuildRecord) -> str:
    unit = "in microvolts" if record.unit == "uV" else record.unit
    channels = counted(len(record.channels), "channel")
    return f"{channels} x {record.samples} samples at {record.rate:g} Hz, {unit}"


def split_table(record: BuildRecord) -> list[list[str]]:
    """Return the kept subjects and rows of each split, under a header."""
    rows = [
        [split, *(f"{n:,}" for n in (tally.subjects, tally.kept, *tally.labels.values()))]
        for split, tally in record.counts.splits.items()
        if tally.kept
    ]
    return [["split", "subjects", record.kind, *record.labels], *rows]


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Align a table for a terminal, with numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    numeric = [
        all(cell.replace(",", "").isdigit() for cell in c[1:]) and c[-1][:1].isdigit()
        for c in zip(*rows, strict=True)
    ]
    return [
        "  "
        + "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in rows
    ]
