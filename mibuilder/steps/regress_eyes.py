import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Indices, Mask, Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import some
from mibuilder.core.records import Piece, Recording, Signal
from mibuilder.dsp.artifacts.eyes import (
    Stretch,
    beside_the_eyes,
    eye_weights,
    live_seconds,
    without_eyes,
)
from mibuilder.dsp.signals import InMemory, Picked, SameLength, Stacked, read_all, read_chunks
from mibuilder.steps.base import RecordingStep
from mibuilder.steps.shared.interpolation import MIN_MEASURED, estimating_weights

_SHORTEST_SECONDS = 10.0
_VALUES_HELD = 2**25
_CHUNK = 2**16
_SIDEWAYS = 0.15  # of the head's radius; Fp1 and Fp2 are twice as far from the midline
_HORIZONTAL = re.compile(r"(?<![A-Z])H[ _-]?EO|EOG[ _-]?H|HORI", re.IGNORECASE)
_VERTICAL = re.compile(r"(?<![A-Z])V[ _-]?EO|EOG[ _-]?V|VERT|^[IS]O[12]", re.IGNORECASE)


class RegressEyes(RecordingStep):
    """Remove blinks and eye movements, by regression on EOG channels or on frontal electrodes.

    From each channel it subtracts the part below 6 Hz that these eye signals predict, so the mu and
    beta rhythms are not changed. The weights are fitted on each whole recording, without labels.
    Slow brain activity that also reaches the eye signals is removed too.

    A channel is EOG if the file gives it that type, or if its name is like `EOG1`, `HEOG` or `LOC`;
    `rename` can give any channel such a name. EOG channels are never stored. The frontal electrodes
    are those on the line from F7 through Fpz to F8, and any below it. After the regression, little
    but a trace of the gaze is left in them, so they are interpolated from the other channels and do
    not count as `measured`.

    A recording with neither kind of eye signal, or with under 10 s of signal, is left unchanged and
    flagged `eyes_not_removed`. One whose eye signals do not show horizontal eye movements is
    flagged `glances_not_removed`.
    """

    name = "regress_eyes"
    needs_microvolts = True
    reads_eog = True
    by: Literal["auto", "eog", "frontal", "both"] = Field(
        "auto",
        description="The eye signals: `eog`, `frontal`, or `both`, which removes the most. `auto` "
        "uses the EOG channels, and adds the frontal electrodes unless there are three EOG "
        "channels, or a vertical and a horizontal one.",
    )

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        origin, rate = recording.origin, recording.rate
        seconds = sum(piece.signal.samples for piece in recording.pieces) / rate
        if seconds < _SHORTEST_SECONDS:
            detail = f"{seconds:.1f} s are too short to separate eye activity from brain activity"
            log.flag_recording_once(origin, "eyes_not_removed", detail)
            return recording
        if seconds * rate * len(recording.channels) <= _VALUES_HELD:  # it is read three times
            held = (replace(p, signal=InMemory(read_all(p.signal))) for p in recording.pieces)
            recording = replace(recording, pieces=tuple(held))

        eog = _working_eog(recording, log) if self.by != "frontal" else np.arange(0)
        names = [recording.eog[i] for i in eog]
        sideways = _show_glances(names)
        live = [_live(piece, recording) for piece in recording.pieces]
        working = np.hstack(live).mean(axis=1) > 0.5
        spent = beside_the_eyes(recording.positions)
        wanted = self.by in ("frontal", "both") or (self.by == "auto" and not _suffice(names))
        spare = all((one.any(axis=1) & ~spent).sum() >= MIN_MEASURED for one in live)
        spent &= wanted and spare and (spent & working).any()
        frontal = np.flatnonzero(spent & working)
        if not names and not frontal.size:
            log.flag_recording_once(origin, "eyes_not_removed", self._lacking(recording))
            return recording

        names += [recording.channels[i] for i in frontal]
        across = np.ptp(recording.positions[frontal, 0]) if frontal.size else 0
        if not sideways and across < _SIDEWAYS:
            detail = f"{some(names)} may show blinks, but not a look to the left or right"
            log.flag_recording_once(origin, "glances_not_removed", detail)
        for name in names[: eog.size]:
            log.note_channel_once(
                origin, name, "kept", "eog", "it is regressed out, but not stored"
            )
        for name in compress(recording.channels, spent):
            detail = "it was used as an eye signal" if name in names else "it lies beside the eyes"
            log.note_channel_once(origin, name, "interpolated", "eye_signal", detail)

        stretches = [
            Stretch(piece.signal, _eye_signals(piece, eog, frontal), own)
            for piece, own in zip(recording.pieces, live, strict=True)
        ]
        weights = eye_weights(stretches, rate)
        pieces = (
            self._replacing(
                replace(piece, signal=without_eyes(stretch, weights, rate)),
                spent,
                stretch.live.any(axis=1) & ~spent,
                recording,
            )
            for piece, stretch in zip(recording.pieces, stretches, strict=True)
        )
        return replace(recording, pieces=tuple(pieces))

    def _replacing(self, piece: Piece, spent: Mask, known: Mask, recording: Recording) -> Piece:
        if not spent.any():
            return piece
        places = recording.positions
        weights, _ = estimating_weights(places[known], places[spent], "auto", self.engine)
        measured = ~spent if piece.measured is None else piece.measured & ~spent
        signal = _Interpolated(piece.signal, known, spent, weights)
        return replace(piece, signal=signal, measured=measured)

    def _lacking(self, recording: Recording) -> str:
        beside = list(compress(recording.channels, beside_the_eyes(recording.positions)))
        frontal = (
            f"{some(beside)} cannot be used: they are bad, or too few other electrodes would be "
            "left"
            if beside
            else "it has no electrode beside the eyes, such as Fp1, Fp2, F7 or F8"
        )
        eog = "it has no working EOG channel"
        why = {"eog": eog, "frontal": frontal}.get(self.by, f"{eog}, and {frontal}")
        return f"{why}. Its blinks and eye movements are still in the signal"


