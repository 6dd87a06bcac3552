from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Mask
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.files import sha256_of_file
from mibuilder.core.records import Cue, Motion, Origin, Recording
from mibuilder.core.vocabulary.labels import in_order
from mibuilder.dsp.dropouts import bridge
from mibuilder.dsp.quality import true_runs
from mibuilder.dsp.signals import InMemory
from mibuilder.formats.csv.named_columns import CsvFile, column_names, read_rows
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.kaggle import (
    WITHHELD,
    Competition,
    Session,
    bad_line,
    missing,
)
from mibuilder.sources.channels.electrodes import Identity
from mibuilder.sources.facts import Activity, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import split_at, to_recording, without_samples


class _Task(NamedTuple):
    folder: str
    activity: Activity
    block: int
    """The rows of one trial."""
    cue: int
    """The row of a block at which the task begins."""
    labels: Mapping[str, str]


_TASKS = {
    "mi": _Task("MI", "motor imagery", 2250, 875, {"Left": "left_hand", "Right": "right_hand"}),
    "ssvep": _Task(
        "SSVEP",
        "steady-state visual potentials",
        1750,
        500,
        {
            "Forward": "ssvep_7hz",
            "Backward": "ssvep_8hz",
            "Left": "ssvep_10hz",
            "Right": "ssvep_13hz",
        },
    ),
}
_Index = Mapping[tuple[str, str], Mapping[int, str]]
"""Each trial's class (empty if withheld), by subject, session and number."""

_RATE = 250
_MAINS = 50
_TASK_SECONDS = 4
_SUBJECTS = tuple(f"S{number}" for number in numbered(45))
_ELECTRODES = {"FZ", "C3", "CZ", "C4", "PZ", "PO7", "OZ", "PO8"}
_INERTIAL = ("AccX", "AccY", "AccZ", "Gyro1", "Gyro2", "Gyro3")
_BOOKKEEPING = ("Time", "Battery", "Counter", "Validation")

_FACTS = Facts(
    title="MTC-AIC3",
    summary="In a competition of the Military Technical College, volunteers wearing eight "
    "electrodes imagined moving the left or right hand, or watched one of four flickering targets.",
    license="other",
    terms="The Military Technical College owns the data. Participants report that it is for use in "
    "the competition only and may not be shared; we have not seen the official rules.",
    participants="male volunteers",
    subjects=_SUBJECTS,
    rate=_RATE,
    channels=8,
    mains=_MAINS,
    inertial_at=(_RATE,),
    task_seconds=_TASK_SECONDS,
    citations=(
        Citation(
            "System Description Paper: MI-based Brain-Computer Interface for MTC AI Competition",
            "Team Imitation",
            2025,
        ),
    ),
    homepage="https://www.kaggle.com/competitions/mtcaic3",
    caveats=(
        "The timing is known from participants' descriptions, and we assume that the unit is "
        "microvolts.",
        "Recordings carry up to 5 mV of mains hum. The built-in recipes remove it with `notch`.",
        "While the column `Validation` is 0, the recorder repeats its last sample. About a tenth "
        "of the trials contain such a drop-out, typically of 0.4 s.",
        "Some sessions are byte-identical copies under two subjects: S21/6 = S5/6, S19/7 = S9/7, "
        "S29/7 = S3/7 and S29/6 = S8/6 in motor imagery, and S10/3 = S16/3 in SSVEP. A build that "
        "includes both copies flags them as `duplicate`, and removes neither.",
        "The published list of bad sessions removes the first three pairs, but misses "
        "S29/6 = S8/6. To exclude one copy, add `--set curation.audit_duplicates.action=exclude`.",
        "The splits are the competition's. Its test subjects have no labels, so they give no "
        "trials. One release has 40 subjects and another 45.",
        "The files have no markers. A trial is a block of 9 s whose cue is 3.5 s in, or for SSVEP "
        "a block of 7 s whose cue is 2 s in.",
        "Of the eight electrodes only C3, Cz and C4 lie over the motor cortex, so nearly all "
        "channels of a larger channel template are interpolated.",
        "The recipe's list of bad sessions is Team Imitation's, and was made for motor imagery. "
        "For `task: ssvep` there is the recipe `mtc-aic3-ssvep`.",
    ),
    mended=(
        "Each channel's median over its file, about 300,000, is subtracted so that float32 keeps "
        "the EEG's precision.",
        "A drop-out of up to `max_dropout` seconds is bridged: it is filled with a straight line "
        "plus the continued mains hum, so that filters still remove the hum. The trial is flagged "
        "`marked_artifact`, with the drop-out's length. A trial that overlaps a longer drop-out is "
        "dropped.",
        "A file is one continuous recording. If its counter, clock or signal jumps between two "
        "blocks, we split it there, so that no filter crosses the jump.",
    ),
)


