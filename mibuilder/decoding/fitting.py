"""Decide which trials are used to train a decoder, to tune its settings and to score it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices
from mibuilder.core.records import seed_of
from mibuilder.decoding.checkpoint import Score
from mibuilder.decoding.staging import Staged
from mibuilder.models.decoder import Decoder, Fitted, Task, Training, probabilities_of
from mibuilder.models.examples import Examples

HELD_OUT_SUBJECTS = "held out in train"
HELD_OUT_RUNS = "held-out runs"
_SHARE_HELD_OUT = 0.2
_FEWEST_TO_CHOOSE_ON = 10


class Outcome(NamedTuple):
    fitted: Fitted
    learnt: Examples
    """The trials that the final model was trained on."""
    scores: list[Score]
    too_few: str | None
    """What there were too few of, such as subjects, if the settings could not be tuned."""


def fit_and_score(
    decoder: Decoder, task: Task, staged: Staged, training: Training, is_own: bool
) -> Outcome:
    """Tune on held-out trials, train again with them included, and score the `test` split once.

    `is_own` is true for our protocol and for fine-tuning. Only then does the final model also
    train on `validation`, and only then are runs held out if there are too few subjects.
    """
    split, learnt, held = _held_out(staged, task, is_own)
    has_chosen = len(held) >= (_FEWEST_TO_CHOOSE_ON if is_own else 1)
    fitted = decoder.fit(task, learnt, held if has_chosen else None, training)
    _require_finite(decoder, fitted)
    scores = _scores(decoder, task, fitted, held, split, staged) if held else []
    if held and (is_own or split != "validation"):
        whole = learnt + held if split == "validation" else staged.splits["train"]
        again = replace(training, stage="Training on all")
        refitted = decoder.refit(task, whole, fitted.choices, again)
        fitted, learnt = (refitted, whole) if refitted else (fitted, learnt)
        _require_finite(decoder, fitted)
    if test := staged.splits.get("test"):
        scores += _scores(decoder, task, fitted, test, "test", staged)
    too_few = "trials or runs" if is_own else "subjects"
    return Outcome(fitted, learnt, scores, None if has_chosen else too_few)


def _require_finite(decoder: Decoder, fitted: Fitted) -> None:
    if not all(np.isfinite(tensor).all() for tensor in fitted.tensors.values()):
        raise decoder.refuse("did not converge on this dataset. Align or standardise it first.")


def _held_out(staged: Staged, task: Task, by_runs: bool) -> tuple[str, Examples, Examples]:
    """Return a name for the held-out trials, the training trials, and the held-out trials."""
    train = staged.splits["train"]
    if validation := staged.splits.get("validation"):
        return "validation", train, validation
    people = sorted(np.unique(train.subjects), key=lambda number: seed_of(staged.subjects[number]))
    learning, held = _set_aside(train, train.subjects, people, task, 1)
    if held or not by_runs:
        return HELD_OUT_SUBJECTS, learning, held
    runs = staged.runs[train.rows]
    last_first = np.unique(runs)[::-1].tolist()
    learning, held = _set_aside(train, runs, last_first, task, _FEWEST_TO_CHOOSE_ON)
    if len(held) < _FEWEST_TO_CHOOSE_ON or len(learning) < _FEWEST_TO_CHOOSE_ON:
        learning, held = train, train[np.arange(0)]
    return HELD_OUT_RUNS, learning, held


def _set_aside(
    train: Examples, groups: Indices, order: Sequence[int], task: Task, fewest: int
) -> tuple[Examples, Examples]:
    """Set a fifth of the groups aside, as long as the others still have every class."""
    aside, wanted = np.zeros(len(train), dtype=bool), max(1, round(_SHARE_HELD_OUT * len(order)))
    for group in order:
        more = aside | (groups == group)
        if np.bincount(train.labels[~more], minlength=len(task.classes)).min() > 1:
            aside = more
        if len(np.unique(groups[aside])) >= wanted and aside.sum() >= fewest:
            break
    return train[~aside], train[aside]


def _scores(
    decoder: Decoder, task: Task, fitted: Fitted, examples: Examples, split: str, staged: Staged
) -> list[Score]:
    probabilities = probabilities_of(decoder.classifier(task, fitted.tensors), examples)
    correct = decoder.decide(probabilities) == examples.labels
    return [
        Score(
            subject=staged.subjects[person],
            split=split,
            trials=int((own := examples.subjects == person).sum()),
            correct=int(correct[own].sum()),
            chance=float(np.bincount(examples.labels[own]).max() / own.sum()),
        )
        for person in np.unique(examples.subjects)
    ]
