from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Cue, Recording
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.catalog.shared.stored_trials import StoredPieces, as_samples, label_of
from mibuilder.sources.download.hosted import Parcel, Remote
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import to_recording

_LABELS = {
    1: "left_hand",
    2: "right_hand",
    3: "hands",
    4: "feet",
    5: "left_hand_right_foot",
    6: "right_hand_left_foot",
    7: "rest",
}
_CHANNELS = (
    "Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3 "
    "C1 Cz C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO5 PO3 "
    "POz PO4 PO6 PO8 CB1 O1 Oz O2 CB2 VEO HEO"
)
_RATE = 200
_CUE_SECONDS = 3.0  # into each stored trial
_SHORT_SUBJECT = "6"
_SUBJECT_BYTES = 434_000_000
# The archives name each file by its subject's initials, and MOABB renames it.
_ARCHIVES = {
    "data0.zip": {"cl": 1, "cyy": 2, "kyf": 3, "lnn": 4},
    "data1.zip": {"ls": 5, "ry": 6, "wcf": 7},
    "data2.zip": {"wx": 8, "yyx": 9, "zd": 10},
}

_FACTS = Facts(
    title="Weibo 2014: simple and compound limb motor imagery",
    summary="Volunteers imagined moving one hand, both hands, the feet, or a hand with the "
    "opposite foot, or they rested, while the task's name was shown.",
    license="cc0-1.0",
    terms=UNCHECKED_LICENCE,
    labels=tuple(_LABELS.values()),
    subjects=numbered(10),
    rate=_RATE,
    channels=60,
    reference="nose",
    filtered="0.5 to 100 Hz with a 50 Hz notch; then 0.5 to 50 Hz, and downsampled",
    band=(0.5, 50),
    mains=50,
    task_seconds=4,
    citations=(
        Citation(
            "Evaluation of EEG Oscillatory Patterns and Cognitive Process during Simple and "
            "Compound Limb Motor Imagery",
            "Yi et al.",
            2014,
            "10.1371/journal.pone.0114853",
        ),
    ),
    homepage="https://doi.org/10.7910/DVN/27306",
    caveats=(
        "The files hold separate trials, from 3 s before the cue to 5 s after it, and we subtract "
        "each trial's mean. The `onset` column is the time within the concatenated trials, not "
        "within the experiment.",
        "Rest was recorded in a block of its own and is stored last, so slow changes in the signal "
        "and the `onset` column can give that class away.",
        "Each class has 80 trials, but subject 6 has only 70 of each kind of imagery.",
        "The files name no channels; the names are MOABB's. CB1 and CB2 have no known position "
        "and are left out.",
    ),
    mended=(
        "MOABB concatenates the trials, with zeros between them. We filter each trial separately.",
    ),
    verified="real tables",
    folders=("MNE-weibo-2014",),
    mne_setting="WEIBO",
)


class Weibo2014(FixedSource):
    """Simple and compound limb imagery: 10 subjects, 60 channels, seven classes."""

    name = "weibo2014"
    fixed_facts = _FACTS
    copies_in_memory = 1.5

    def entries_of(self, subject: str) -> Iterator[Entry]:
        fewest = 70 if subject == _SHORT_SUBJECT else 80
        yield self.entry(subject, _file(subject), per_class=(fewest, 80))

    def parcel(self, file: str) -> Parcel:
        return next(
            Parcel(archive, len(subjects) * _SUBJECT_BYTES, is_archive=True)
            for archive, subjects in _ARCHIVES.items()
            if file in map(_file, subjects.values())
        )

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote:
        from moabb.datasets.Weibo2014 import FILES

        return Remote(FILES[list(_ARCHIVES).index(parcel.name)])

    def place_member(self, parcel: Parcel, member: str) -> str | None:
        name = PurePosixPath(member).name
        for initials, subject in _ARCHIVES[parcel.name].items():
            if name.startswith(initials) and name.lower().endswith(".mat"):
                return _file(subject)
        return None

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        from scipy.io import loadmat

        path = paths[entry.files[0]]
        with reading(path):
            stored = loadmat(str(path), verify_compressed_data_integrity=False)
            codes, (_, samples, trials) = np.ravel(stored["label"]), stored["data"].shape
            if len(codes) != trials:
                detail = f"it holds {len(codes)} labels for its {trials} trials"
                raise BrokenRecording("label_mismatch", detail)
            signals = [
                as_samples(trial - trial.mean(axis=1, keepdims=True, dtype=float))
                for trial in np.moveaxis(stored.pop("data"), 2, 0)
            ]
            file = StoredPieces(signals, _CHANNELS.split(), _RATE)
        if not codes.any():
            raise BrokenRecording("no_cues", "it marks no trials")
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains)
        cues = tuple(
            Cue(i * samples / _RATE + _CUE_SECONDS, label_of(code, _LABELS), _FACTS.task_seconds)
            for i, code in enumerate(codes)
            if code
        )
        if len(cues) != trials:
            detail = (
                f"{trials - len(cues)} of its {trials} trials have the code 0, which is not a class"
            )
            log.note("recording", recording.origin, "flagged", "unknown_codes", detail)
        yield replace(recording, cues=cues)


def _file(subject: int | str) -> str:
    return f"subject_{subject}.mat"
