from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mibuilder.core.arrays import Indices
from mibuilder.core.records import Origin, Row, seed_of
from mibuilder.core.shortcuts import (
    REASON,
    RHYTHMS,
    SHORTCUTS,
    Probe,
    Reading,
    Skipped,
    SourceShortcuts,
)
from mibuilder.core.unit.probes import Kind, View
from mibuilder.curation.base import CurationStep
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods.shortcut_features import Tables
from mibuilder.curation.methods.shortcut_scores import (
    reading_of,
    ridge_guesses,
    shuffled,
    table_guesses,
)

_KINDS: dict[str, tuple[Kind, ...]] = {
    "eyes": ("slow", "eye_slow"),
    "muscle": ("muscle",),
    "before_cue": ("power_before", "slow_before"),
    RHYTHMS: ("rhythms",),
}
_FROM = {
    "eyes": "slow waves such as eye movements make",
    "muscle": "muscle activity at the rim of the cap",
    "before_cue": "the signal before the cue",
    "order": "the order of the trials",
}
_FEWEST_TRIALS = 10  # in each of two classes
_MOST_SUBJECTS, _MOST_TRIALS = 40, 1600  # per source, to limit time and memory
_MOST_PLACES = 200
_TOO_FEW = Skipped(skipped=f"it needs two classes of {_FEWEST_TRIALS} training trials")


class AuditShortcuts(CurationStep):
    """Flag ways to predict a source's labels without the sensorimotor rhythms.

    Four simple classifiers (probes) try to predict the label, both before cleaning and from the
    stored trials:

    - `eyes` uses the waveforms below about 3 Hz, from all channels or from those near the eyes.
    - `muscle` uses the power above 35 Hz at the edge of the cap.
    - `before_cue` uses the waveforms or the 8-30 Hz power from 2 to 0.2 s before the cue.
    - `order` uses the previous trial's label or the trial's position in its recording.

    Where a probe has two variants, the better one counts. For comparison, the 8-30 Hz rhythms over
    the motor cortex are scored too.

    Each probe is cross-validated by leaving out one training subject at a time. It is flagged if
    its accuracy on the stored trials is at least 5 percentage points above chance, and clearly
    above that with shuffled labels. A probe that lacks the channels or frequencies it needs is
    skipped, and the reason is recorded. Nothing is excluded.
    """

    name = "audit_shortcuts"
    needs_labels = True

    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        for source in dict.fromkeys(who.source for who in corpus.subjects):
            subjects = [who for who in corpus.training_subjects if who.source == source]
            result = SourceShortcuts(source=source, probes=_probes(corpus, subjects, log))
            log.shortcuts[source] = result
            for name in SHORTCUTS:
                _record(result, name, log)


def _record(result: SourceShortcuts, name: str, log: CurationLog) -> None:
    origin, stored = Origin(result.source), result.probes[name].stored
    if isinstance(stored, Skipped):
        log.note("subject", origin, "kept", "not_audited", stored.skipped, item=name)
    elif stored.is_clear:
        detail = (
            f"the label can be read from {_FROM[name]}: {100 * stored.accuracy:.0f} % right, "
            f"95 % interval {100 * stored.low:.0f} to {100 * stored.high:.0f}, "
            f"chance {100 * stored.chance:.0f}"
        )
        score, limit = stored.accuracy, stored.limit
        log.note(
            "subject", origin, "flagged", REASON, detail, item=name, score=score, threshold=limit
        )


def _probes(corpus: Corpus, subjects: Sequence[Origin], log: CurationLog) -> dict[str, Probe]:
    left = [who for who in subjects if not log.excludes(who)]
    drawn = set(sorted(left, key=lambda who: seed_of(who.subject))[:_MOST_SUBJECTS])
    share = _MOST_TRIALS // max(1, len(drawn))
    tables, found, stored = Tables(), list[list[Row]](), list[list[Row]]()
    for who in (who for who in left if who in drawn):
        units = [unit for unit in corpus.units(who) if unit.shape]
        ledgers, noted = [unit.ledger() for unit in units], [f for u in units for f in u.probes()]
        rows = [row for ledger in ledgers for row in ledger.stored if not log.exclusion(row)]
        sampled = {id for one in noted for id in one.ids}
        chosen = sorted((row for row in rows if row.id in sampled), key=lambda r: seed_of(r.id))
        tables.add_subject(noted, {row.id: row for row in chosen[:share]})
        stored += _recordings(rows, share)
        every = (row for ledger in ledgers for row in ledger.found)
        found += _recordings((row for row in every if not log.excludes(row.origin)), share)
    probes = {
        name: Probe(
            as_read=_signal(tables, "as_read", kinds), stored=_signal(tables, "stored", kinds)
        )
        for name, kinds in _KINDS.items()
    }
    order = _order(stored)
    probes["order"] = Probe(as_read=order if found == stored else _order(found), stored=order)
    return {name: probes[name] for name in (*SHORTCUTS, RHYTHMS)}


