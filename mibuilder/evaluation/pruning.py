"""The tasks of `scripts/pruning_experiment.py`, here so that a cluster's workers can load them."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mibuilder.core.records import seed_of
from mibuilder.models.decoder import DECODERS, Task, Training, probabilities_of
from mibuilder.models.examples import Examples


@dataclass(frozen=True)
class Run:
    """One network, seed and held-out subject. Each result is a file, and is computed once."""

    folder: Path
    task: Task
    examples: Examples
    model: str
    held_out: int
    seed: int
    epochs: int | None

    @property
    def train(self) -> Examples:
        return self.examples[self.examples.subjects != self.held_out]

    def scores(self, score: str) -> list[float]:
        file = self._file(score)
        if not file.exists():
            if score == "random":
                generator = np.random.default_rng(seed_of(self.held_out, self.seed))
                values = generator.random(len(self.train))
            else:
                from mibuilder.models.influence.networks import network_scores

                training = Training(self.seed, self.epochs)
                values = network_scores(self.model, score, self.task, self.train, training)
            _save(file, values.tolist())
        return list(json.loads(file.read_bytes()))

    def accuracy(self, score: str, percent: int) -> float:
        """Train afresh without the highest scores, and score the last epoch on the subject."""
        file = self._file(f"{score}-{percent}" if percent else "uncut")
        if not file.exists():
            train, kind = self.train, DECODERS.get(self.model)
            assert kind
            if percent:
                order = np.argsort(self.scores(score), kind="stable")
                train = train[np.sort(order[: len(train) - len(train) * percent // 100])]
            decoder, test = kind(), self.examples[self.examples.subjects == self.held_out]
            fitted = decoder.fit(self.task, train, None, Training(self.seed, self.epochs))
            chances = probabilities_of(decoder.classifier(self.task, fitted.tensors), test)
            _save(file, float(np.mean(decoder.decide(chances) == test.labels)))
        return float(json.loads(file.read_bytes()))

    def _file(self, name: str) -> Path:
        return self.folder / f"{self.model}-{self.held_out}-{self.seed}-{name}.json"


def _save(file: Path, content: Any) -> None:
    aside = file.with_suffix(f".{os.urandom(4).hex()}")
    aside.write_text(json.dumps(content), encoding="utf-8")
    aside.replace(file)
