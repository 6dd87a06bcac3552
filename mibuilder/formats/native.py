"""A recording as stored in its file, and limits that no real recording exceeds.

Readers check a header against these limits before they allocate memory for the sizes it declares.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Samples
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Epoching, Piece
from mibuilder.dsp.signals import cropped, read_chunks

MOST_CHANNELS = 10_000
MOST_EVENTS = 1_000_000
MOST_EPOCHS = 100_000
RATES = (8.0, 200_000.0)
LONGEST_SECONDS = 366 * 86_400
LONGEST_TRIAL = 20  # seconds; a longer file is not treated as a single trial
LARGEST_VALUE = 1e30  # still fits a float32 after conversion to microvolts
_ALWAYS_UNPACKED = 2**28
_MOST_PACKING = 100
_TRIGGER_NAME = re.compile(
    r"(?:eeg ?)?(?:status|trig(?:gers?)?|trg|stim(?:ulus)?|sti ?(?:014|101)|mark(?:ers?)?|mkr|"
    r"markervalueint|events?)(?: ?(?:chan(?:nel)?|line|codes?))?",
    re.IGNORECASE,
)
_MOST_STEPS = 0.25  # of the samples; a line that changes more often carries no codes


class Channel(NamedTuple):
    label: str
    rate: float
    unit: str
    """The unit of the file's numbers; volts where the header names none, as in MNE."""
    typed_eeg: bool = True
    marked_bad: bool = False
    position: tuple[float, float, float] | None = None
    """Where it was measured to be: x right, y front, z up, in any one unit and origin."""
    typed_eog: bool = False


class Hints(NamedTuple):
    """What the user states in the recipe because the file does not."""

    rate: float | None = None
    stream: str | None = None
    channels: Sequence[str] | None = None
    variable: str | tuple[str, ...] | None = None
    axes: Sequence[str] | None = None


NO_HINTS = Hints()


class Event(NamedTuple):
    onset: float
    duration: float
    code: str


class UntimedEvent(Event):
    """A marker that was already on at `onset`, where the signal begins or resumes."""


class NativeFile(ABC):
    channels: Sequence[Channel]
    is_cropped = False
    epoching: Epoching | None = None
    missing_events = ""
    """Why the file's own events could not be read, for the message of a build that needs them."""
    variables: Mapping[str, np.ndarray] = {}
    """The vectors stored with an array, any of which may contain its events."""

    @property
    def losses(self) -> str:
        """A description of the samples that its time stamps or counter show to be missing."""
        return ""

    def label_columns(self) -> list[str]:
        """Return the channels that may hold classes, though their names do not say so."""
        return []

    @abstractmethod
    def annotations(self) -> list[Event]:
        """Return the file's annotations, in seconds from its first sample."""

    def trial_onsets(self) -> list[float]:
        """Return where the cues are, if the file is one trial or is cut into trials."""
        return [0.0]

    def triggers(self) -> list[Event]:
        """Return the events on the channels that have a usual trigger channel name."""
        return [
            event
            for i, channel in enumerate(self.channels)
            if _TRIGGER_NAME.fullmatch(re.sub(r"[\s_.-]+", " ", channel.label).strip())
            and self._holds_steps(i)
            for event in self.triggers_on(i)
        ]

    def triggers_on(self, index: int) -> list[Event]:
        """Return the events on any one channel, reading its values as codes."""
        rate = self.channels[index].rate
        pieces = self.codes(index)
        may_be_trial = len(pieces) == 1 and pieces[0].signal.samples <= LONGEST_TRIAL * rate
        return [event for piece in pieces for event in trigger_events(piece, rate, may_be_trial)]

    def labels_on(self, index: int) -> list[Event]:
        """Return the stretches of one channel's values as events, so that 0 may be a class."""
        return self.triggers_on(index)

    def codes(self, index: int) -> list[Piece]:
        """Return one channel's numbers as the file has them, in no unit."""
        return self.pieces([index], ["uV"])

    def _holds_steps(self, index: int) -> bool:
        """Return whether a channel holds codes, not an analogue signal such as a push button's."""
        signal = max((piece.signal for piece in self.codes(index)), key=lambda s: s.samples)
        values = np.rint(np.nan_to_num(signal.read(0, min(signal.samples, 2**14))[0]))
        return bool((values[1:] != values[:-1]).sum() <= _MOST_STEPS * len(values) + 8)

    @abstractmethod
    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        """Return channels of one rate in microvolts, taking their numbers to be in `units`."""


