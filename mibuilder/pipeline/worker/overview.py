"""Sampling a few stretches of each recording, for the figures.

Stretches are copied when a recording is read, but measured only after their rows have been cleaned,
because only then is it known which rows and channels are good.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Origin, Recording, Row, Trials
from mibuilder.core.unit.overview import HERTZ, Mean, Overview
from mibuilder.core.vocabulary.labels import MOVEMENTS
from mibuilder.dsp.power import density
from mibuilder.pipeline.worker.probes import Prober
from mibuilder.pipeline.worker.sensorimotor import Rhythms
from mibuilder.pipeline.worker.stretches import evenly, stretch
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.steps.trials import CutTrials

_STRETCHES = 3
_STRETCH_SECONDS = 2.0
_CHANNELS = 8


class _Held(NamedTuple):
    channels: tuple[str, ...]
    rate: float
    stretches: dict[str, Samples]
    rhythms: Rhythms | None


class Sampler:
    def __init__(self, unit: Unit, folder: Path) -> None:
        self.overview = Overview()
        steps = (placed.item for placed in unit.cleaning.steps)
        cutter = next((step for step in steps if isinstance(step, CutTrials)), None)
        self._start = cutter.start if cutter else 0.0
        self._prober = cutter and Prober(folder, cutter.start, cutter.duration)
        self._motor = bool(MOVEMENTS.intersection(unit.classes, unit.source.facts.labels))
        self._held: dict[Origin, _Held] = {}

    def note_recording(self, raw: Recording, rows: Sequence[Row], log: DecisionLog) -> None:
        stretches = {}
        for row in evenly(rows, _STRETCHES):
            begin = row.onset + self._start
            signal, first = stretch(raw, begin, begin, begin + _STRETCH_SECONDS)
            if signal.size and first == 0:
                stretches[row.id] = signal.copy()
        glued = any(d.reason == "unknown_joins" and d.origin == raw.origin for d in log.decisions)
        rhythms = Rhythms(raw, rows, joins_known=not glued) if self._motor else None
        if self._prober:
            self._prober.note_recording(raw, rows, joins_known=not glued)
        self._held[raw.origin] = _Held(raw.channels, raw.rate, stretches, rhythms)

    def passing(self, stream: Iterable[Trials], in_microvolts: bool) -> Iterator[Trials]:
        """Measure the sampled rows. Only spectra in microvolts are compared with the raw ones."""
        for trials in stream:
            self._release(before=trials.origin)
            if held := self._held.get(trials.origin):
                # Values that are not finite are reported once the cleaning is done.
                with np.errstate(all="ignore"):
                    if in_microvolts:
                        self._compare(held, trials)
                    if held.rhythms:
                        held.rhythms.measure(trials)
            yield trials
        self._release()

    def stored(self, stream: Iterable[Trials]) -> Iterator[Trials]:
        overview = self.overview
        for trials in stream:
            overview.positions = overview.positions or trials.positions.round(4).tolist()
            yield trials  # before measuring, so that the consumer can reject a wrong shape first
            overview.measured.merge(Mean.of(trials.measured.astype(float)))
            if self._prober:
                self._prober.note_stored(trials)
        if self._prober:
            self._prober.finish()

    def _release(self, before: Origin | None = None) -> None:
        """Finish the recordings read earlier than `before`, whose rows have all passed by now."""
        if before is not None and before not in self._held:
            return
        while self._held and (origin := next(iter(self._held))) != before:
            if rhythms := self._held.pop(origin).rhythms:
                rhythms.add_to(self.overview)

    def _compare(self, held: _Held, trials: Trials) -> None:
        for row, signal, measured in zip(trials.rows, trials.signal, trials.measured, strict=True):
            if (raw := held.stretches.get(row.id)) is None:
                continue
            shared = [
                (held.channels.index(name), i)
                for i, name in enumerate(trials.channels)
                if measured[i] and name in held.channels
            ]
            seconds = min(raw.shape[1] / held.rate, signal.shape[1] / trials.rate)
            if not shared or seconds * min(held.rate, trials.rate) < 4:
                continue
            theirs, ours = map(list, zip(*evenly(shared, _CHANNELS), strict=True))
            before = density(raw[theirs, : round(seconds * held.rate)], held.rate, HERTZ)
            after = density(signal[ours, : round(seconds * trials.rate)], trials.rate, HERTZ)
            # Two ranges are left out. Above the original Nyquist frequency, an upsampled signal has
            # only resampling residue. With under two cycles in the stretch, tapering and removing
            # the mean distort the spectrum.
            known = (before > 0) & (HERTZ * seconds >= 2)
            self.overview.spectra.add(np.log10([before, after]) + np.where(known, 0, np.nan))
