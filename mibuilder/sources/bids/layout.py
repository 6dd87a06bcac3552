"""Which EEG recordings a BIDS dataset holds, and which sidecars each inherits.

MNE-BIDS parses the names. Its own search for sidecars returns one JSON file where several must be
merged, misses names in another letter case, and gives `run-1`'s events to a recording that has no
run entity.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.formats.readers import RECORDING_SUFFIXES, companions
from mibuilder.sources.base import Entry
from mibuilder.sources.local.pattern import walk

EEG_JSON, EVENTS, CHANNELS = "eeg.json", "events.tsv", "channels.tsv"
ELECTRODES, COORDINATES = "electrodes.tsv", "coordsystem.json"
DESCRIPTION = "dataset_description.json"
_SIDECARS = (EEG_JSON, EVENTS, CHANNELS, ELECTRODES, COORDINATES)
_RECORDINGS = [f"eeg{suffix}" for suffix in RECORDING_SUFFIXES if suffix not in (".csv", ".tsv")]
_EEG_FOLDER = re.compile(r"sub-([^/]+)/(?:ses-([^/]+)/)?eeg/", re.IGNORECASE)

Folders = Mapping[str, Collection[str]]
"""The names of the files in each folder, by its relative path with a closing `/`."""


class Found(NamedTuple):
    """A recording, and the sidecars that apply to it from the most general to its own."""

    subject: str
    session: str
    run: str
    task: str
    file: str
    sidecars: tuple[str, ...]

    def entry(self, root: Path, folders: Folders) -> Entry:
        path = root / self.file
        folder = self.file.removesuffix(path.name)
        parts = [folder + name for name in companions(path, folders[folder])]
        files = tuple(dict.fromkeys([self.file, *parts, *self.sidecars]))
        return Entry(self.subject, self.session, self.run, files)


def kind_of(file: str) -> str:
    """Return a file's suffix and extension in lower case, such as `events.tsv`."""
    return file.rpartition("/")[2].rpartition("_")[2].casefold()


@lru_cache(maxsize=2**12)
def entities(file: str) -> Mapping[str, str]:
    """Return the labels in a file's name, by MNE-BIDS's names for their keys."""
    from mne_bids import get_entities_from_fname

    # It knows keys in lower case only, and would cut `task-left-right` to `left`.
    pairs = (segment.partition("-") for segment in _segments(file))
    name = "_".join(f"{key.lower()}-{label.replace('-', '|')}" for key, _, label in pairs if label)
    parsed = get_entities_from_fname(name, on_error="ignore")
    return {key: label.replace("|", "-") for key, label in parsed.items() if label}


def folders_of(root: Path) -> dict[str, set[str]]:
    """List the top folder and the subjects' folders; `derivatives` and the like are not entered."""
    folders = {"": _files_in(root)}
    for subject in root.iterdir():
        if subject.name.casefold().startswith("sub-") and subject.is_dir():
            folders |= {f"{subject.name}/{folder}": names for folder, names in walk(subject)}
    return folders


def recordings_in(folders: Folders) -> list[Found]:
    """Return the EEG recordings. Of a run in several formats, the preferred one comes first."""
    found = []
    for folder in sorted(folders):
        if place := _EEG_FOLDER.fullmatch(folder):
            names = [name for name in sorted(folders[folder]) if is_recording(name)]
            for name in sorted(names, key=lambda name: _RECORDINGS.index(kind_of(name))):
                found.append(_found(folder + name, place[1], place[2], folders))
    return found


def is_recording(name: str) -> bool:
    return name.casefold().startswith("sub-") and kind_of(name) in _RECORDINGS


def is_sidecar(file: str) -> bool:
    return kind_of(file) in _SIDECARS


def is_eeg_json(file: str) -> bool:
    return kind_of(file) == EEG_JSON


