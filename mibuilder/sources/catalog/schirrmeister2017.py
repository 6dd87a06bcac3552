from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import ClassVar, NamedTuple

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Cue, Recording
from mibuilder.formats.edf import EdfFile
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.download.hosted import Parcel, Remote
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import split_at, to_recording, with_cues


class _Part(NamedTuple):
    run: str
    trials_per_class: tuple[int, int]
    seconds: float
    size: int


# Subjects differ widely in how many runs their training file holds.
_PARTS = {
    "train": _Part("0train", (80, 225), 6150, 819_000_000),
    "test": _Part("1test", (40, 40), 1225, 163_000_000),
}
_LEADS = (3.002, 10.002)  # seconds before a run's first cue; each subject has one or the other
_LONGEST_SPACING = 9.0  # within a run, cues are 7 to 8 s apart

_FACTS = Facts(
    title="High-Gamma Dataset (Schirrmeister 2017)",
    summary="Volunteers tapped the fingers of the left or the right hand, clenched their toes or "
    "rested for as long as an arrow was shown.",
    license="cc-by-4.0",
    terms=UNCHECKED_LICENCE,
    activity="executed movement",
    labels=("left_hand", "right_hand", "feet", "rest"),
    subjects=numbered(14),
    rate=500,
    channels=126,
    mains=50,
    task_seconds=4,
    citations=(
        Citation(
            "Deep learning with convolutional neural networks for EEG decoding and visualization",
            "Schirrmeister et al.",
            2017,
            "10.1002/hbm.23730",
        ),
    ),
    homepage="https://gin.g-node.org/robintibor/high-gamma-dataset",
    caveats=(
        "The movements were executed, not imagined.",
        "Each file consists of several concatenated runs, with no markers between them. We find "
        "the runs by the pauses between cues, and split 3 or 10 s before each run's first cue, "
        "whichever is the time from the file's start to its first cue. Three trials (of subjects "
        "2, 4 and 8) are then cut off by the end of their run, less than 4 s after the cue.",
        "The runs 0train and 1test are the authors' division of each subject's trials, and do not "
        "affect the built dataset's splits.",
        "The reference is not stated, and the amplitudes have not been checked on the real files.",
    ),
    mended=("MOABB counts M1 and M2 as EEG. We leave them out as ear electrodes.",),
    verified="real tables",
    gigabytes=13.8,
    folders=(  # MOABB downloads to the second, but reads the first if both hold a file
        "MNE-schirrmeister2017-data",
        "MNE-schirrmeister2017-data/robintibor/high-gamma-dataset/raw/master/data",
    ),
    mne_setting="SCHIRRMEISTER2017",
)


class Schirrmeister2017(FixedSource):
    """The High-Gamma Dataset of executed movements: 14 subjects, 126 channels, four classes."""

    name = "schirrmeister2017"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "The runs in a file are split where they were joined, which drops three trials that "
        "reached across a join."
    }
    fixed_facts = _FACTS
    copies_in_memory = 0

    def entries_of(self, subject: str) -> Iterator[Entry]:
        for folder, (run, trials, seconds, _) in _PARTS.items():
            file = f"{folder}/{subject}.edf"
            yield self.entry(subject, file, per_class=trials, run=run, seconds=seconds)

    def parcel(self, file: str) -> Parcel:
        return Parcel(file, _PARTS[file.partition("/")[0]].size)

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote:
        from moabb.datasets.schirrmeister2017 import GIN_URL

        return Remote(f"{GIN_URL}/{parcel.name}")

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        path = paths[entry.files[0]]
        # MOABB's parser copies the signal several times. MNE would also accept a truncated file,
        # close the gaps of a discontinuous one, and lose a cue beyond the signal's end.
        with reading(path):
            file = EdfFile(path)
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains)
        labels = {label: label for label in _FACTS.labels}
        cues = labelled_cues(file.annotations(), labels, _FACTS.task_seconds)
        yield with_cues(split_at(recording, _joins(cues)), cues, file)


def _joins(cues: Sequence[Cue]) -> list[float]:
    """Return the seconds at which a new run begins, if the file begins as the published ones do."""
    onsets = sorted(cue.onset for cue in cues)
    if not onsets or round(onsets[0], 3) not in _LEADS:
        return []
    lead = onsets[0]
    return [b - lead for a, b in pairwise(onsets) if b - a > max(_LONGEST_SPACING, lead)]
