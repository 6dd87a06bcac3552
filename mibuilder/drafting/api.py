"""Drafting the recipe for a folder of recordings."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.core.files import expanded
from mibuilder.core.progress import Progress, counter
from mibuilder.drafting.scan.findings import Findings
from mibuilder.drafting.scan.recordings import Sighting, examine, spread_sample
from mibuilder.drafting.scan.sources import FolderScan, FoundFile, read_folder
from mibuilder.drafting.sections.draft import compose
from mibuilder.drafting.sections.quotes import shown
from mibuilder.sources.events.discovery import TableFinder
from mibuilder.sources.events.settings import EventSettings


@dataclass(frozen=True)
class Draft:
    """The result of `init`. Print it to see what was found, and what you must still fill in.

    Attributes:
        path: The recipe file that was written.
    """

    path: Path
    _message: str = field(repr=False)

    def __str__(self) -> str:
        return self._message


def init(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str] = "recipe.yaml",
    *,
    progress: Progress | None = None,
) -> Draft:
    """Look through a folder of recordings, and write a commented draft recipe for it.

    Unedited, the draft builds unlabelled windows. Once you fill in its `labels`, it builds trials.
    It never guesses which class an event stands for.

    Args:
        folder: The folder of recordings. It is only read.
        out: The recipe file to write. It must not exist yet.
        progress: A function called as `progress(stage, done, total)` while files are read.

    Returns:
        The path of the recipe, and a printable account of what was found.

    Raises:
        InputError: The folder cannot be used, or `out` exists or cannot be written.
    """
    root, path = expanded(folder), expanded(out)
    _require_new(path)
    findings = _findings(_folder(root, path), progress)
    if findings.folder.has_label and findings.are_runs:
        findings = _findings(_folder(root, path, by_class=False), progress)
    text, message = compose(findings, path)
    _write(path, text)
    return Draft(path, message)


def _folder(root: Path, recipe: Path, by_class: bool = True) -> FolderScan:
    try:
        if root.is_dir():
            return read_folder(root, recipe, by_class)
        what = "is a file" if root.exists() else "does not exist"
    except OSError as error:
        place = shown(str(error.filename or root))
        raise InputError(f"{place} cannot be read: {error.strerror}. Check it.") from error
    raise InputError(f"{shown(str(root))} {what}. Name the folder that holds the recordings.")


def _findings(folder: FolderScan, progress: Progress | None) -> Findings:
    sample = spread_sample(folder.root, folder.recordings)
    sightings = _examined(folder, sample, "Opening", progress)
    if folder.event_tables and not folder.has_label and not any(seen.events for seen in sightings):
        named = {"events": folder.event_tables}
        sample = [one._replace(source=one.source.model_copy(update=named)) for one in sample]
        return Findings(folder, _examined(folder, sample, "Reading events", progress), True)
    columns = Counter(name for seen in sightings for name in seen.label_columns)
    if columns and not folder.bids and not any(seen.events for seen in sightings):
        column = columns.most_common(1)[0][0]
        told = {"events": EventSettings(channel=column)}
        sample = [one._replace(source=one.source.model_copy(update=told)) for one in sample]
        again = _examined(folder, sample, "Reading events", progress)
        if len({event.code for seen in again for event in seen.events}) > 1:
            return Findings(folder, again, event_channel=column)
    return Findings(folder, sightings)


def _examined(
    folder: FolderScan, sample: Sequence[FoundFile], stage: str, progress: Progress | None
) -> list[Sighting]:
    advance = counter(progress, stage, len(sample))
    sightings, finder = [], TableFinder(folder.root)
    for listed in sample:
        sightings.append(examine(folder.root, listed, finder))
        advance()
    return sightings


def _require_new(path: Path) -> None:
    """Refuse an unusable path before any recording is opened."""
    if os.path.isdir(path):  # noqa: PTH112
        example = shown(str(path / "recipe.yaml"))
        raise InputError(f"{shown(str(path))} is a folder. Name a file, as in --out {example}.")
    if os.path.lexists(path):
        raise InputError(
            f"{shown(str(path))} exists, and init never overwrites a file. Remove it, or name "
            "another with --out."
        )
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise _unwritable(path, f"there is no folder {shown(str(path.parent))}")


def _write(path: Path, text: str) -> None:
    try:
        file = path.open("x", encoding="utf-8")
    except OSError as error:
        raise _unwritable(path, error.strerror) from error
    try:
        with file:
            file.write(text)
    except OSError as error:
        path.unlink()  # a partly written recipe would block the next attempt
        raise _unwritable(path, error.strerror) from error


def _unwritable(path: Path, cause: str | None) -> InputError:
    return InputError(f"{shown(str(path))} cannot be written: {cause}. Name another with --out.")
