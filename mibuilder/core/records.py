"""The data that passes through a build: recordings, trials, and decisions about them."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from mibuilder.core.arrays import Mask, Matrix, Samples
from mibuilder.core.errors import ChannelOrderError, InputError, some

Level = Literal["subject", "session", "recording", "window", "trial", "channel", "component"]
Action = Literal["kept", "dropped", "excluded", "interpolated", "flagged"]


class Signal(Protocol):
    """A continuous multichannel signal that is computed lazily, one span at a time."""

    @property
    def samples(self) -> int: ...

    def read(self, start: int, stop: int) -> Samples:
        """Return (channels, stop - start) values, which the caller must not change."""
        ...


class Origin(NamedTuple):
    """Identifies a recording. For a whole session, subject or source, later fields are empty.

    Attributes:
        source: The source's name.
        subject: The subject's full name, such as `physionetmi-001`.
        session: The session's name within the subject.
        run: The run's name within the session.
        recording: The file, relative to the source's root.
    """

    source: str
    subject: str = ""
    session: str = ""
    run: str = ""
    recording: str = ""

    def of_subject(self) -> "Origin":
        """Return the origin of the whole subject."""
        return Origin(self.source, self.subject)

    def of_session(self) -> "Origin":
        """Return the origin of the whole session."""
        return Origin(self.source, self.subject, self.session)


@dataclass(frozen=True)
class Piece:
    """A stretch of a recording without gaps, beginning `start` seconds into the recording."""

    start: float
    signal: Signal
    measured: Mask | None = None
    """False for each channel that a step has marked as bad; None until a step has checked."""
    eog: Signal | None = None
    """The recording's EOG channels, with the same samples as `signal`, in any unit."""


@dataclass(frozen=True)
class Cue:
    """The event that starts a trial."""

    onset: float
    """When the task began, in seconds from the start of the recording."""
    label: str
    """The trial's class, such as `left_hand`."""
    task_seconds: float | None = None
    """How long the task lasted, if that is known."""
    artifact: str = ""
    """What the recording's authors marked as wrong with this trial, if anything."""
    chosen: bool = True
    """False for a class that this build leaves out."""
    timed: bool = True
    """False if the task may have begun before `onset`."""
    doubt: str = ""
    """A problem with the marker, if any. The trial is flagged, or dropped if `timed` is false."""


@dataclass(frozen=True)
class Motion:
    """Inertial sensor data from the recording's start, in its own units and at its own rate."""

    channels: tuple[str, ...]
    rate: float
    signal: Signal


class Epoching(NamedTuple):
    """How the epochs of an already epoched file are laid out on one time axis, in seconds."""

    period: float
    """The time from one epoch to the next. It covers an epoch's signal and all of its events."""
    lead: float
    """The time from the start of a period to the start of its signal."""
    seconds: float


@dataclass(frozen=True)
class Recording:
    """One run of continuous EEG, in microvolts."""

    origin: Origin
    """The source, subject, session and run that it belongs to."""
    channels: tuple[str, ...]
    """The electrode names, in the order of the signal's rows."""
    positions: Matrix
    """(channels, 3) directions from the head's centre: x right, y front, z up."""
    rate: float
    """The sampling rate in Hz."""
    pieces: tuple[Piece, ...]
    """The stretches of signal between gaps. No filter runs from one piece into the next."""
    cues: tuple[Cue, ...] = ()
    """The events that start trials."""
    mains: float | None = None
    """The power-line frequency in Hz, if it is known."""
    marked_bad: frozenset[str] = frozenset()
    """Channels that the recording's authors marked as bad."""
    stored_unit: str = "uV"
    """The unit in which the file's numbers were interpreted."""
    other_units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each channel that was interpreted in a different unit."""
    overridden_unit: str | None = None
    """The unit in the file's header, if the recipe overrode it."""
    motion: Motion | None = None
    columns: Mapping[str, float] = field(default_factory=dict)
    """This run's values for the extra columns that its source adds to the dataset."""
    epoching: Epoching | None = None
    eog: tuple[str, ...] = ()
    """The names of the EOG channels. They are never stored as channels of the dataset."""

    @property
    def seconds(self) -> float:
        return max((p.start + p.signal.samples / self.rate for p in self.pieces), default=0.0)

    def unit_of(self, channel: str) -> str:
        """Return the unit in which the file's numbers for this channel were interpreted."""
        return self.other_units.get(channel, self.stored_unit)


