"""Checks that stop an evaluation if held-out data would leak into training."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence, Set
from typing import NoReturn

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.errors import InputError, some
from mibuilder.core.records import Decision, Row
from mibuilder.core.unit.cleaned import CleanedUnit, Ledger

_NEIGHBOUR = 5
_COPY_RATIO = 0.2
_FEWEST_FEATURES = 6  # in fewer dimensions, unrelated trials can be that close by chance
_BLOCK = 256


class Leak(InputError):
    """Held-out data has reached training, so the accuracy would be too high."""


class _HiddenLabel(str):
    def _refuse(self, *_: object) -> NoReturn:
        raise Leak(
            "Leak: a curation step read the label of a held-out trial. Let it take labels from "
            "`corpus.trials` or `corpus.features` only, or remove the step from the recipe."
        )

    __eq__ = __ne__ = __lt__ = __gt__ = __hash__ = __str__ = __format__ = _refuse


class HiddenLabelUnit(CleanedUnit):
    """A held-out unit whose labels are hidden from curation. Using one raises Leak."""

    def ledger(self) -> Ledger:
        ledger, hidden = super().ledger(), _HiddenLabel("hidden")
        return ledger._replace(
            found=[row._replace(label=hidden) for row in ledger.found],
            stored=[row._replace(label=hidden) for row in ledger.stored],
        )


def require_apart(train: Iterable[Row], held_out: Collection[str]) -> None:
    if both := {row.origin.subject for row in train}.intersection(held_out):
        raise Leak(f"Leak: a fold trains on {some(sorted(both))}, whom it also scores.")


def require_no_copies(
    train: Sequence[Row], known: Matrix, held_out: Sequence[Row], unseen: Matrix
) -> None:
    """Raise Leak if most trials of a held-out recording have a copy among the training trials.

    `known` and `unseen` are (trials, features). A copy is several times closer than the next
    nearest trials, which does not happen between different EEG trials.
    """
    if known.shape[1] < _FEWEST_FEATURES or len(known) <= _NEIGHBOUR:
        return
    sizes, twins = np.einsum("tf,tf->t", known, known), Counter[tuple[object, str]]()
    trials = Counter(row.origin for row in held_out)
    for start in range(0, len(unseen), _BLOCK):
        block = unseen[start : start + _BLOCK]
        squares = sizes - 2 * block @ known.T + (block**2).sum(axis=1, keepdims=True)
        further = np.partition(squares, _NEIGHBOUR, axis=1)[:, _NEIGHBOUR]
        for i in np.flatnonzero(np.abs(squares.min(axis=1)) < _COPY_RATIO**2 * further).tolist():
            origin, other = held_out[start + i].origin, train[squares[i].argmin()].origin.subject
            twins[origin, other] += 1
            if twins[origin, other] > max(2, trials[origin] / 2):
                raise _two_names(origin.subject, other, f"{origin.recording} is a copy")


def require_no_duplicates(
    decisions: Iterable[Decision], people: Set[str], held_out: Set[str]
) -> None:
    """Raise Leak if the duplicate audit links a held-out subject with a training subject."""
    for decision in (d for d in decisions if d.reason == "duplicate"):
        if (subject := decision.origin.subject) not in people:
            continue
        for other in sorted(people - held_out if subject in held_out else held_out):
            # A file name may contain any subject's name, so match only the name before "(in ".
            if f" {other} (in " in decision.detail:
                raise _two_names(subject, other, f"`{decision.step}` says so")


def _two_names(one: str, other: str, why: str) -> Leak:
    return Leak(
        f"Leak: {one} and {other} look like one person under two names ({why}), so a fold would "
        "be scored on someone it trained on. Leave one of them out with --subjects."
    )