@dataclass(frozen=True)
class Decoded:
    """A signal whose samples `decode(start, stop)` takes from a file only when they are read."""

    samples: int
    decode: Callable[[int, int], Samples]

    def read(self, start: int, stop: int) -> Samples:
        return self.decode(start, stop)


def require_at_most(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise BrokenRecording(
            "unreadable", f"it claims {count:,} {things}, and the limit is {limit:,}"
        )


def require_rate(rate: float) -> None:
    low, high = RATES
    if not low <= rate <= high:
        raise BrokenRecording(
            "unreadable",
            f"its header gives a sampling rate of {rate:g} Hz, "
            f"outside the limits of {low:g} and {high:,.0f} Hz",
        )


def most_unpacked(size: int) -> int:
    """Return the most bytes that a compressed or sparse file of `size` bytes may unpack to."""
    return max(_ALWAYS_UNPACKED, _MOST_PACKING * size)


def too_short(promised: float, held: float, what: str = "it") -> BrokenRecording:
    """Return the error for a file that is shorter than its header says."""
    return BrokenRecording(
        "truncated", f"its header promises {promised:g} s, but {what} holds {held:g} s"
    )


def as_position(right: float, front: float, up: float) -> tuple[float, float, float] | None:
    """Return None for the zeros and NaNs that files give a channel without a position."""
    place = float(right), float(front), float(up)
    return place if any(place) and all(map(math.isfinite, place)) else None


def trigger_events(piece: Piece, rate: float, may_be_trial: bool = False) -> list[Event]:
    """Return an event wherever a trigger channel steps to a code other than its resting one.

    If the piece `may_be_trial` and has no code but the one that it begins with, that is its cue.
    """
    steps: list[tuple[int, int]] = []
    previous = None
    for start, (values,) in read_chunks(piece.signal, 2**18):
        codes = np.rint(np.nan_to_num(values).clip(-(2**40), 2**40)).astype(np.int64)
        changed = np.diff(codes, prepend=codes[0] - 1 if previous is None else previous)
        steps += [(start + int(i), int(codes[i])) for i in np.flatnonzero(changed)]
        require_at_most(len(steps) // 2, MOST_EVENTS, "pulses on a trigger channel")
        previous = codes[-1]
    lengths = np.diff([*(at for at, _ in steps), piece.signal.samples]).tolist()
    held: dict[int, int] = {}
    for (_, code), length in zip(steps, lengths, strict=True):
        held[code] = held.get(code, 0) + length
    if may_be_trial and [at for at, code in steps if code] == [0]:
        return [Event(piece.start, 0.0, str(steps[0][1]))]
    # If a trigger line is never 0, its resting value is the one that it holds longest.
    resting = 0 if 0 in held else max(held, key=held.__getitem__, default=0)
    # A code that is on at the first sample began at an unknown time, unless its pulse is whole.
    later = [n for (_, code), n in zip(steps[1:], lengths[1:], strict=True) if code != resting]
    is_whole = any(abs(length - lengths[0]) <= 1 for length in later)
    return [
        (Event if at or is_whole else UntimedEvent)(piece.start + at / rate, 0.0, str(code))
        for at, code in steps
        if code != resting
    ]


def is_cut_short(codes: np.ndarray, lengths: np.ndarray) -> bool:
    """Return whether a code's first run is shorter than its later runs, which are equally long.

    If so, it began before the recording. The last run is ignored, as it may be cut short too.
    """
    later = lengths[1:-1][codes[1:-1] == codes[0]]
    return bool(len(later) > 1 and np.ptp(later) <= 2 and 1 < lengths[0] < later.min() - 1)


def without_spans(
    pieces: Iterable[Piece], spans: Sequence[tuple[float, float]], rate: float
) -> tuple[Piece, ...]:
    """Cut (start, stop) seconds out of the pieces. A span of no length is a join."""
    kept = []
    for piece in pieces:
        samples, first = piece.signal.samples, 0
        # EEGLAB marks a join halfway between two samples, which must round to the later one.
        zero = piece.start - 0.01 / rate
        cuts = sorted((round((a - zero) * rate), round((b - zero) * rate)) for a, b in spans)
        for start, stop in [*cuts, (samples, samples)]:
            length = min(start, samples) - first
            if length == samples:
                kept.append(piece)
            elif length > 0:
                kept.append(cropped(piece, first, length, piece.start + first / rate))
            first = max(first, stop)
    return tuple(kept)
