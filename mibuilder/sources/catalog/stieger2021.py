import json
import re
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, count
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, BuildError
from mibuilder.core.records import Cue, Decision, Recording
from mibuilder.core.scratch import scratch_folder
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.catalog.shared.stored_trials import StoredPieces, as_samples, label_of
from mibuilder.sources.download.hosted import HostedSource, Parcel, Remote
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import to_recording

_LABELS = {2: "left_hand", 1: "right_hand", 3: "hands", 4: "rest"}
_TARGET_SECONDS = 2.0  # from the cue to the feedback; `triallength` counts only the feedback
_WITH_7_SESSIONS = {3, 5, 6, 20, 21, 22, 23, 37, 39, 40, 42, 43, 45, 48, 49, 52, 56, 57, 60, 61, 62}
_TRIALS_PER_CLASS = (100, 125)  # 450 in a session, shared about equally
_FILE = re.compile(r"S([1-9]\d*)_Session_([1-9]\d*)\.mat")
_FILES, _FILE_BYTES = 598, 630_000_000
_PAGE_URL = "https://api.figshare.com/v2/articles/13123148/files?page={}&page_size=1000"
_LISTING = threading.Lock()

_FACTS = Facts(
    title="Stieger 2021: learning to steer a cursor by motor imagery",
    summary="Over 7 or 11 sessions, volunteers steered a cursor to a target by imagining opening "
    "and closing the left hand, the right hand or both, or by resting.",
    license="cc-by-nc-4.0",
    terms=UNCHECKED_LICENCE,
    labels=tuple(_LABELS.values()),
    subjects=numbered(62),
    rate=1000,
    channels=60,
    filtered="0.1 to 200 Hz, with a 60 Hz notch",
    band=(0.1, 200),
    mains=60,
    citations=(
        Citation(
            "Continuous sensorimotor rhythm based brain computer interface learning in a large "
            "population",
            "Stieger, Engel and He",
            2021,
            "10.1038/s41597-021-00883-1",
        ),
    ),
    homepage="https://doi.org/10.6084/m9.figshare.13123148",
    caveats=(
        "The cue is the target's appearance. The cursor moves from 2 s later until it hits a "
        "target, for about 6 s at most. `task_seconds` is those 2 s plus the file's `triallength`, "
        "which counts the cursor's movement alone.",
        "The files hold separate trials, from 2 s before the cue to 1 s after the task. A stored "
        "trial that is shorter than the recipe's trials is dropped, which removes the fastest "
        "hits. The `onset` column is the time within the concatenated trials, not within the "
        "experiment.",
        "`rest` is a command that moves the cursor down, not a pause.",
        "The target and the moving cursor differ by class, so eye movements may too.",
        "41 subjects have 11 sessions, and 21 have 7. If the local copy or the host lacks some "
        "sessions, the others are built and the subject is flagged.",
    ),
    mended=(
        "MOABB gives no marker to a trial with under 3 s of feedback or with an artifact, which "
        "loses about half of them. We read every trial, and flag the artifacts in the manifest.",
        "MOABB concatenates the trials. We filter each trial separately.",
        "MOABB interpolates the channels that the authors call noisy, and can miss the channel if "
        "only one is listed. We mark them all as bad, and leave interpolation to the recipe.",
    ),
    verified="real tables",
    gigabytes=377,
    folders=("MNE-Stieger2021-data",),
    mne_setting="STIEGER2021",
)


