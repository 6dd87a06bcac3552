"""`mibuilder.load_model`."""

import os
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin

from mibuilder.core.arrays import Indices, Matrix
from mibuilder.core.errors import InputError
from mibuilder.core.settings import PathLike
from mibuilder.decoding.checkpoint import Checkpoint, open_checkpoint
from mibuilder.models.networks.planned import Planned
from mibuilder.recipe.loading import stored_recipe


class Model(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A trained model as a scikit-learn classifier, from `load_model`.

    Its input must have been cleaned in the same way as its training data. For raw recordings, use
    `mibuilder.predict`.

    Attributes:
        classes: The class name of each column of `predict_proba`.
        classes_: The number of each class in the `label` column of the training dataset.
        channels: The channel names, in the order that the input must have.
        rate: The sampling rate that the input must have, in Hz.
        module: The torch module, which maps float32 trials to logits; None for a linear model.
    """

    classes: list[str]
    classes_: Indices
    channels: list[str]
    rate: float
    module: Any

    def __init__(self, checkpoint: PathLike) -> None:
        self.__setstate__((checkpoint, open_checkpoint(os.fspath(checkpoint))))

    def __getstate__(self) -> tuple[PathLike, Checkpoint]:
        """Pickle the weights too, since the folder may be deleted or overwritten later."""
        return self.checkpoint, self._opened

    def __setstate__(self, state: tuple[PathLike, Checkpoint]) -> None:
        self.checkpoint, self._opened = state
        config, decoder = self._opened.config, self._opened.decoder
        self.classes = config.classes
        labels = config.labels or stored_recipe(config.recipe, str(self.checkpoint)).classes
        self.classes_ = np.array([labels.index(name) for name in self.classes])
        self.channels, self.rate, self.module = config.channels, config.rate, None
        if isinstance(decoder, Planned):
            self.module = decoder.module(config.task, self._opened.tensors)

    def fit(self, X: ArrayLike, y: ArrayLike) -> NoReturn:
        """Raise InputError. To fine-tune, use `mibuilder.train(dataset, start=checkpoint)`."""
        raise InputError(
            f"{self.checkpoint} is already trained. To fine-tune it, call "
            "mibuilder.train(dataset, start=checkpoint)."
        )

    def predict_proba(self, X: ArrayLike) -> Matrix:
        """Predict the probability of each class.

        Args:
            X: Trials, of shape (trials, channels, samples).

        Returns:
            Probabilities of shape (trials, classes), in the order of `classes`.

        Raises:
            InputError: `X` has the wrong shape, or contains NaN or infinity.
        """
        shape = len(self.channels), self._opened.config.samples
        wanted = f"The model takes numbers in an array of shape (rows, {shape[0]}, {shape[1]})"
        try:
            rows = np.asarray(X, dtype=np.float32)
        except (TypeError, ValueError) as error:
            raise InputError(f"{wanted}, and X cannot be converted to one: {error}") from error
        if rows.shape[1:] != shape:
            one = " For a single row, pass X[None]." * (rows.shape == shape)
            raise InputError(
                f"{wanted}: rows, channels, and samples at {self.rate:g} Hz. X has the shape "
                f"{rows.shape}.{one}"
            )
        if len(spoilt := np.flatnonzero(~np.isfinite(rows).all(axis=(1, 2)))):
            raise InputError(f"Row {spoilt[0]} of X holds NaN or infinity. Leave it out.")
        return self._opened.classifier(rows) if len(rows) else np.empty((0, len(self.classes)))

    def predict(self, X: ArrayLike) -> Indices:
        """Predict the class of each trial.

        Args:
            X: Trials, of shape (trials, channels, samples).

        Returns:
            Each trial's class number, as in `classes_`.
        """
        return np.asarray(self.classes_[self._opened.decoder.decide(self.predict_proba(X))])


def load_model(checkpoint: PathLike) -> Model:
    """Load a checkpoint as a classifier of arrays, such as those from `to_arrays`.

    Args:
        checkpoint: A folder that `train` wrote, or `ORG/NAME[@revision]` on the Hub.

    Returns:
        A scikit-learn classifier with `predict`, `predict_proba` and `score`.

    Raises:
        InputError: The checkpoint is missing or damaged, or needs the `models` extra.
    """
    return Model(checkpoint)
