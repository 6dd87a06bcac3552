"""Take a build's curation decisions and splits from a release, instead of computing them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mibuilder.core.errors import InputError, some
from mibuilder.core.files import sha256_of_json
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.curation.corpus import CurationLog
from mibuilder.recipe.model import Recipe
from mibuilder.recipe.stored import sources_in, with_defaults
from mibuilder.replay.decisions import replayed_log
from mibuilder.replay.matches import Matching, match_inputs, matched_units
from mibuilder.replay.outputs import compare_outputs
from mibuilder.replay.recipe_changes import changes, changes_to_steps
from mibuilder.replay.redaction import without_lists
from mibuilder.replay.release import Release
from mibuilder.replay.subject_records import provenance_of
from mibuilder.replay.verdict import refuse_other_inputs
from mibuilder.store.record import BuildRecord, Replay

if TYPE_CHECKING:
    from mibuilder.pipeline.fetch import Inputs
    from mibuilder.pipeline.plan import Plan

_MISMATCHES = ("differing", "missing", "extra", "moved")


@dataclass
class ReplayCurator:
    release: Release
    given: Recipe
    """The recipe as the user gave it."""
    recipe: Recipe
    """The same recipe without curation and splits, which come from the release."""
    notes: Sequence[str]
    matching: Matching = field(init=False)

    @property
    def title(self) -> str:
        return self.release.title

    def narrow(self, plan: "Plan", inputs: "Inputs", strict: bool) -> tuple["Plan", "Inputs"]:
        """Restrict the plan to the release's files, and give it the release's splits."""
        self.matching = match_inputs(replace(plan, recipe=self.given), inputs.hashes, self.release)
        if not any(match.same or match.moved for match in self.matching.subjects.values()):
            unknown = [*self.matching.names("differing"), *self.matching.names("extra")]
            raise InputError(
                f"Inputs do not match the release {self.title} in any recording: "
                f"{some(unknown, 3) or 'it has other subjects'}. Check --data and --subjects, and "
                "that your copy is the same version of the data."
            )
        if strict:
            refuse_other_inputs(self._verdict_on_inputs())
        decided, units = self.matching.decided, matched_units(plan, inputs.hashes, self.matching)
        origins = [unit.source.origin(entry) for unit in units for entry in unit.entries]
        splits = {o.subject: decided.records[o.of_subject()].split for o in origins}
        subjects, recordings = {"", *splits}, {"", *(origin.recording for origin in origins)}
        decisions = [
            decision
            for decision in (*plan.decisions, *inputs.decisions)
            if decision.origin.subject in subjects and decision.origin.recording in recordings
        ]
        if self.matching.is_complete:
            # Take over the release's planning decisions too. They may say, for example, that the
            # publisher's copy was partial, even if this copy is not.
            decisions = decided.planning or []
        plan = replace(plan, units=units, splits=splits, decisions=decisions)
        return plan, inputs._replace(decisions=[])

    def key(self, build_key: str) -> str:
        lists = [self.matching.names(kind) for kind in _MISMATCHES]
        given, is_whole = self.given.resolved(), self.matching.is_whole
        return sha256_of_json(
            [build_key, self.release.record.seal, given, is_whole, lists, self.notes]
        )

    def decide(self, plan: "Plan", units: Sequence[CleanedUnit], context: object) -> CurationLog:
        return replayed_log(units, self.matching, provenance_of(self.release.record))

    def complete(self, record: BuildRecord, folder: Path) -> None:
        """Add the release's curation to the build record, with the comparison of the two builds."""
        record.recipe = self._recipe()
        record.steps = self.release.record.steps
        built = provenance_of(record).entries
        record.shortcuts = [one for one in self.release.record.shortcuts if one.source in built]
        record.replay = self._verdict_on_inputs()
        compare_outputs(record.replay, folder, record, self.release, self.matching)

    def _verdict_on_inputs(self) -> Replay:
        differing, missing, extra, moved = lists = [self.matching.names(k) for k in _MISMATCHES]
        same = {file for m in self.matching.subjects.values() for e in m.same for file in e.items()}
        return Replay(
            release=self.release.title,
            seal=self.release.record.seal,
            is_whole=self.matching.is_whole,
            inputs_match=not any(lists),
            outputs_match=False,
            matching_files=len(same),
            differing=differing,
            missing=missing,
            extra=extra,
            moved=moved,
            differing_outputs=[],
            notes=[*self.notes, *self._notes()],
        )

    def _recipe(self) -> dict[str, Any]:
        ours, theirs = self.given.resolved(), self.matching.decided.recipe
        for mine, other in zip(sources_in(ours), sources_in(theirs), strict=True):
            mine["subjects"] = mine["subjects"] or other["subjects"]
        return ours | {key: theirs[key] for key in ("curation", "splits")}

    def _notes(self) -> Iterator[str]:
        ours, decided = self.given.resolved(), self.matching.decided
        theirs = [with_defaults(decided.recipe), with_defaults(self.release.record.recipe)]
        if self.release.hashed_sources and decided.planning is None:
            if self.matching.unmatched_hashes or self.matching.names("extra"):
                yield (
                    "The release's names are hashed, so a subject who has no usable file in "
                    "common with it cannot be recognised, and is counted both as extra and as "
                    "missing."
                )
            ours, theirs = without_lists(ours), [without_lists(theirs[0])]  # they are encrypted
        unused = (
            [
                *changes_to_steps("curation", ours, one),
                *changes("splits", ours["splits"], one["splits"]),
            ]
            for one in theirs
        )
        if keys := [change.key for change in min(unused, key=len)]:
            yield f"The release's curation and splits are used in place of yours: {some(keys, 4)}."
