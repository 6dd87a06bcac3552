"""How often `audit_labels`, `screen_subjects` and `prune` exclude real trials, with `auto`.

The steps run on the 16 PhysioNet subjects: first with a fraction of the labels flipped, then with
left and right swapped for two subjects, and then on `--repeats` unmodified subsets of the subjects,
with different seeds.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measurement import SUBJECTS, arguments
from threadpoolctl import threadpool_limits

from mibuilder.core.arrays import Indices
from mibuilder.core.unit.cleaned import CleanedUnit, Ledger
from mibuilder.curation.audit_labels import AuditLabels
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods.features import Tangents
from mibuilder.curation.methods.prune_cuts import clear_cut, cut, try_cuts
from mibuilder.curation.methods.prune_scores import Scorer, linear_model, subject_folds
from mibuilder.curation.screen_subjects import ScreenSubjects
from mibuilder.evaluation.variants import Cleaner
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.fetch import fetch
from mibuilder.pipeline.plan import make_plan
from mibuilder.recipe.loading import chosen_recipe

HANDS = "left_hand,right_hand"
FLIPS = 40


def choices(count: int) -> Iterator[tuple[str, list[str], int]]:
    """Yield subjects, changes and seed: ranges with the defaults, then random sets."""
    ranges = [(f"1-{last}", [], 0) for last in range(7, 17)]
    yield from ranges[:count]
    for seed in range(count - len(ranges)):
        chosen = np.random.default_rng(seed).permutation(SUBJECTS)[: 4 + seed % 13]
        yield ",".join(map(str, sorted(chosen))), ["splits=none"], seed


def corpus_of(data: Path, work: Path, subjects: str, set: list[str]) -> Corpus:
    context = Context(work / "out", Cache.at(work / "cache"), 1, None, False, None)
    recipe = chosen_recipe("physionetmi", set, data / "eegmmidb", subjects, HANDS)
    plan, inputs = fetch(make_plan(recipe, context.cache.downloads), context)
    return Corpus(Cleaner(inputs, context).clean(plan).units, plan.splits)


def cuts(features: Tangents, seed: int) -> dict[str, float]:
    """Return the share that each version of `prune` cuts."""
    scorer = Scorer(features, linear_model(features).fit, "self_influence", seed)
    return {"version 1": try_cuts(scorer, 1).choice, "version 2": clear_cut(scorer, 1)[0]}


def flipped(features: Tangents, share: float, seed: int) -> Tangents:
    wrong = np.random.default_rng(seed).permutation(len(features)) < share * len(features)
    return replace(features, labels=features.labels ^ wrong)


def gain(features: Tangents, true: Indices, fraction: float) -> float:
    """Return the points that a cut adds to the accuracy of held-out people, by the true labels."""
    scorer = Scorer(features, linear_model(features).fit, "self_influence")
    folds, gained = subject_folds(features.people, np.ones(len(features), dtype=bool), 0), 0
    for fold, scores in zip(folds, scorer.scores([~fold for fold in folds]), strict=True):
        fits = scorer.fit([~fold, ~fold & ~cut(features, ~fold, scores, fraction)])
        before, after = (fit.probabilities(fold).argmax(axis=1) == true[fold] for fit in fits)
        gained += after.sum() - before.sum()
    return 100 * gained / len(features)


def untouched(data: Path, work: Path, count: int) -> None:
    found = Counter()
    for subjects, changes, seed in choices(count):
        corpus, log = corpus_of(data, work, subjects, changes), CurationLog()
        taken = {}
        for step in (AuditLabels(action="auto"), ScreenSubjects()):
            step.apply(corpus, log.at(step.name))
            taken[step.name] = sum(map(log.excludes, corpus.subjects)) - sum(taken.values())
        taken |= cuts(corpus.features(log), seed)
        print(f"{subjects}, seed {seed}: {taken}", flush=True)
        found.update({what: int(amount > 0) for what, amount in taken.items()})
    print(f"Untouched, of {count} choices: {dict(found)}")


def mislabelled(data: Path, work: Path) -> None:
    features = corpus_of(data, work, "1-16", ["splits=none"]).features(CurationLog())
    for share in (0.2, 0.3):
        found, gains = Counter(), []
        for seed in range(FLIPS):
            copy = flipped(features, share, seed)
            found.update({what: int(size > 0) for what, size in cuts(copy, seed).items()})
            gains.append(gain(copy, features.labels, share))
        print(f"{share:.0%} flipped, of {FLIPS} times: {dict(found)}")
        print(f"  cutting that share gains {np.mean(gains):.1f} points on the true labels")


class Swapped(CleanedUnit):
    def ledger(self) -> Ledger:
        ledger, other = super().ledger(), {"left_hand": "right_hand", "right_hand": "left_hand"}
        return ledger._replace(stored=[r._replace(label=other[r.label]) for r in ledger.stored])


def swapped(data: Path, work: Path) -> None:
    """Hold out four random subjects, and swap the hands of two of the other twelve."""
    whole = corpus_of(data, work, "1-16", ["splits=none"])
    features, accuracies, caught = whole.features(CurationLog()), [], 0
    for seed in range(FLIPS):
        order = np.random.default_rng(seed).permutation([who.subject for who in whole.subjects])
        units = [unit for who in whole.subjects for unit in whole.units(who)]
        units = [Swapped(**vars(unit)) if unit.subject in order[:2] else unit for unit in units]
        splits = {who: "test" if who in order[-4:] else "train" for who in order}
        AuditLabels(action="auto").apply(Corpus(units, splits), log := CurationLog())
        caught += sum(log.excludes(who) for who in whole.subjects if who.subject in order[:2])
        people = [row.origin.subject for row in features.rows]
        bad, test = np.isin(people, order[:2]), np.isin(people, order[-4:])
        kept = np.array([log.exclusion(row) is None for row in features.rows])
        spoilt = linear_model(replace(features, labels=features.labels ^ bad))
        fits = linear_model(features).fit([~test]) + spoilt.fit([~test, ~test & ~bad, ~test & kept])
        chosen = [fit.probabilities(test).argmax(axis=1) for fit in fits]
        accuracies.append(100 * np.mean(chosen == features.labels[test], axis=1))
    arms = ("untouched", "swapped", "without both", "after audit_labels")
    print(f"Swapped hands: {caught} of {2 * FLIPS} subjects excluded")
    for arm, accuracy in zip(arms, np.mean(accuracies, axis=0), strict=True):
        print(f"  {arm}: {accuracy:.1f} %", flush=True)


def main() -> None:
    given = arguments(__doc__, repeats=200)
    with tempfile.TemporaryDirectory() as work, threadpool_limits(1):
        mislabelled(given.data, Path(work))
        swapped(given.data, Path(work))
        untouched(given.data, Path(work), given.repeats)


if __name__ == "__main__":
    main()
