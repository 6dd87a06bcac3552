import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Cue, Decision, Motion, Origin, Recording
from mibuilder.core.vocabulary.subjects import Roster
from mibuilder.formats.native import NativeFile
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.catalog.shared.mobile_bci import (
    PROJECT,
    TREES,
    best_header,
    commonest_version,
    fetched_index,
    header_rate,
    is_ours,
    saved_index,
)
from mibuilder.sources.channels.electrodes import Identity
from mibuilder.sources.download.hosted import HostedSource, Parcel, Remote
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import Activity, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import to_recording, with_cues


class _Task(NamedTuple):
    activity: Activity
    labels: Mapping[str, str]
    trials: tuple[tuple[int, int], ...]
    """The fewest and the most of each label in the published sessions."""
    seconds: float
    closest_cues: float
    """Seconds. Real cues are further apart, and 100 Hz markers read at 500 Hz are closer."""
    subjects: tuple[str, ...]
    sessions: tuple[int, ...]
    gigabytes: Mapping[int, float]
    """The size of each version, by its sampling rate."""


_SUBJECTS = numbered(24, width=2)
_TASKS = {
    "erp": _Task(
        "event-related potentials",
        {"S  1": "non_target", "S  2": "target"},
        trials=((160, 247), (36, 64)),
        seconds=1.0,  # the stimulus and the shortest pause after it
        closest_cues=0.45,
        subjects=_SUBJECTS,
        sessions=(1, 2, 3, 4, 5),
        gigabytes={100: 1.2, 500: 4.0},
    ),
    "ssvep": _Task(
        "steady-state visual potentials",
        {"S 11": "ssvep_5.45hz", "S 12": "ssvep_8.57hz", "S 13": "ssvep_12hz"},
        trials=((17, 20), (17, 20), (13, 20)),
        seconds=5.0,
        closest_cues=2.5,
        subjects=_SUBJECTS[:-1],
        sessions=(2, 3, 4, 5),
        gigabytes={100: 0.7, 500: 2.4},
    ),
}
_SPEEDS = {1: 0.0, 2: 0.0, 3: 0.8, 4: 1.6, 5: 2.0}
_RUNNING = 5  # the session that not everyone did
_TWINS = {("05", "5", "ssvep"), ("18", "5", "ssvep")}
_SIGNAL_BYTES = {100: 10_000_000, 500: 36_000_000}
_TEXT_BYTES = 8_000
_EAR = re.compile(r"[LR]\d{1,2}")
_INERTIAL = re.compile(r"[HLR](acc|gyro|mag)[XYZ]", re.IGNORECASE)

_FACTS = Facts(
    title="Mobile BCI",
    summary="Volunteers attended to rare targets (ERP) or to one of three flickering stimuli "
    "(SSVEP) while they stood, walked or ran on a treadmill.",
    license="cc-by-4.0",
    subjects=_SUBJECTS,
    channels=32,
    reference="FCz",
    filtered="The 100 Hz version is said to have been cleaned by its authors, and the 500 Hz "
    "version to be raw.",
    mains=60,
    inertial_at=(100,),
    columns={"speed": "The treadmill's speed in metres a second; 0 is standing."},
    citations=(
        Citation(
            "Mobile BCI dataset of scalp- and ear-EEGs with ERP and SSVEP paradigms while "
            "standing, walking, and running",
            "Lee, Shin, Lee and Lee",
            2021,
            "10.1038/s41597-021-01094-4",
        ),
    ),
    homepage=f"https://osf.io/{PROJECT}/",
    caveats=(
        "This dataset contains no motor imagery.",
        "It was published in two versions under the same file names, and a build reads one. Only "
        "the 100 Hz version has inertial sensors, and only the 500 Hz version has EOG.",
        "Session 1 is ERP training while standing. Not everyone ran (session 5), and subject 24 "
        "has no SSVEP.",
        "An ERP session usually has 240 non-targets and 60 targets. Of the 113 ERP sessions, six "
        "have 200 trials, and six others have 53 to 64 targets among their 300. An SSVEP session "
        "has 20 trials of each class, but subject 14's session 5 has 47 in all.",
        "In SSVEP, session 5 of subjects 5 and 18 has exactly the same length and marker times, "
        "pauses included. One is probably a copy of the other; we have not compared the signals. A "
        "build that includes both flags them as `duplicate`.",
        "The 14 electrodes around the ears have no standard positions, and are left out.",
    ),
    mended=(
        "MOABB downloads both versions to the same names, and so mixes them. We keep their folders "
        "apart and check the rate in each header.",
        "We do not treat the ear, inertial and EOG channels as scalp EEG.",
        "Cues come from the marker files, since `events.tsv` gives samples in place of seconds.",
    ),
    verified="real tables",
    folders=("MNE-lee2021mobile-data",),
    mne_setting="LEE2021MOBILE",
)


