"""`release.json`: what a signal-free release holds, and what its dataset must hash to."""

from collections.abc import Iterator
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.store.folder import damaged_files, files_in
from mibuilder.store.record import CARD, RELEASE, BuildRecord, parse_record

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


def verified_release(folder: Path) -> ReleaseRecord:
    """Return the record of a release that is whole, or raise InputError with what is wrong."""
    record = read_release(folder)
    if faults := list(_faults(folder, record)):
        listed = "".join(f"\n  {fault}" for fault in faults)
        raise InputError(f"{folder} fails verification:{listed}\n{_REMEDY}")
    return record


def _faults(folder: Path, record: ReleaseRecord) -> Iterator[str]:
    yield from damaged_files(folder, record)
    for name in sorted(files_in(folder) - {RELEASE, *record.outputs}):
        if not name.startswith((".git", ".cache/")):
            yield f"{name} is not part of the release"
    tables = [record.configs.get(config, {}).get("train") or [config] for config in TABLES]
    needed = {CARD, RECIPE, *(names[0] for names in tables)}
    for name in sorted(needed.union([LOCKED] * bool(record.hashed_sources)) - {*record.outputs}):
        yield f"{name} has no hash in {RELEASE}"
