"""Two tests of whether labels are swapped. A positive result means that they are correct."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mibuilder.core.arrays import Mask
from mibuilder.curation.corpus import SubjectTrials
from mibuilder.curation.methods.features import Tangents
from mibuilder.dsp.covariance import tamed_mean, whitening_pair
from mibuilder.dsp.statistics import Contrast, contrast
from mibuilder.models.linear.logistic import fit_logistic
from mibuilder.models.linear.tangent import C

FEWEST_TRIALS = 5
HANDS = ("left_hand", "right_hand")
_MOST_TAUGHT = 1500  # training trials: enough to find the sign, and it limits time and memory

Pair = tuple[str, str]


def laterality(trials: SubjectTrials, channels: Sequence[str]) -> Contrast | None:
    """Compare the C3 to C4 power ratio, in dB, between left-hand and right-hand trials.

    Whitening first removes what the electrodes share with their neighbours, as a Laplacian would.
    """
    groups = [np.array([row.label == hand for row in trials.rows]) for hand in HANDS]
    if not {"C3", "C4"} <= set(channels) or min(map(np.sum, groups)) < FEWEST_TRIALS:
        return None
    whitening, _ = whitening_pair(tamed_mean(trials.covariances))
    sites = whitening[[channels.index("C3"), channels.index("C4")]]
    power = np.einsum("tsj,sj->ts", sites @ trials.covariances, sites)
    if power.min() <= 0:
        return None
    decibels = 10 * np.log10(power[:, 0] / power[:, 1])
    return contrast(decibels[groups[0]], decibels[groups[1]])


def agreement(
    features: Tangents, teachers: Mask, judged: Sequence[Mask]
) -> list[dict[Pair, float]]:
    """Train on the `teachers` trials, and test each group of trials in `judged`.

    Return a z score for each pair of classes, which is negative if the model has them swapped.
    """
    taught = np.flatnonzero(teachers)
    taught = np.sort(np.random.default_rng(0).permutation(taught)[:_MOST_TAUGHT])
    known, labels = np.unique(features.labels[taught], return_inverse=True)
    if len(known) < 2:
        return [{} for _ in judged]
    vectors, people = features.vectors[taught].astype(np.float64), features.people[taught]
    # centre each person, so that data without Euclidean alignment works too
    for person in np.unique(people):
        vectors[people == person] -= vectors[people == person].mean(axis=0)
    weights = fit_logistic(vectors, labels, C, balanced=True).weights[:-1].astype(np.float32)

    results = []
    for group in judged:
        logits, own = features.vectors[group] @ weights, features.labels[group]
        usable = [i for i, label in enumerate(known) if np.sum(own == label) >= FEWEST_TRIALS]
        results.append(
            {
                (features.classes[known[a]], features.classes[known[b]]): contrast(
                    *((logits[:, a] - logits[:, b])[own == known[i]] for i in (a, b))
                ).z
                for a, b in combinations(usable, 2)
            }
        )
    return results
