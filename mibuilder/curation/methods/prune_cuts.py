"""Choose which trials to prune, and what fraction of them the evidence supports."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.curation.methods.features import Tangents
from mibuilder.curation.methods.prune_scores import Scorer, numbered, subject_folds
from mibuilder.dsp.statistics import Contrast

FRACTIONS = (0.0, 0.1, 0.2, 0.3, 0.4)
_RANDOM_CUTS = 3
_WORTHWHILE = 0.05
"""The relative gain in correlation that a cut must give. Smaller gains vary with the folds."""
_LEAST_GAIN = 0.01
"""The smallest gain that counts, in accuracy or in correlation."""
_SUREST = 1e-6


def cut(features: Tangents, subset: Mask, urgency: Matrix, fraction: float) -> Mask:
    """Return the subset's trials with the highest `urgency`, as a mask over all trials.

    Each class of each person keeps at least (1 - fraction) / 2 of its trials, and at least one. If
    that spares a trial, the next in the ranking is removed instead.
    """
    order = np.flatnonzero(subset)[np.argsort(-urgency, kind="stable")]
    cells = (features.people * len(features.classes) + features.labels)[order]
    sizes = np.bincount(cells)
    place = np.empty(len(order), dtype=np.intp)
    place[np.argsort(cells, kind="stable")] = np.arange(len(order))
    place -= (np.cumsum(sizes) - sizes)[cells]
    most = sizes - np.ceil(sizes * (1 - fraction) / 2 - 1e-9)
    taken = np.zeros(len(subset), dtype=bool)
    taken[order[place < most[cells]][: round(fraction * len(order))]] = True
    return taken


class CutEvidence(NamedTuple):
    accuracies: Matrix
    """(fractions, people): each person's balanced accuracy while held out."""
    trials: int

    @property
    def means(self) -> Matrix:
        return np.asarray(self.accuracies.mean(axis=1))

    @property
    def errors(self) -> Matrix:
        """The standard error of each cut's shortfall from the best cut, paired over people.

        The best of several results is biased upwards, and a few people can agree by chance, so the
        binomial variance of the best accuracy is added.
        """
        best = self.means.argmax()
        gaps = self.accuracies[best] - self.accuracies
        accuracy = min(self.means[best], 1.0)  # a perfect score can round to just over 1
        binomial = np.sqrt(accuracy * (1 - accuracy) / self.trials)
        return np.asarray(np.hypot(gaps.std(axis=1, ddof=1) / np.sqrt(gaps.shape[1]), binomial))

    @property
    def choice(self) -> float:
        return FRACTIONS[int(np.argmax(self.means >= self.means.max() - self.errors))]

    def describe(self) -> str:
        tried = ", ".join(
            f"{100 * fraction:.0f} %: {mean:.3f} ({error:.3f})"
            for fraction, mean, error in zip(FRACTIONS, self.means, self.errors, strict=True)
        )
        return (
            f"accuracy of {self.accuracies.shape[1]} training subjects, held out in inner folds, "
            f"by cut (standard error against the best): {tried}"
        )


class Gain(NamedTuple):
    """A mean difference from a control, paired by person."""

    contrast: Contrast
    least: float
    """The value that the whole confidence interval must exceed."""

    @classmethod
    def of(cls, gaps: Matrix, least: float, added_variance: float = 0) -> "Gain":
        error = np.sqrt(gaps.var(ddof=1) / len(gaps) + added_variance)
        return cls(Contrast(float(gaps.mean()), float(error), len(gaps) - 1), least)

    @property
    def is_clear(self) -> bool:
        return self.contrast.interval()[0] > self.least

    def __str__(self) -> str:
        low, high = self.contrast.interval()
        return (
            f"{self.contrast.difference:+.3f} (95 % interval {low:+.3f} to {high:+.3f}; "
            f"clear if all above {self.least:.3f})"
        )


class HeldOut(NamedTuple):
    """How well a model did on each person while they were held out."""

    accuracies: Matrix
    correlations: Matrix
    """The correlation between the labels and the model's log-odds.

    Wrong labels among the held-out trials hide a gain in accuracy much sooner than a gain in
    correlation. A few extreme trials do the opposite, so a gain in either one counts.
    """
    trials: int

    def gains_over(self, control: "HeldOut") -> tuple[Gain, Gain]:
        # A few people's accuracies can agree by chance, so the binomial variance is added.
        accuracy = min(control.accuracies.mean(), 1.0)
        binomial = accuracy * (1 - accuracy) / self.trials
        worthwhile = max(_WORTHWHILE * float(control.correlations.mean()), _LEAST_GAIN)
        return (
            Gain.of(self.accuracies - control.accuracies, _LEAST_GAIN, binomial),
            Gain.of(self.correlations - control.correlations, worthwhile),
        )

    def clearly_beats(self, control: "HeldOut") -> bool:
        accuracy, correlation = self.gains_over(control)
        return accuracy.is_clear or (correlation.is_clear and accuracy.contrast.difference > 1e-9)

    def against(self, control: "HeldOut") -> str:
        accuracy, correlation = self.gains_over(control)
        return f"accuracy {accuracy}, correlation of predictions and labels {correlation}"


