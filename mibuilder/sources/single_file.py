"""Reading one of a source's files outside the source's folders, perhaps under another name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Recording
from mibuilder.sources.base import Entry, Paths, Source

_HEADERS = (".set", ".vhdr")
_ODD_CHANNELS = 0.25  # the share by which a file's channel count may differ from the source's


def read_as_entry(
    source: Source, entries: Sequence[Entry], path: Path, log: DecisionLog
) -> list[Recording]:
    """Read `path` as if it were the file of the entry whose name it matches best.

    A file named like one of the entries belongs to the source, so errors in reading it are raised.
    A file with another name is accepted only if the source can read it, and it has the source's
    sampling rate and about the source's number of channels.
    """
    alike = [e for e in entries if PurePosixPath(e.files[0]).suffix == path.suffix.lower()]
    if not alike or not path.is_file():
        return []
    file = max((entry.files[0] for entry in alike), key=lambda name: _shared_parts(name, path))
    own = [entry for entry in alike if entry.files[0] == file]
    is_named = _shared_parts(file, path) > 0 and not path.stem.isdecimal()  # 1.edf proves nothing
    aside = DecisionLog()
    try:
        recordings = _read(source, own, path, aside, is_named)
    except BrokenRecording:
        if is_named:
            raise
        return []
    if not is_named and not all(_fits(one, own[0], source) for one in recordings):
        return []
    if recordings:
        log.decisions += [
            note._replace(origin=note.origin._replace(recording=path.name))
            for note in aside.decisions
        ]
    elif is_named and (drops := [note for note in aside.decisions if note.action == "dropped"]):
        raise BrokenRecording(drops[-1].reason, drops[-1].detail)
    return _told_apart(recordings)


def bids_stem(name: str) -> str:
    """Return what a recording's name shares with the names of its sidecars."""
    return PurePosixPath(name).stem.removesuffix("_eeg")


def _shared_parts(file: str, path: Path) -> int:
    parts, given = PurePosixPath(file).parts, path.absolute().parts
    return sum(parts[-n:] == given[-n:] for n in range(1, len(parts) + 1))


def _read(
    source: Source, entries: Sequence[Entry], path: Path, log: DecisionLog, is_named: bool
) -> list[Recording]:
    recordings: list[Recording] = []
    for entry in entries:
        try:
            recordings += source.read(entry, _paths(entry, path), log)
        except BrokenRecording as fault:
            # Without its name, nothing says how many sessions a file should hold.
            if is_named or fault.reason != "missing_session":
                raise
    return recordings


def _paths(entry: Entry, path: Path) -> Paths:
    main, *companions = entry.files
    return {main: path} | {file: _companion(file, main, path) for file in companions}


def _companion(file: str, main: str, path: Path) -> Path:
    """Find the companion `file` of `path`, where the source would keep it relative to `main`."""
    wanted, usual = PurePosixPath(file), PurePosixPath(main)
    if usual.suffix in _HEADERS:
        return path.with_suffix(wanted.suffix)  # the format's reader follows the header to it
    if wanted.parent != usual.parent:  # a table for all subjects
        places = [folder / file for folder in path.absolute().parents[: len(usual.parts)]]
    elif wanted.name.startswith(stem := bids_stem(main)):
        places = [path.with_name(bids_stem(path.name) + wanted.name.removeprefix(stem))]
    elif usual.stem in path.stem:
        places = [path.with_name(path.name.replace(usual.stem, wanted.stem))]
    else:
        places = [path.with_name(wanted.name)]
    if found := next(filter(Path.is_file, places), None):
        return found
    raise BrokenRecording(
        "missing_file", f"reading it also needs the file {places[0].name}. Put that beside it"
    )


def _fits(recording: Recording, entry: Entry, source: Source) -> bool:
    expected = source.facts.channels or len(recording.channels)
    is_near = abs(len(recording.channels) - expected) <= _ODD_CHANNELS * expected
    return is_near and entry.rate in (None, recording.rate)


def _told_apart(recordings: list[Recording]) -> list[Recording]:
    """Put the session in each run's name where one file holds several sessions."""
    if len({one.origin.session for one in recordings}) < 2:
        return recordings
    return [
        replace(one, origin=one.origin._replace(run=f"{one.origin.session}/{one.origin.run}"))
        for one in recordings
    ]
