"""Finding the rows in which mains hum makes a filter ring.

A filter pads each end of a signal by reflection. That breaks the hum's phase and causes a broadband
transient as large as the hum, which cannot be recognised as hum from its spectrum.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Piece, Recording, Row
from mibuilder.dsp.signals import InMemory, read_all
from mibuilder.steps.base import CutStep, RecordingStep, SignalStep, Step

RINGING_MICROVOLTS = 10.0
_PROBE_SECONDS = 40
_FILTERS = ("notch", "bandpass", "resample")


def ringing_rows(
    steps: Sequence[Step], raw: Recording, rows: Sequence[Row], mains: float, microvolts: float
) -> list[Row]:
    """Return the rows close enough to a signal's start or end for hum of this size to ring."""
    cutter = next(step for step in steps if isinstance(step, CutStep))
    # Any other step may have removed the hum, or changed its size.
    leading = list(takewhile(lambda one: one.name in (*_FILTERS, "crop") or one is cutter, steps))
    filters = [step for step in leading if isinstance(step, SignalStep)]
    if not (reach := _reach(filters, raw, mains, microvolts)):
        return []
    before = list(takewhile(lambda step: step is not filters[0], leading))
    if any(step is cutter for step in before):  # each row is filtered alone
        return list(rows)
    for step in before:
        assert isinstance(step, RecordingStep)
        raw = step.apply_to_recording(raw, DecisionLog())
    edges = np.array([(p.start, p.start + p.signal.samples / raw.rate) for p in raw.pieces]).ravel()
    start, seconds = getattr(cutter, "start", 0.0), getattr(cutter, "duration", 0.0)
    middle = start + seconds / 2
    return [row for row in rows if np.abs(edges - row.onset - middle).min() < seconds / 2 + reach]


def _reach(filters: Sequence[SignalStep], raw: Recording, mains: float, microvolts: float) -> float:
    """Return how many seconds the filters ring after a signal starts, at the worst hum phase."""
    seconds = np.arange(round(_PROBE_SECONDS * raw.rate)) / raw.rate
    hum = microvolts * np.cos(2 * np.pi * mains * seconds[None])
    probe = replace(raw, pieces=(Piece(0.0, InMemory(hum.astype(np.float32))),))
    for step in filters:
        probe = step.apply_to_recording(probe, DecisionLog())
    signal, rate = probe.pieces[0].signal, probe.rate
    size = np.abs(read_all(signal)[0, : signal.samples // 2])
    steady = size[-len(size) // 10 :].max()
    ringing = np.flatnonzero(size > 1.1 * steady + RINGING_MICROVOLTS)
    return float(ringing[-1] + 1) / rate if ringing.size else 0.0
