"""Keeping only one of two tables that contain the same recording."""

from collections.abc import Collection
from pathlib import Path

from mibuilder.core.errors import some
from mibuilder.core.records import Decision, Origin
from mibuilder.formats.readers import TABLE_SUFFIXES
from mibuilder.sources.base import Listing


def without_twins(listing: Listing, root: Path, source: str, renamed: Collection[str]) -> Listing:
    """Keep the table with a header, unless only the other has events or is what `rename` names."""
    tables = {e.files[0]: e for e in listing.entries if e.files[0].lower().endswith(TABLE_SUFFIXES)}
    if not tables:
        return listing
    from mibuilder.formats.csv.twins import find_twins

    names_only_columns = bool(renamed) and all(k.casefold().startswith("column") for k in renamed)
    kept_for = {}
    for twin, first in find_twins(root, tables).items():
        if names_only_columns or len(tables[twin].files) > len(tables[first].files):
            kept_for[first] = twin
        else:
            kept_for[twin] = first
    if not kept_for:
        return listing
    pairs = some((f"{twin} repeats {first}" for twin, first in sorted(kept_for.items())), 3)
    detail = (
        f"{pairs}. Each recording is taken once, so {len(kept_for):,} of the files are left out"
    )
    flag = Decision("subject", Origin(source), "flagged", "read", "saved_twice", detail)
    return listing._replace(
        entries=[entry for entry in listing.entries if entry.files[0] not in kept_for],
        ignored_files=listing.ignored_files + len(kept_for),
        decisions=[*listing.decisions, flag],
    )
