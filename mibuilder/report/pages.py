"""Everything in a dataset folder that is for people to read: the card, its figures, the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.cleaned import CleanedUnit
from mibuilder.core.hashing import sha256_of_file
from mibuilder.report.card import render_card
from mibuilder.store.record import CARD, BuildRecord


class Evidence(NamedTuple):
    """What was measured on this very build: files for its folder, and a section of its card."""

    files: Mapping[str, bytes]
    section: str


def write_pages(
    folder: Path,
    record: BuildRecord,
    units: Sequence[CleanedUnit],
    evidence: Evidence | None,
    with_report: bool,
) -> None:
    """Write the pages beside the tables, and add their hashes to the record."""
    files, section = evidence or ({}, "")
    for name, content in {**files, CARD: render_card(record, section).encode()}.items():
        (folder / name).write_bytes(content)
        record.outputs[name] = sha256_of_file(folder / name)
