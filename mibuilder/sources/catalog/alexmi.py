from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import ClassVar

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Recording
from mibuilder.formats.mne_raw import MneFile
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import split_at, to_recording, with_cues

_CODES = {"2": "right_hand", "3": "feet", "4": "rest"}  # 1 marks a trial's start, before its cue
_PAUSE = 14  # seconds; cues are 16.06 apart across the join, and under 10 elsewhere
_RUN_END = 3.03125  # seconds from a run's last cue to its end

_FACTS = Facts(
    title="AlexMI (Barachant's motor imagery)",
    summary="Volunteers imagined moving the right hand or both feet, or rested, for three seconds "
    "at a time.",
    license="cc-by-sa-4.0",
    terms=f"What you share of it must carry the same licence. {UNCHECKED_LICENCE}",
    labels=tuple(_CODES.values()),
    subjects=numbered(8),
    rate=512,
    channels=16,
    mains=50,
    task_seconds=3,
    reference="earlobe",
    homepage="https://doi.org/10.5281/zenodo.806022",
    gigabytes=0.14,
    folders=("MNE-alexeeg-data/zenodo/806023", "MNE-alexeeg-data/record/806023/files"),
    mne_setting="ALEXEEG",
    citations=(
        Citation(
            "Commande robuste d'un effecteur par une interface cerveau machine EEG asynchrone",
            "Barachant",
            2012,
            "10.5281/zenodo.806022",
        ),
    ),
    verified="real tables",
    caveats=(
        "The task lasts 3 s, but the built-in recipe cuts 4 s trials so that they can be pooled "
        "with other sources. The last second of each trial therefore comes after the task, and the "
        "last trial of each run is dropped: 2 of a subject's 60. `--set "
        "cleaning.trials.duration=3` fits the task and keeps all 60.",
        "We assume that the files are in volts, as their format prescribes. This is unverified, "
        "but a build refuses amplitudes that are implausible for EEG.",
    ),
    mended=(
        "Each file consists of two concatenated runs of 30 trials, which MOABB reads as one run. "
        "We split it 3.03 s after the 30th cue, since the file ends that long after its last cue. "
        "The boundary is inferred from a 16 s pause between the cues, and may really be 0.06 s "
        "earlier.",
    ),
)


class AlexMI(FixedSource):
    """Barachant's motor imagery: 8 subjects, 16 channels, right hand, feet and rest."""

    name = "alexmi"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "A file is split where its two runs were joined, so no trial or filter reaches across."
    }
    fixed_facts = _FACTS
    copies_in_memory = 0
    file_bytes = 17_000_000
    moabb_url = "moabb.datasets.alex_mi:ALEX_URL"

    def entries_of(self, subject: str) -> Iterator[Entry]:
        yield self.entry(subject, f"subject{subject}.raw.fif", per_class=(20, 20))

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        path = paths[entry.files[0]]
        with reading(path):
            file = MneFile.open(path)
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains)
        cues = labelled_cues(file.triggers(), _CODES, _FACTS.task_seconds)
        joins = [a.onset + _RUN_END for a, b in pairwise(cues) if b.onset - a.onset > _PAUSE]
        yield with_cues(split_at(recording, joins), cues, file)