class Row(NamedTuple):
    """The description of a trial or window, without its signal.

    Attributes:
        id: Its id in the dataset.
        origin: The recording that it comes from.
        onset: Its time in seconds from the start of the recording.
        label: Its class; None for a window.
        task_seconds: How long the task lasted, if that is known.
        columns: Its values for the extra columns that its source adds.
    """

    id: str
    origin: Origin
    onset: float
    label: str | None = None
    task_seconds: float | None = None
    columns: Mapping[str, float] | None = None

    @property
    def level(self) -> Level:
        return "window" if self.label is None else "trial"


class Shape(NamedTuple):
    """The channels, rate and length that all rows share, and a recording to name in messages."""

    channels: tuple[str, ...]
    rate: float
    samples: int
    recording: str

    def require_same(self, other: "Shape") -> None:
        if (other.rate, other.samples) != (self.rate, self.samples):
            raise InputError(
                f"{self.recording} is sampled at {self.rate:g} Hz and {other.recording} at "
                f"{other.rate:g} Hz, but a dataset needs a single rate. Add a `resample` step."
            )
        if other.channels != self.channels:
            odd = sorted(set(self.channels) ^ set(other.channels))
            how = f"only one of them has {some(odd)}" if odd else "their order differs"
            error = (InputError if odd else ChannelOrderError)(
                f"{self.recording} and {other.recording} differ in their channels ({how}), but "
                "all rows of a dataset need the same ones. Give the `channels` step a `template` "
                "such as mi45, or add that step before any `align`."
            )
            if isinstance(error, ChannelOrderError):
                error.channels = frozenset(self.channels)
            raise error


@dataclass(frozen=True)
class Trials:
    """A batch of consecutive trials or windows from one recording."""

    rows: tuple[Row, ...]
    """The id, onset and label of each trial."""
    signal: Samples
    """A float32 array of shape (trials, channels, samples)."""
    measured: Mask
    """A boolean array of shape (trials, channels); false where a channel was interpolated."""
    channels: tuple[str, ...]
    """The electrode names."""
    positions: Matrix
    """(channels, 3) directions from the head's centre: x right, y front, z up."""
    rate: float
    """The sampling rate in Hz."""
    seconds: float
    """The duration that the recipe asked for, before it was rounded to whole samples."""
    mains: float | None = None
    marked_bad: frozenset[str] = frozenset()
    memo: dict[str, dict[Hashable, Any]] = field(default_factory=dict, init=False, repr=False)
    """A cache of values that steps computed from each row's signal. A changed copy starts empty."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def origin(self) -> Origin:
        return self.rows[0].origin

    @property
    def shape(self) -> Shape:
        return Shape(self.channels, self.rate, self.signal.shape[-1], self.origin.recording)

    def select(self, keep: Mask) -> Self:
        """Return the trials for which the boolean array `keep` is true."""
        if keep.all():
            return self
        rows = tuple(self.rows[i] for i in np.flatnonzero(keep))
        return replace(self, rows=rows, signal=self.signal[keep], measured=self.measured[keep])


class Decision(NamedTuple):
    """One row of the manifest."""

    level: Level
    origin: Origin
    action: Action
    step: str
    reason: str
    detail: str = ""
    id: str | None = None
    item: str | None = None
    score: float | None = None
    threshold: float | None = None


def row_id(origin: Origin, level: Level, onset: float) -> str:
    """Return an id that depends only on the row's recording and onset, not on the recipe."""
    return f"{origin.subject}/{origin.session}/{origin.run}/{level[0]}{round(onset * 1000)}"


def seed_of(*identity: object) -> int:
    """Return a 32-bit seed that depends only on the arguments."""
    digest = hashlib.sha256("\0".join(map(str, identity)).encode()).digest()
    return int.from_bytes(digest[:4], "big")
