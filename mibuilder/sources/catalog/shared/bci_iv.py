"""BCI Competition IV 2a and 2b from the competition's own files, as well as from BNCI's copies.

The competition has a GDF file for each session, and the classes of the evaluation sessions in small
MAT files. A GDF file is converted to the MATLAB structs that BNCI's copy has, so both give the same
trials.
"""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import ClassVar, NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix, Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, InputError, some
from mibuilder.core.records import Decision, Recording, Signal
from mibuilder.formats.gdf import GdfFile
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.catalog.shared.bnci import BnciSource
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import split_at

_TRIAL_START, _HIDDEN_CUE, _REJECTED, _NEW_RUN = 768, 783, 1023, 32766
_CUES = (769, 770, 771, 772, _HIDDEN_CUE)  # a cue's code is that of a trial's start plus its class
_LABELS = "https://www.bbci.de/competition/iv/results/ds{}/true_labels.zip"
_MOST_LABEL_BYTES = 10_000  # the real ones have about 300
_DEEPEST = 3  # folders below the one given
_SAME_MOMENT = 0.1  # seconds
_LEAST_PADDING = 8  # samples


def about_gdf_files(data_set: str, signals: str, labels: str) -> str:
    return (
        f"`--data` also takes the competition's files, such as `{signals}`, and builds the same "
        f"trials. Unpack the true labels, such as `{labels}`, from {_LABELS.format(data_set)} into "
        "that folder too; without them the evaluation sessions are dropped. Both may be up to "
        f"{_DEEPEST} folders deep. If BNCI's file is there as well, it is read instead. This was "
        "tested on simulated GDF files only."
    )


class _Trials(NamedTuple):
    starts: Indices
    """In samples from the file's beginning."""
    classes: Indices
    """From 1, and 0 where the file hides the class."""
    rejected: Mask