class MobileBci(HostedSource):
    """ERP or SSVEP while standing, walking and running: 24 subjects, 32 scalp channels."""

    name = "mobile-bci"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "An ERP trial's `task_seconds` is the trial's 1 s, no longer the stimulus's 0.5 s."
    }
    task: Literal["erp", "ssvep"] = Field("erp", description="The paradigm: `erp` or `ssvep`.")
    rate: int | None = Field(
        None,
        description="Which published version to read, by its sampling rate in Hz: 100 (cleaned, "
        "with inertial sensors) or 500 (raw). The default is the version of most files in the "
        "local copy, or 100 without a copy.",
    )

    @field_validator("rate")
    @classmethod
    def _is_a_version(cls, rate: int | None) -> int | None:
        if rate is not None and rate not in TREES:
            raise ValueError("the versions are 100 and 500. For another rate, add `resample`")
        return rate

    @property
    def facts(self) -> Facts:
        task = _TASKS[self.task]
        return replace(
            _FACTS,
            activity=task.activity,
            labels=tuple(task.labels.values()),
            rate=self.rate,
            task_seconds=task.seconds,
            gigabytes=task.gigabytes[self.rate or 100],
        )

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        pattern = f"sub-*/ses-*/eeg/*_task-{self.task.upper()}_eeg.vhdr"
        names = [name for tree in TREES.values() for name in copy.glob(tree + pattern)]
        held = {name: header_rate(copy.path(name)) for name in names}
        # What we downloaded for another recipe must not change what this one means.
        theirs = {name: rate for name, rate in held.items() if not is_ours(name, copy)}
        rate = self.rate or commonest_version(theirs)
        entries, decisions = [], []
        if not self.rate and set(TREES) <= set(theirs.values()):
            detail = f"the copy holds both versions, and {rate} Hz is read; see the key `rate`"
            origin = Origin(self.title)
            decisions.append(Decision("subject", origin, "flagged", "read", "two_versions", detail))
        for subject in _SUBJECTS:
            headers = self._headers(subject, rate, held, copy)
            entries += [self._entry(subject, *pair, rate) for pair in headers.items()]
            decisions += self._missing_sessions(subject, headers)
        return Listing(entries, decisions=[*decisions, *self._twins(entries, copy)])

    def _twins(self, entries: Sequence[Entry], copy: LocalCopy) -> Iterator[Decision]:
        roster = Roster(_SUBJECTS, self.people)
        asked = {name for typed in self.subjects or _SUBJECTS for name in roster.find(typed)}
        both = [
            entry
            for entry in entries
            if (entry.subject, entry.session, entry.run) in _TWINS
            if entry.subject in asked and (copy.may_download or copy.has(entry.files[0]))
        ]
        for one, other in permutations(both, 2):
            origin = self.origin(one).of_session()
            detail = f"as published, it has the markers and length of subject {other.subject}'s"
            yield Decision("session", origin, "flagged", "read", "duplicate", detail)

    def entries_like(self, path: Path) -> Sequence[Entry]:
        if path.suffix.lower() != ".vhdr":
            return ()
        rate = self.rate or header_rate(path)  # both versions have the same names
        return [replace(entry, rate=rate) for entry in super().entries_like(path)]

    def _headers(
        self, subject: str, rate: int, held: Mapping[str, float | None], copy: LocalCopy
    ) -> dict[int, str]:
        """Return the header of each of the subject's sessions, local or still to be downloaded."""
        task, index = _TASKS[self.task], saved_index(subject, copy)
        trees = sorted(TREES.values(), key=lambda tree: tree != TREES[rate])
        names = {n: [tree + self._header(subject, n) for tree in trees] for n in task.sessions}
        chosen = {n: best_header(names[n], rate, held, index or {}, copy) for n in task.sessions}
        found = {n: name for n, name in chosen.items() if name}
        if copy.may_download:
            is_settled = index is not None or set(task.sessions) - {_RUNNING} <= set(found)
        else:
            is_settled = bool(found)
        if is_settled or subject not in task.subjects:
            return found
        return {n: found.get(n, names[n][0]) for n in task.sessions}

    def _header(self, subject: str, session: int) -> str:
        sub, ses = f"sub-{subject}", f"ses-{session:02d}"
        return f"{sub}/{ses}/eeg/{sub}_{ses}_task-{self.task.upper()}_eeg.vhdr"

    def _entry(self, subject: str, session: int, header: str, rate: int) -> Entry:
        task = _TASKS[self.task]
        files = tuple(header.removesuffix("vhdr") + end for end in ("vhdr", "vmrk", "eeg"))
        counts = dict(zip(task.labels.values(), task.trials, strict=True))
        # The tasks share subjects and sessions, so the run's name keeps their trials' ids apart.
        return Entry(subject, str(session), self.task, files, rate, counts)

    def _missing_sessions(self, subject: str, headers: Mapping[int, str]) -> Iterator[Decision]:
        for session in _TASKS[self.task].sessions if headers else ():
            if session not in headers and session != _RUNNING:
                origin = Origin(self.title, f"{self.people}-{subject}", str(session))
                detail = f"there is no {self._header(subject, session)}"
                yield Decision("session", origin, "flagged", "read", "missing_session", detail)

    def parcel(self, file: str) -> Parcel:
        rate = 500 if file.startswith(TREES[500]) else 100
        return Parcel(file, _SIGNAL_BYTES[rate] if file.endswith(".eeg") else _TEXT_BYTES)

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote | None:
        subject = Path(parcel.name).name.partition("_")[0].removeprefix("sub-")
        return fetched_index(subject, self, copy).get(parcel.name)

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        path, task = paths[entry.files[0]], _TASKS[self.task]
        if (rate := header_rate(path)) and rate != entry.rate:
            remedy = f", or build its version with `rate: {rate:g}`" if rate in TREES else ""
            raise BrokenRecording(
                "other_version",
                f"it is sampled at {rate:g} Hz, but this build reads the {entry.rate:g} Hz "
                f"version. Replace it with that version's files{remedy}",
            )
        file = self.open(path)
        recording = to_recording(
            file, self.origin(entry), log, mains=_FACTS.mains, unit=self.unit, known=_others(file)
        )
        cues = labelled_cues(file.annotations(), task.labels, task.seconds)
        if recording.rate == 500:
            _require_own_markers(cues, task)
        columns = {"speed": _SPEEDS[int(entry.session)]}
        yield with_cues(replace(recording, motion=_motion(file), columns=columns), cues, file)


