from collections.abc import Mapping
from typing import Any

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.models.decoder import Classifier, Decoder, Fitted, Task, Training, log_loss
from mibuilder.models.examples import Examples
from mibuilder.models.linear.csp import class_covariances, csp_filters
from mibuilder.models.linear.logistic import Logistic

_CANDIDATES = (6, 2, 4, 8)


class CspLda(Decoder):
    """Common spatial patterns (CSP) and log variance, with shrinkage linear discriminant analysis.

    The number of filters (2, 4, 6 or 8) is chosen by log loss on the validation data; without any,
    it is 6. With more than two classes, each class gets that many filters against the others.
    """

    name = "csp-lda"

    def check(self, task: Task) -> None:
        if len(task.channels) < 2:
            raise self.refuse("needs two channels or more, and the dataset has one. Use tangent.")

    def fit(
        self, task: Task, train: Examples, validation: Examples | None, training: Training
    ) -> Fitted:
        return _best(task, train, validation, _CANDIDATES if validation else _CANDIDATES[:1])

    def refit(
        self, task: Task, train: Examples, choices: Mapping[str, Any], training: Training
    ) -> Fitted:
        return _best(task, train, None, (choices["filters"],))

    def classifier(self, task: Task, tensors: Mapping[str, np.ndarray]) -> Classifier:
        filters, model = tensors["csp"], Logistic(tensors["weights"])
        return lambda signals: model.probabilities(_features(signals, filters))


def _best(
    task: Task, train: Examples, validation: Examples | None, counts: tuple[int, ...]
) -> Fitted:
    sets = 1 if len(task.classes) == 2 else len(task.classes)
    filters = csp_filters(class_covariances(train.batches(), len(task.classes)))[
        : sets * max(counts)
    ]
    features = np.concatenate([_features(signals, filters) for signals, _ in train.batches()])
    models = {n: _discriminant(features[:, : sets * n], train.labels) for n in counts}
    best = counts[0]
    if validation:
        held_out = np.concatenate([_features(x, filters) for x, _ in validation.batches()])
        labels = validation.labels
        best = min(
            counts, key=lambda n: log_loss(models[n].probabilities(held_out[:, : sets * n]), labels)
        )
    tensors = {"csp": filters[: sets * best], "weights": models[best].weights}
    return Fitted(tensors, {"filters": min(best, len(filters) // sets)})


def _features(signals: Samples, filters: Matrix) -> Matrix:
    return np.asarray(np.log((filters @ signals).var(axis=-1) + 1e-30))


def _discriminant(features: Matrix, labels: Indices) -> Logistic:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(features, labels)
    weights = np.vstack([model.coef_.T, model.intercept_])
    return Logistic(weights if weights.shape[1] > 1 else np.hstack([0 * weights, weights]))