class MtcAic3(Competition):
    """The MTC-AIC3 competition: 8 channels, hand imagery or SSVEP, from your Kaggle download."""

    name = "mtc-aic3"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "Short drop-outs are bridged and no longer cost their trials, and a jittery clock no "
        "longer splits a continuous file into blocks."
    }
    task: Literal["mi", "ssvep"] = Field(
        "mi", description="`mi` for motor imagery, or `ssvep` for the flickering targets."
    )
    max_dropout: float = Field(
        1,
        ge=0,
        le=2,
        description="The longest drop-out to fill by interpolation, in seconds. A trial that "
        "overlaps a longer one is dropped.",
    )

    @property
    def facts(self) -> Facts:
        task = _TASKS[self.task]
        return replace(_FACTS, activity=task.activity, labels=in_order(task.labels.values()))

    def sessions(self, copy: LocalCopy) -> list[Session]:
        task = _TASKS[self.task]
        for split in ("train", "validation"):
            if copy.has(f"{task.folder}/{split}") and not copy.has(f"{split}.csv"):
                raise missing(f"{split}.csv", copy)
        splits = [split for split in ("train", "validation", "test") if copy.has(f"{split}.csv")]
        if not splits:
            raise missing("train.csv", copy)
        sessions = []
        for split in splits:
            index = f"{split}.csv"
            for (subject, session), trials in _read_index(copy.path(index), self.task).items():
                counts = Counter(filter(None, trials.values()))
                entry = Entry(
                    subject,
                    session,
                    self.task,
                    (f"{task.folder}/{split}/{subject}/{session}/EEGdata.csv", index),
                    rate=_RATE,
                    trials={label: (count, count) for label, count in counts.items()},
                    seconds=max(trials) * task.block / _RATE,
                )
                sessions.append(Session(entry, split, len(trials) - counts.total()))
        return sessions

    def recordings_in(self, copy: LocalCopy) -> list[str]:
        return copy.glob(f"{_TASKS[self.task].folder}/*/*/*/EEGdata.csv")

    def is_left_out(self, entry: Entry, copy: LocalCopy) -> bool:
        return not copy.path(entry.files[0]).parent.exists()

    def read_session(self, entry: Entry, paths: Paths, log: DecisionLog) -> Recording:
        task, origin = _TASKS[self.task], self.origin(entry)
        samples, index = (paths[file] for file in entry.files)
        trials = _read_index(index, self.task)[entry.subject, entry.session]
        file = CsvFile(samples, _RATE, not_channels=_BOOKKEEPING, centred=True)
        _require_whole_blocks(file.samples, task.block, max(trials))
        recording, blocks = self._recording(file, trials, origin, log), file.samples // task.block
        if spare := blocks - len(recording.cues):
            detail = f"{entry.files[1]} has no label for {spare} of its {blocks} trials"
            log.note("recording", origin, "flagged", "unlabelled", detail, score=spare)
        return recording

    def read_alone(self, path: Path, log: DecisionLog) -> list[Recording]:
        task, names = _TASKS[self.task], column_names(path)
        if not (names >= set(_BOOKKEEPING) or {name.upper() for name in names} >= _ELECTRODES):
            return []
        file = CsvFile(path, _RATE, not_channels=_BOOKKEEPING, centred=True)
        _require_whole_blocks(file.samples, task.block, 0)
        trials = dict.fromkeys(range(1, file.samples // task.block + 1), WITHHELD)
        return [self._recording(file, trials, Origin(self.title, recording=path.name), log)]

    def _recording(
        self, file: CsvFile, trials: Mapping[int, str], origin: Origin, log: DecisionLog
    ) -> Recording:
        task = _TASKS[self.task]
        starts = range(0, file.samples, task.block)
        joins = [row for row in starts[1:] if not _runs_on(file, row, task.block)]
        bridged, lost = _bridge_dropouts(file, joins, self.max_dropout)
        known = dict.fromkeys(_INERTIAL, Identity(reason="inertial"))
        recording = to_recording(file, origin, log, mains=_MAINS, known=known)
        if lost.all():
            raise BrokenRecording("flat", "the recorder lost all of its samples")
        if seconds := lost.sum() / _RATE:
            detail = (
                f"{seconds:.2f} s of drop-outs cannot be bridged (`max_dropout` is "
                f"{self.max_dropout:g} s), and no trial uses them"
            )
            log.note("recording", origin, "flagged", "frozen_signal", detail, score=seconds)
        cues = tuple(
            Cue((row + task.cue) / _RATE, label, _TASK_SECONDS, _artifact(file, bridged, row, task))
            for number, row in enumerate(starts, start=1)
            if (label := trials.get(number))
        )
        recording = without_samples(replace(recording, cues=cues, motion=_motion(file)), lost)
        return split_at(recording, [row / _RATE for row in joins])


def _electrodes(file: CsvFile) -> list[str]:
    return [channel.label for channel in file.channels if channel.label not in _INERTIAL]


def _bridge_dropouts(file: CsvFile, joins: Sequence[int], longest: float) -> tuple[Mask, Mask]:
    """Fill the file's short drop-outs, and return the rows that were filled and those left."""
    held, names = np.zeros(file.samples, dtype=bool), _electrodes(file)
    if "Validation" not in file.columns or not names:
        return held, held
    signal = np.array([file.columns[name] for name in names])
    if not np.isfinite(signal).all():  # the recording's checks refuse it
        return held, held
    repeats = (signal[:, 1:] == signal[:, :-1]).all(axis=0)
    held = np.append(repeats[:1], repeats) & (file.columns["Validation"] != 1)
    spans = [slice(*span) for span in pairwise([0, *joins, file.samples])]
    lost = np.concatenate([bridge(signal[:, s], held[s], _RATE, _MAINS, longest) for s in spans])
    file.columns.update(zip(names, signal, strict=True))
    return held & ~lost, lost


def _read_index(path: Path, task: str) -> _Index:
    return _parse_index(path, task, sha256_of_file(path))


@lru_cache(maxsize=3)
def _parse_index(path: Path, task_name: str, _digest: str) -> _Index:
    """Parse once for all sessions, and again when the file's digest changes."""
    task = _TASKS[task_name]
    sessions: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    columns = ["subject_id", "task", "trial_session", "trial"]
    for place, row in read_rows(path, columns if path.stem == "test" else [*columns, "label"]):
        subject, kind, session, trial = (row[column] for column in columns)
        if kind.casefold() not in _TASKS:
            raise bad_line(place, f"the task is '{kind}', not MI or SSVEP")
        if kind.upper() != task.folder:
            continue
        if subject not in _SUBJECTS:
            raise bad_line(place, f"the subject is '{subject}', not one of S1 to {_SUBJECTS[-1]}")
        if not (session.isdecimal() and trial.isdecimal() and int(trial)):
            raise bad_line(place, "`trial_session` and `trial` must be whole numbers from 1")
        if (label := row.get("label", "")) and label not in task.labels:
            raise bad_line(place, f"the label is '{label}', not one of {some(task.labels)}")
        if int(trial) in sessions[subject, session]:
            raise bad_line(place, f"trial {trial} of {subject}, session {session} is listed twice")
        sessions[subject, session][int(trial)] = task.labels.get(label, "")
    return dict(sessions)


def _require_whole_blocks(rows: int, block: int, trials: int) -> None:
    """Trials are found by row number alone, so one missing or extra row could shift them all."""
    if rows < trials * block:
        raise BrokenRecording(
            "truncated", f"it has {rows} rows, but its {trials} trials take {trials * block}"
        )
    if rows % block:
        raise BrokenRecording(
            "label_mismatch", f"its {rows} rows are not a whole number of trials of {block} rows"
        )


def _artifact(file: CsvFile, bridged: Mask, start: int, task: _Task) -> str:
    block = slice(start, start + task.block)
    marks = []
    if "Validation" in file.columns and (invalid := file.columns["Validation"][block] != 1).any():
        during = invalid[task.cue : task.cue + _TASK_SECONDS * _RATE].sum()
        marks.append(f"{invalid.sum()} samples are marked invalid, {during} of them in the task")
    if lengths := [f"{(b - a) / _RATE:g} s" for a, b in true_runs(bridged[block]).tolist()]:
        marks.append(f"bridged: {some(lengths)}")
    if "Counter" in file.columns:
        steps = np.diff(file.columns["Counter"][block])
        if np.median(steps) == 1 and (lost := (steps[steps > 1] - 1).sum()):
            marks.append(f"the counter skips {lost:.0f} samples")
    return "; ".join(marks)


def _runs_on(file: CsvFile, row: int, block: int) -> bool:
    """Return whether the counter, clock and signal all show no break just before `row`."""
    if "Counter" not in file.columns or np.diff(file.columns["Counter"][row - 1 : row + 1]) != 1:
        return False
    if "Time" in file.columns:
        # Samples are stamped when they arrive, so only the least delay in a block is steady.
        delays = file.columns["Time"][row - block : row + block] - np.arange(2 * block) / _RATE
        if not abs(delays[block:].min() - delays[:block].min()) < 1:
            return False
    # Both columns could have been renumbered after concatenation, but the signal would still jump.
    for name in _electrodes(file):
        steps = np.abs(np.diff(file.columns[name][row - _RATE : row + _RATE]))
        if steps[_RATE - 1] > 2 * np.delete(steps, _RATE - 1).max():
            return False
    return True


def _motion(file: CsvFile) -> Motion | None:
    names = tuple(name for name in _INERTIAL if name in file.columns)
    values = np.array([file.columns[name] for name in names], dtype=np.float32)
    return Motion(names, _RATE, InMemory(values)) if names else None