def _others(file: NativeFile) -> dict[str, Identity]:
    return {
        channel.label: Identity(reason=reason)
        for channel in file.channels
        for reason, pattern in (("ear", _EAR), ("inertial", _INERTIAL))
        if pattern.fullmatch(channel.label)
    }


def _motion(file: NativeFile) -> Motion | None:
    indices = [i for i, channel in enumerate(file.channels) if _INERTIAL.fullmatch(channel.label)]
    if not indices:
        return None
    # Signals are converted to microvolts, so declaring "uV" leaves the file's numbers as they are.
    (piece,) = file.pieces(indices, ["uV"] * len(indices))
    labels = tuple(file.channels[i].label for i in indices)
    return Motion(labels, file.channels[indices[0]].rate, piece.signal)


def _require_own_markers(cues: Sequence[Cue], task: _Task) -> None:
    """Refuse the 100 Hz version's markers. They count samples, so they fit a 500 Hz signal too."""
    gaps = np.diff(np.unique([cue.onset for cue in cues]))
    if gaps.size and (gap := float(np.median(gaps))) < task.closest_cues:
        raise BrokenRecording(
            "other_version",
            f"its cues are {gap:.2f} s apart, which is too fast for the task, so its .vmrk file "
            "is of the 100 Hz version. Replace it with the one that belongs to the signal",
        )
