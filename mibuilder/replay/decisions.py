"""Apply a release's curation decisions, but only to recordings that match the release's own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mibuilder.core.records import Decision, Origin
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.curation.corpus import CurationLog
from mibuilder.replay.matches import Match, Matching
from mibuilder.replay.subject_records import StoredIds, SubjectRecord
from mibuilder.store.record import Provenance

STEP = "replay"
OTHER_ROWS = "other_rows"


@dataclass
class _Cleaned:
    """The result of cleaning one subject in this build."""

    recordings: dict[Origin, None] = field(default_factory=dict)
    found: dict[str, Origin] = field(default_factory=dict)
    stored: StoredIds = field(default_factory=StoredIds)


def replayed_log(
    units: Sequence[CleanedUnit], matching: Matching, provenance: Provenance
) -> CurationLog:
    log = CurationLog()
    log.scores.update({name: {} for name in provenance.trial_scores})
    log.subject_scores.update({name: {} for name in provenance.subject_scores})
    by_subject = defaultdict(list)
    for unit in units:
        by_subject[Origin(unit.source, unit.subject)].append(unit)
    theirs: dict[int, Decision] = {}
    ours: list[Decision] = []
    for who, own in by_subject.items():
        subject = _Subject(matching.decided.records[who], matching.subjects[who], _cleaned(own))
        theirs |= subject.decisions()
        ours += subject.objections()
        subject.copy_scores(log)
    for decision in [*(theirs[place] for place in sorted(theirs)), *ours]:
        log.adopt(decision)
    return log


def _cleaned(units: Sequence[CleanedUnit]) -> _Cleaned:
    cleaned = _Cleaned()
    for ledger in (unit.ledger() for unit in units):
        cleaned.recordings |= {d.origin: None for d in ledger.decisions if d.level == "recording"}
        stored = {row.id for row in ledger.stored}
        for row in ledger.found:
            cleaned.found[row.id] = row.origin
            if row.id in stored:
                cleaned.stored.add(row.origin.recording, row.id)
    return cleaned


class _Subject:
    def __init__(self, released: SubjectRecord, match: Match, cleaned: _Cleaned) -> None:
        self._released, self._match, self._cleaned = released, match, cleaned
        theirs = {match.new_names.get(old, old): ids for old, ids in released.stored.items()}
        here = {origin.recording for origin in cleaned.recordings}
        self._other_rows = {r for r in here if theirs.get(r) != cleaned.stored.by_recording.get(r)}
        same = {file for files in (*match.same, *match.moved) for file in files}
        # If renaming a file changed its rows' ids, treat it like a file whose content changed.
        renamed = self._other_rows.intersection(match.new_names.values())
        self._unknown = renamed | (here - same if match.differing else set())

    def decisions(self) -> Iterator[tuple[int, Decision]]:
        for place, decision in self._released.decisions.items():
            old = decision.origin.recording
            origin = decision.origin._replace(recording=self._match.new_names.get(old, old))
            if self._applies(decision, origin):
                yield place, decision._replace(origin=origin)

    def _applies(self, decision: Decision, origin: Origin) -> bool:
        if decision.id:
            return self._is_known(decision.id)
        if origin.recording:
            return origin in self._cleaned.recordings and origin.recording not in self._unknown
        if origin.session and decision.action == "excluded":
            return any(one.session == origin.session for one in self._cleaned.recordings)
        return True

    def _is_known(self, id: str) -> bool:
        origin = self._cleaned.found.get(id)
        return origin is not None and origin.recording not in self._unknown

    def copy_scores(self, log: CurationLog) -> None:
        for name, scores in self._released.trial_scores.items():
            log.scores[name] |= {id: score for id, score in scores.items() if self._is_known(id)}
        if any(origin.recording not in self._unknown for origin in self._cleaned.recordings):
            for name, score in self._released.subject_scores.items():
                log.subject_scores[name][self._released.who] = score

    def objections(self) -> Iterator[Decision]:
        for origin in self._cleaned.recordings:
            if origin.recording in self._unknown:
                detail = (
                    "the release's decisions were made on a different version of this recording"
                )
                yield Decision(
                    "recording", origin, "excluded", STEP, "differs_from_release", detail
                )
            elif origin.recording in self._other_rows:
                detail = "cleaning stored different rows than in the release"
                yield Decision("recording", origin, "flagged", STEP, OTHER_ROWS, detail)