@dataclass(frozen=True)
class _Interpolated(SameLength):
    known: Mask
    wanted: Mask
    weights: Samples

    def read(self, start: int, stop: int) -> Samples:
        values = self.signal.read(start, stop).copy()
        values[self.wanted] = self.weights @ values[self.known]
        return values


def _show_glances(eog: Sequence[str]) -> bool:
    some_lateral = len(eog) > 1 and not all(map(_VERTICAL.search, eog))
    return some_lateral or any(map(_HORIZONTAL.search, eog))


def _suffice(eog: Sequence[str]) -> bool:
    """Two monopolar electrodes cannot separate blinks, vertical and horizontal eye movements."""
    return _show_glances(eog) and (
        len(eog) > 2 or (len(eog) == 2 and any(map(_VERTICAL.search, eog)))
    )


def _live(piece: Piece, recording: Recording) -> Mask:
    good = np.array([name not in recording.marked_bad for name in recording.channels])
    good &= True if piece.measured is None else piece.measured
    return np.asarray(live_seconds(piece.signal, recording.rate) & good[:, None])


def _eye_signals(piece: Piece, eog: Indices, frontal: Indices) -> Signal:
    parts = [Picked(piece.eog, eog)] if piece.eog and eog.size else []
    return Stacked([*parts, Picked(piece.signal, frontal)] if frontal.size else parts)


def _working_eog(recording: Recording, log: DecisionLog) -> Indices:
    signals: Sequence[Signal] = [
        p.eog for p in recording.pieces if p.eog and p.eog.samples == p.signal.samples
    ]
    works, why = np.zeros(len(recording.eog), bool), "they do not cover the EEG's time"
    if len(signals) == len(recording.pieces):
        with np.errstate(invalid="ignore"):
            chunks = (chunk for signal in signals for _, chunk in read_chunks(signal, _CHUNK))
            sizes = np.array([np.ptp(chunk, axis=1) for chunk in chunks])
        works = np.isfinite(sizes).all(axis=0) & (sizes > 0).any(axis=0)
        why = "they are flat or hold NaN"
    if not works.all():
        detail = f"{some(compress(recording.eog, ~works))}: {why}"
        log.flag_recording_once(recording.origin, "eog_ignored", detail)
    return np.flatnonzero(works)
