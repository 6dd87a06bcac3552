"""What every decoder provides."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.core.errors import InputError
from mibuilder.core.registry import Registry
from mibuilder.core.settings import Named
from mibuilder.models.examples import Examples

Tensors = dict[str, np.ndarray]
Classifier = Callable[[Samples], Matrix]
"""Maps (trials, channels, samples) to (trials, classes) probabilities, trial by trial."""


class Task(NamedTuple):
    channels: tuple[str, ...]
    samples: int
    rate: float
    classes: tuple[str, ...]


class Start(NamedTuple):
    """The weights to fine-tune from, and the channels and classes that they were trained on."""

    task: Task
    tensors: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Training:
    seed: int = 0
    epochs: int | None = None
    """Overrides the decoder's own number of epochs."""
    folder: Path | None = None
    """Where to save the state from which an interrupted training run resumes."""
    progress: Callable[[str, int, int], None] | None = None
    stage: str = "Training"
    """The name under which progress is reported."""
    start: Start | None = None


class Fitted(NamedTuple):
    tensors: Tensors
    """Everything that was learnt: weights, scalers, filters."""
    choices: dict[str, Any]
    """The settings chosen on validation data, and other facts of the training, for the card."""


class Decoder(Named):
    """A model's settings. Its weights are plain arrays, so a checkpoint contains no code."""

    needs_torch: ClassVar[bool] = False
    has_epochs: ClassVar[bool] = False

    def check(self, task: Task) -> None:
        """Raise InputError if the model cannot take this shape or these classes."""

    def check_start(self, task: Task, earlier: Task) -> None:
        """Raise InputError if weights trained on `earlier` cannot be fine-tuned on `task`."""
        raise InputError(
            f"--from: a {self.name} model cannot be fine-tuned. Leave out --from, or name a "
            "checkpoint of tangent, eegnet, shallow, deep or ensemble."
        )

    @abstractmethod
    def fit(
        self, task: Task, train: Examples, validation: Examples | None, training: Training
    ) -> Fitted:
        """Train on `train`. `validation` only chooses settings; without it, defaults are used."""

    def refit(
        self, task: Task, train: Examples, choices: Mapping[str, Any], training: Training
    ) -> Fitted | None:
        """Train again on more trials with the same choices. Return None if that is too costly."""
        return None

    @abstractmethod
    def classifier(self, task: Task, tensors: Mapping[str, np.ndarray]) -> Classifier:
        """Return the classifier. Raise KeyError or ValueError if the tensors do not fit."""

    def decide(self, probabilities: Matrix) -> Indices:
        return np.asarray(probabilities.argmax(axis=1))

    def refuse(self, problem: str) -> InputError:
        return InputError(f"--model {self.name} {problem}")


def probabilities_of(classifier: Classifier, examples: Examples) -> Matrix:
    return np.concatenate([classifier(signals) for signals, _ in examples.batches()])


def log_loss(probabilities: Matrix, labels: Indices) -> float:
    return float(-np.log(probabilities[np.arange(len(labels)), labels] + 1e-12).mean())


DECODERS = Registry("mibuilder.models.decoders", Decoder)  # type: ignore[type-abstract]