def why_empty(root: Path, folders: Folders) -> str:
    """Say what a folder without EEG recordings is instead."""
    start = f"is {root}, which has no file such as sub-01/eeg/sub-01_task-a_eeg.edf."
    if root.name.casefold().startswith("sub-"):
        return f"{start} Name the folder above it, and choose subjects with --subjects."
    if inner := sorted(path.parent.name for path in root.glob(f"*/{DESCRIPTION}")):
        return f"{start} Name one of the datasets in it: {some(inner)}."
    remedy = "For a folder that is not BIDS, run `mibuilder init` on it."
    if files := sorted(folder + name for folder in folders if folder for name in folders[folder]):
        return f"{start} Its subjects have {some(files, 4)}. {remedy}"
    return f"{start} {remedy}"


def require_own_name(entry: Entry) -> None:
    """Refuse a file whose name has a different subject or session from its folder."""
    if odd := re.search(r"(?<![^_])(sub|ses)-[^_]+", entry.run, re.IGNORECASE):
        raise BrokenRecording(
            "misplaced", f"its name has {odd[0]}, but its folder is another's. Move or rename it"
        )


def sidecars_around(path: Path) -> list[Path]:
    """Return the sidecars of one recording, which may have been copied out of its dataset."""
    path = path.absolute()
    depths = (n for n in (3, 2) if _EEG_FOLDER.fullmatch("/".join(path.parts[-n - 1 : -1]) + "/"))
    root = path.parents[next(depths, 0)]
    file = path.relative_to(root).as_posix()
    folders = {folder: _files_in(root / folder) for folder in _folders_above(file)}
    return [root / sidecar for sidecar in _inherited(file, entities(file), folders)]


def _found(file: str, subject: str, session: str | None, folders: Folders) -> Found:
    own = entities(file)
    session = session or own.get("session")
    # The run is every part of the name that the folders do not give, so that adding other files to
    # the dataset cannot change an id.
    said = {f"sub-{subject}".casefold(), f"ses-{session}".casefold()}
    run = "_".join(part for part in _segments(file) if part.casefold() not in said)
    sidecars = _inherited(file, {"session": session or "", **own}, folders)
    return Found(subject, session or "0", run or "0", own.get("task", ""), file, sidecars)


def _inherited(file: str, own: Mapping[str, str], folders: Folders) -> tuple[str, ...]:
    ranked = sorted(
        (depth, len(entities(name).keys() - {"space"}), folder + name)
        for depth, folder in enumerate(_folders_above(file))
        for name in folders[folder]
        if is_sidecar(name) and _applies(name, file, own)
    )
    # JSON files are merged and positions come in several spaces, but one table replaces another.
    best = {kind_of(name): rank for *rank, name in ranked}
    return tuple(
        name
        for *rank, name in ranked
        if kind_of(name) not in (EVENTS, CHANNELS) or rank == best[kind_of(name)]
    )


def _applies(sidecar: str, file: str, own: Mapping[str, str]) -> bool:
    labels = [(key, label) for key, label in entities(sidecar).items() if key != "space"]
    # A word that is not an entity, like `old` in `task-a_old_events.tsv`, must also be in the
    # recording's name.
    words = {word.casefold() for word in _segments(sidecar) if "-" not in word}
    return words <= {word.casefold() for word in _segments(file)} and all(
        _comparable(key, label) == _comparable(key, own.get(key, "")) for key, label in labels
    )


def _comparable(key: str, label: str) -> str:
    """Runs and splits are numbers, so that `run-01` is `run-1`."""
    return label and (label.lstrip("0") or "0") if key in ("run", "split") else label.casefold()


def _segments(file: str) -> Sequence[str]:
    return file.rpartition("/")[2].split("_")[:-1]


def _folders_above(file: str) -> list[str]:
    return ["", *(file[: slash.end()] for slash in re.finditer("/", file))]


def _files_in(folder: Path) -> set[str]:
    return {p.name for p in folder.iterdir() if not (p.name.startswith(".") or p.is_dir())}