def try_cuts(scorer: Scorer, sign: int) -> CutEvidence:
    """Cross-validate each cut: score, prune and train without a fold, and test on all of it."""
    accuracies = np.array([arm.accuracies for arm in _scored_cuts(scorer, sign)])
    return CutEvidence(accuracies, len(scorer.features))


def clear_cut(scorer: Scorer, sign: int) -> tuple[float, str]:
    """Return the fraction that clearly beats both no cut and a random one (or 0), and why.

    The explanation's first sentence is also shown alone, in the build's summary.
    """
    arms = dict(zip(FRACTIONS, _scored_cuts(scorer, sign), strict=True))
    uncut = arms[0]
    size = max(
        FRACTIONS[1:], key=lambda f: (arms[f].clearly_beats(uncut), arms[f].accuracies.mean())
    )
    best, named = arms[size], f"cutting {100 * size:.0f} % of the training trials"
    fraction, gains = 0.0, f"against no cut: {best.against(uncut)}"
    verdict = "no cut of the training trials was clearly better than keeping them all"
    if best.clearly_beats(uncut):  # usually false, which saves training on the random cuts
        random = _random_cut(scorer, size)
        gains += f". Against a random cut: {best.against(random)}"
        verdict = f"{named} by their scores was not clearly better than cutting as many at random"
        if best.clearly_beats(random):
            fraction, verdict = size, f"{named} was clearly better than no cut and a random cut"
    accuracies = ", ".join(
        f"{100 * arm.accuracies.mean():.1f} % with {100 * f:.0f} % cut" for f, arm in arms.items()
    )
    return fraction, (
        f"{verdict}. Accuracy of {len(uncut.accuracies)} training subjects, held out in inner "
        f"folds: {accuracies}. The best cut, {100 * size:.0f} %, {gains}"
    )


def _scored_cuts(scorer: Scorer, sign: int) -> list[HeldOut]:
    features, folds = scorer.features, _folds(scorer)
    taken = [
        [cut(features, ~fold, sign * scores, fraction) for fraction in FRACTIONS]
        for fold, scores in zip(folds, scorer.scores([~fold for fold in folds]), strict=True)
    ]
    arms = zip(*_held_out(scorer, folds, taken), strict=True)
    return [HeldOut(accuracies, correlations, len(features)) for accuracies, correlations in arms]


def _random_cut(scorer: Scorer, fraction: float) -> HeldOut:
    """Return the mean over a few random cuts, in the same folds."""
    features, folds = scorer.features, _folds(scorer)
    draws = np.random.default_rng(scorer.seed).random((_RANDOM_CUTS, len(features)))
    taken = [[cut(features, ~fold, draw[~fold], fraction) for draw in draws] for fold in folds]
    accuracies, correlations = _held_out(scorer, folds, taken)
    return HeldOut(accuracies.mean(axis=0), correlations.mean(axis=0), len(features))


def _folds(scorer: Scorer) -> list[Mask]:
    people = scorer.features.people
    return subject_folds(people, np.ones(len(people), dtype=bool), scorer.seed)


def _held_out(
    scorer: Scorer, folds: Sequence[Mask], taken: Sequence[Sequence[Mask]]
) -> tuple[Matrix, Matrix]:
    """Train after each fold's cuts; return (cuts, people) accuracies and correlations."""
    features, arms = scorer.features, len(taken[0])
    kept = [~fold & ~one for fold, own in zip(folds, taken, strict=True) for one in own]
    probabilities = np.zeros((arms, len(features), len(features.classes)))
    for number, fit in enumerate(scorer.fit(kept)):
        fold = folds[number // arms]
        found = fit.probabilities(fold)
        probabilities[number % arms, fold, : found.shape[1]] = found
    right = (probabilities.argmax(axis=2) == features.labels).astype(float)
    return _balanced(right, features), _correlations(probabilities, features)


def _correlations(probabilities: Matrix, features: Tangents) -> Matrix:
    """From (cuts, trials, classes) probabilities, return (cuts, people) mean correlations."""
    sources = numbered(row.origin.source for row in features.rows)
    people = np.unique(features.people)
    correlations = np.zeros((len(probabilities), len(people)))
    for place, person in enumerate(people):
        theirs, found = np.flatnonzero(features.people == person), []
        for source in np.unique(sources[theirs]):
            own = theirs[sources[theirs] == source]
            classes = np.unique(features.labels[own])
            p = np.clip(probabilities[:, own][..., classes], _SUREST, 1 - _SUREST)
            odds = _standardised(np.log(p / (1 - p)))
            truth = _standardised((features.labels[own, None] == classes).astype(float))
            found.append((odds * truth).mean(axis=(1, 2)))
        correlations[:, place] = np.mean(found, axis=0)
    return correlations


def _standardised(values: Matrix) -> Matrix:
    """Standardise (..., trials, classes) over its trials. Constant values become zero."""
    centred = values - values.mean(axis=-2, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=-2, keepdims=True), 1e-6))


def _balanced(right: Matrix, features: Tangents) -> Matrix:
    """From (cuts, trials) correct predictions, return each person's balanced accuracy."""
    accuracies = []
    for person in np.unique(features.people):
        own = features.people == person
        labels = features.labels[own]
        weights = 1 / np.bincount(labels)[labels]
        accuracies.append(np.average(right[:, own], axis=1, weights=weights))
    return np.transpose(accuracies)
