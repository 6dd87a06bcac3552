from collections.abc import Mapping
from typing import Any

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.dsp.covariance import covariances, upper_triangles
from mibuilder.models.decoder import Classifier, Decoder, Fitted, Start, Task, Training, log_loss
from mibuilder.models.examples import Examples
from mibuilder.models.linear.logistic import Logistic, fit_logistic
from mibuilder.models.linear.tangent import C, features_at, mean_whitening

_CANDIDATES = (C, C / 10, C * 10)


class Tangent(Decoder):
    """Logistic regression on trial covariances, in the tangent space at their mean.

    The regularisation parameter C (0.01, 0.1 or 1) is chosen by log loss on the validation data;
    without any, it is 0.1.
    """

    name = "tangent"

    def check_start(self, task: Task, earlier: Task) -> None:
        """Always allow fine-tuning: covariances do not depend on the trials' length."""

    def fit(
        self, task: Task, train: Examples, validation: Examples | None, training: Training
    ) -> Fitted:
        return self._best(task, train, validation, _CANDIDATES if validation else (C,), training)

    def refit(
        self, task: Task, train: Examples, choices: Mapping[str, Any], training: Training
    ) -> Fitted:
        return self._best(task, train, None, (choices["C"],), training)

    def classifier(self, task: Task, tensors: Mapping[str, np.ndarray]) -> Classifier:
        whitening, model = tensors["whitening"], Logistic(tensors["weights"])
        return lambda signals: model.probabilities(features_at(whitening, covariances(signals)))

    def _best(
        self,
        task: Task,
        train: Examples,
        validation: Examples | None,
        cs: tuple[float, ...],
        training: Training,
    ) -> Fitted:
        whitening = mean_whitening(covariances(signals) for signals, _ in train.batches())
        features = _all_features(train, whitening)
        start = _carried_over(training.start, task, whitening) if training.start else None
        models = {c: fit_logistic(features, train.labels, c, start=start) for c in cs}
        best = cs[0]
        if validation:
            held_out, labels = _all_features(validation, whitening), validation.labels
            best = min(cs, key=lambda c: log_loss(models[c].probabilities(held_out), labels))
        return Fitted({"whitening": whitening, "weights": models[best].weights}, {"C": best})


def _all_features(examples: Examples, whitening: Matrix) -> Matrix:
    rank = whitening.shape[1]
    features, done = np.empty((len(examples), rank * (rank + 1) // 2)), 0
    for signals, _ in examples.batches():
        features[done : done + len(signals)] = features_at(whitening, covariances(signals))
        done += len(signals)
    return features


def _carried_over(start: Start, task: Task, whitening: Matrix) -> Matrix:
    """Convert earlier weights to this whitening, via a weight for each pair of channels."""
    old, new = (w / np.linalg.norm(w, axis=0) for w in (start.tensors["whitening"], whitening))
    turn = new.T @ np.equal.outer(task.channels, start.task.channels) @ old
    weights = start.tensors["weights"] @ np.equal.outer(start.task.classes, task.classes)
    rows, columns = np.triu_indices(old.shape[1])
    matrices = np.zeros((len(task.classes), old.shape[1], old.shape[1]))
    matrices[:, rows, columns] = weights[:-1].T / np.where(rows == columns, 1.0, np.sqrt(2))
    matrices[:, columns, rows] = matrices[:, rows, columns]
    return np.vstack([upper_triangles(turn @ matrices @ turn.T).T, weights[-1]])
