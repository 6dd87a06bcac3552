from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Cue, Recording
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.catalog.shared.stored_trials import StoredPieces, as_samples, label_of
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import to_recording

_LABELS = {2: "left_hand", 1: "right_hand"}
_RUNS = {"1train": "EEG_MI_train", "4test": "EEG_MI_test"}

_FACTS = Facts(
    title="Lee 2019: OpenBMI motor imagery",
    summary="Volunteers imagined grasping with the hand that an arrow pointed to, on two days, "
    "first without feedback and then with it.",
    license="gpl-3.0",
    terms=f"{UNCHECKED_LICENCE} It may apply to the authors' toolbox and not to the recordings; "
    "their article is under CC BY 4.0.",
    labels=tuple(_LABELS.values()),
    subjects=numbered(54, width=2),
    rate=1000,
    channels=62,
    reference="nasion",
    mains=60,
    task_seconds=4,
    citations=(
        Citation(
            "EEG dataset and OpenBMI toolbox for three BCI paradigms: an investigation into BCI "
            "illiteracy",
            "Lee, Kwon, Kim, Kim, Lee, Williamson, Fazli and Lee",
            2019,
            "10.1093/gigascience/giz002",
        ),
    ),
    homepage="https://doi.org/10.5524/100542",
    caveats=(
        "Run `1train` had no feedback, and run `4test` had. These names do not affect the built "
        "dataset's splits.",
        "FCz was not recorded.",
        "The size of the download is an estimate that was not checked at the host.",
    ),
    mended=(
        "By default MOABB leaves out the run with feedback, which holds half of the labelled "
        "trials. We read both runs.",
    ),
    verified="real tables",
    gigabytes=65,
    folders=("MNE-lee2019-mi-data/gigadb-datasets/live/pub/10.5524/100001_101000/100542",),
    mne_setting="LEE2019-MI",
)


class Lee2019(FixedSource):
    """OpenBMI's left and right hand imagery: 54 subjects, two sessions, 62 channels."""

    name = "lee2019"
    fixed_facts = _FACTS
    copies_in_memory = 1.1
    file_bytes = 600_000_000
    moabb_url = "moabb.datasets.Lee2019:Lee2019_URL"

    def entries_of(self, subject: str) -> Iterator[Entry]:
        for session in ("1", "2"):
            file = f"session{session}/s{int(subject)}/sess0{session}_subj{subject}_EEG_MI.mat"
            yield self.entry(subject, file, per_class=(100, 100), session=session, run="")

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        path = paths[entry.files[0]]
        with reading(path):
            runs = {run: _parse(path, variable) for run, variable in _RUNS.items()}
        for run, (file, cues) in runs.items():
            origin = self.origin(entry)._replace(run=run)
            yield replace(to_recording(file, origin, log, mains=_FACTS.mains), cues=cues)


def _parse(path: Path, variable: str) -> tuple[StoredPieces, tuple[Cue, ...]]:
    """Read one run as MOABB's parser does, but without its copies and the other run's arrays."""
    from scipy.io import loadmat

    run = loadmat(str(path), variable_names=[variable])[variable][0, 0]
    classes = {int(code.item()): f"{name.item().lower()}_hand" for code, name in run["class"]}
    if classes != _LABELS:
        raise BrokenRecording("unreadable", f"its classes are {classes}, not {_LABELS}")
    rate, labels = float(run["fs"].item()), [name.item() for name in np.ravel(run["chan"])]
    file = StoredPieces([as_samples(run["x"].T)], labels, rate)
    marks = sorted(zip(np.ravel(run["t"]).tolist(), np.ravel(run["y_dec"]).tolist(), strict=True))
    if not marks:
        raise BrokenRecording("no_cues", "it marks no trials")
    return file, tuple(
        Cue(sample / rate, label_of(code, _LABELS), _FACTS.task_seconds) for sample, code in marks
    )
