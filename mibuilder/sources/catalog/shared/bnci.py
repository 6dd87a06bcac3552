"""What Graz's BNCI Horizon 2020 sets share: MAT files of structs, each a run or a whole session.

The structs are MATLAB's. Each has its signal in `X`, its markers in `trial`, and their class codes
in `y`.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.records import Cue, Origin, Recording
from mibuilder.dsp.quality import true_runs
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.catalog.shared.stored_trials import StoredPieces, as_samples
from mibuilder.sources.download.hosted import Parcel, Remote
from mibuilder.sources.facts import UNCHECKED_LICENCE, Facts
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import split_at, to_recording, without_samples

_SPELLINGS = {
    "both_feet": "feet",
    "hand": "right_hand",
    "nav": "navigation",
    "sub": "subtraction",
    "word": "word_association",
}
FILTERED = "band-pass from 0.5 to 100 Hz, and a notch at 50 Hz"

bnci_facts = partial(
    Facts,
    terms="The licence forbids sharing derivatives, so keep what you build private. "
    + UNCHECKED_LICENCE,
    mains=50,
    homepage="https://bnci-horizon-2020.eu/database/data-sets",
    mne_setting="BNCI",
)


def folders(code: str) -> tuple[str, ...]:
    """Return where MOABB keeps a set, and where it did while the files had their earlier host."""
    return f"MNE-bnci-data/~bci/database/{code}", f"MNE-bnci-data/database/data-sets/{code}"


class MatFile(NamedTuple):
    name: str
    structs: int
    """How many of its structs should hold trials."""
    session: str
    run: str = "0"
    """In this and in `session`, `{}` stands for the struct's number."""
    first: int = 0

    def place(self, index: int) -> tuple[str, str]:
        """Return the session and run of a struct, also of one beyond those expected."""
        return self.session.format(self.first + index), self.run.format(self.first + index)


class Joins(NamedTuple):
    """How to find the runs that a struct holds end to end, with nothing between them."""

    pause: float
    """Seconds. Two markers that are further apart than this belong to different runs."""
    lead: float
    """Seconds from a run's beginning to its first marker."""

    def among(self, markers: Matrix) -> list[float]:
        ordered = np.sort(markers)
        return list(ordered[1:][np.diff(ordered) > self.pause] - self.lead)


class BnciSource(FixedSource):
    columns: ClassVar[tuple[str, ...]]
    """The names of a struct's columns, which the files do not hold."""
    copies_in_memory = 2

    codes: ClassVar[tuple[str, ...]]
    """The classes that codes 1, 2, ... stand for."""
    cue_delay: ClassVar[float]
    """Seconds from a trial's marker to its cue."""
    per_class: ClassVar[tuple[int, int]]
    """The fewest and the most trials of each class in a struct."""
    calibrates: ClassVar[bool] = False
    """Whether structs without trials are expected."""
    joins: ClassVar[Joins | None] = None
    separator: ClassVar[int] = 0
    """How many samples of padding lie between the runs of a struct."""

    @abstractmethod
    def mat_files(self, subject: str) -> Sequence[MatFile]: ...

    def entries_of(self, subject: str) -> Iterator[Entry]:
        for file in self.mat_files(subject):
            yield from self._entries_in(file, subject)

    def _entries_in(self, file: MatFile, subject: str) -> Iterator[Entry]:
        places = [file.place(index) for index in range(file.structs)]
        for session in dict(places):
            runs = [run for name, run in places if name == session]
            low, high = (count * len(runs) for count in self.per_class)
            trials = dict.fromkeys(self.codes, (low, high))
            yield Entry(subject, session, runs[0], (file.name,), self.facts.rate, trials)

    def parcel(self, file: str) -> Parcel:
        count = sum(len(self.mat_files(subject)) for subject in self.facts.subjects or ())
        return Parcel(file, round((self.facts.gigabytes or 0) * 1e9 / count))

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote:
        from moabb.datasets.bnci.base import BNCI_URL

        return Remote(f"{BNCI_URL}{PurePosixPath(self.facts.folders[0]).name}/{parcel.name}")

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        file = next(f for f in self.mat_files(entry.subject) if f.name == entry.files[0])
        path = paths[file.name]
        return self._recordings(self._structs(entry, file, path, log), entry, path, log)

    def _recordings(
        self, structs: Mapping[tuple[str, str], Any], entry: Entry, path: Path, log: DecisionLog
    ) -> Iterator[Recording]:
        for (session, run), struct in structs.items():
            origin = self.origin(entry)._replace(session=session, run=run)
            try:
                yield self._recording(struct, origin, path, log)
            except BrokenRecording as fault:  # the file's other runs may be readable
                log.note("recording", origin, "dropped", fault.reason, fault.detail)

    def _structs(
        self, entry: Entry, file: MatFile, path: Path, log: DecisionLog
    ) -> dict[tuple[str, str], Any]:
        """Return the entry's structs by session and run. A file's last entry gets any extras."""
        from scipy.io import loadmat

        with reading(path), path.open("rb") as opened:
            variables = loadmat(opened, struct_as_record=False, squeeze_me=True)
            if "data" not in variables:
                names = some(name for name in variables if not name.startswith("__")) or "nothing"
                detail = f"it holds {names}, but BNCI's files have their signals in `data`"
                raise BrokenRecording("unreadable", detail)
            every = np.ravel(variables["data"])
            structs = [struct for struct in every if np.size(struct.trial)]
        if not structs:
            raise BrokenRecording("no_cues", f"none of its {len(every)} structs holds a trial")
        is_last = entry.session == file.place(file.structs - 1)[0]
        held = f"it holds {len(structs)} structs with trials, expected {file.structs}"
        if is_last and len(structs) != file.structs:
            detail = f"{held}; they are named by their order in the file"
            log.note("recording", self.origin(entry), "flagged", "unexpected_runs", detail)
        if is_last and len(structs) < len(every) and not self.calibrates:
            detail = f"{len(every) - len(structs)} of its structs hold no trial and are not read"
            log.note("recording", self.origin(entry), "flagged", "runs_without_cues", detail)
        own = {
            file.place(index): struct
            for index, struct in enumerate(structs)
            if file.place(index)[0] == entry.session or (is_last and index >= file.structs)
        }
        if not own:
            raise BrokenRecording("missing_session", held)
        return own

    def _recording(self, struct: Any, origin: Origin, path: Path, log: DecisionLog) -> Recording:
        with reading(path):
            _check_classes(struct, self.codes, origin, log)
            cues = _cues_of(
                struct, self.codes, self.cue_delay, self.facts.task_seconds, origin, log
            )
            file = _as_file(struct, self.columns)
        recording = to_recording(file, origin, log, mains=self.facts.mains)
        scalp = [i for i, channel in enumerate(file.channels) if channel.typed_eeg]
        recording = replace(recording, cues=cues)
        if self.joins:
            markers = (np.ravel(struct.trial).astype(float) - 1) / recording.rate
            recording = split_at(recording, self.joins.among(markers))
        finite = np.isfinite(struct.X)[:, scalp].T
        if self.separator:
            padding = _padding(struct.X[:, scalp], self.separator)
            recording, finite = without_samples(recording, padding), finite | padding
        return _without_gaps(recording, finite, log)


