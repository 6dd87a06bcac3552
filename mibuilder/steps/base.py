"""The base classes of cleaning steps. A step is its parameters plus one method."""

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
    """The base of all cleaning steps. Its pydantic fields are its keys in a recipe."""

    takes: ClassVar[tuple[Kind, ...]] = ("windows", "trials")
    """The kinds of data that the step works on."""
    needs_microvolts: ClassVar[bool] = False
    """Whether the step must come before any step that rescales the signal."""
    reads_eog: ClassVar[bool] = False
    """Whether the step uses EOG channels. They are read only if some step in the recipe does."""

    @property
    def scope(self) -> Scope:
        """The recordings that this step must see together."""
        return "recording"

    def load(self) -> None:
        """Import the slow libraries that this step needs, before the workers start."""

    def plan(self, layout: Layout) -> Layout:
        """Check that the step can work here, before any data is read, and describe its output.

        Args:
            layout: What is known of the step's input, such as its kind, rate and unit.

        Returns:
            The same description of its output.

        Raises:
            SettingError: If the step cannot work on such input.
        """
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
    """A cleaning step that changes a continuous recording.

    A subclass sets `name` and defines `apply_to_recording`. Its pydantic fields are its keys in a
    recipe.
    """

    takes: ClassVar[tuple[Kind, ...]] = ("recordings",)

    @abstractmethod
    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        """Clean one recording.

        Args:
            recording: The recording, as the earlier steps left it.
            log: Where to record whatever is dropped or flagged.

        Returns:
            The changed recording.

        Raises:
            BrokenRecording: To drop the whole recording, with a reason.
        """


class CalibratedStep(RecordingStep):
    """A step that is calibrated on another recording of the same subject."""

    @property
    def scope(self) -> Scope:
        return "subject"

    @abstractmethod
    def calibrates_on(self, recording: Recording) -> bool:
        """Return whether a recording suits calibration, judging by its metadata alone."""

    @abstractmethod
    def apply_calibrated(
        self, recording: Recording, calibration: Callable[[], Recording | None], log: DecisionLog
    ) -> Recording:
        """Return the changed recording.

        Calling `calibration` gives the subject's first readable recording that `calibrates_on`
        accepts, cleaned by the earlier steps, or None. The search runs once, at the first call.
        """

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        return self.apply_calibrated(recording, lambda: None, log)


class TrialStep(Step):
    """A cleaning step that changes or drops each trial or window on its own.

    A subclass sets `name` and defines `apply`. Its pydantic fields are its keys in a recipe.
    """

    @abstractmethod
    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        """Clean one batch of trials or windows.

        Args:
            trials: A batch from one recording.
            log: Where to record decisions. Every row that is removed must be dropped through it.

        Returns:
            The changed batch, without the dropped rows.
        """


class SignalStep(RecordingStep, TrialStep):
    """A step that transforms every channel in the same way, such as a filter."""

    takes: ClassVar[tuple[Kind, ...]] = ("recordings", "windows")

    @abstractmethod
    def transform(self, signal: Signal, rate: float) -> Signal: ...

    def prepare(self, origin: Origin, rate: float, log: DecisionLog) -> None:
        """Log anything that the step must do differently at this sampling rate."""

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
    """A cleaning step that needs all trials of a recording, session or subject at once.

    A subclass sets `name` and defines `apply_to_group`. Its `scope` property chooses the group, and
    is `recording` by default.
    """

    @abstractmethod
    def apply_to_group(self, group: Iterable[Trials], log: DecisionLog) -> Iterator[Trials]:
        """Clean the trials or windows of one group.

        Args:
            group: The group's batches. It can be iterated more than once.
            log: Where to record decisions. Every row that is removed must be dropped through it.

        Yields:
            The changed batches in their original order, without the dropped rows.
        """


STEPS = Registry("mibuilder.steps", Step, "mibuilder.steps")
