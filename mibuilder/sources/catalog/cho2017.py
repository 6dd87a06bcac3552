from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from mibuilder.core.arrays import Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Cue, Recording
from mibuilder.formats.units import standard_setting
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.catalog.shared.stored_trials import StoredPieces, as_samples
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import split_at, to_recording

_LABELS = {"imagery_left": "left_hand", "imagery_right": "right_hand"}
_CHANNELS = (
    "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 "
    "Iz Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 "
    "CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2 EMG1 EMG2 EMG3 EMG4"
)
_FLAGS = {"bad_trial_idx_voltage": "high voltage", "bad_trial_idx_mi": "muscle activity"}
_COUNTS_PER_MICROVOLT = 32  # of BioSemi's ActiveTwo amplifier
_COUNT = f"{1 / _COUNTS_PER_MICROVOLT} uV"
_TRIAL_SECONDS = 7
_JITTER_SECONDS = 0.25

_FACTS = Facts(
    title="Cho 2017: left and right hand motor imagery",
    summary="Volunteers imagined moving the fingers of the left or the right hand, without "
    "feedback during the trial.",
    license="cc-by-4.0",
    terms=UNCHECKED_LICENCE,
    labels=tuple(_LABELS.values()),
    subjects=numbered(52, width=2),
    rate=512,
    channels=64,
    reference="none (BioSemi's CMS and DRL)",
    mains=60,
    task_seconds=3,
    citations=(
        Citation(
            "EEG datasets for motor imagery brain-computer interface",
            "Cho, Ahn, Ahn, Kwon and Jun",
            2017,
            "10.1093/gigascience/gix034",
        ),
    ),
    homepage="https://doi.org/10.5524/100295",
    caveats=(
        "The files state no unit. We read their numbers as the BioSemi amplifier's counts of 1/32 "
        "µV. Read as microvolts, their RMS amplitude from 8 to 30 Hz would be 60 to 241 µV in all "
        "50 subjects of one independent analysis, far too large for EEG. Read as counts, it is 2 "
        "to 8 µV. A published spectrum agrees, and other MATLAB analyses also divide by 32. We "
        "found no calibration record. Trials whitened by Euclidean alignment do not depend on this "
        "scale.",
        "Imagery lasts 3 s, so a trial of 4 s ends with a second of pause. "
        "`--set cleaning.trials.duration=3` fits the task.",
        "Subjects 7, 9 and 46 have 120 trials of each class, and the others 100.",
        "The files contain separate trials, from 2 s before the cue to 5 s after it, sorted by "
        "class. The order in which they were recorded is lost. The `onset` column runs through all "
        "left-hand trials and then all right-hand trials, so it gives away the label, as do `id` "
        "and the order of rows.",
        "The mean is subtracted from each class separately, so without a high-pass filter a "
        "trial's offset can give away the label too.",
        "The authors excluded subjects 29 and 34 because of muscle activity. We include them.",
    ),
    mended=(
        "MOABB reads the numbers as microvolts, which makes every amplitude 32 times larger than "
        "ours. `--set sources.cho2017.unit=uV` does the same.",
        "MOABB concatenates the trials, with zeros between the classes. We filter each trial "
        "separately.",
        "MOABB ignores the authors' lists of bad trials. We flag those trials in the manifest.",
    ),
    gigabytes=10.7,
    folders=tuple(
        f"MNE-gigadb-data/{host}/10.5524/100001_101000/100295/mat_data"
        for host in ("gigadb-datasets/live/pub", "gigadb/pub", "pub/gigadb/pub")
    ),
    mne_setting="GIGADB",
)


