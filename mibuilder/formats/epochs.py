"""A file that was already cut into epochs, as one piece for each."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mibuilder.core.records import Epoching, Piece
from mibuilder.dsp.signals import Cropped
from mibuilder.formats.native import Event, NativeFile, UntimedEvent, trigger_events

# These annotations describe the signal itself, so each epoch keeps its own copy.
_MARKS_OF_THE_SIGNAL = ("bad", "boundary", "edge", "new segment", "time 0")
_SHORTEST_OVERLAP = 4  # samples
_SAME_SIGNAL = 0.05  # of its spread; subtracting a baseline and rounding again leaves less
_MOST_PAIRS = 400


class EpochEvent(NamedTuple):
    epoch: int
    sample: float
    """From the epoch's first sample."""
    duration: float
    code: str
    original: float | None = None
    """Which event of the uncut recording it is, where the file says."""


class EpochedFile(NativeFile):
    """`glued` holds the epochs end to end, each of `samples` samples with time 0 at `zero`."""

    def __init__(
        self, glued: NativeFile, samples: int, zero: float, events: Sequence[EpochEvent]
    ) -> None:
        self.channels = glued.channels
        self._glued, self._samples, self._zero, self._events = glued, samples, zero, events
        self._rate = glued.channels[0].rate
        # An epoch may begin after its cue, or end before it.
        places = [0, samples - 1, *(event.sample for event in events)]
        self._lead = -int(np.floor(min(places) + 0.25))
        self._period = self._lead + int(np.ceil(max(places) - 0.25)) + 1
        self.epoching = Epoching(*(n / self._rate for n in (self._period, self._lead, samples)))

    def annotations(self) -> list[Event]:
        return self._annotations

    def trial_onsets(self) -> list[float]:
        return [self._seconds(epoch, self._zero) for epoch in range(len(self.codes(0)))]

    def triggers_on(self, index: int) -> list[Event]:
        (line,) = self._glued.codes(index)
        return self._once_each(
            EpochEvent(epoch, round(event.onset), 0.0, event.code)
            for epoch, piece in enumerate(self._cut(line))
            for event in trigger_events(Piece(0.0, piece.signal), 1, abs(self._zero) < 0.5)
            # A code that is on before the cue is left over from the trial before.
            if not isinstance(event, UntimedEvent)
        )

    def codes(self, index: int) -> list[Piece]:
        return self._cut(*self._glued.codes(index))

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        return self._cut(*self._glued.pieces(indices, units))

    def _cut(self, whole: Piece) -> list[Piece]:
        size = self._samples
        return [
            Piece(self._seconds(epoch, 0), Cropped(whole.signal, epoch * size, size))
            for epoch in range(whole.signal.samples // size)
        ]

    def _seconds(self, epoch: int, sample: float) -> float:
        return (epoch * self._period + self._lead + sample) / self._rate

    @cached_property
    def _annotations(self) -> list[Event]:
        return self._once_each(self._events)

    def _once_each(self, events: Iterable[EpochEvent]) -> list[Event]:
        """If an event appears in several overlapping epochs, keep the copy nearest to time 0."""
        by_epoch: dict[int, list[EpochEvent]] = defaultdict(list)
        for event in events:
            by_epoch[event.epoch].append(event)
        groups: list[list[EpochEvent]] = []
        earlier: dict[tuple[str, float], list[EpochEvent]] = {}
        for epoch, own in sorted(by_epoch.items()):
            shift = self._shift(by_epoch.get(epoch - 1, []), own)
            current = {}
            for event in own:
                copies = None
                if shift is not None and not event.code.casefold().startswith(_MARKS_OF_THE_SIGNAL):
                    at = round(event.sample + shift)
                    near = ((event.code, at + slip) for slip in (0, -1, 1))
                    copies = next((earlier.pop(key) for key in near if key in earlier), None)
                if copies is None:
                    groups.append(copies := [])
                copies.append(event)
                current[event.code, float(round(event.sample))] = copies
            earlier = current
        kept = (min(copies, key=self._distance) for copies in groups)
        return [Event(self._seconds(e.epoch, e.sample), e.duration, e.code) for e in kept]

    def _distance(self, event: EpochEvent) -> tuple[bool, float]:
        """Rank a copy. One at or after time 0 belongs to this trial; an earlier one, to the
        previous.
        """
        return event.sample < self._zero - 1.5, abs(event.sample - self._zero)

    def _shift(self, before: Sequence[EpochEvent], own: Sequence[EpochEvent]) -> float | None:
        """Return this epoch's offset in samples from the previous one, if they share an event."""
        numbered = {(e.original, e.code): e for e in before if e.original is not None}
        for event in own:
            twin = numbered.get((event.original, event.code)) if event.original else None
            if twin and twin.sample >= event.sample:
                return twin.sample - event.sample
        if all(event.original is not None for event in (*before, *own)):
            return None
        shifts = {
            round(a.sample - b.sample)
            for a in before[-_MOST_PAIRS:]
            for b in own[:_MOST_PAIRS]
            if a.code == b.code and 0 < a.sample - b.sample <= self._samples - _SHORTEST_OVERLAP
        }
        return next((s for s in sorted(shifts) if self._overlap(own[0].epoch, s)), None)

    def _overlap(self, epoch: int, shift: int) -> bool:
        """Return whether an epoch begins with the previous epoch's samples from `shift` on."""
        eeg = [i for i, channel in enumerate(self.channels) if channel.typed_eeg] or [0]
        (whole,) = self._glued.pieces(eeg, [self.channels[i].unit for i in eeg])
        first, length = epoch * self._samples, min(self._samples - shift, 256)
        a, b = (
            np.nan_to_num(whole.signal.read(start, start + length)).astype(float)
            for start in (first - self._samples + shift, first)
        )
        spread = b.std(axis=1)
        same = (a - b).std(axis=1) < _SAME_SIGNAL * spread
        return bool(same.sum() > 0.5 * np.count_nonzero(spread))
