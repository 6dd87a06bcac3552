"""The kinds of cleaning step. A step is its parameters plus the method of its kind."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import SettingError
from mibuilder.core.records import Origin, Recording, Row, Signal, Trials
from mibuilder.core.registry import Registry
from mibuilder.core.settings import Kind, Layout, Named
from mibuilder.dsp.signals import InMemory, read_all

Scope = Literal["recording", "session", "subject"]
SCOPES: tuple[Scope, ...] = ("recording", "session", "subject")


class Step(Named):
    takes: ClassVar[tuple[Kind, ...]] = ("windows", "trials")
    needs_microvolts: ClassVar[bool] = False
    reads_eog: ClassVar[bool] = False
    """Unless one of a cleaning's steps does, its recordings come without their EOG channels."""

    @property
    def scope(self) -> Scope:
        """The recordings that this step must see together."""
        return "recording"

    def load(self) -> None:
        """Import the slow libraries that this step needs, before the workers start."""

    def plan(self, layout: Layout) -> Layout:
        """Return what the step makes of such data, or raise SettingError if it cannot work."""
        if layout.kind not in self.takes:
            remedy = (
                "Put `trials` or `windows` before it."
                if layout.kind == "recordings"
                else f"Put it before `{layout.kind}`."
            )
            takes = " or ".join(self.takes)
            raise SettingError("", f"takes {takes}, but here it would get {layout.kind}. {remedy}")
        if self.needs_microvolts and layout.unit != "uV":
            raise SettingError(
                "", f"needs microvolts, but here the signal is already {layout.unit}. Move it up."
            )
        return layout


class RecordingStep(Step):
    """The base class of a cleaning step that changes a continuous recording.

    A subclass sets `name`, and defines `apply_to_recording`. Its pydantic fields are the keys that
    a recipe can give it.
    """

    takes: ClassVar[tuple[Kind, ...]] = ("recordings",)

    @abstractmethod
    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        """Clean one recording.

        Args:
            recording: The recording, as the earlier steps left it.
            log: Where to record decisions.

        Returns:
            The changed recording.

        Raises:
            BrokenRecording: The recording should be dropped.
        """


class CalibratedStep(RecordingStep):
    """Changes a recording by what it learns from another recording of the same subject."""

    @property
    def scope(self) -> Scope:
        return "subject"

    @abstractmethod
    def calibrates_on(self, recording: Recording) -> bool:
        """Tell from a recording as it was read, without its samples, whether it would serve."""

    @abstractmethod
    def apply_calibrated(
        self, recording: Recording, calibration: Callable[[], Recording | None], log: DecisionLog
    ) -> Recording:
        """`calibration` reads the subject's first recording that serves and is not broken.

        The steps before this one have cleaned it. It is searched for once, and only if called.
        """

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        return self.apply_calibrated(recording, lambda: None, log)


class TrialStep(Step):
    """The base class of a cleaning step that changes or drops each trial or window on its own.

    A subclass sets `name`, and defines `apply`. Its pydantic fields are the keys that a recipe can
    give it.
    """

    @abstractmethod
    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        """Clean one batch of trials or windows.

        Args:
            trials: The batch, as the earlier steps left it.
            log: Where to record decisions. Remove rows only with `log.drop`.

        Returns:
            The changed batch, without the dropped rows.
        """


class SignalStep(RecordingStep, TrialStep):
    """Treats every channel alike, in a piece of a recording or in a window."""

    takes: ClassVar[tuple[Kind, ...]] = ("recordings", "windows")

    @abstractmethod
    def transform(self, signal: Signal, rate: float) -> Signal: ...

    def prepare(self, origin: Origin, rate: float, log: DecisionLog) -> None:
        """Record whatever this rate changes about the step."""

    def rate_after(self, rate: float) -> float:
        return rate

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        rate = recording.rate
        self.prepare(recording.origin, rate, log)
        pieces = tuple(
            replace(
                p, signal=self.transform(p.signal, rate), eog=p.eog and self.transform(p.eog, rate)
            )
            for p in recording.pieces
        )
        return replace(recording, pieces=pieces, rate=self.rate_after(rate))

    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        self.prepare(trials.origin, trials.rate, log)
        signal = [read_all(self.transform(InMemory(one), trials.rate)) for one in trials.signal]
        return replace(trials, signal=np.stack(signal), rate=self.rate_after(trials.rate))


class CutStep(Step):
    """Turns a recording into trials or windows."""

    takes = ("recordings",)

    @abstractmethod
    def find(self, recording: Recording, log: DecisionLog) -> list[Row]:
        """Return every trial or window in the recording, without reading its signal."""

    @abstractmethod
    def cut(self, recording: Recording, rows: Sequence[Row], log: DecisionLog) -> Iterator[Trials]:
        """Yield the signal of these rows in order, and drop those that have none."""


class GroupStep(Step):
    """The base class of a cleaning step that needs all trials of a recording, session or subject.

    A subclass sets `name`, and defines `apply_to_group`. Its `scope` property says which of the
    three forms a group; the default is `recording`.
    """

    @abstractmethod
    def apply_to_group(self, group: Iterable[Trials], log: DecisionLog) -> Iterator[Trials]:
        """Clean one group.

        Args:
            group: The group's batches of trials. It can be iterated more than once.
            log: Where to record decisions. Remove rows only with `log.drop`.

        Yields:
            The changed batches in their original order, without the dropped rows.
        """


STEPS = Registry("mibuilder.steps", Step, "mibuilder.steps")
