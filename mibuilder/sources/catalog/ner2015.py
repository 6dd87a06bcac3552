import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Cue, Origin, Recording
from mibuilder.formats.csv.named_columns import CsvFile, column_names, read_lines, read_rows
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.kaggle import (
    WITHHELD,
    Competition,
    Session,
    bad_line,
    missing,
)
from mibuilder.sources.facts import Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import split_at, to_recording

_RATE = 200
_SUBJECTS = tuple(f"S{number}" for number in numbered(26, width=2))
_CLASSES = {"0": "error", "1": "correct"}
_TRAIN_LABELS = "TrainLabels.csv"
_TEST_IDS = "SampleSubmission.csv"
_TEST_LABELS = "true_labels.csv"
_MARKER = "FeedBackEvent"
_FEEDBACK = re.compile(r"(S\d\d)_Sess(\d\d)_FB(\d{1,6})")
_FILE = re.compile(r"(?:(train|test)/)?Data_(S\d\d)_Sess(\d\d)\.csv")

_Feedbacks = dict[tuple[str, str], dict[int, str]]
"""Each feedback's class (empty if withheld), by subject, session and number."""

_FACTS = Facts(
    title="BCI Challenge @ NER 2015",
    summary="Volunteers spelled words with a P300 speller, and saw after each letter whether the "
    "speller had chosen rightly or wrongly.",
    license="unknown",
    terms="We know of no licence for the data, so do not share it or what is built from it.",
    activity="error potentials",
    labels=tuple(_CLASSES.values()),
    subjects=_SUBJECTS,
    rate=_RATE,
    channels=56,
    mains=50,
    citations=(
        Citation(
            "Objective and Subjective Evaluation of Online Error Correction during P300-Based "
            "Spelling",
            "Perrin, Maby, Daligault, Bertrand and Mattout",
            2012,
            "10.1155/2012/578295",
        ),
    ),
    homepage="https://www.kaggle.com/competitions/inria-bci-challenge",
    caveats=(
        "This is not motor imagery. The cue is the moment when the chosen letter appears.",
        "The layout is known from participants' code. We assume microvolts and 50 Hz mains, and a "
        "build flags amplitudes or hum that contradict this. We do not know the reference.",
        "The splits are the competition's: 16 subjects in train, 10 in test, none in validation.",
        f"The download has no labels for the test subjects. They are built only if {_TEST_LABELS} "
        f"lies beside {_TEST_IDS}, with a 0 or 1 for each of its lines.",
    ),
    mended=("The column `P08`, spelt with a zero, is the electrode PO8.",),
)


class Ner2015(Competition):
    """Error potentials in a P300 speller: 26 subjects, 56 channels, from your Kaggle download."""

    name = "ner2015"

    @property
    def facts(self) -> Facts:
        return _FACTS

    def sessions(self, copy: LocalCopy) -> list[Session]:
        files = {(m[2], m[3]): m for m in map(_FILE.fullmatch, self.recordings_in(copy)) if m}
        sessions = []
        for split, tables in _tables(copy).items():
            for key, classes in _read_feedbacks([copy.path(name) for name in tables]).items():
                folder = f"{split}/" if copy.has(split) else ""
                file = files.pop(key)[0] if key in files else folder + _file_name(*key)
                counts = Counter(filter(None, classes.values()))
                trials = {label: (count, count) for label, count in counts.items()}
                entry = Entry(*key, "0", (file, *tables), rate=_RATE, trials=trials)
                sessions.append(Session(entry, split, len(classes) - counts.total()))
        splits = {session.entry.subject: session.split for session in sessions}
        return sessions + [
            Session(Entry(*key, "0", (found[0],)), splits.get(key[0], "test"))
            for key, found in files.items()
            if key[0] in _SUBJECTS
        ]

    def recordings_in(self, copy: LocalCopy) -> list[str]:
        folders = ("", "train/", "test/")
        return [file for folder in folders for file in copy.glob(folder + _file_name("*", "*"))]

    def read_session(self, entry: Entry, paths: Paths, log: DecisionLog) -> Recording:
        samples, *tables = (paths[file] for file in entry.files)
        classes = _read_feedbacks(tables)[entry.subject, entry.session]
        file = CsvFile(samples, _RATE, not_channels=("Time", _MARKER))
        onsets = _feedback_rows(file)
        if sorted(classes) != list(range(1, len(onsets) + 1)):
            raise BrokenRecording(
                "label_mismatch",
                f"it has {len(onsets)} feedbacks, but {entry.files[1]} lists {len(classes)}, "
                f"numbered {min(classes)} to {max(classes)}, so their labels cannot be matched",
            )
        cues = [Cue(row / _RATE, classes[n]) for n, row in enumerate(onsets, start=1)]
        return _recording(file, cues, self.origin(entry), log)

    def read_alone(self, path: Path, log: DecisionLog) -> list[Recording]:
        if _MARKER not in column_names(path) and not _FILE.fullmatch(path.name):
            return []
        file = CsvFile(path, _RATE, not_channels=("Time", _MARKER))
        if not (cues := [Cue(row / _RATE, WITHHELD) for row in _feedback_rows(file)]):
            raise BrokenRecording("no_cues", f"its column {_MARKER} marks no feedback")
        return [_recording(file, cues, Origin(self.title, recording=path.name), log)]


