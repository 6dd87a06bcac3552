from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.files import mne_file
from mibuilder.core.records import Recording
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.download.hosted import HostedSource, Parcel, Remote
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import to_recording, with_cues

_LEFT_RIGHT = {"T1": "left_hand", "T2": "right_hand"}
_HANDS_FEET = {"T1": "hands", "T2": "feet"}
_IMAGINED_RUNS = dict.fromkeys((4, 8, 12), _LEFT_RIGHT) | dict.fromkeys((6, 10, 14), _HANDS_FEET)
_EXECUTED_RUNS = {run - 1: meaning for run, meaning in _IMAGINED_RUNS.items()}
_SLOW_SUBJECTS = ("088", "092", "100")
_SLOW_RATE = 128.0
_TRIALS_PER_CLASS = {False: (7, 8), True: (5, 10)}  # in a run; the slow subjects vary
_HOST = "https://physionet.org/files/eegmmidb/1.0.0/"
_RUN_SECONDS = 125
_RUN_BYTES = 2_600_000

_FACTS = Facts(
    title="PhysioNet EEG Motor Movement/Imagery",
    summary="Volunteers imagined opening and closing the left fist, the right fist, both fists or "
    "both feet while a target was shown.",
    license="odc-by",
    labels=("left_hand", "right_hand", "hands", "feet"),
    subjects=numbered(109, width=3),
    rate=160,
    channels=64,
    mains=60,
    task_seconds=4.1,
    citations=(
        Citation(
            "BCI2000: A General-Purpose Brain-Computer Interface (BCI) System",
            "Schalk, McFarland, Hinterberger, Birbaumer and Wolpaw",
            2004,
            "10.1109/TBME.2004.827072",
        ),
        Citation(
            "PhysioBank, PhysioToolkit, and PhysioNet: Components of a New Research Resource for "
            "Complex Physiologic Signals",
            "Goldberger et al.",
            2000,
            "10.1161/01.CIR.101.23.e215",
        ),
    ),
    homepage="https://physionet.org/content/eegmmidb/1.0.0/",
    caveats=(
        "Subjects 88, 92 and 100 were recorded at 128 Hz, with other trial timing.",
        "The pauses between trials (event T0) are not a class.",
        "Left and right hand trials were recorded in different runs from the both-hands and feet "
        "trials.",
    ),
    mended=(
        "MOABB treats the pauses as a class, reads all six runs whichever classes are wanted, and "
        "treats the zeros at the end of some runs as signal. We read the EDF files ourselves, and "
        "use MOABB's class names.",
    ),
    reference="mastoid",
    verified="real files",
    gigabytes=1.7,
    folders=("MNE-eegbci-data/files/eegmmidb/1.0.0",),
    mne_setting="EEGBCI",
)
_EXECUTED_FACTS = replace(
    _FACTS,
    summary=_FACTS.summary.replace("imagined opening and closing", "really opened and closed"),
    activity="executed movement",
    caveats=("These movements were executed, not imagined.", *_FACTS.caveats),
)


class PhysionetMI(HostedSource):
    """PhysioNet's motor imagery: 109 subjects, 64 channels, four classes."""

    name = "physionetmi"
    copies_in_memory = 0
    executed: bool = Field(False, description="Read the runs of real movement instead of imagery.")

    @property
    def facts(self) -> Facts:
        return _EXECUTED_FACTS if self.executed else _FACTS

    @property
    def _runs(self) -> dict[int, dict[str, str]]:
        return _EXECUTED_RUNS if self.executed else _IMAGINED_RUNS

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        runs = [run for run, meaning in self._runs.items() if set(labels) & set(meaning.values())]
        return Listing([self._entry(name, run) for run in runs for name in _FACTS.subjects or ()])

    def _entry(self, subject: str, run: int) -> Entry:
        is_slow, file = subject in _SLOW_SUBJECTS, f"S{subject}/S{subject}R{run:02d}.edf"
        trials = dict.fromkeys(self._runs[run].values(), _TRIALS_PER_CLASS[is_slow])
        rate = _SLOW_RATE if is_slow else _FACTS.rate
        return Entry(subject, "0", str(run), (file,), rate, trials, _RUN_SECONDS)

    def entries_like(self, path: Path) -> Sequence[Entry]:
        """Return none: the files are plain EDF with the same codes, so `cue_codes` is enough."""
        return ()

    def cue_codes(self, classes: Collection[str]) -> list[str]:
        return list(_LEFT_RIGHT)

    def published_hash(self, file: str) -> str:
        return _published_hashes()[file]

    def parcel(self, file: str) -> Parcel:
        return Parcel(file, _RUN_BYTES)

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote:
        return Remote(_HOST + parcel.name, f"sha256:{self.published_hash(parcel.name)}")

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        file = self.open(paths[entry.files[0]])
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains)
        cues = labelled_cues(file.annotations(), self._runs[int(entry.run)])
        yield with_cues(recording, cues, file)


@cache
def _published_hashes() -> dict[str, str]:
    words = mne_file("data/eegbci_checksums.txt").read_text(encoding="utf-8").split()
    return dict(zip(words[::2], words[1::2], strict=True))
