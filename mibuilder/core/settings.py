"""Base classes for a recipe's settings, and the description of the data between steps."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict

PathLike = str | os.PathLike[str]
Engine = Literal["fast", "reference"]
Kind = Literal["recordings", "windows", "trials"]


class Options(BaseModel):
    """Validated settings. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


class Named(Options):
    """A source or step. Its docstring and field descriptions become its reference page."""

    name: ClassVar[str]
    version: ClassVar[int] = 1
    """Increase this whenever the same settings and input give a different result."""
    corrections: ClassVar[Mapping[int, str]] = {}
    """For each version after the first, a sentence that tells users what it changed.

    A source is corrected in place. A step's new version is a subclass of the old one with the same
    `name`, so that both can run, and a recipe asks for it with `version: 2`.
    """

    _engine: Engine = "fast"

    @classmethod
    def versions(cls) -> dict[int, type[Self]]:
        """Return this class and the earlier versions that it derives from, oldest first."""
        line: Any = reversed(cls.__mro__) if cls.corrections else [cls]
        return {kind.version: kind for kind in line if getattr(kind, "name", "") == cls.name}

    @property
    def engine(self) -> Engine:
        return self._engine

    def on(self, engine: Engine) -> Self:
        copy = self.model_copy()
        copy._engine = engine
        return copy

    def settings(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


@dataclass(frozen=True)
class Layout:
    """What is known about the data between two steps, before any of it is read.

    Each step's `plan` gets one, so that it can reject settings that cannot work. `None` means that
    a value is not known yet.
    """

    about: str
    """The name of the source or recording, for use in messages."""
    labelled: bool
    """Whether the data has class labels."""
    kind: Kind = "recordings"
    """Whether the data is still continuous `recordings`, or was cut into `windows` or `trials`."""
    rate: float | None = None
    """The sampling rate in Hz."""
    resampled: bool = False
    """Whether an earlier step has resampled the signal."""
    mains: float | None = None
    """The power-line frequency in Hz."""
    channels: int | None = None
    """The number of channels."""
    seconds: float | None = None
    """The duration of each trial or window."""
    unit: str = "uV"
    """`uV`, or after a step that rescales the signal, a word such as `standardised`."""
    inertial: bool | None = None
    """Whether inertial sensors were recorded beside the EEG."""

    @property
    def sampling(self) -> str:
        """The sampling rate, worded as part of an error message."""
        if self.resampled:
            return f"by then the signal is resampled to {self.rate:g} Hz"
        return f"{self.about} is sampled at {self.rate:g} Hz"
