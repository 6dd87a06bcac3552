"""The base of the decoders that are torch modules, and what the `own` protocol tunes."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.models.decoder import (
    Classifier,
    Decoder,
    Fitted,
    Task,
    Training,
    log_loss,
    probabilities_of,
)
from mibuilder.models.examples import Examples
from mibuilder.models.networks.plan import Plan

if TYPE_CHECKING:
    from torch.nn import Module

_FEWEST_WITH_A_PLAN = 27
_TEMPERATURES = (1.0, 1.5, 2.0, 3.0)
_PACES = (0.5, 0.15, 1.0)
"""Multiples of the learning rate to try when fine-tuning. The first is the default."""


class Planned(Decoder):
    """A torch decoder. With a `plan` it uses the `own` protocol, and without one its paper's.

    The `own` protocol runs a fixed number of epochs, since a few held-out subjects are too noisy to
    pick the best one. They are used to choose the softmax temperature and, when fine-tuning, the
    pace (a multiple of the learning rate).
    """

    needs_torch = True
    has_epochs = True
    takes_plan: ClassVar[bool] = True
    fewest_samples: ClassVar[int] = _FEWEST_WITH_A_PLAN
    """The shortest trial that the paper's convolutions and pooling can process."""

    plan: Plan | None = None

    def settings(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude=None if self.plan else {"plan"})

    def check(self, task: Task) -> None:
        fewest = _FEWEST_WITH_A_PLAN if self.plan else self.fewest_samples
        if task.samples < fewest:
            raise self.refuse(
                f"needs trials of {fewest} samples or more, and the dataset's have "
                f"{task.samples}. Build it with longer trials or a higher rate, or use tangent."
            )

    @abstractmethod
    def learn(self, task: Task, train: Examples, training: Training, pace: float = 1.0) -> Fitted:
        """Train once with the `own` protocol, at `pace` times its learning rate."""

    @abstractmethod
    def module(self, task: Task, tensors: Mapping[str, np.ndarray]) -> "Module":
        """Return the module that gives logits, in evaluation mode. Raises as `classifier` does."""

    def fit(
        self, task: Task, train: Examples, validation: Examples | None, training: Training
    ) -> Fitted:
        paces = _PACES if training.start else (1.0,)
        if not validation:
            return self._tempered(
                self.learn(task, train, training, paces[0]), paces[0], 1.0, training
            )
        tried = []
        for pace in paces:
            stage = f"{training.stage} at pace {pace:g}" if training.start else training.stage
            fitted = self.learn(task, train, replace(training, stage=stage), pace)
            chances = probabilities_of(self.classifier(task, fitted.tensors), validation)
            for temperature in _TEMPERATURES:
                softer = chances ** (1 / temperature)
                loss = log_loss(softer / softer.sum(axis=1, keepdims=True), validation.labels)
                tried.append((loss, self._tempered(fitted, pace, temperature, training)))
        return min(tried, key=lambda one: one[0])[1]

    def refit(
        self, task: Task, train: Examples, choices: Mapping[str, Any], training: Training
    ) -> Fitted | None:
        if not (self.plan or training.start):
            return None
        pace = choices.get("pace", 1.0)
        fitted = self.learn(task, train, training, pace)
        return self._tempered(fitted, pace, choices["temperature"], training)

    def _tempered(
        self, fitted: Fitted, pace: float, temperature: float, training: Training
    ) -> Fitted:
        tensors = {
            name: value / np.float32(temperature) if "final_layer." in name else value
            for name, value in fitted.tensors.items()
        }
        chosen = {"temperature": temperature} | ({"pace": pace} if training.start else {})
        return Fitted(tensors, fitted.choices | chosen | (self.plan.facts() if self.plan else {}))

    def classifier(self, task: Task, tensors: Mapping[str, np.ndarray]) -> Classifier:
        import torch

        module = self.module(task, tensors)

        def classify(signals: Samples) -> Matrix:
            probabilities = np.empty((len(signals), len(task.classes)))
            with torch.no_grad():
                # One at a time: torch picks its kernels, and so its rounding, by the batch's size.
                for trial, row in zip(signals, probabilities, strict=True):
                    logits = module(torch.from_numpy(np.array(trial[None], np.float32, order="C")))
                    row[:] = logits[0].double().softmax(dim=0).numpy()
            return probabilities

        return classify