class CompetitionSource(BnciSource):
    data_set: ClassVar[str]
    """The competition's name for it, such as `2a`."""

    @abstractmethod
    def competition_name(self, subject: str, session: str) -> str:
        """Return the name, without its extension, of a session's GDF file and of its labels."""

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        usual = super().listing(labels, copy)
        lacking = [e for e in usual.entries if not _has_signals(copy.path(e.files[0]))]
        if copy.may_download or not lacking:
            return usual
        found = self._competition_files(lacking, copy)
        if not any(name.endswith(".gdf") for name in found):
            found = {name: file for name, file in found.items() if _labels(copy.path(file)).size}
            if not found:
                return usual
            if len(lacking) == len(usual.entries):
                raise InputError(
                    f"{copy.path(min(found.values())).parent} holds the competition's true labels, "
                    f"but no signals. Pass --data a folder that holds both these and the files of "
                    f"BCICIV_{self.data_set}_gdf.zip, or leave out --data to download BNCI's copy."
                )
        entries = [self._as_gdf(e, found) if e in lacking else e for e in usual.entries]
        there = {entry.subject for entry in entries if copy.has(entry.files[0])}
        absent = [e for e in entries if e.subject in there and not copy.has(e.files[0])]
        detail = "the local copy does not hold this file"
        decisions = [
            Decision("recording", self.origin(e), "dropped", "read", "missing_session", detail)
            for e in absent
        ]
        return Listing([entry for entry in entries if entry not in absent], decisions=decisions)

    def _competition_files(self, entries: Sequence[Entry], copy: LocalCopy) -> dict[str, str]:
        """Find these entries' GDF and label files. Of two with one name, take the shallower."""
        stems = {self.competition_name(entry.subject, entry.session) for entry in entries}
        found: dict[str, str] = {}
        for depth in range(_DEEPEST + 1):
            for file in copy.glob("*/" * depth + "[AB]0*[TE].*"):
                path = copy.path(file)
                is_labels = path.suffix == ".mat" and path.is_file() and not _has_signals(path)
                if path.stem in stems and (is_labels or path.suffix.lower() == ".gdf"):
                    found.setdefault(path.stem + path.suffix.lower(), file)
        return found

    def _as_gdf(self, entry: Entry, found: dict[str, str]) -> Entry:
        stem = self.competition_name(entry.subject, entry.session)
        files = [found.get(f"{stem}.gdf", f"{stem}.gdf")]
        if stem.endswith("E") and f"{stem}.mat" in found:
            files.append(found[f"{stem}.mat"])
        return replace(entry, files=tuple(files))

    def published_hash(self, file: str) -> str | None:
        """A label file has the name of BNCI's file, but must not be compared with its checksum."""
        if self.path and self.path.is_dir():
            path = LocalCopy.given(self.path, self.facts, self.name).path(file)
            if path.is_file() and not _has_signals(path):
                return None
        return super().published_hash(file)

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        if PurePosixPath(entry.files[0]).suffix.lower() != ".gdf":
            return super().read(entry, paths, log)
        path, *labels = (paths[file] for file in entry.files)
        file = self._open(path)
        trials = _trials_of(file, self.cue_delay, self.facts.task_seconds or 0)
        if not trials.classes.all():
            trials = trials._replace(classes=self._true_classes(trials.classes, path, labels))
        return self._read_runs(file, trials, entry, path, log)

    def read_alone(self, path: Path, log: DecisionLog) -> list[Recording]:
        if path.suffix.lower() != ".gdf" or not path.is_file():
            return super().read_alone(path, log)
        entries = self.entries_like(path)
        named = [e for e in entries if self.competition_name(e.subject, e.session) == path.stem]
        try:
            file = self._open(path)
            trials = _trials_of(file, self.cue_delay, self.facts.task_seconds or 0)
        except BrokenRecording:
            if named:
                raise
            return []
        if not named and "C3" not in _electrodes(file):
            return []
        entry = replace((named or entries)[0], files=(path.name,))
        unlabelled = trials._replace(classes=np.ones_like(trials.classes))
        return list(self._read_runs(file, unlabelled, entry, path, log))

    def _open(self, path: Path) -> GdfFile:
        """Open a file whose channels can take their names from their order."""
        file = GdfFile(path)
        names = _electrodes(file)
        if len(names) != len(self.columns) or any(
            name in self.columns and name != column
            for name, column in zip(names, self.columns, strict=True)
        ):
            held = some(channel.label for channel in file.channels)
            detail = f"its channels ({held}) are not the competition's {len(self.columns)} in order"
            raise BrokenRecording("unexpected_channels", detail)
        if len({channel.rate for channel in file.channels}) > 1:
            raise BrokenRecording("unreadable", "its channels differ in their sampling rate")
        return file

    def _true_classes(self, stated: Indices, path: Path, labels: Sequence[Path]) -> Indices:
        remedy = (
            f"Unpack {_LABELS.format(self.data_set)} into the folder given as --data, "
            "and build again"
        )
        if not labels:
            detail = f"its classes are in the label file {path.stem}.mat, which is missing"
            raise BrokenRecording("missing_file", f"{detail}. {remedy}")
        classes = _labels(labels[0])
        if len(classes) != len(stated):
            problem = f"holds {len(classes)} readable labels for its {len(stated)} cues"
        elif not np.isin(classes, np.arange(len(self.codes)) + 1).all():
            problem = f"holds classes other than 1 to {len(self.codes)}"
        elif (classes != stated)[stated > 0].any():
            problem = "contradicts the classes of its cues"
        else:
            return classes.astype(int)
        raise BrokenRecording("label_mismatch", f"{labels[0].name} {problem}. {remedy}")

    def _read_runs(
        self, file: GdfFile, trials: _Trials, entry: Entry, path: Path, log: DecisionLog
    ) -> Iterator[Recording]:
        units = [channel.unit if file.declares_units else "uV" for channel in file.channels]
        [piece] = file.pieces(range(len(units)), units)
        signal, rate, joins = piece.signal, file.channels[0].rate, _samples_of(file, _NEW_RUN)
        # BNCI's copy of 2b has a struct for each session, and that of 2a one for each run.
        spans = [(0, signal.samples)] if self.separator else _runs(signal, joins)
        # A trial belongs to the run of its cue, and to the last one if the file ends before that.
        cues = trials.starts + self.cue_delay * rate
        owners = np.searchsorted([start for start, _ in spans[1:]], cues, side="right")
        used = np.unique(owners).tolist()
        if len(used) != (expected := 1 if self.separator else self._runs_expected(entry)):
            detail = f"it holds {len(used)} runs with trials, expected {expected}"
            log.note("recording", self.origin(entry), "flagged", "unexpected_runs", detail)
        for run, number in enumerate(used):
            (start, stop), own = spans[number], owners == number
            struct = SimpleNamespace(
                X=signal.read(start, stop).T.astype(float),
                fs=rate,
                trial=trials.starts[own] - start + 1,
                y=trials.classes[own],
                artifacts=trials.rejected[own],
            )
            for recording in self._recordings(
                {(entry.session, str(run)): struct}, entry, path, log
            ):
                yield split_at(recording, joins / rate) if self.separator else recording

    def _runs_expected(self, entry: Entry) -> int:
        return self.mat_files(entry.subject)[0].structs


