import os
import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, BuildError, InputError, some
from mibuilder.core.records import Cue, Decision, Origin, Recording
from mibuilder.core.vocabulary.subjects import Roster
from mibuilder.formats.mne_raw import MneFile, blaming_the_file
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.download.hosted import HostedSource, Parcel
from mibuilder.sources.facts import Facts
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.classes import (
    NOT_REVIEWED,
    data_path,
    facts_of,
    label_of,
    new_dataset,
)
from mibuilder.sources.moabb.parsers import parsing
from mibuilder.sources.moabb.readers import naming_missing_readers, require_reader, skipped_files
from mibuilder.sources.moabb.sandbox import (
    Connection,
    WantsDownload,
    contained,
    keep_new_files,
    new_files,
    real_file,
)
from mibuilder.sources.recordings import to_recording, with_cues

_SHARED_PEOPLE = ("dreyer2023", "guttmannflury2025")


class Moabb(HostedSource):
    """Any other imagery dataset in MOABB, read by MOABB's loader. We have not reviewed these."""

    name = "moabb"
    dataset: str = Field(description="The name of MOABB's class, such as `Dreyer2023`.")
    rename: dict[str, str] = Field(
        {}, description="The standard electrode name for each non-standard channel name."
    )
    mains: float | None = Field(
        None,
        ge=10,
        le=1000,
        description="The mains frequency in Hz, if MOABB's is missing or wrong.",
    )

    _copy: LocalCopy | None = None
    """Kept from `listing`, since a loader also opens files that `data_path` does not name."""

    @model_validator(mode="after")
    def _is_an_imagery_class(self) -> Self:
        facts_of(self.dataset)
        return self

    @property
    def facts(self) -> Facts:
        facts = facts_of(self.dataset)
        return replace(facts, mains=self.mains or facts.mains)

    @property
    def title(self) -> str:
        return self.dataset.lower().replace("_", "-")

    @property
    def people(self) -> str:
        return next((name for name in _SHARED_PEOPLE if self.title.startswith(name)), self.title)

    @property
    def _family(self) -> str:
        return re.split(r"[^a-z]", self.title)[0]

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        """List one entry for each subject, since MOABB's loaders read whole subjects."""
        self._copy = copy
        roster = Roster(self.facts.subjects or (), self.people)
        asked = {name for typed in self.subjects or roster.names for name in roster.find(typed)}
        with contained(copy.roots, self._family) as view:
            found = {name: self._files(name, view, copy) for name in roster.names if name in asked}
        entries = [
            Entry(name, "", "", found.get(name) or (self._awaited(name),), rate=self.facts.rate)
            for name in roster.names
        ]
        flag = Decision(
            "subject", Origin(self.title), "flagged", "read", "not_reviewed", NOT_REVIEWED
        )
        return Listing(entries, decisions=[flag])

    def entries_like(self, path: Path) -> Sequence[Entry]:
        """MOABB's loaders read whole subjects from their own folders, and never one file."""
        return ()

    def _awaited(self, subject: str) -> str:
        """Return a placeholder for a subject's files, which MOABB names only after a download."""
        return f"{self.dataset} subject {subject}"

    def _files(self, subject: str, view: Path, copy: LocalCopy) -> tuple[str, ...]:
        """Return the subject's files; or else one that is missing, if that is known."""
        try:
            with naming_missing_readers(self.dataset), blaming_the_file(view):
                paths = list(_named_files(data_path(self.dataset, subject)))
        except WantsDownload as wish:
            paths = [wish.target] if wish.target else []
        except BrokenRecording as fault:
            if copy.may_download or fault.reason == "missing_file":
                return ()
            raise InputError(
                f"MOABB cannot find the files in {copy.home} for subject {subject} of "
                f"{self.dataset} ({fault.detail}). Repair the copy, or leave the subject out."
            ) from fault
        else:
            names = tuple(dict.fromkeys(_name(path, view, copy) for path in paths))
            if all(map(copy.has, names)):
                return names
        lacking = (_name(path, view, copy) for path in paths if not copy.may_download)
        return tuple(name for name in lacking if not copy.has(name))[:1]

    def parcel(self, file: str) -> Parcel:
        return Parcel(file, 0)  # MOABB states no sizes

    def address(self, parcel: Parcel, copy: LocalCopy) -> None:
        """Only the loader knows its addresses, so `fetch` runs it."""

    def check_download(self) -> None:
        require_reader(self.dataset)

    def fetch(self, parcel: Parcel, files: list[str], copy: LocalCopy) -> None:
        from filelock import FileLock

        failures: dict[str, str] = {}
        network = Connection(self.verify_tls, self.mirror, failures)
        copy.home.mkdir(parents=True, exist_ok=True)
        with (
            FileLock(copy.home / f".{self._family}.lock"),
            contained(copy.roots, self._family, network) as view,
        ):
            try:
                with naming_missing_readers(self.dataset):
                    data_path(self.dataset, parcel.name.rpartition(" ")[2])
                if failures:
                    raise ConnectionError(next(iter(failures.values())))
                _refuse_web_pages(new_files(view))
            except InputError:
                raise
            except Exception as error:
                cause = next(iter(failures.values()), str(error))  # the first error is the cause
                raise BuildError(f"Cannot download {parcel.name}: {_explained(cause)}") from error
            keep_new_files(view, copy.home)

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        with skipped_files() as skipped:
            runs = self._runs(entry)
        for name in skipped:
            origin = self.origin(entry)._replace(recording=name)
            log.note("recording", origin, "dropped", "unreadable", "MOABB fails to load it")
        while runs:
            origin, file, cues = runs.pop(0)
            try:
                if not cues:
                    raise BrokenRecording("no_cues", f"it has no cue of {some(self.facts.labels)}")
                recording = to_recording(
                    file, origin, log, mains=self.facts.mains, rename=self.rename, unit=self.unit
                )
            except BrokenRecording as fault:
                log.note("recording", origin, "dropped", fault.reason, fault.detail)
            else:
                yield with_cues(recording, cues, file)

    def _runs(self, entry: Entry) -> list[tuple[Origin, MneFile, list[Cue]]]:
        copy = self._copy
        assert copy is not None
        require_reader(self.dataset)
        runs = []
        with contained(copy.roots, self._family) as view:
            dataset = new_dataset(self.dataset)
            try:
                with (
                    naming_missing_readers(self.dataset),
                    parsing(copy.path(entry.files[0])),
                    blaming_the_file(view),
                ):
                    sessions = dataset._get_single_subject_data(int(entry.subject))
                    for session, raws in sessions.items():
                        for run, raw in raws.items():
                            origin = self.origin(entry)._replace(
                                session=session, run=run, recording=_recording(raw, entry)
                            )
                            runs.append((origin, _in_volts(raw), _cues(raw, dataset)))
            except WantsDownload as wish:
                what = copy.path(_name(wish.target, view, copy)) if wish.target else "A file"
                raise InputError(
                    f"{what} is missing, and MOABB needs it for {self._awaited(entry.subject)}. "
                    "Load that subject once with MOABB, and pass its MNE_DATA folder as --data."
                ) from None
        if not runs:
            raise BrokenRecording("empty", "MOABB finds no run in it")
        return runs