class Cho2017(FixedSource):
    """Left and right hand imagery: 52 subjects, 64 channels."""

    name = "cho2017"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "The files' numbers are read as counts of 1/32 µV, which makes amplitudes 32 times "
        "smaller. A recipe stored by version 1 says `unit: uV`, which keeps the old scale: remove "
        "that line."
    }
    fixed_facts = _FACTS
    file_bytes = 206_000_000
    copies_in_memory = 1.5
    moabb_url = "moabb.datasets.gigadb:GIGA_URL"

    # The declared default must stay "uV", as in released recipes. The validator below overrides it.
    unit: Literal["V", "mV", "uV", "nV", "counts"] | str | dict[str, str] = Field(
        "uV",
        description="If omitted, the unit is `counts` of 1/32 µV, not the `uV` that version 1 "
        "assumed. Any other unit is given as for the other sources.",
    )

    @model_validator(mode="before")
    @classmethod
    def _counts_unless_given(cls, given: object) -> object:
        if isinstance(given, Mapping) and given.get("unit") is None:
            return {**given, "unit": "counts"}
        return given

    @field_validator("unit", mode="before")
    @classmethod
    def _counts_or_any_unit(cls, unit: object) -> object:
        return unit if unit == "counts" else standard_setting(unit)

    def entries_of(self, subject: str) -> Iterator[Entry]:
        yield self.entry(subject, f"s{subject}.mat", per_class=(100, 120))

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        from scipy.io import loadmat

        path = paths[entry.files[0]]
        with reading(path):
            # Squeezing would make one list of two trials look like two lists of one.
            options = {"struct_as_record": False, "verify_compressed_data_integrity": False}
            eeg = loadmat(str(path), **options)["eeg"].item()
            block, flags = eeg.imagery_event.size, _flags(eeg)
            marks = np.flatnonzero(eeg.imagery_event).tolist()  # one row serves both classes
            classes = [_take_microvolts(eeg, field, block) for field in _LABELS]
            file = StoredPieces(classes, _CHANNELS.split(), float(eeg.srate.item()))
        if not marks:
            raise BrokenRecording("no_cues", "it marks no trials")
        recording = to_recording(file, self.origin(entry), log, mains=_FACTS.mains)
        if self.unit == "uV":
            detail = (
                "the recipe says `unit: uV`, but the files very probably hold counts, so the "
                f"signal is {_COUNTS_PER_MICROVOLT} times too large. Remove `unit` from the "
                "source, or write `unit: counts`"
            )
            log.note("recording", recording.origin, "flagged", "doubtful_amplitude", detail)

        length = _trial_samples(marks, block, recording.rate)
        if length is None:
            detail = "its markers do not divide it into equal trials, so each class is read whole"
            log.note("recording", recording.origin, "flagged", "unknown_joins", detail)
        joins = np.arange(0, 2 * block, length or block) / recording.rate
        cues = tuple(
            Cue(
                (side * block + at) / recording.rate,
                label,
                _FACTS.task_seconds,
                artifact=" and ".join(flags.get((label, number), ())),
            )
            for side, label in enumerate(_FACTS.labels)
            for number, at in enumerate(marks, start=1)
        )
        yield replace(split_at(recording, joins), cues=cues, stored_unit=_COUNT)


def _take_microvolts(eeg: Any, field: str, samples: int) -> Samples:
    """Return a class's signal without its mean, and free the file's own array."""
    counts = vars(eeg).pop(field)
    if counts.shape[1] != samples:
        raise BrokenRecording("unreadable", f"`{field}` and its markers differ in length")
    signal = np.empty(counts.shape, np.float32)
    for row, values in zip(signal, counts, strict=True):
        row[:] = as_samples((values - values.mean(dtype=float)) / _COUNTS_PER_MICROVOLT)
    return signal


def _trial_samples(marks: Sequence[int], block: int, rate: float) -> int | None:
    """Return the stored trials' length, if equal trials with the same cue offset fill `block`."""
    for length in (block // len(marks), round(_TRIAL_SECONDS * rate)):
        if block % length == 0 and np.ptp(np.mod(marks, length)) <= _JITTER_SECONDS * rate:
            return length
    return None


def _flags(eeg: Any) -> dict[tuple[str, int], list[str]]:
    """Return the authors' artifact flags, by class and trial number (from 1)."""
    flags = defaultdict(list)
    for lists in np.ravel(getattr(eeg, "bad_trial_indices", [])):
        for field, fault in _FLAGS.items():
            if np.size(sides := getattr(lists, field, [])):
                sides = np.ravel(sides) if np.asarray(sides).dtype == object else sides
                for label, numbers in zip(_FACTS.labels, sides, strict=True):
                    for number in np.unique(numbers):
                        flags[label, int(number)].append(fault)
    return flags
