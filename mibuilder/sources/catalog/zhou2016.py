import csv
import json
import math
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BuildError
from mibuilder.core.records import Decision, Origin, Recording
from mibuilder.formats.edf import EdfFile
from mibuilder.formats.mne_raw import MneFile
from mibuilder.formats.native import Event
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.download.hosted import HostedSource, Parcel, Remote
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.parsers import parse_subject, parsing
from mibuilder.sources.recordings import to_recording, with_cues
from mibuilder.sources.single_file import bids_stem

_RUNS = [(session, run) for session in "012" for run in "01"]
_TRIALS_PER_CLASS = (20, 30)  # in a run; 25 were planned
_RUN_SECONDS = 950
_ARCHIVE_BYTES = 40_000_000  # once unpacked
_SUFFIX = "_eeg.edf"
_SIDECARS = ("_channels.tsv", "_eeg.json")

_FACTS = Facts(
    title="Zhou 2016: hand and foot imagery",
    summary="Volunteers imagined moving the left hand, the right hand or the feet while an arrow "
    "was shown, in three sessions days to months apart.",
    license="cc-by-4.0",
    terms=UNCHECKED_LICENCE,
    labels=("left_hand", "right_hand", "feet"),
    subjects=numbered(4),
    rate=250,
    channels=14,
    reference="left mastoid",
    filtered="0.1-100 Hz band-pass and 50 Hz notch",
    band=(0.1, 100),
    mains=50,
    task_seconds=5,
    citations=(
        Citation(
            "A Fully Automated Trial Selection Method for Optimization of Motor Imagery Based "
            "Brain-Computer Interface",
            "Zhou, Wu, Lv, Zhang and Guo",
            2016,
            "10.1371/journal.pone.0162657",
        ),
    ),
    homepage="https://zenodo.org/records/16534752",
    caveats=(
        "The paper gives 450 trials for each subject; the files hold 479, 435, 451 and 435.",
        "Trials come in blocks of 15. Subject 3's session 1, run 1 has one extra feet trial "
        "between two blocks, which we include.",
        "Only nine of the 14 electrodes lie over the motor areas, and most channels of the usual "
        "channel template are interpolated.",
        "The files are a later conversion to BIDS, not the authors' originals.",
    ),
    verified="real tables",
    gigabytes=4 * _ARCHIVE_BYTES / 1e9,
    folders=("MNE-BIDS-zhou2016",),
    mne_setting="ZHOU2016",
)


class Zhou2016(HostedSource):
    """Hand and foot imagery over three sessions: 4 subjects, 14 channels, three classes."""

    name = "zhou2016"
    fixed_facts = _FACTS

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        entries, decisions = [], []
        for subject in _FACTS.subjects or ():
            pattern = f"sub-{subject}/ses-*/eeg/*{_SUFFIX}"
            names = {*copy.glob(f"sub-{subject}/**/*"), *_members(copy.path(f"sub-{subject}.zip"))}
            found = [
                _entry(subject, _entity(name, "ses"), _entity(name, "run"), _files(name, names))
                for name in sorted(names)
                if PurePosixPath(name).match(f"sub-{subject}_*{_SUFFIX}")
            ]
            # Only its archive knows a subject's file names. Until it is here, use the pattern.
            entries += found or [_entry(subject, *run, (pattern,)) for run in _RUNS]
            if found and len(found) != len(_RUNS):
                origin = Origin(self.title, f"{self.people}-{subject}")
                detail = f"found {len(found)} runs, expected {len(_RUNS)}"
                decisions.append(
                    Decision("subject", origin, "flagged", "read", "unexpected_runs", detail)
                )
        return Listing(entries, decisions=decisions)

    def entries_like(self, path: Path) -> Sequence[Entry]:
        """A run is copied before it is parsed, so the copy can have any valid BIDS name."""
        stem, own = "sub-1/ses-0/eeg/sub-1_ses-0_task-imagery_run-0", bids_stem(path.name)
        there = {stem + end for end in _SIDECARS if (path.parent / (own + end)).is_file()}
        return [_entry("1", "0", "0", _files(stem + _SUFFIX, there))]

    def parcel(self, file: str) -> Parcel:
        return Parcel(f"{file.partition('/')[0]}.zip", _ARCHIVE_BYTES, is_archive=True)

    def is_unpacked(self, files: list[str], copy: LocalCopy) -> bool:
        return all(map(copy.glob, files))

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote | None:
        from moabb.datasets.Zhou2016 import ZENODO_RECORD_ID, ZENODO_URL

        index = f"{ZENODO_RECORD_ID}.json"
        if remote := _remotes(copy.path(index)).get(parcel.name):
            return remote
        self.download(Remote(ZENODO_URL), index, copy)
        if remotes := _remotes(copy.home / index):
            return remotes.get(parcel.name)
        (copy.home / index).unlink(missing_ok=True)
        raise BuildError(
            f"{ZENODO_URL} did not answer with a list of files. "
            "Try again later, or get the files yourself and pass --data."
        )

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        file = _parse(entry, paths)
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains)
        labels = {label: label for label in _FACTS.labels}
        events = _events(paths[entry.files[1]], recording.origin, log)
        cues = labelled_cues(events, labels, _FACTS.task_seconds)
        yield with_cues(recording, cues, file)


