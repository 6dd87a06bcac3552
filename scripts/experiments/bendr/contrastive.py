"""The pretraining task: identify each masked vector among distractors from the same window."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from mibuilder.core.arrays import Indices, Mask, Matrix, Samples
from mibuilder.core.errors import InputError
from mibuilder.models.examples import Examples
from scripts.experiments.bendr.network import STRIDE, Bendr


class Questions(NamedTuple):
    masked: Mask
    """(windows, positions)."""
    candidates: Indices
    """(masked positions, 1 + negatives): each one's own position, and then others."""


class Scored(NamedTuple):
    loss: float
    accuracies: Matrix
    """For each window, the share of masked positions at which the true vector won."""
    chance: float


@dataclass(frozen=True)
class ContrastiveTask:
    """The defaults are those of BENDR's authors."""

    mask_rate: float = 0.065
    """The probability that a masked span starts at a position."""
    span: int = 10
    negatives: int = 20
    temperature: float = 0.1
    activation_penalty: float = 1.0

    def check(self, windows: Examples) -> None:
        needed = STRIDE * max(self.negatives + 1, 2 * self.span)
        if windows.shape[1] < needed:
            raise InputError(
                f"Pretraining needs windows of {needed} samples or more, but these have "
                f"{windows.shape[1]}. Raise `windows.duration`."
            )

    def draw(self, windows: int, positions: int, random: np.random.Generator) -> Questions:
        starts = random.random((windows, positions)) < self.mask_rate
        empty = np.flatnonzero(~starts.any(axis=1))
        starts[empty, random.integers(positions, size=len(empty))] = True
        masked = starts.copy()
        for offset in range(1, self.span):
            masked[:, offset:] |= starts[:, :-offset]
        own = np.nonzero(masked)[1]
        # Negatives differ from the target and each other, so chance is exactly 1 in 1 + negatives.
        order = random.random((len(own), positions))
        order[np.arange(len(own)), own] = -1
        return Questions(masked, order.argsort(axis=1)[:, : 1 + self.negatives])

    def logits(
        self, guesses: torch.Tensor, encoded: torch.Tensor, questions: Questions
    ) -> torch.Tensor:
        """Return the cosine of each guess with each of its candidates, over the temperature."""
        cosines = functional.normalize(guesses, dim=-1) @ functional.normalize(encoded, dim=-1).mT
        masked, candidates = (torch.from_numpy(part).to(encoded.device) for part in questions)
        return cosines[masked].gather(1, candidates) / self.temperature

    def attempt(
        self, network: Bendr, signals: Samples, random: np.random.Generator
    ) -> tuple[torch.Tensor, Matrix]:
        """Return a batch's loss, and each window's accuracy."""
        encoded = network.encode(signals)
        questions = self.draw(len(signals), encoded.shape[1], random)
        logits = self.logits(network.predict(encoded, questions.masked), encoded, questions)
        loss = -logits.log_softmax(dim=1)[:, 0].mean()
        # A tie is a miss, or an encoder that gave one vector for everything would be perfect.
        won = (logits[:, 0] > logits[:, 1:].amax(dim=1)).cpu().numpy()
        windows = np.nonzero(questions.masked)[0]
        accuracies = np.bincount(windows, won) / np.bincount(windows)
        return loss + self.activation_penalty * encoded.square().mean(), accuracies

    def score(self, network: Bendr, windows: Examples, batch: int) -> Scored:
        """Score held-out windows, with the same masks and negatives at every call."""
        self.check(windows)
        random, total, accuracies = np.random.default_rng(0), 0.0, []
        network.module.eval()
        with torch.no_grad():
            for signals, _ in windows.batches(batch):
                loss, shares = self.attempt(network, signals, random)
                total += loss.item() * len(signals)
                accuracies.append(shares)
        return Scored(total / len(windows), np.concatenate(accuracies), 1 / (1 + self.negatives))
