from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import ClassVar

import numpy as np

from mibuilder.core.arrays import Mask
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Recording
from mibuilder.core.vocabulary.montage import electrode
from mibuilder.formats.mne_raw import MneFile
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.checks import emptied
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.moabb.parsers import parse_subject, parsing
from mibuilder.sources.recordings import to_recording, with_cues, without_samples

_SESSION = "1imagination"
_RUNS = 10
_MOABB_SCALE = 1e-6

_FACTS = Facts(
    title="Upper limb motor imagery (Ofner 2017)",
    summary="Volunteers imagined six sustained movements of the right elbow, forearm and hand, "
    "or rested.",
    license="cc-by-4.0",
    terms=UNCHECKED_LICENCE,
    labels=(
        "rest",
        "right_elbow_flexion",
        "right_elbow_extension",
        "right_supination",
        "right_pronation",
        "right_hand_close",
        "right_hand_open",
    ),
    subjects=numbered(15),
    rate=512,
    channels=61,
    reference="right mastoid",
    filtered="0.01 to 200 Hz band-pass and a 50 Hz notch",
    band=(0.01, 200),
    mains=50,
    task_seconds=3,
    citations=(
        Citation(
            "Upper limb movements can be decoded from the time-domain of low-frequency EEG",
            "Ofner, Schwarz, Pereira and Müller-Putz",
            2017,
            "10.1371/journal.pone.0182578",
        ),
    ),
    homepage="https://zenodo.org/records/834976",
    caveats=(
        "Only the session of imagined movements is read, not that of executed ones.",
        "Every movement is of the right arm.",
        "The task lasts 3 s, but the built-in recipe cuts 4 s trials so that they can be pooled "
        "with other sources. The last second is the pause after the task. `--set "
        "cleaning.trials.duration=3` fits the task.",
        "The cap is dense over the motor areas and has no temporal, frontopolar or occipital "
        "sites, so the outer channels of a channel template are extrapolated.",
        "Numbers without a declared unit are taken as microvolts, which has not been checked on "
        "the real files.",
    ),
    mended=(
        "MOABB turns missing samples (NaN) into zeros. We treat a stretch that is missing in any "
        "scalp channel as a gap. A channel that is missing for most of a run is treated as a bad "
        "channel in that run.",
        "If a file declares its unit, MOABB scales it twice, which makes it a million times too "
        "small. We scale it once.",
    ),
    gigabytes=14,
    folders=("MNE-upperlimb-data/zenodo/834976",),
    mne_setting="UPPERLIMB",
)


class Ofner2017(FixedSource):
    """Imagined movements of the right arm: 15 subjects, 61 channels, seven classes."""

    name = "ofner2017"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "A channel that is missing for most of a run is treated as bad in that run, and is no "
        "longer left out."
    }
    fixed_facts = _FACTS
    file_bytes = 91_000_000
    moabb_url = "moabb.datasets.upper_limb:UPPER_LIMB_URL"

    def entries_of(self, subject: str) -> Iterator[Entry]:
        for run in range(_RUNS):
            file = f"motorimagination_subject{subject}_run{run + 1}.gdf"
            yield self.entry(
                subject, file, per_class=(6, 6), session=_SESSION, run=str(run), seconds=330
            )

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        from moabb.datasets import Ofner2017 as Dataset

        path = paths[entry.files[0]]
        with parsing(path):
            native = MneFile.open(path)
            _require_whole(native)
            lost = ~np.isfinite(native.raw.get_data())
            dataset = Dataset(imagined=True, executed=False)
            raw = parse_subject(dataset, entry.subject, [str(path)])[_SESSION]["0"]
            file = MneFile(raw.drop_channels(["STIM"]))
        # MNE has already made volts of a channel whose unit it knows.
        raw._data[[channel.unit != "V" for channel in file.channels]] /= _MOABB_SCALE

        is_eeg = np.array([channel.typed_eeg for channel in file.channels])
        dead = is_eeg & _mostly_lost(lost, is_eeg)
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains)
        recording = _with_gaps(recording, lost[is_eeg & ~dead].any(axis=0), log)
        recording = _without(recording, [one.label for one in compress(file.channels, dead)], log)
        if recording.stored_unit == "V":  # "V" means that no unit is declared
            recording = replace(recording, stored_unit="uV")
        labels = {label: label for label in _FACTS.labels}
        cues = labelled_cues(file.annotations(), labels, _FACTS.task_seconds)
        yield with_cues(recording, cues, file)


def _require_whole(file: MneFile) -> None:
    header = file.raw._raw_extras[0]
    promised = int(header["data_offset"]) + int(header["n_records"]) * int(header["bytes_tot"])
    if file.raw.filenames[0].stat().st_size <= promised:
        raise BrokenRecording("truncated", "it ends before its table of events")


def _mostly_lost(lost: Mask, is_eeg: Mask) -> Mask:
    """Find the channels that lack over half of the samples that any scalp channel has."""
    recorded = ~lost[is_eeg].all(axis=0)
    return np.asarray(lost[:, recorded].sum(axis=1) > recorded.sum() / 2)


def _without(recording: Recording, labels: Sequence[str], log: DecisionLog) -> Recording:
    for label in labels:
        log.note("channel", recording.origin, "dropped", "not_finite", item=label)
    names = set(map(electrode, labels))
    return emptied(recording, np.array([name in names for name in recording.channels]))


def _with_gaps(recording: Recording, lost: Mask, log: DecisionLog) -> Recording:
    if lost.all():
        raise BrokenRecording("not_finite", "at every sample, some channel holds NaN")
    if seconds := float(lost.sum() / recording.rate):
        detail = f"{seconds:.3f} s are missing (NaN); no trial or window uses that time"
        log.note("recording", recording.origin, "flagged", "not_finite", detail, score=seconds)
    return without_samples(recording, lost)
