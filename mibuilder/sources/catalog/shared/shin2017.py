"""What Shin 2017's two sets share: people, files and archives. Their sessions alternate."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import SettingError
from mibuilder.core.records import Recording
from mibuilder.formats.matlab import require_whole
from mibuilder.formats.native import Event
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.catalog.shared.stored_trials import StoredPieces, as_samples
from mibuilder.sources.download.hosted import Parcel, Remote
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import to_recording

_ARCHIVES = ((1, 5), (6, 10), (11, 15), (16, 20), (21, 25), (26, 29))
_SUBJECT_BYTES = 176_000_000
_RATE = 200
_SCALP = 30  # the two channels after them are EOG
_FILES = ("with occular artifact/cnt.mat", "with occular artifact/mrk.mat")  # the host's spelling
_SUBJECTS = numbered(29, width=2)

SHARED_FACTS = Facts(
    title="Shin 2017",
    summary="",
    license="gpl-3.0",
    terms="To download it, you must accept the GNU General Public License, version 3, with "
    f"`accept_terms: true`. A derived dataset must keep that licence. {UNCHECKED_LICENCE}",
    subjects=_SUBJECTS,
    rate=_RATE,
    channels=_SCALP,
    reference="linked mastoids",
    filtered="downsampled from 1000 Hz",
    mains=50,
    task_seconds=10,
    citations=(
        Citation(
            "Open Access Dataset for EEG+NIRS Single-Trial Classification",
            "Shin, von Lühmann, Blankertz, Kim, Jeong, Hwang and Müller",
            2017,
            "10.1109/TNSRE.2016.2628057",
        ),
    ),
    homepage="http://doc.ml.tu-berlin.de/hBCI",
    caveats=(
        "The cap has no C3, C4 or Fz, and most channels of the usual channel templates are "
        "interpolated. `--set cleaning.channels.template=source` keeps the measured ones.",
        "The cue is the start of the task. The instruction appeared 2 s earlier.",
        "shin2017a and shin2017b recorded the same people, so a subject has the same name and "
        "split in both.",
        "The host uses plain HTTP and publishes no hashes. An archive holds four or five subjects.",
        "In NEMAR's deposit nm000267, subject 16's `cnt.mat` is a quarter of the size of the "
        "others and appears to be truncated. Such a file is dropped as `truncated`.",
        "The near-infrared recordings are not read.",
    ),
    gigabytes=round(len(_SUBJECTS) * _SUBJECT_BYTES / 1e9, 1),
    folders=("MNE-eegfnirs-data/EEG",),
    mne_setting="BBCIFNIRS",
)


class Shin2017(FixedSource):
    copies_in_memory = 1.5

    sessions: ClassVar[Mapping[str, int]]
    """Where each session lies among the six of a file."""

    accept_terms: bool = Field(
        False,
        description="`true` declares that you accept the GNU General Public License, version 3. "
        "Only downloading needs it.",
    )

    @property
    def people(self) -> str:
        return "shin2017"

    def entries_of(self, subject: str) -> Iterator[Entry]:
        files = [f"subject {subject}/{file}" for file in _FILES]
        for session in self.sessions:
            yield self.entry(subject, *files, per_class=(10, 10), session=session, seconds=600)

    def check_download(self) -> None:
        if not self.accept_terms:
            raise SettingError(
                "",
                "can be downloaded only if you accept the GNU General Public License, version 3 "
                "(https://www.gnu.org/licenses/gpl-3.0.txt). If you do, add `accept_terms: true` "
                "to the source (--set source.accept_terms=true); or pass --data with a local copy.",
            )

    def parcel(self, file: str) -> Parcel:
        number = int(file.partition("/")[0].removeprefix("subject "))
        first, last = next(span for span in _ARCHIVES if number <= span[1])
        size = (last - first + 1) * _SUBJECT_BYTES
        return Parcel(f"EEG_{first:02d}-{last:02d}.zip", size, is_archive=True)

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote:
        from moabb.datasets.bbci_eeg_fnirs import SHIN_URL

        return Remote(f"{SHIN_URL}/EEG/{parcel.name}")

    def place_member(self, parcel: Parcel, member: str) -> str | None:
        return member if member.endswith(_FILES) else None

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        signal, markers = (self._session(entry, file, paths) for file in entry.files)
        with reading(paths[entry.files[0]]):
            names = list(signal.clab)
            file = StoredPieces([as_samples(signal.x.T)], names, _RATE, not_eeg=names[_SCALP:])
        with reading(paths[entry.files[1]]):
            # The times are in milliseconds, and the first sample is at 5.
            samples = (np.ravel(markers.time).astype(float) - 1) // (1000 / _RATE)
            events = [
                Event(float(at) / _RATE, 0.0, f"{code:g}")
                for at, code in zip(samples, np.ravel(markers.event.desc), strict=True)
            ]
        recording = to_recording(file, self.origin(entry), log, mains=self.facts.mains)
        codes = dict(zip(("16", "32"), self.facts.labels, strict=True))
        yield replace(recording, cues=tuple(labelled_cues(events, codes, self.facts.task_seconds)))

    def _session(self, entry: Entry, file: str, paths: Paths) -> Any:
        """Return one session's struct, so that a damaged session does not drop the others."""
        from scipy.io import loadmat

        with reading(path := paths[file]):
            require_whole(path)
            variables = loadmat(path, squeeze_me=True, struct_as_record=False)
            return variables[PurePosixPath(file).stem][self.sessions[entry.session]]
