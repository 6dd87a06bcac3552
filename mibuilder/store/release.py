"""`release.json`: what a signal-free release holds, and what its dataset must hash to."""

from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.store.record import RELEASE, BuildRecord, parse_record

RECIPE = "recipe.yaml"
LOCKED = "locked.parquet"
TABLES = ("trials", "manifest")
_REMEDY = "Download it again."


class ReleaseRecord(BuildRecord):
    """A dataset's record, in which `configs` and `outputs` are the release's own files."""

    built: dict[str, str]
    """The hashes of the dataset's Parquet files."""
    hashed_sources: list[str]
    """The sources under an agreement, whose names are hashed and whose labels are left out."""


def read_release(folder: Path) -> ReleaseRecord:
    path = folder / RELEASE
    if not path.is_file():
        raise InputError(f"{folder} has no {RELEASE}, so it is no signal-free release.")
    record = parse_record(path, ReleaseRecord, _REMEDY)
    if not record.is_sealed:
        raise InputError(f"{path} was changed after it was published. {_REMEDY}")
    return record
