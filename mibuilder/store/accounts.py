"""Giving every trial a status (kept, excluded or dropped), and counting trials and decisions."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from mibuilder.core.errors import BuildError, InputError
from mibuilder.core.records import Decision, Level, Origin, Row
from mibuilder.core.unit.cleaned import Ledger
from mibuilder.store.record import SPLITS, Counts, Loss, Outcome, SplitTally, Tally

Exclusion = Callable[[Row], Decision | None]


class RowStatus(NamedTuple):
    row: Row
    status: str
    cause: Decision | None


def require_balanced(ledger: Ledger) -> None:
    """Fail unless each row found was either dropped or stored, exactly once.

    A stored row must also still have the label and origin that it was found with.
    """
    drops = _drops(ledger)
    found = Counter(row.id for row in ledger.found)
    ended = Counter([*(row.id for row in ledger.stored), *(str(drop.id) for drop in drops)])
    if odd := [id for id in found | ended if found[id] != 1 or ended[id] != 1]:
        raise BuildError(
            f"The counts do not add up: {odd[0]} was found {found[odd[0]]} times, and stored or "
            f"dropped {ended[odd[0]]} times. A source or step has a bug; please report it."
        )
    identities = {(row.id, row.origin, row.label) for row in ledger.found}
    for row in ledger.stored:
        if (row.id, row.origin, row.label) not in identities:
            raise BuildError(
                f"{row.id} was stored with a different label or origin than it was found with. "
                "A step has a bug; please report it."
            )


def _drops(ledger: Ledger) -> list[Decision]:
    return [d for d in ledger.decisions if d.action == "dropped" and d.id and not d.item]


def row_statuses(ledger: Ledger, exclusion: Exclusion) -> list[RowStatus]:
    """Return the status of each row found. Fail unless each has exactly one."""
    require_balanced(ledger)
    dropped = {drop.id: drop for drop in _drops(ledger)}
    causes = [(row, dropped.get(row.id) or exclusion(row)) for row in ledger.found]
    return [RowStatus(row, cause.action if cause else "kept", cause) for row, cause in causes]


class Accounts:
    """Counts rows and decisions, one subject after another."""

    def __init__(self, classes: Sequence[str], ignored_files: int, is_pool: bool = False) -> None:
        self._is_pool = is_pool
        self._classes = classes
        self._counts = Counts(subjects=Tally(), recordings=Tally(), ignored_files=ignored_files)
        self._outcomes: dict[tuple[str, ...], Outcome] = {}
        self._channels: dict[tuple[str, ...], set[str | None]] = defaultdict(set)
        self._with_channels: set[tuple[tuple[str, ...], Origin]] = set()
        self._losses: Counter[tuple[str, str, str]] = Counter()
        self._statuses: dict[Origin, set[str]] = defaultdict(set)
        self._recordings: list[Decision] = []
        self._people: dict[str, set[str]] = defaultdict(set)
        self._runs: dict[tuple[str, ...], Origin] = {}

    def add_row(self, found: RowStatus, split: str) -> None:
        self._require_own_run(found.row.origin)
        self._counts.add(found.status)
        if split not in self._counts.splits:
            self._counts.splits[split] = SplitTally(labels=dict.fromkeys(self._classes, 0))
        tally = self._counts.splits[split]
        tally.add(found.status)
        self._statuses[found.row.origin].add(found.status)
        if found.cause:
            self._losses[found.status, found.cause.step, found.cause.reason] += 1
        else:
            self._people[split].add(found.row.origin.subject)
            if found.row.label:
                tally.labels[found.row.label] += 1

    def _require_own_run(self, origin: Origin) -> None:
        """Ids are made of subject, session and run, so no two recordings may share those."""
        first = self._runs.setdefault((origin.subject, origin.session, origin.run), origin)
        if first != origin:
            raise InputError(
                f"{first.recording} of {first.source} and {origin.recording} of {origin.source} "
                f"are both session {origin.session}, run {origin.run} of {origin.subject}, so "
                "their rows could share ids. Build them as separate datasets, or give their "
                "sessions different names."
            )

    def add_decision(self, decision: Decision) -> None:
        kind = decision.level, decision.action, decision.step, decision.reason
        if kind not in self._outcomes:
            where = place_of(decision, self._is_pool)
            names = dict(zip(("level", "action", "step", "reason"), kind, strict=True))
            self._outcomes[kind] = Outcome(**names, count=0, where=where, detail=decision.detail)
        outcome = self._outcomes[kind]
        outcome.count += 1
        if decision.level == "channel":
            self._channels[kind].add(decision.item)
            outcome.channels = len(self._channels[kind])
            if decision.origin.recording and (kind, decision.origin) not in self._with_channels:
                self._with_channels.add((kind, decision.origin))
                outcome.recordings += 1
        if decision.level == "recording" and decision.action in ("kept", "dropped"):
            self._recordings.append(decision)

    def close_subject(self) -> list[Decision]:
        """Finish counting the current subject.

        Return a `dropped` decision for each session, and for the subject, if it has no recording
        left.
        """
        for decision in self._recordings:
            self._counts.recordings.add(_best(self._statuses[decision.origin]))
        self._counts.subjects.add(_best(set().union(*self._statuses.values())))
        lost = [
            *self._lost("session", Origin.of_session),
            *self._lost("subject", Origin.of_subject),
        ]
        self._statuses.clear()
        self._with_channels.clear()
        self._recordings.clear()
        return lost

    def _lost(self, level: Level, widen: Callable[[Origin], Origin]) -> Iterator[Decision]:
        groups = defaultdict(list)
        for decision in self._recordings:
            groups[widen(decision.origin)].append(decision)
        for origin, recordings in groups.items():
            if all(decision.action == "dropped" for decision in recordings):
                step, reason = Counter((d.step, d.reason) for d in recordings).most_common(1)[0][0]
                yield Decision(level, origin, "dropped", step, reason, "no recording is left")

    def counts(self) -> Counts:
        counts = self._counts
        counts.splits = {split: counts.splits[split] for split in SPLITS if split in counts.splits}
        for split, tally in counts.splits.items():
            tally.subjects = len(self._people[split])
        counts.losses = [
            Loss(status=status, step=step, reason=reason, count=count)
            for (status, step, reason), count in self._losses.most_common()
        ]
        counts.decisions = list(self._outcomes.values())
        return counts


def place_of(decision: Decision, is_pool: bool) -> str:
    """Name the row, recording or subject that a decision is about.

    In a pool the source is named too, since two sources may have files of the same name.
    """
    origin = decision.origin
    where = decision.id or origin.recording or "/".join(filter(None, origin[1:3]))
    is_named = not where or (where != origin.recording and origin.subject.startswith(origin.source))
    source = f"of {origin.source}" if is_pool and not is_named else ""
    return " ".join(filter(None, [where or origin.source, decision.item, source]))


def _best(statuses: set[str]) -> str:
    return next((status for status in ("kept", "excluded") if status in statuses), "dropped")