def _has_signals(path: Path) -> bool:
    """Return whether this is BNCI's file, and not the label file of the same name."""
    return path.is_file() and path.stat().st_size > _MOST_LABEL_BYTES


def _labels(path: Path) -> Matrix:
    """Return the classes in a label file, or none if it is anything else."""
    from scipy.io import loadmat

    try:
        with reading(path), path.open("rb") as file:
            return np.ravel(loadmat(file)["classlabel"]).astype(float)
    except BrokenRecording:  # each caller reports this in its own way
        return np.empty(0)


def _electrodes(file: GdfFile) -> list[str]:
    """Return `C3` for the labels `EEG-C3` and `EEG:C3`. Most of 2a's labels name no electrode."""
    return [re.sub(r"^EEG\W*", "", channel.label) for channel in file.channels]


def _samples_of(file: GdfFile, code: int) -> Indices:
    onsets = sorted(event.onset for event in file.annotations() if event.code == str(code))
    return np.array([round(onset * file.channels[0].rate) for onset in onsets], dtype=int)


def _trials_of(file: GdfFile, cue_delay: float, task_seconds: float) -> _Trials:
    """Return a trial for each cue. The mark that rejects one lies at its start or inside it."""
    cues = sorted((at, code) for code in _CUES for at in _samples_of(file, code))
    if not cues:
        raise BrokenRecording("no_cues", f"none of its events is a cue ({some(map(str, _CUES))})")
    rate, (samples, codes) = file.channels[0].rate, np.array(cues).T
    starts, slack = samples - round(cue_delay * rate), _SAME_MOMENT * rate
    for marker in _samples_of(file, _TRIAL_START):  # BNCI's copy times a trial by this marker
        starts[np.abs(starts - marker) < slack] = marker
    since = _samples_of(file, _REJECTED)[:, None] - starts
    rejected = (since > -slack) & (since < (cue_delay + task_seconds) * rate - slack)
    return _Trials(starts, np.where(codes == _HIDDEN_CUE, 0, codes - _TRIAL_START), rejected.any(0))


def _runs(signal: Signal, joins: Indices) -> list[tuple[int, int]]:
    """Return each run's samples. BNCI's copy counts a run's time from the end of its padding."""
    edges = np.unique(np.clip([0, *joins, signal.samples], 0, signal.samples)).tolist()
    spans = []
    for start, stop in pairwise(edges):
        values = np.nan_to_num(signal.read(start, stop))
        spans.append((start + _padding_before(values), stop - _padding_before(values[:, ::-1])))
    return [(start, stop) for start, stop in spans if start < stop] or [(0, signal.samples)]


def _padding_before(values: Samples) -> int:
    """Count the first samples that repeat. The files store a missing one as their lowest value."""
    count = int((values == values[:, :1]).all(axis=0).argmin())
    return count if count >= _LEAST_PADDING else 0
