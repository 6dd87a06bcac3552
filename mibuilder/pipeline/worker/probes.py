"""Computing features of a sample of labelled trials, raw and cleaned, for `audit_shortcuts`.

They are computed even if the recipe lacks that audit, so that adding it needs no new cleaning.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.records import Origin, Recording, Row, Trials
from mibuilder.core.unit.probes import (
    TRACE_STEP,
    TRACE_TIMES,
    Features,
    Kind,
    View,
    write_features,
)
from mibuilder.core.vocabulary.montage import TEMPLATES, electrode_positions
from mibuilder.dsp.probes import band_covariances, densities, slow_waves
from mibuilder.pipeline.worker.stretches import evenly, stretch

_TRIALS_PER_CLASS = 30  # in a recording
_BATCH_VALUES = 2**21
_SLOW, _RHYTHMS, _MUSCLE = (0.5, 3.0), (8.0, 30.0), (40.0, 95.0)
_MUSCLE_FROM = 35.0  # starts low enough to include the transition band of a 30 Hz low-pass
# The least power density, relative to the 8-30 Hz band, at which a band counts as present. EEG lies
# far above these limits, and a filter's stop band far below.
_LEAST_SLOW, _LEAST_MUSCLE = 1e-2, 1e-4
_MOMENT_SECONDS, _MOST_MOMENTS, _MOMENTS_BEFORE = 0.25, 15, 3
_LEADS = 2.0, 1.0, 0.45
_GAP = 0.2  # seconds skipped before the cue: markers may be late, and filters smear backwards
_SHORTEST = 0.45

_EYE_PAIRS = (("F7", "F8"), ("AF7", "AF8"), ("Fp1", "Fp2"), ("FT7", "FT8"))
_RIM = "Fp1 Fp2 F7 F8 FT7 FT8 T7 T8 TP7 TP8 P7 P8 O1 O2".split()
_MOTOR = "C3 C4 Cz C1 C2 C5 C6 FC3 FC4 FCz CP3 CP4 CPz P3 P4".split()
_NEAR, _ANYWHERE = np.cos(np.radians(17)), -1.0
_AFTER: tuple[Kind, ...] = ("slow", "eye_slow", "muscle", "rhythms")
_BEFORE: tuple[Kind, ...] = ("slow_before", "power_before")


class _Span(NamedTuple):
    """The same time window, relative to the cue, of several trials."""

    view: View
    origin: Origin
    ids: list[str]
    signal: Samples
    begin: float
    rate: float

    def part(self, begin: float, end: float) -> Samples:
        first, stop = (max(0, round((at - self.begin) * self.rate)) for at in (begin, end))
        return self.signal[..., first:stop]


class _Cap:
    """The channels used for each feature. They are chosen by position, not by name."""

    def __init__(self, channels: Sequence[str], positions: Matrix) -> None:
        self.channels, self._positions = channels, np.nan_to_num(positions)
        pairs = (self._nearest(pair, _NEAR) for pair in _EYE_PAIRS)
        self.eyes = next((pair for pair in pairs if len(pair) == 2), [])
        self.brow = self._nearest(("Fp1", "Fp2"), _NEAR)
        self.rim, self.motor = self._nearest(_RIM, _NEAR), self._nearest(_MOTOR, _NEAR)
        self.spread = list(range(len(channels)))
        if len(channels) > len(TEMPLATES["clinical19"]):
            self.spread = self._nearest(TEMPLATES["clinical19"], _ANYWHERE)

    def _nearest(self, sites: Sequence[str], reach: float) -> list[int]:
        nearness = electrode_positions(sites) @ self._positions.T
        return list(dict.fromkeys(nearness.argmax(axis=1)[nearness.max(axis=1) >= reach].tolist()))

    def names(self, picks: Sequence[int]) -> list[str]:
        return [self.channels[i] for i in picks]


class Prober:
    def __init__(self, folder: Path, start: float, duration: float) -> None:
        self._folder, self._start, self._end = folder, start, start + duration
        self._sampled: set[str] = set()
        self._noted: list[Features] = []
        self._caps: dict[tuple[tuple[str, ...], bytes], _Cap] = {}
        self._gone: dict[tuple[View, Origin], dict[str, str]] = {}
        self._slow_shares: dict[Origin, float] = {}

    def note_recording(self, raw: Recording, rows: Sequence[Row], joins_known: bool) -> None:
        by_class = ([r for r in rows if r.label == label] for label in {r.label for r in rows})
        chosen = {row.id for own in by_class for row in evenly(own, _TRIALS_PER_CLASS)}
        self._sampled |= chosen
        rows, cap = (
            [row for row in rows if row.id in chosen],
            self._cap(raw.channels, raw.positions),
        )
        # Eye movements follow the cue at once, so start at the cue even if the rows start a little
        # later.
        after = (0.0 if self._start <= _LEADS[0] else self._start), self._end
        size = max(
            1, int(_BATCH_VALUES / (len(raw.channels) * raw.rate * (after[1] - after[0] + 4)))
        )
        for batch in (rows[i : i + size] for i in range(0, len(rows), size)):
            leads = _LEADS if joins_known and not after[0] else ()
            for span in _spans(raw, batch, [*(-lead for lead in leads), after[0]], after[1]):
                lacking = "the recordings have no unbroken signal before the cue"
                self._describe(span, cap, after, lacking)

    def note_stored(self, trials: Trials) -> None:
        if trials := trials.select(np.array([row.id in self._sampled for row in trials.rows])):
            ids = [row.id for row in trials.rows]
            span = _Span("stored", trials.origin, ids, trials.signal, self._start, trials.rate)
            lacking = (
                f"the rows hold {'too little' if self._start < 0 else 'nothing'} before the cue"
            )
            after = max(0.0, self._start), self._end
            self._describe(span, self._cap(trials.channels, trials.positions), after, lacking)

    def _describe(self, span: _Span, cap: _Cap, after: tuple[float, float], lacking: str) -> None:
        with np.errstate(all="ignore"):  # the audit leaves out what is not finite
            if (key := (span.view, span.origin)) not in self._gone:
                self._gone[key] = self._bands_gone(span)
            gone = self._gone[key]
            found = [*_after_cue(span, cap, after, gone), *_before_cue(span, cap, gone, lacking)]
        self._noted += found

    def finish(self) -> None:
        if self._noted:
            write_features(self._folder, self._noted)

    def _cap(self, channels: tuple[str, ...], positions: Matrix) -> _Cap:
        if (key := (channels, positions.tobytes())) not in self._caps:
            self._caps[key] = _Cap(channels, positions)
        return self._caps[key]

    def _bands_gone(self, span: _Span) -> dict[str, str]:
        """Say why each band is unusable (the rate or a filter removed it), or "" if usable."""
        some = span.signal[len(span.signal) // 2, :: max(1, span.signal.shape[1] // 5)]
        slow, rhythms, muscle = densities(some, span.rate, (_SLOW, _RHYTHMS, _MUSCLE))
        # Very strong rhythms also make the slow band look weak. Only a drop relative to the raw
        # recording shows that it was filtered out.
        as_read = self._slow_shares.setdefault(span.origin, slow / rhythms)
        faults = {
            "slow": (slow < _LEAST_SLOW * min(1, as_read) * rhythms, f"below {_SLOW[1]:g} Hz"),
            "muscle": (muscle <= _LEAST_MUSCLE * rhythms, f"above {_MUSCLE[0]:g} Hz"),
            "rhythms": (span.rate <= 2 * _RHYTHMS[0], f"above {_RHYTHMS[0]:g} Hz"),
        }
        lack = f"the {'rows' if span.view == 'stored' else 'recordings'} hold nothing"
        return {band: f"{lack} {where}" if gone else "" for band, (gone, where) in faults.items()}


def _spans(raw: Recording, rows: Sequence[Row], begins: list[float], end: float) -> Iterator[_Span]:
    """Read each trial from the earliest time in `begins` after which its signal is unbroken."""
    found: dict[float, dict[str, Samples]] = {}
    for row in rows:
        earliest = min(begins[0], end - _SHORTEST)
        signal, missing = stretch(raw, row.onset, row.onset + earliest, row.onset + end)
        for begin in begins:
            first = round((begin - earliest) * raw.rate) - missing
            samples = round((end - begin) * raw.rate) - 1  # one fewer, to allow for rounding
            if first >= 0 and 1 < samples <= signal.shape[1] - first:
                found.setdefault(begin, {})[row.id] = signal[:, first : first + samples]
                break
    for begin, own in found.items():
        signals = np.stack(list(own.values()))
        yield _Span("as_read", raw.origin, list(own), signals, begin, raw.rate)


def _after_cue(
    span: _Span, cap: _Cap, seconds: tuple[float, float], gone: dict[str, str]
) -> Iterator[Features]:
    view, ids, signal = span.view, span.ids, span.part(*seconds)
    if seconds[1] - seconds[0] < _SHORTEST or signal.shape[-1] < 2:
        lacking = "the rows hold too little after the cue"
        yield from (Features(view, kind, ids, lacking=lacking) for kind in _AFTER)
        return
    if gone["slow"]:
        yield Features(view, "slow", ids, lacking=gone["slow"])
    else:
        moments = round((seconds[1] - seconds[0]) / _MOMENT_SECONDS) - 1
        waves = slow_waves(signal, min(_MOST_MOMENTS, max(1, moments)))
        yield Features(view, "slow", ids, cap.channels, values=waves)
        if cap.eyes:
            yield _eye_signals(span, cap, waves)
            yield Features(view, "eye_trace", ids, cap.names(cap.eyes), values=_trace(span, cap))
    bands: list[tuple[Kind, list[int], tuple[float, float], str]] = [
        ("muscle", cap.rim, (_MUSCLE_FROM, _MUSCLE[1]), "at the rim of the cap"),
        ("rhythms", cap.motor, _RHYTHMS, "over the motor cortex"),
    ]
    for kind, picks, band, place in bands:
        if lacking := gone[kind] if picks else f"there is no electrode {place}":
            yield Features(view, kind, ids, lacking=lacking)
        else:
            values = band_covariances(signal[:, picks], span.rate, band)
            yield Features(view, kind, ids, cap.names(picks), values=values)


def _eye_signals(span: _Span, cap: _Cap, waves: Samples) -> Features:
    """Return horizontal and vertical eye signals, as differences between channels.

    Once a difference is rescaled, even a small residue of an eye movement stands out in it.
    """
    signals = {"sideways": waves[:, cap.eyes[0]] - waves[:, cap.eyes[1]]}
    if cap.brow:
        signals["upwards"] = waves[:, cap.brow].mean(axis=1) - waves.mean(axis=1)
    values = np.stack(list(signals.values()), axis=1)
    return Features(span.view, "eye_slow", span.ids, list(signals), values=values)


def _trace(span: _Span, cap: _Cap) -> Samples:
    sideways = span.signal[:, cap.eyes[0]] - span.signal[:, cap.eyes[1]]
    sums = np.pad(sideways.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    edges = np.append(TRACE_TIMES, TRACE_TIMES[-1] + TRACE_STEP) - TRACE_STEP / 2
    at = np.round((edges - span.begin) * span.rate).astype(np.intp).clip(0, sideways.shape[1])
    return np.asarray(np.diff(sums[:, at]) / np.diff(at), dtype=np.float32)  # NaN outside the span


def _before_cue(span: _Span, cap: _Cap, gone: dict[str, str], lacking: str) -> Iterator[Features]:
    view, ids, signal = span.view, span.ids, span.part(-_LEADS[0], -_GAP)
    if span.begin > -_LEADS[-1] or signal.shape[-1] <= _MOMENTS_BEFORE:
        yield from (Features(view, kind, ids, lacking=lacking) for kind in _BEFORE)
        return
    if not gone["slow"]:
        values = slow_waves(signal, _MOMENTS_BEFORE)
        yield Features(view, "slow_before", ids, cap.channels, values=values)
    values = band_covariances(signal[:, cap.spread], span.rate, _RHYTHMS)
    yield Features(view, "power_before", ids, cap.names(cap.spread), values=values)