def _entry(subject: str, session: str, run: str, files: tuple[str, ...]) -> Entry:
    trials = dict.fromkeys(_FACTS.labels, _TRIALS_PER_CLASS)
    return Entry(subject, session, run, files, _FACTS.rate, trials, _RUN_SECONDS)


def _entity(name: str, key: str) -> str:
    match = re.search(rf"_{key}-([^_/]+)", name)
    return match[1] if match else "0"


def _files(recording: str, names: set[str]) -> tuple[str, ...]:
    stem = recording.removesuffix(_SUFFIX)
    optional = [stem + end for end in _SIDECARS if stem + end in names]
    return (recording, f"{stem}_events.tsv", *optional)


def _members(archive: Path) -> list[str]:
    """Return an archive's names, which show what an interrupted unpacking has left out."""
    try:
        with zipfile.ZipFile(archive) as zipped:
            return [name for name in zipped.namelist() if name.startswith(f"{archive.stem}/")]
    except (FileNotFoundError, zipfile.BadZipFile):
        return []  # a damaged one is replaced if its files are needed


def _remotes(index: Path) -> dict[str, Remote]:
    """Return the files that Zenodo's index lists; none if it is absent or damaged."""
    try:
        files = json.loads(index.read_bytes())["files"]
        return {file["key"]: Remote(file["links"]["self"], file.get("checksum")) for file in files}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}


def _events(table: Path, origin: Origin, log: DecisionLog) -> list[Event]:
    """Read the table itself, since MNE-BIDS loses an event outside the signal and renames some."""
    with parsing(table), table.open(encoding="utf-8-sig", newline="") as file:
        events = [
            Event(float(row["onset"].replace("n/a", "nan")), 0.0, row["trial_type"])
            for row in csv.DictReader(file, delimiter="\t")
        ]
    timed = [event for event in events if math.isfinite(event.onset)]
    if untimed := len(events) - len(timed):
        detail = f"{untimed} of its {len(events)} events have no onset"
        log.note("recording", origin, "flagged", "untimed_events", detail, score=untimed)
    return timed


def _parse(entry: Entry, paths: Paths) -> MneFile:
    """Parse a copy of the run, because MNE-BIDS puts lock files beside those that it reads."""
    from moabb import datasets

    with tempfile.TemporaryDirectory(prefix="mibuilder-") as folder:
        root = Path(folder)
        (root / entry.files[0]).parent.mkdir(parents=True)
        for file in entry.files:
            shutil.copyfile(paths[file], root / file)
        with parsing(path := root / entry.files[0]):
            EdfFile(path)  # refuses a truncated file, which MNE would read in part
            dataset = datasets.Zhou2016()
            dataset._download_subject = lambda *args: root
            (runs,) = parse_subject(dataset, entry.subject, [path]).values()
            (raw,) = runs.values()
    return MneFile(raw)
