"""Steps that clean a block as a whole: a window, or an unbroken piece of a recording."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from mibuilder.core.arrays import Mask, Matrix, Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, SettingError
from mibuilder.core.records import (
    Action,
    Level,
    Motion,
    Origin,
    Piece,
    Recording,
    Row,
    Trials,
    seed_of,
)
from mibuilder.core.settings import Kind, Layout
from mibuilder.dsp.signals import InMemory, read_all
from mibuilder.steps.base import RecordingStep, TrialStep
from mibuilder.steps.shared.interpolation import estimating_weights
from mibuilder.steps.shared.mne_raw import as_info

T = TypeVar("T")


class Rejected(Exception):
    """Drops the block: a window by itself, or the whole recording if the block is a piece."""

    def __init__(
        self, reason: str, detail: str, score: float | None = None, threshold: float | None = None
    ) -> None:
        super().__init__(reason, detail, score, threshold)
        self.reason, self.detail, self.score, self.threshold = reason, detail, score, threshold


@dataclass(frozen=True)
class Block:
    """The channels of a block that are still good. Never change its arrays in place."""

    signal: Samples
    """(channels, samples) microvolts."""
    channels: tuple[str, ...]
    positions: Matrix
    rate: float
    mains: float | None
    origin: Origin
    start: float
    """Seconds from the recording's start."""
    row: Row | None
    """The window, or None for a piece of a recording."""
    log: DecisionLog
    marked_bad: frozenset[str] = frozenset()
    motion: Motion | None = None
    memo: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return float(self.signal.shape[1] / self.rate)

    @property
    def seed(self) -> int:
        """Use only the file's name and the time, so both engines and `predict` get one seed."""
        return seed_of(self.origin.recording.rpartition("/")[2], round(self.start * 1000))

    def as_raw(self) -> Any:
        import mne

        info = as_info(self.channels, self.positions, self.rate)
        return mne.io.RawArray(self.signal.astype(np.float64) * 1e-6, info, verbose="error")

    def with_signal(self, signal: np.ndarray) -> Self:
        return replace(self, signal=np.asarray(signal, dtype=np.float32), memo={})

    def without(self, bad: Mask) -> Self:
        if not bad.any():
            return self
        return replace(
            self,
            signal=self.signal[~bad],
            channels=tuple(np.array(self.channels)[~bad].tolist()),
            positions=self.positions[~bad],
            memo={key: value[~bad] for key, value in self.memo.items()},
        )

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Cache a result until the signal changes. It must be indexable by a channel mask."""
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]  # type: ignore[no-any-return]

    def note(
        self,
        level: Level,
        action: Action,
        reason: str,
        detail: str = "",
        *,
        item: str | None = None,
        score: float | None = None,
        threshold: float | None = None,
    ) -> None:
        """Add a row about this block, or about one of its channels or components."""
        if self.row is None and self.start:
            detail = f"{detail}{detail and '; '}in the stretch from {self.start:.1f} s"
        id = self.row.id if self.row else None
        self.log.note(
            level,
            self.origin,
            action,
            reason,
            detail,
            id=id,
            item=item,
            score=score,
            threshold=threshold,
        )

    def flag(
        self, reason: str, detail: str, score: float | None = None, threshold: float | None = None
    ) -> None:
        level = self.row.level if self.row else "recording"
        self.note(level, "flagged", reason, detail, score=score, threshold=threshold)

    def score(self, name: str, value: float) -> None:
        """Fill a column of `trials`. A step that appears twice gives `name` and then `name_2`."""
        if self.row:
            names = (name if count == 1 else f"{name}_{count}" for count in range(1, 1000))
            free = next(n for n in names if self.row.id not in self.log.scores.get(n, ()))
            self.log.score(free, [self.row], [value])


class BlockStep(RecordingStep, TrialStep):
    """A step that sees only measured channels. A channel it removes is zero until `channels`.

    A channel that an earlier step interpolated is interpolated again if the measured ones change.
    On a recording it holds each unbroken piece in memory, so cut long recordings to windows first.
    """

    takes: ClassVar[tuple[Kind, ...]] = ("recordings", "windows")
    needs_microvolts = True
    needs_mains: ClassVar[bool] = False
    shortest: ClassVar[float] = 0.0
    """Minimum length in seconds. Shorter windows are an error, and shorter pieces are skipped."""

    @abstractmethod
    def clean(self, block: Block) -> Block:
        """Return the block cleaned, or raise Rejected."""

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        if self.needs_mains and not layout.mains:
            raise SettingError(
                "",
                f"needs the mains frequency, which {layout.about} does not state. "
                "Add `mains: 50` or `mains: 60` to the source.",
            )
        if layout.seconds and layout.seconds < self.shortest:
            raise SettingError(
                "",
                f"needs {self.shortest:g} s of signal, but here it would get {layout.seconds:g} s. "
                f"Make the {layout.kind} longer, or put it before them.",
            )
        return layout

    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        kept, results, memos = np.ones(len(trials), dtype=bool), [], {}
        for i, row in enumerate(trials.rows):
            block = _block(trials, trials.signal[i], trials.measured[i], row.onset, row, log)
            try:
                cleaned = self._cleaned(replace(block, memo=trials.memo.get(row.id, {})))
            except Rejected as why:
                log.drop_row(row, why.reason, why.detail, score=why.score, threshold=why.threshold)
                kept[i] = False
                continue
            memos[row.id] = cleaned.memo
            if cleaned.signal is block.signal:
                results.append((trials.signal[i], trials.measured[i]))
            else:
                results.append(self._with_estimates(cleaned, trials, i))
        out = trials.select(kept)
        if results:
            signal, measured = zip(*results, strict=True)
            stacked = np.stack(signal) if len(signal) > 1 else signal[0][None]
            out = replace(out, signal=stacked, measured=np.stack(measured))
            out.memo.update(memos)
        return out

    def _with_estimates(self, block: Block, before: Trials, i: int) -> tuple[Samples, Mask]:
        """Return all channels of row `i`, interpolating again those that had been interpolated."""
        signal, measured = _widened(block, before.channels)
        stale = ~before.measured[i]
        stale[stale] = before.signal[i, stale].any(axis=-1)
        if stale.any():
            wanted = before.positions[stale]
            weights, methods = estimating_weights(block.positions, wanted, "auto", self.engine)
            signal[stale] = weights @ block.signal
            for channel, method in zip(np.flatnonzero(stale), methods, strict=True):
                name, detail = before.channels[channel], f"again, by {method}"
                block.log.note_channel_once(block.origin, name, "interpolated", "stale", detail)
        return signal, measured

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        pieces = []
        for piece in recording.pieces:
            good = (
                np.ones(len(recording.channels), bool) if piece.measured is None else piece.measured
            )
            block = _block(recording, read_all(piece.signal), good, piece.start, None, log)
            try:
                cleaned = self._cleaned(replace(block, motion=recording.motion))
            except Rejected as why:
                raise BrokenRecording(why.reason, why.detail) from why
            signal, measured = _widened(cleaned, recording.channels)
            pieces.append(Piece(piece.start, InMemory(signal), measured, piece.eog))
        return replace(recording, pieces=tuple(pieces))

    def _cleaned(self, block: Block) -> Block:
        if not block.channels:
            raise Rejected("too_few_channels", "no good channel is left")
        if block.seconds + 1 / block.rate >= self.shortest:
            return self.clean(block)
        block.flag(
            "step_skipped", f"{block.seconds:.1f} s are too short", block.seconds, self.shortest
        )
        return block


def _block(
    of: Trials | Recording,
    signal: Samples,
    good: Mask,
    start: float,
    row: Row | None,
    log: DecisionLog,
) -> Block:
    whole = Block(
        signal,
        of.channels,
        of.positions,
        of.rate,
        of.mains,
        of.origin,
        start,
        row,
        log,
        of.marked_bad,
    )
    return whole.without(~good)


def _widened(block: Block, channels: tuple[str, ...]) -> tuple[Samples, Mask]:
    measured = np.array([name in block.channels for name in channels])
    if measured.all():
        return block.signal, measured
    signal = np.zeros((len(channels), block.signal.shape[1]), dtype=np.float32)
    signal[measured] = block.signal
    return signal, measured