def _named_files(named: Any) -> Iterator[Path]:
    """Yield what `data_path` returned as files, with the companions that hold their events."""
    if not isinstance(named, str | os.PathLike):
        for part in named.values() if isinstance(named, Mapping) else named or ():
            yield from _named_files(part)
    elif (path := Path(named)).is_dir():
        yield from _in_order(file for file in path.rglob("[!.]*") if file.is_file())
    else:
        yield path
        is_bids = path.name.startswith("sub-") and path.stem.endswith("_eeg")
        stem = path.stem.removesuffix("eeg") if is_bids else f"{path.stem}."
        yield from _in_order(file for file in path.parent.glob("*") if file.name.startswith(stem))


def _in_order(files: Iterable[Path]) -> list[Path]:
    return sorted(files, key=lambda file: file.parts)  # Windows would sort them without their case


def _name(path: Path, view: Path, copy: LocalCopy) -> str:
    """Return a file's name in the copy. A loader may have renamed our link to it."""
    if real := real_file(path):
        roots = [root.absolute() for root in reversed(copy.roots)]
        return next(
            real.relative_to(root) for root in roots if real.is_relative_to(root)
        ).as_posix()
    name = path.relative_to(view).as_posix() if path.is_relative_to(view) else path.name
    return name.removeprefix(f"{copy.home.name}/")


def _recording(raw: Any, entry: Entry) -> str:
    """Return the run's file, or the subject's folder if MOABB does not say which file it read."""
    opened = {Path(file).name for file in raw.filenames if file}
    fits = [file for file in entry.files if posixpath.basename(file) in opened]
    return posixpath.commonpath(fits or entry.files) or "."


def _cues(raw: Any, dataset: Any) -> list[Cue]:
    """Find the markers as MOABB does. Its parsers have not yet added the interval's start."""
    import mne
    import numpy as np

    markers = []
    if "stim" in raw.get_channel_types():
        names = {c: name for name, codes in dataset.event_id.items() for c in np.atleast_1d(codes)}
        markers = [
            ((sample - raw.first_samp) / raw.info["sfreq"], names[code])
            for sample, _, code in mne.find_events(raw, shortest_event=0)
            if code in names
        ]
    markers = markers or [
        (mark["onset"] - raw.first_time, mark["description"])
        for mark in raw.annotations
        if mark["description"] in dataset.event_id
    ]
    start, stop = dataset.interval
    return [
        Cue(float(at + start), label_of(str(name)), float(stop - start)) for at, name in markers
    ]


def _in_volts(raw: Any) -> MneFile:
    """Detach a run from its file, whose link will go and whose header may no longer fit it."""
    import mne

    plain = mne.io.RawArray(raw.load_data()._data, raw.info)
    marks = raw.annotations
    onsets = marks.onset - raw.first_time
    return MneFile(
        plain.set_annotations(mne.Annotations(onsets, marks.duration, marks.description))
    )


def _refuse_web_pages(files: Sequence[Path]) -> None:
    from mibuilder.sources.download.transfer import is_web_page

    for path in files:
        if is_web_page(path) and "htm" not in path.suffix:
            raise ValueError(f"the server sent a web page in place of {path.name}")


def _explained(cause: str) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        return (
            "its host's TLS certificate is not trusted. Behind a proxy, set REQUESTS_CA_BUNDLE. To "
            "accept the risk for this source alone, add `verify_tls: false` to it."
        )
    return f"{cause}. Check the network and build again, or pass --data with a local copy."
