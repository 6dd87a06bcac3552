"""Run every arm of an evaluation in every fold, and compare them on the same held-out trials.

An arm is one version of the recipe: the whole of it, without one step, or with a random cut. A cut
is the set of training trials that a step removes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from mibuilder.core.errors import InputError
from mibuilder.core.progress import counter
from mibuilder.curation.audit_duplicates import AuditDuplicates
from mibuilder.evaluation import leaks
from mibuilder.evaluation.folds import Accuracies, Fold, FoldResult, assign_folds
from mibuilder.evaluation.result import Comparison, Evaluation, Interval
from mibuilder.evaluation.variants import Cleaner, Variant, step_names
from mibuilder.pipeline.curate import curate
from mibuilder.pipeline.executors.choice import runner_for
from mibuilder.pipeline.plan import Plan

FEWEST_PEOPLE = 3


def require_people(count: int, which: str) -> None:
    if count < FEWEST_PEOPLE:
        raise InputError(
            f"Evaluating needs {FEWEST_PEOPLE} training subjects{which}, but has {count}. Choose "
            "more with --subjects, or use the held-out ones too, with `--set splits=none`."
        )


def compare(plan: Plan, key: str, whole: Variant, cleaner: Cleaner) -> Evaluation:
    require_people(len(set(whole.people.values())), " with usable trials")
    classes = [name for name in plan.classes if name in whole.labels]
    if len(classes) < 2:
        raise InputError(
            f"Evaluating needs two classes, and the training subjects have only {classes[0]}. "
            "Choose --subjects and --labels that give two or more."
        )
    steps = [placed.item for placed in plan.recipe.cleaning.steps]
    tried = {name: cleaner.without(plan, i, whole) for i, name in enumerate(step_names(steps))}
    variants = {name: found for name, found in tried.items() if isinstance(found, Variant)}
    scored = {
        id: person
        for id, person in whole.people.items()
        if all(id in variant.people for variant in variants.values())
    }
    require_people(
        len(set(scored.values())), " with trials that are kept both with and without each step"
    )
    folds = assign_folds(set(scored.values()))
    _refuse_duplicates(plan, whole, folds, cleaner)
    results = _run(plan, whole, variants, folds, scored, cleaner)
    recipe = _joined(fold.whole for fold in results[whole.digest])
    without = {
        name: _joined(fold.whole for fold in results[variant.digest])
        for name, variant in variants.items()
    }
    for i, name in enumerate(step_names(plan.curation)):
        without[name] = _joined(fold.without[i] for fold in results[whole.digest])
    digests = dict.fromkeys([*(variant.digest for variant in variants.values()), whole.digest])
    return Evaluation(
        name=plan.recipe.header.name,
        key=key,
        simulated=any(placed.item.facts.simulated for placed in plan.recipe.sources),
        classes=classes,
        folds=[sorted(fold) for fold in folds],
        unseen=sorted(person for person, split in plan.splits.items() if split != "train"),
        trials_scored=len(scored),
        trials_stored=len(whole.people),
        accuracy=Interval.of(recipe),
        comparisons=[
            *(Comparison.of(name, "without", recipe, arm) for name, arm in without.items()),
            *(cut for digest in digests for cut in _cuts(results[digest])),
        ],
        not_compared={name: why for name, why in tried.items() if isinstance(why, str)},
    )


def _refuse_duplicates(
    plan: Plan, whole: Variant, folds: Sequence[frozenset[str]], cleaner: Cleaner
) -> None:
    """Check for duplicates once, with the recipe's own filtering: all folds have the same ones."""
    audits = [step for step in plan.curation if isinstance(step, AuditDuplicates)]
    decisions = curate(audits, whole.units, plan.splits, cleaner.context.cache).decisions
    for fold in folds:
        leaks.require_no_duplicates(decisions, set(whole.people.values()), fold)


def _run(
    plan: Plan,
    whole: Variant,
    variants: Mapping[str, Variant],
    folds: Sequence[frozenset[str]],
    scored: Mapping[str, str],
    cleaner: Cleaner,
) -> dict[str, list[FoldResult]]:
    """Return the folds' results by variant digest, so that identical variants run only once."""
    distinct = {variant.digest: variant for variant in (whole, *variants.values())}
    distinct[whole.digest] = whole
    drops: dict[str, dict[str, frozenset[str]]] = defaultdict(dict)
    for name, variant in variants.items():
        if lost := variant.people.keys() - whole.people.keys():
            drops[variant.digest][name] = frozenset(lost)
    ids = [frozenset(id for id, person in scored.items() if person in fold) for fold in folds]
    tasks = [
        Fold(
            one.units, fold, own, plan.curation, cleaner.context.cache, one is whole, drops[digest]
        )
        for digest, one in distinct.items()
        for fold, own in zip(folds, ids, strict=True)
    ]
    runner = runner_for(plan, cleaner.context, curates=True)
    done = iter(runner.run(tasks, counter(cleaner.context.progress, "Evaluating", len(tasks))))
    return {digest: [next(done) for _ in folds] for digest in distinct}


def _cuts(folds: Sequence[FoldResult]) -> Iterator[Comparison]:
    for name in folds[0].cuts:
        cuts = [fold.cuts[name] for fold in folds]
        if size := sum(cut.trials for cut in cuts) / len(cuts):
            chosen, random = _joined(c.chosen for c in cuts), _joined(c.random for c in cuts)
            yield Comparison.of(name, "random", chosen, random, size)


def _joined(folds: Iterable[Accuracies]) -> Accuracies:
    return {person: accuracy for fold in folds for person, accuracy in fold.items()}