class Stieger2021(HostedSource):
    """Cursor control by imagery: 62 subjects, 7 or 11 sessions, 60 channels, four classes."""

    name = "stieger2021"
    fixed_facts = _FACTS
    copies_in_memory = 1.1
    _at_host: dict[str, tuple[int, str]] = PrivateAttr(default_factory=dict)
    """Each file's id and MD5. Kept for one build only, so that a partial list is not reused."""

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        here, at_host = _sessions(copy.glob("S*_Session_*.mat")), _sessions(self._at_host)
        entries, decisions = [], []
        for subject in _FACTS.subjects or ():
            expected = set(range(1, 8 if int(subject) in _WITH_7_SESSIONS else 12))
            sessions = here[subject]
            if copy.may_download:
                sessions |= expected & at_host[subject] or expected
            if sessions and sessions != expected:
                decisions.append(self._unexpected(subject, sessions, len(expected)))
            # Asking for a subject that a local copy lacks names a missing file.
            entries += [_entry(subject, session) for session in sorted(sessions or {1})]
        return Listing(entries, decisions=decisions)

    def _unexpected(self, subject: str, sessions: set[int], expected: int) -> Decision:
        origin = self.origin(_entry(subject, 1)).of_subject()
        found = ", ".join(map(str, sorted(sessions)))
        detail = f"found sessions {found}; expected 1 to {expected}"
        return Decision("subject", origin, "flagged", "read", "unexpected_sessions", detail)

    def parcel(self, file: str) -> Parcel:
        return Parcel(file, _FILE_BYTES)

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote | None:
        from moabb.datasets.stieger2021 import BASE_URL

        with _LISTING:
            if not self._at_host:
                self._at_host.update(self._list_host(copy))
        if listed := self._at_host.get(parcel.name):
            return Remote(f"{BASE_URL}{listed[0]}", f"md5:{listed[1]}")
        (subject,) = _sessions([parcel.name])
        if subject not in _sessions(self._at_host):
            raise BuildError(
                f"Figshare lists no file of stieger2021's subject {subject}. Build again later, "
                "choose other --subjects, or pass --data with a local copy."
            )
        return None

    def _list_host(self, copy: LocalCopy) -> dict[str, tuple[int, str]]:
        """Follow the pages until one adds nothing, since Figshare does not say how many it has."""
        files: dict[str, tuple[int, str]] = {}
        with scratch_folder(copy.home, ".listing-") as folder:
            for page in count(1):
                url, before = _PAGE_URL.format(page), len(files)
                self.download(Remote(url), f"{page}.json", replace(copy, home=folder))
                files |= _listed(folder / f"{page}.json", url)
                if len(files) == before or sum(map(len, _sessions(files).values())) >= _FILES:
                    break
        return files

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        path = paths[entry.files[0]]
        with reading(path):
            file, cues = _parse(path)
        yield replace(to_recording(file, self.origin(entry), log, mains=_FACTS.mains), cues=cues)


def _entry(subject: str, session: int) -> Entry:
    file = f"S{subject}_Session_{session}.mat"
    trials = dict.fromkeys(_FACTS.labels, _TRIALS_PER_CLASS)
    return Entry(subject, str(session), "0", (file,), rate=_FACTS.rate, trials=trials)


def _sessions(files: Iterable[str]) -> defaultdict[str, set[int]]:
    sessions = defaultdict(set)
    for match in filter(None, map(_FILE.fullmatch, files)):
        sessions[match[1]].add(int(match[2]))
    return sessions


def _listed(page: Path, url: str) -> dict[str, tuple[int, str]]:
    try:
        files = json.loads(page.read_bytes())
        return {f["name"]: (f["id"], f["supplied_md5"] or f["computed_md5"]) for f in files}
    except (ValueError, TypeError, KeyError) as error:
        raise BuildError(
            f"{url} gave no list of files. Build again later, or pass --data with a local copy."
        ) from error


def _parse(path: Path) -> tuple[StoredPieces, tuple[Cue, ...]]:
    """Read as MOABB's parser does, but without the copies that it makes to join the trials."""
    from scipy.io import loadmat

    options = {"struct_as_record": False, "verify_compressed_data_integrity": False}
    bci = loadmat(str(path), squeeze_me=True, **options)["BCI"]
    rate, trials = float(bci.SRATE), bci.data
    for i in range(len(trials)):  # in place, so that the session is never held twice
        trials[i] = as_samples(trials[i])
    file = StoredPieces(list(trials), list(bci.chaninfo.label), rate, _noisy_rows(bci.chaninfo))
    starts = accumulate((trial.shape[1] for trial in trials[:-1]), initial=0)
    if [len(times) for times in bci.time] != [trial.shape[1] for trial in trials]:
        raise BrokenRecording("unreadable", "its trials and their times differ in length")
    cues = tuple(
        _cue(trial, times, start, rate)
        for trial, times, start in zip(bci.TrialData, bci.time, starts, strict=True)
    )
    return file, cues


def _noisy_rows(channels: Any) -> set[int]:
    numbers = np.unique(np.asarray(getattr(channels, "noisechan", []), dtype=float))
    return {int(number) - 1 for number in numbers if number >= 1}  # 0 and NaN name no channel


def _cue(trial: Any, times: Any, start: int, rate: float) -> Cue:
    zeros = np.flatnonzero(times == 0)
    if not zeros.size:
        raise BrokenRecording("unreadable", f"the trial at {start / rate:g} s has no time zero")
    task_seconds = _TARGET_SECONDS + float(trial.triallength)
    return Cue(
        (start + int(zeros[0])) / rate,
        label_of(trial.targetnumber, _LABELS),
        task_seconds if np.isfinite(task_seconds) else None,
        artifact="marked as an artifact in the file" if trial.artifact != 0 else "",
    )