def _signal(tables: Tables, view: View, kinds: Sequence[Kind]) -> Reading | Skipped:
    if lacking := tables.lacking(view, kinds[0]):
        return Skipped(skipped=lacking)
    readings = []
    for rows, features in (tables.table(view, kind) for kind in kinds):
        if keep := _in_large_classes(rows):
            labels, people = _numbered([rows[i] for i in keep])
            readings.append(reading_of(ridge_guesses(features[keep], labels, people)))
    return _best(readings)


def _recordings(rows: Iterable[Row], most: int) -> list[list[Row]]:
    """Draw whole recordings, each with its trials in time order, until there are `most` trials."""
    by_origin = defaultdict(list)
    for row in rows:
        by_origin[row.origin].append(row)
    chosen: list[list[Row]] = []
    for origin in sorted(by_origin, key=lambda origin: seed_of(*origin[1:4])):
        # If each recording has only one class, several are needed to include a second class.
        if sum(map(len, chosen)) < most or len({r.label for own in chosen for r in own}) < 2:
            chosen.append(sorted(by_origin[origin], key=lambda row: row.onset))
    return chosen


def _order(recordings: Sequence[Sequence[Row]]) -> Reading | Skipped:
    if recordings and max(map(len, recordings)) == 1:
        return Skipped(skipped="each recording holds one trial")
    return _best(list(_order_readings([own for own in recordings if len(own) > 1])))


def _order_readings(recordings: Sequence[Sequence[Row]]) -> Iterator[Reading]:
    rows = [row for own in recordings for row in own]
    places = np.array([place for own in recordings for place in range(len(own))])
    later = np.flatnonzero(places)
    if not (keep := _in_large_classes([rows[i] for i in later])):
        return
    scored = later[keep]
    # Even a fair shuffle of a short, balanced run repeats a label less than half the time, so
    # labels are shuffled within each recording. Single-class recordings are shuffled together,
    # because they are themselves the shortcut.
    mixed = {own[0].origin for own in recordings if len({row.label for row in own}) > 1}
    groups = [str(row.origin if row.origin in mixed else row.origin.subject) for row in rows]
    labels = shuffled(_numbered(rows)[0], np.unique(groups, return_inverse=True)[1])
    people = _numbered([rows[i] for i in scored])[1]
    place = np.broadcast_to(places[scored].clip(max=_MOST_PLACES), (len(labels), len(scored)))
    for contexts in (labels[:, scored - 1], place):
        yield reading_of(table_guesses(contexts, labels[:, scored], people))


def _in_large_classes(rows: Sequence[Row]) -> list[int]:
    """Return the indices of rows whose class has enough trials; none unless two classes do."""
    sizes = Counter(row.label for row in rows)
    fewest = _FEWEST_TRIALS if len(sizes) <= 2 else _FEWEST_TRIALS // 2
    large = {label for label, size in sizes.items() if size >= fewest}
    return [i for i, row in enumerate(rows) if row.label in large] if len(large) > 1 else []


def _numbered(rows: Sequence[Row]) -> tuple[Indices, Indices]:
    """Return a number for each row's class, and for its subject."""
    labels = np.unique([str(row.label) for row in rows], return_inverse=True)[1]
    return labels, np.unique([row.origin.subject for row in rows], return_inverse=True)[1]


def _best(readings: Sequence[Reading]) -> Reading | Skipped:
    return max(readings, key=lambda one: (one.is_clear, one.accuracy)) if readings else _TOO_FEW
