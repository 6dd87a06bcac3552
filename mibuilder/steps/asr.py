from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Piece, Recording
from mibuilder.dsp.artifacts.asr import (
    LOWEST_RATE,
    Calibration,
    artifacts,
    calibrate,
    cleanest_part,
)
from mibuilder.dsp.filters import band_kernel, convolve_valid
from mibuilder.dsp.signals import InMemory, read_all
from mibuilder.steps.base import CalibratedStep

_SPEED = "speed"
_DRIFT_HERTZ = 0.5
_FLAT_MICROVOLTS = 1e-3
_FEWEST_CHANNELS = 4
_SHORTEST_PIECE = 2.0
_FEWEST_SECONDS = 15.0
_MOST_SECONDS = 600.0


class _AsrModel(NamedTuple):
    channels: list[str]
    calibration: Calibration
    seconds: float


class Asr(CalibratedStep):
    """Remove high-amplitude artifacts by artifact subspace reconstruction (ASR), using meegkit.

    ASR is calibrated on the subject's first recording made while standing (its `speed` column is
    0), or on the first recording of the session named by `calibration`. If there is none, it is
    calibrated on the cleanest part of each recording, which is flagged `self_calibrated`. It then
    cannot detect an artifact that lasts throughout the recording.

    It needs 15 clean seconds within the first ten minutes, 4 channels and a sampling rate above 82
    Hz. Otherwise the recording is left unchanged and flagged `step_skipped`. It adds no delay and
    does not change drift below 0.5 Hz. Put it after `bad_channels`. Each unbroken piece of a
    recording is loaded into memory.
    """

    name = "asr"
    needs_microvolts = True
    cutoff: float = Field(
        20,
        ge=2.5,
        description="The threshold, in standard deviations above clean EEG. A lower value also "
        "alters more EEG.",
    )
    calibration: str | None = Field(
        None, description="The session to calibrate on; by default one whose `speed` is 0."
    )

    def load(self) -> None:
        import meegkit.asr  # noqa: F401

    def calibrates_on(self, recording: Recording) -> bool:
        if recording.seconds < _FEWEST_SECONDS:
            return False
        if self.calibration is None:
            return recording.columns.get(_SPEED) == 0
        return recording.origin.session == self.calibration

    def apply_calibrated(
        self, recording: Recording, calibration: Callable[[], Recording | None], log: DecisionLog
    ) -> Recording:
        origin = recording.origin
        if recording.rate <= LOWEST_RATE:
            detail = f"it needs a rate above {LOWEST_RATE:g} Hz"
            log.flag_recording_once(origin, "step_skipped", detail)
            return recording
        channels = _live_channels(recording)
        fit = self._chosen_fit(recording, channels, calibration, log)
        if fit is None:
            detail = f"it needs {_FEWEST_SECONDS:g} clean seconds of {_FEWEST_CHANNELS} channels"
            log.flag_recording_once(origin, "step_skipped", detail)
            return recording
        for name in _measured_channels(recording):
            if name not in fit.channels:
                detail = "it is bad, flat or absent in part of this recording or its calibration"
                log.note_channel_once(origin, name, "flagged", "not_cleaned", detail)
        pieces = tuple(_cleaned(recording, piece, fit, log) for piece in recording.pieces)
        return replace(recording, pieces=pieces)

    def _chosen_fit(
        self,
        recording: Recording,
        channels: Sequence[str],
        calibration: Callable[[], Recording | None],
        log: DecisionLog,
    ) -> _AsrModel | None:
        """Fit on the calibration recording, or else on this one, and record which."""
        origin = recording.origin
        other = calibration() if self.calibration or _SPEED in recording.columns else None
        if other is None:
            wanted = f"of session {self.calibration}" if self.calibration else "made standing"
            why = f"the subject has no usable recording {wanted}"
        elif other.rate != recording.rate:
            why = f"{other.origin.recording} has another rate"
        elif fit := self._fit(other, [name for name in _live_channels(other) if name in channels]):
            detail = f"on {fit.seconds:.0f} clean seconds of {other.origin.recording}"
            log.note("recording", origin, "flagged", "calibrated", detail, score=fit.seconds)
            return fit
        else:
            why = f"{other.origin.recording} has too little clean signal in the same channels"
        if fit := self._fit(recording, channels):
            detail = f"on its own {fit.seconds:.0f} cleanest seconds, since {why}"
            log.note("recording", origin, "flagged", "self_calibrated", detail, score=fit.seconds)
        return fit

    def _fit(self, recording: Recording, channels: Sequence[str]) -> _AsrModel | None:
        if len(channels) < _FEWEST_CHANNELS:
            return None
        rate, rows = recording.rate, [recording.channels.index(name) for name in channels]
        parts, room = [], round(_MOST_SECONDS * rate)
        for piece in _long_pieces(recording):
            if (samples := min(room, piece.signal.samples)) >= _SHORTEST_PIECE * rate:
                parts.append(_without_drift(piece.signal.read(0, samples)[rows], rate))
                room -= samples
        if sum(part.shape[1] for part in parts) < _FEWEST_SECONDS * rate:
            return None
        clean = cleanest_part(np.hstack(parts), rate)
        if (seconds := clean.shape[1] / rate) < _FEWEST_SECONDS:
            return None
        return _AsrModel(list(channels), calibrate(clean, rate, self.cutoff), seconds)


def _cleaned(recording: Recording, piece: Piece, fit: _AsrModel, log: DecisionLog) -> Piece:
    rate, rows = recording.rate, [recording.channels.index(name) for name in fit.channels]
    if piece.signal.samples < _SHORTEST_PIECE * rate:
        detail = f"the stretch from {piece.start:.1f} s is under {_SHORTEST_PIECE:g} s"
        log.note("recording", recording.origin, "flagged", "step_skipped", detail)
        return piece
    signal = read_all(piece.signal).copy()
    signal[rows] -= artifacts(_without_drift(signal[rows], rate), rate, fit.calibration)
    return replace(piece, signal=InMemory(signal))


def _without_drift(signal: Samples, rate: float) -> Samples:
    kernel = band_kernel(rate, _DRIFT_HERTZ, None)
    # The usual odd reflection would turn a large first or last sample into a second of drift.
    mirrored = np.pad(signal, ((0, 0), (len(kernel) // 2,) * 2), "reflect")
    return convolve_valid(mirrored, kernel)


def _long_pieces(recording: Recording) -> list[Piece]:
    return [p for p in recording.pieces if p.signal.samples >= _SHORTEST_PIECE * recording.rate]


def _measured_channels(recording: Recording) -> list[str]:
    """Return the channels that some piece still has."""
    return [
        name
        for i, name in enumerate(recording.channels)
        if any(piece.measured is None or piece.measured[i] for piece in recording.pieces)
    ]


def _live_channels(recording: Recording) -> list[str]:
    """Return the channels that are good throughout. A bad one would spread into the others."""
    live = np.array([name not in recording.marked_bad for name in recording.channels])
    for piece in _long_pieces(recording):
        live &= np.ptp(read_all(piece.signal), axis=1) > _FLAT_MICROVOLTS
        if piece.measured is not None:
            live &= piece.measured
    return [name for name, is_live in zip(recording.channels, live, strict=True) if is_live]
