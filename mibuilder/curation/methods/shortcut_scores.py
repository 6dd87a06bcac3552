"""Cross-validated accuracy of a probe, compared with its accuracy on shuffled labels."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.core.shortcuts import Reading
from mibuilder.dsp.statistics import Contrast, wilson_bounds

SHUFFLES = 100
_FOLDS_OF_ONE_SUBJECT = 5
_PENALTY = 2.0  # for each standardised feature
# The false-alarm rate per source is divided over seven tests: one model for the muscle probe, and
# two for each of the other three.
_FALSE_ALARMS, _TESTS = 0.005, 7
_LEAST_MARGIN = 0.05


class Guesses(NamedTuple):
    """(1 + SHUFFLES, trials) labels and predictions. Row 0 has the true, unshuffled labels."""

    labels: Indices
    guesses: Indices
    people: Indices


def shuffled(labels: Indices, groups: Indices) -> Indices:
    """Return the labels in row 0, and SHUFFLES further rows, each shuffled within the groups."""
    generator, rows = np.random.default_rng(0), np.tile(labels, (1 + SHUFFLES, 1))
    for group in range(groups.max() + 1):
        own = np.flatnonzero(groups == group)
        rows[1:, own] = generator.permuted(rows[1:, own], axis=1)
    return rows


def folds_of(people: Indices) -> Indices:
    """Return each trial's fold: its person, or with only one person, a block of trials."""
    return people if people.any() else np.arange(len(people)) * _FOLDS_OF_ONE_SUBJECT // len(people)


def ridge_guesses(features: Samples, labels: Indices, people: Indices) -> Guesses:
    """Cross-validate ridge regression on (trials, features) that are centred in each person.

    Every fold's held-out residuals follow from one fit to all trials, so shuffles cost little.
    """
    every, counts = shuffled(labels, people), np.bincount(labels)
    # The classes' scores add up to zero, so the last one needs no fit.
    coded = np.eye(len(counts)) / counts - 1 / len(labels)
    targets = coded[:, :-1].astype(np.float32)[every.T].reshape(len(labels), -1)
    trials, width = features.shape
    fold, penalty = folds_of(people), _PENALTY * width
    if width < trials:
        inverse = np.linalg.inv(features.T @ features + penalty * np.eye(width))
        spread = features @ inverse.astype(np.float32)
        residuals = targets - spread @ (features.T @ targets)
    else:
        inverse = penalty * np.linalg.inv(features @ features.T + penalty * np.eye(trials))
        residuals = inverse.astype(np.float32) @ targets
    for own in (np.flatnonzero(fold == k) for k in range(fold.max() + 1)):
        if width < trials:
            block = np.eye(len(own)) - spread[own] @ features[own].T
        else:
            block = inverse[np.ix_(own, own)]
        targets[own] -= np.linalg.inv(block).astype(np.float32) @ residuals[own]
    scores = targets.reshape(trials, len(every), -1)
    last = -(scores @ counts[:-1].astype(np.float32)) / counts[-1]
    guesses = np.where(last > scores.max(axis=-1), len(counts) - 1, scores.argmax(axis=-1))
    return Guesses(every, guesses.T, people)


def table_guesses(contexts: Indices, labels: Indices, people: Indices) -> Guesses:
    """Predict the class most associated with each trial's context in the other folds.

    Both `contexts` and `labels` have one row for the true labels and one for each shuffle.
    """
    fold, guesses = folds_of(people), np.empty_like(labels)
    shape = fold.max() + 1, contexts.max() + 1, labels.max() + 1
    cells = (fold * shape[1] + contexts) * shape[2] + labels
    for row, context, own in zip(guesses, contexts, cells, strict=True):
        counts = np.bincount(own, minlength=np.prod(shape)).reshape(shape)
        others = counts.sum(axis=0) - counts
        shares = others / np.maximum(1, others.sum(axis=1, keepdims=True))
        row[:] = shares.argmax(axis=-1)[fold, context]
    return Guesses(labels, guesses, people)


def reading_of(result: Guesses) -> Reading:
    labels, guesses, people = result
    hits, classes = labels == guesses, np.flatnonzero(np.bincount(labels[0]))
    members = [labels == label for label in classes]
    recalls = np.array([(hits & own).sum(1) / np.maximum(1, own.sum(1)) for own in members])
    accuracy, *by_luck = recalls.mean(axis=0).tolist()
    chance, z = 1 / len(classes), NormalDist().inv_cdf(1 - _FALSE_ALARMS / _TESTS)
    # With few trials and many classes, chance accuracy has a longer tail than a normal curve.
    tail = (z * z - 1) / 6 * (1 - 2 * chance) / len(people)
    luck = max(chance, float(np.mean(by_luck)))
    limit = luck + max(_LEAST_MARGIN, z * float(np.std(by_luck, ddof=1)) + tail)
    errors = np.zeros(len(people))
    for own, recall in zip(members, recalls[:, 0], strict=True):
        errors[own[0]] = (hits[0, own[0]] - recall) / own[0].sum() * chance
    low, high = _interval(
        accuracy, np.bincount(folds_of(people), errors).astype(float), len(people)
    )
    shares = {"accuracy": accuracy, "low": low, "high": high, "chance": chance, "limit": limit}
    rounded = {name: round(min(1.0, max(0.0, share)), 4) for name, share in shares.items()}
    return Reading(**rounded, trials=len(people), subjects=int(people.max()) + 1)


def _interval(accuracy: float, errors: Matrix, trials: int) -> tuple[float, float]:
    """Return Student's interval over the folds, but none narrower than Wilson's over the trials."""
    freedom = len(errors) - 1
    error = float(np.sqrt(errors @ errors * len(errors) / freedom))
    student = Contrast(accuracy, error, freedom).interval()
    wilson = wilson_bounds(accuracy, trials, 0.025)
    return min(student[0], wilson[0]), max(student[1], wilson[1])
