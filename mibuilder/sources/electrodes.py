"""Which of a file's channels are scalp electrodes, and their standard names."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.montage import EARS, electrode, electrode_positions

_PREFIX = re.compile(r"^EEG[\s_.:-]*", re.IGNORECASE)
_COMMON_REFERENCES = EARS | {"REF", "LE", "AR", "AVG", "AV", "CAR"}
_NOT_EEG = re.compile(
    r"EOG|ECG|EKG|EMG|^[HV]EO|^(STI|TRIG|STATUS|MARKER|EVENT|RESP|PHOTIC|PULSE|[LR]OC\b)",
    re.IGNORECASE,
)


class Verdict(NamedTuple):
    """A channel's standard name, or else the reason why it is left out."""

    name: str = ""
    reason: str = ""
    direction: tuple[float, ...] | None = None
    """Where it was measured to be, if not at its name's standard place."""

    @property
    def position(self) -> Matrix:
        return np.array(self.direction or electrode_positions([self.name])[0])


def identify(label: str) -> Verdict:
    """Judge one channel by its label alone."""
    if _NOT_EEG.search(label.strip()):
        return Verdict(reason="not_eeg")
    site, _, reference = _PREFIX.sub("", label.strip()).partition("-")
    site, reference = site.strip(" ."), reference.strip(" .")
    name = electrode(site)
    if name is None:
        return Verdict(reason="ear" if site.upper() in EARS else "unknown_channel")
    if not reference or reference.upper() in _COMMON_REFERENCES:
        return Verdict(name)
    return Verdict(reason="bipolar" if electrode(reference) else "unknown_channel")


def identify_all(
    labels: Sequence[str], typed_eeg: Sequence[bool], rename: Mapping[str, str]
) -> list[Verdict]:
    """Judge a file's channels together. A name in `rename` overrides the file's name and type."""
    verdicts = [
        identify(rename[label])
        if label in rename
        else (identify(label) if is_eeg else Verdict(reason="not_eeg"))
        for label, is_eeg in zip(labels, typed_eeg, strict=True)
    ]
    if _is_numbered_in_banks([rename.get(label, label) for label in labels]):
        verdicts = [
            Verdict(reason="unknown_channel")
            if label not in rename and _BANKED.fullmatch(label)
            else verdict
            for label, verdict in zip(labels, verdicts, strict=True)
        ]
    # Nothing tells which of two channels of one name is the true one.
    names = [verdict.name for verdict in verdicts if verdict.name]
    return [
        Verdict(reason="duplicate_channel") if names.count(verdict.name) > 1 else verdict
        for verdict in verdicts
    ]


_BANKED = re.compile(r"(?:EEG ?)?([A-H])(\d{1,2})")


def _is_numbered_in_banks(labels: Sequence[str]) -> bool:
    """Recognise BioSemi's A1 ... H32, whose C3 and F4 are sockets and not sites."""
    sockets = [match for label in labels if (match := _BANKED.fullmatch(label))]
    impossible = [s for s in sockets if not electrode(s[1] + s[2]) and s[1] + s[2] not in EARS]
    return len(impossible) >= 6 and any(s[1] in "AB" for s in impossible)
