"""How well fixed features separate the classes: a linear probe, and Fisher's ratio."""

from collections.abc import Iterator

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix
from mibuilder.core.errors import InputError
from mibuilder.models.decoder import log_loss
from mibuilder.models.linear.logistic import fit_logistic

_STRENGTHS = (1e-3, 1e-2, 1e-1, 1.0)


def subject_folds(
    subjects: Indices, folds: int, random: np.random.Generator
) -> Iterator[tuple[Mask, Mask, Mask]]:
    """Yield the training, validation and test trials. Each subject is tested once."""
    people, person = np.unique(subjects, return_inverse=True)
    if not 3 <= folds <= len(people):
        raise InputError(
            f"{len(people)} subjects cannot make {folds} folds. "
            "Use 3 folds or more, and a subject or more for each."
        )
    fold = (random.permutation(len(people)) % folds)[person]
    for number in range(folds):
        test, choose = fold == number, fold == (number + 1) % folds
        yield ~(test | choose), choose, test


def probe(
    features: Matrix, labels: Indices, subjects: Indices, folds: int, repeats: int, seed: int = 0
) -> Mask:
    """Return (repeats, trials): whether a model that never saw the trial's subject was right.

    The model is a logistic regression. Its penalty is chosen on a second fold, which then joins
    the training trials.
    """
    classes, labels = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise InputError("A probe needs trials of two classes or more. Use a labelled dataset.")
    random = np.random.default_rng(seed)
    correct = np.zeros((repeats, len(labels)), dtype=bool)
    for right in correct:
        for learn, choose, test in subject_folds(subjects, folds, random):
            if len(np.unique(labels[learn])) < len(classes):
                raise InputError("A class occurs in too few subjects to be probed. Leave it out.")
            tried = [_probabilities(features, labels, learn, choose, c) for c in _STRENGTHS]
            best = np.argmin([log_loss(p, labels[choose]) for p in tried])
            found = _probabilities(features, labels, ~test, test, _STRENGTHS[best])
            right[test] = found.argmax(axis=1) == labels[test]
    return correct


def _probabilities(features: Matrix, labels: Indices, learn: Mask, ask: Mask, c: float) -> Matrix:
    mean, spread = features[learn].mean(axis=0), features[learn].std(axis=0) + 1e-8
    model = fit_logistic((features[learn] - mean) / spread, labels[learn], c)
    return model.probabilities((features[ask] - mean) / spread)


def fisher_ratio(features: Matrix, labels: Indices) -> float:
    """Return the scatter between classes over that within them, each summed over the features.

    With k classes that do not differ, n trials give about (k - 1) / (n - k).
    """
    groups = [features[labels == label] for label in np.unique(labels)]
    centre = features.mean(axis=0)
    between = sum(len(group) * ((group.mean(axis=0) - centre) ** 2).sum() for group in groups)
    within = sum(((group - group.mean(axis=0)) ** 2).sum() for group in groups)
    return float(between / within) if between else 0.0