def _as_file(struct: Any, columns: Sequence[str]) -> StoredPieces:
    if np.shape(struct.X)[1:] != (len(columns),):
        raise BrokenRecording(
            "unexpected_channels",
            f"its signal has the shape {np.shape(struct.X)}, but only {len(columns)} columns "
            "can be given names",
        )
    eyes = [name for name in columns if name.startswith("EOG")]
    return StoredPieces([as_samples(struct.X.T)], columns, float(struct.fs), not_eeg=eyes)


def _check_classes(struct: Any, codes: Sequence[str], origin: Origin, log: DecisionLog) -> None:
    """Refuse a struct that lists our classes in another order, and flag one with other names."""
    stated = [str(name).strip() for name in np.ravel(getattr(struct, "classes", ()))]
    spelt = [name.lower().replace(" ", "_") for name in stated]
    names = [_SPELLINGS.get(name, name) for name in spelt]
    if not names or names == list(codes):
        return
    detail = f"it calls its classes {', '.join(stated)}, but its codes mean {', '.join(codes)}"
    if sorted(names) == sorted(codes):
        raise BrokenRecording("conflicting_classes", detail)
    log.note("recording", origin, "flagged", "unexpected_classes", detail)


def _cues_of(
    struct: Any,
    codes: Sequence[str],
    delay: float,
    task_seconds: float | None,
    origin: Origin,
    log: DecisionLog,
) -> tuple[Cue, ...]:
    """Return a cue `delay` seconds after each marker, with the authors' artifact flag."""
    markers, found = np.ravel(struct.trial).astype(float), np.ravel(struct.y).astype(float)
    flags = np.ravel(getattr(struct, "artifacts", ()))
    if len(found) != len(markers) or not np.isfinite(markers).all():
        detail = f"it has {np.isfinite(markers).sum()} markers for {len(found)} class codes"
        raise BrokenRecording("unreadable", detail)
    if len(flags) != len(markers):
        if flags.any():
            detail = f"its {len(flags)} artifact flags cannot be matched to {len(markers)} trials"
            log.note("recording", origin, "flagged", "unmatched_artifacts", detail)
        flags = np.zeros(len(markers))

    known = np.isin(found, np.arange(len(codes)) + 1)
    if not known.all():
        odd = some(f"{code:g}" for code in np.unique(found[~known]))
        detail = (
            f"{(~known).sum()} of its {len(known)} trials have a code that is not a class: {odd}"
        )
        if not known.any():
            raise BrokenRecording("no_cues", detail)
        log.note("recording", origin, "flagged", "unknown_codes", detail)
    onsets = (markers - 1) / float(struct.fs) + delay  # MATLAB counts from 1
    return tuple(
        Cue(float(onset), codes[int(code) - 1], task_seconds, "marked in the file" if flag else "")
        for onset, code, flag in zip(onsets[known], found[known], flags[known], strict=True)
    )


def _padding(signal: Matrix, samples: int) -> Mask:
    """Find where (samples, channels) stay the same, or NaN, for exactly this many samples."""
    values, found = np.nan_to_num(signal), np.zeros(len(signal), bool)
    for first, last in true_runs((values[1:] == values[:-1]).all(axis=1)):
        found[first : last + 1] = last + 1 - first == samples
    return found


def _without_gaps(recording: Recording, finite: Mask, log: DecisionLog) -> Recording:
    """Cut out where `finite`, (channels, samples), is false, as between joined runs.

    A channel that is NaN throughout is not a gap. It is left for `admit`, whose error names it.
    """
    missing = np.asarray(~finite[finite.any(axis=1)].all(axis=0))
    if not missing.any():
        return recording
    seconds, count = missing.sum() / recording.rate, len(true_runs(missing))
    detail = f"{seconds:.2f} s in {count} stretches hold no numbers, and no trial uses them"
    log.note("recording", recording.origin, "flagged", "signal_gaps", detail, score=seconds)
    return without_samples(recording, missing)
