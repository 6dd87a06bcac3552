"""The tasks of `scripts/experiments/pruning.py`, here so that a cluster's workers can load them."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mibuilder.core.arrays import Mask
from mibuilder.core.records import seed_of
from mibuilder.core.system import patiently
from mibuilder.models.decoder import Decoder, Task, Training, probabilities_of
from mibuilder.models.examples import Examples
from mibuilder.models.networks.decoder import Network


@dataclass(frozen=True)
class Run:
    """One network, seed and fold. Each result is a file, and is computed once."""

    folder: Path
    """The results folder for this training set and number of epochs."""
    task: Task
    train: Examples
    test: Examples
    decoder: Decoder
    seed: int
    epochs: int | None

    def scores(self, score: str) -> list[float]:
        file = self._file(score)
        if not file.exists():
            if score == "random":
                generator = np.random.default_rng(seed_of(self._fold, self.seed))
                values = generator.random(len(self.train))
            else:
                from mibuilder.models.influence.networks import fitted_scores

                assert isinstance(self.decoder, Network)
                values = fitted_scores(
                    self.decoder, score, self.task, self.train, self._uncut(), seed=self.seed
                )
            _save(file, json.dumps(values.tolist()).encode())
        return list(json.loads(file.read_bytes()))

    def highest(self, score: str, percent: int) -> Mask:
        taken = np.zeros(len(self.train), dtype=bool)
        if count := len(taken) * percent // 100:
            taken[np.argsort(self.scores(score), kind="stable")[-count:]] = True
        return taken

    def accuracies(self, taken: Mask) -> dict[int, float]:
        """Train afresh without these trials, and score the last epoch on each held-out subject."""
        file = self._file(hashlib.sha256(taken.tobytes()).hexdigest()[:16])
        if not file.exists():
            tensors = self._fit(self.train[~taken]) if taken.any() else self._uncut()
            chances = probabilities_of(self.decoder.classifier(self.task, tensors), self.test)
            right, people = self.decoder.decide(chances) == self.test.labels, self.test.subjects
            found = {int(who): float(right[people == who].mean()) for who in np.unique(people)}
            _save(file, json.dumps(found).encode())
        return {int(who): share for who, share in json.loads(file.read_bytes()).items()}

    def _uncut(self) -> Mapping[str, np.ndarray]:
        """Return the weights trained on all trials, which the scores and the uncut arm share."""
        from safetensors.numpy import load, save

        file = self._file("weights").with_suffix(".safetensors")
        if not file.exists():
            tensors = self._fit(self.train)
            _save(file, save({name: np.asarray(one, order="C") for name, one in tensors.items()}))
        return load(file.read_bytes())

    def _fit(self, train: Examples) -> Mapping[str, np.ndarray]:
        return self.decoder.fit(self.task, train, None, Training(self.seed, self.epochs)).tensors

    @property
    def _fold(self) -> int:
        return int(self.test.subjects.min())

    def _file(self, name: str) -> Path:
        return self.folder / f"{self.decoder.name}-{self._fold}-{self.seed}-{name}.json"


def _save(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    aside = file.with_suffix(f".{os.urandom(4).hex()}")
    aside.write_bytes(content)
    patiently(aside.replace, file)