def _feedback_rows(file: CsvFile) -> list[int]:
    if _MARKER not in file.columns:
        raise BrokenRecording("no_cues", f"it has no column {_MARKER}")
    return [int(row) for row in np.flatnonzero(np.diff(file.columns[_MARKER] == 1, prepend=0) == 1)]


def _recording(file: CsvFile, cues: Sequence[Cue], origin: Origin, log: DecisionLog) -> Recording:
    recording = to_recording(file, origin, log, mains=_FACTS.mains, rename={"P08": "PO8"})
    return split_at(replace(recording, cues=tuple(cues)), _clock_jumps(file, origin, log))


def _file_name(subject: str, session: str) -> str:
    return f"Data_{subject}_Sess{session}.csv"


def _tables(copy: LocalCopy) -> dict[str, list[str]]:
    """Return the files that list and label each split's feedbacks."""
    if not copy.has(_TRAIN_LABELS):
        raise missing(_TRAIN_LABELS, copy)
    if copy.has(_TEST_LABELS) and not copy.has(_TEST_IDS):
        raise missing(_TEST_IDS, copy)
    test = [name for name in (_TEST_IDS, _TEST_LABELS) if copy.has(name)]
    return {"train": [_TRAIN_LABELS]} | ({"test": test} if test else {})


def _read_feedbacks(tables: Sequence[Path]) -> _Feedbacks:
    listed, *answers = tables
    if listed.name == _TRAIN_LABELS:
        rows = read_rows(listed, ["IdFeedBack", "Prediction"])
        classes = [_class_of(row["Prediction"], place) for place, row in rows]
    else:  # the sample's own predictions are placeholders
        rows = read_rows(listed, ["IdFeedBack"])
        ids = [row["IdFeedBack"] for _, row in rows]
        classes = _test_classes(answers[0], ids) if answers else [""] * len(rows)
    feedbacks: _Feedbacks = defaultdict(dict)
    for (place, row), label in zip(rows, classes, strict=True):
        parts = _FEEDBACK.fullmatch(row["IdFeedBack"])
        if not parts or parts[1] not in _SUBJECTS:
            raise bad_line(place, f"'{row['IdFeedBack']}' is not an id such as S02_Sess01_FB001")
        if int(parts[3]) in feedbacks[parts[1], parts[2]]:
            raise bad_line(place, f"{parts[0]} is listed twice")
        feedbacks[parts[1], parts[2]][int(parts[3])] = label
    return dict(feedbacks)


def _test_classes(path: Path, ids: Sequence[str]) -> list[str]:
    """Read one label for each id. Copies differ in having a header, and a column of ids."""
    lines = read_lines(path)
    if lines and lines[0][1][-1][:1].isalpha():
        lines = lines[1:]
    if len(lines) != len(ids):
        raise bad_line(path, f"it has {len(lines)} labels, but {_TEST_IDS} has {len(ids)} ids")
    for (place, cells), expected in zip(lines, ids, strict=True):
        if _FEEDBACK.fullmatch(cells[0]) and cells[0] != expected:
            raise bad_line(place, f"it has {cells[0]} where {_TEST_IDS} has {expected}")
    return [_class_of(cells[-1], place) for place, cells in lines]


def _class_of(text: str, place: str) -> str:
    if not re.fullmatch(r"[01](\.0*(e\+?0+)?)?", text):
        raise bad_line(place, f"the label is '{text}', not 0 or 1")
    return _CLASSES[text[0]]


def _clock_jumps(file: CsvFile, origin: Origin, log: DecisionLog) -> Iterable[float]:
    """Return the seconds at which the `Time` column shows that samples are missing."""
    if "Time" not in file.columns or file.samples < 2:
        return ()
    steps = np.diff(file.columns["Time"]) * _RATE
    if not abs((typical := float(np.median(steps))) - 1) < 0.05:
        detail = f"its clock advances by {typical / _RATE:g} a row, but it is read at {_RATE} Hz"
        log.note("recording", origin, "flagged", "unexpected_rate", detail)
        return ()
    return [(int(row) + 1) / _RATE for row in np.flatnonzero(np.abs(steps - 1) > 0.5)]
