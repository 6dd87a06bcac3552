"""The part of the manifest that fits in the report, with exact counts of what is left out."""

from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.report.html.large_tables import scan
from mibuilder.report.html.packed_tables import PageColumn, pack
from mibuilder.store.record import BuildRecord

MOST_ROWS = 200_000
MOST_BYTES = 8_000_000
_KIND = ("level", "action", "step", "reason")
_TEXTS = (*_KIND, "source", "subject", "session", "run", "recording", "id", "item", "detail")
_NUMBERS = ("score", "threshold")
_COARSE = ("subject", "session", "recording")


class DecisionGroup(NamedTuple):
    """The manifest's rows of one level, action, step and reason. The page has the first `shown`."""

    level: str
    action: str
    step: str
    reason: str
    total: int
    shown: int


class ManifestExcerpt(NamedTuple):
    kinds: list[DecisionGroup]
    packed: str


def excerpt(folder: Path, record: BuildRecord) -> ManifestExcerpt:
    file, room = record.table("manifest"), MOST_ROWS
    while True:
        kinds = _allot(record, room)
        packed = pack(_read(folder / file, kinds), kinds=[k._asdict() for k in kinds], file=file)
        if len(packed) <= MOST_BYTES or not room:
            return ManifestExcerpt(kinds, packed)
        room = sum(kind.shown for kind in kinds) // 2


def _allot(record: BuildRecord, room: int) -> list[DecisionGroup]:
    """Divide `room` rows among the kinds of decision, truncating the most common kinds first.

    Decisions on whole recordings, sessions and subjects get up to three quarters of the room, or
    more if the others do not need the rest.
    """
    outcomes = record.counts.decisions
    coarse = [one.count for one in outcomes if one.level in _COARSE]
    fine = [one.count for one in outcomes if one.level not in _COARSE]
    coarse_cap = _cap(coarse, max(room * 3 // 4, room - sum(fine)))
    fine_cap = _cap(fine, room - sum(min(count, coarse_cap) for count in coarse))
    return [
        DecisionGroup(
            *(one.level, one.action, one.step, one.reason, one.count),
            shown=min(one.count, coarse_cap if one.level in _COARSE else fine_cap),
        )
        for one in outcomes
    ]


def _cap(counts: Sequence[int], room: int) -> int:
    """Return the largest limit per kind at which all kinds together fit in `room` rows."""
    return bisect_right(range(room + 1), room, key=lambda c: sum(min(n, c) for n in counts)) - 1


def _read(path: Path, kinds: Sequence[DecisionGroup]) -> list[PageColumn]:
    wanted: dict[tuple[str, ...], int] = {kind[:4]: kind.shown for kind in kinds}
    texts = [PageColumn(name) for name in _TEXTS]
    numbers = [PageColumn(name, "number") for name in _NUMBERS]
    for group in scan(path):
        chosen = np.zeros(group.size, dtype=bool)
        for kind, own in group.split(_KIND):
            chosen[own[: wanted[kind]]] = True
            wanted[kind] = max(0, wanted[kind] - len(own))
        if len(rows := np.flatnonzero(chosen)):
            for column in texts:
                column.extend(group.text(column.name).at(rows))
            for column in numbers:
                column.extend(group.numbers(column.name)[rows].tolist())
    return [*texts, *numbers]
