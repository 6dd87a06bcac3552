from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Cue, Recording
from mibuilder.formats.edf import EdfFile
from mibuilder.formats.native import UntimedEvent
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.channels.electrodes import Identity
from mibuilder.sources.download.hosted import Parcel, Remote
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import split_at, to_recording

# Figshare's file number, which MOABB keeps as the file's name.
_ARCHIVE = Parcel("38516654", 530_000_000, is_archive=True)
_FOLDER = "edffile/"
_MARKER_CHANNEL, _IMAGERY = "", "2"
_NOT_EEG = ("CPz", "HEOL", "HEOR", _MARKER_CHANNEL)  # CPz, the reference, is all zeros
_TRIALS_PER_CLASS = 20
_PIECE_SECONDS = 8
_CUE_SECONDS = 2  # into each piece
_TASK_SECONDS = 4
_JITTER_SECONDS = 0.05

_FACTS = Facts(
    title="Liu 2024: motor imagery after acute stroke",
    summary="Patients imagined grasping a ball with the left or the right hand while a video of "
    "that movement played.",
    license="cc-by-4.0",
    terms=UNCHECKED_LICENCE,
    participants="patients, 1 to 30 days after a stroke",
    labels=("left_hand", "right_hand"),
    subjects=numbered(50, width=2),
    rate=500,
    channels=29,
    reference="CPz",
    filtered="0.5-40 Hz band-pass; cut into trials",
    band=(0.5, 40),
    mains=50,
    task_seconds=_TASK_SECONDS,
    citations=(
        Citation(
            "An EEG motor imagery dataset for brain computer interface in acute stroke patients",
            "Liu, Wei, Wang et al.",
            2024,
            "10.1038/s41597-023-02787-8",
        ),
    ),
    homepage="https://doi.org/10.6084/m9.figshare.21679035.v5",
    caveats=(
        "Everyone is a stroke patient, and decoding is close to chance.",
        "Left and right strictly alternate, so a trial's onset gives away its label.",
        "The video plays throughout the imagery, so the signal also holds the response to it.",
        "The cue is the start of imagery. The instruction appeared 2 s earlier.",
        "Each trial is stored as an 8 s segment, with its imagery marker expected at 2 s. If the "
        "marker is more than 50 ms late, as in all but one of subject 6's trials, the trial is cut "
        "at the marker and flagged `doubtful_marker`. A trial with an extra marker is flagged too.",
        "In at least 23 trials of 12 subjects the marker is at the very start of the segment, so "
        "it is unknown when imagery began. These are dropped as `doubtful_marker`, as is a trial "
        "without a marker.",
        "Subjects 4, 5, 13, 14, 18, 24, 28, 33, 42, 43, 47, 48 and 49 are reported to have "
        "movement artifacts.",
        "One archive holds all subjects, so building one of them downloads them all.",
    ),
    mended=(
        "The published positions lie on a unit sphere whose x axis points to the nose, and MOABB "
        "reads them as metres with x to the right. We use standard positions instead.",
        "Each file consists of 40 concatenated segments of 8 s. We split it before filtering.",
        "MOABB pairs markers with labels by their order, so an extra marker, as in subjects 20 and "
        "43, shifts the labels after it. We take each segment as one trial, alternating from the "
        "left hand, as in the event table that the authors publish for all subjects. Only the EDF "
        "files are needed.",
    ),
    verified="real tables",
    gigabytes=_ARCHIVE.size / 1e9,
    folders=("MNE-liu2024-data/files",),
    mne_setting="LIU2024",
)


class Liu2024(FixedSource):
    """Hand imagery of 50 acute stroke patients: 29 channels, two classes."""

    name = "liu2024"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "Subjects 20 and 43 are no longer lost, trials that were cut 2 s early are dropped, and "
        "those with a late or extra marker are flagged."
    }
    fixed_facts = _FACTS

    def entries_of(self, subject: str) -> Iterator[Entry]:
        file = f"{_FOLDER}sub-{subject}/eeg/sub-{subject}_task-motor-imagery_eeg.edf"
        trials, seconds = (_TRIALS_PER_CLASS,) * 2, 2 * _TRIALS_PER_CLASS * _PIECE_SECONDS
        yield self.entry(subject, file, per_class=trials, seconds=seconds)

    def parcel(self, file: str) -> Parcel:
        return _ARCHIVE

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote:
        from moabb.datasets.liu2024 import LIU2024_URL

        return Remote(LIU2024_URL)

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        file = EdfFile(paths[entry.files[0]])
        names = [channel.label for channel in file.channels]
        if _MARKER_CHANNEL not in names:
            raise BrokenRecording("no_cues", "it lacks the unnamed channel that holds the markers")
        steps = file.triggers_on(names.index(_MARKER_CHANNEL))
        events = [event for event in steps if not isinstance(event, UntimedEvent)]
        if not (markers := [event.onset for event in events if event.code == _IMAGERY]):
            raise BrokenRecording("no_cues", "it has no imagery marker")
        known = dict.fromkeys(_NOT_EEG, Identity())
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains, known=known)
        if recording.seconds % _PIECE_SECONDS:
            raise BrokenRecording(
                "unmatched_cues",
                f"its {recording.seconds:g} s are not a whole number of trials of {_PIECE_SECONDS} "
                "s, so their labels are unknown. Use the file as it was published",
            )
        starts = np.arange(0, recording.seconds, _PIECE_SECONDS).tolist()
        cues = tuple(_cue(piece, markers) for piece in range(len(starts)))
        yield split_at(replace(recording, cues=cues), starts)


def _cue(piece: int, markers: Sequence[float]) -> Cue:
    """Return a piece's cue: its first marker that is not early and leaves room for the task."""
    start, label = piece * _PIECE_SECONDS, _FACTS.labels[piece % 2]
    due, latest = start + _CUE_SECONDS, start + _PIECE_SECONDS - _TASK_SECONDS
    own = [at for at in markers if start <= at < start + _PIECE_SECONDS]
    fitting = [at for at in own if due - _JITTER_SECONDS <= at <= latest]
    cue = Cue((fitting or own or [float(due)])[0], label, _TASK_SECONDS, timed=bool(fitting))
    if len(own) == 1 and fitting and cue.onset <= due + _JITTER_SECONDS:
        return cue
    found = " and ".join(f"{at - start:.3f} s" for at in own) or "no time"
    doubt = f"imagery is expected {_CUE_SECONDS} s into its segment, but is marked at {found}"
    outcome = f"It is cut at {cue.onset - start:.3f} s" if fitting else "When it began is unknown"
    return replace(cue, doubt=f"{doubt}. {outcome}")
