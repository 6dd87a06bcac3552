"""Putting the report together."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from mibuilder.store.record import BuildRecord

REPORT = "report.html"


def render_report(
    folder: Path, record: BuildRecord, figures: Sequence[Any], evidence_files: Mapping[str, bytes]
) -> str:
    """Return the page for the tables in `folder`."""
    name = escape(record.recipe["name"])
    return f"<!doctype html><title>{name}</title><h1>{name}</h1>{record.counts.kept:,} kept\n"
