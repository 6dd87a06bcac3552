"""Compare the user's files with those that a release was built from."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from mibuilder.core.records import Origin
from mibuilder.recipe.stored import sources_in
from mibuilder.replay.encryption import Keys
from mibuilder.replay.release import Release
from mibuilder.replay.subject_records import Decided, Files, SubjectRecord
from mibuilder.sources.base import Entry

if TYPE_CHECKING:
    from mibuilder.pipeline.plan import Plan
    from mibuilder.pipeline.worker.unit import Unit

Held = dict[Origin, list[Files]]


@dataclass
class Match:
    """One subject's files, compared with the release's."""

    same: list[Files] = field(default_factory=list)
    differing: list[Files] = field(default_factory=list)
    moved: list[Files] = field(default_factory=list)
    extra: list[Files] = field(default_factory=list)
    missing: list[Files] = field(default_factory=list)
    changed_files: list[str] = field(default_factory=list)
    new_names: dict[str, str] = field(default_factory=dict)
    """The local name of each moved file, by its name in the release."""

    @property
    def built(self) -> list[Files]:
        return [*self.same, *self.moved, *self.differing]


@dataclass(frozen=True)
class Matching:
    decided: Decided
    subjects: dict[Origin, Match]
    unmatched_hashes: list[str]
    """The hashed names of requested files whose subjects' records could not be decrypted."""
    is_whole: bool

    def names(self, kind: str) -> list[str]:
        """Name the files that are `same`, `differing`, `moved`, `extra` or `missing`."""
        is_pool = "sources" in self.decided.recipe
        names: dict[str, None] = {}
        for who, match in self.subjects.items():
            files = (file for entry in getattr(match, kind) for file in entry or [who.subject])
            for file in match.changed_files if kind == "differing" else files:
                names[f"{who.source}: {file}" if is_pool else file] = None
        return [*names, *(self.unmatched_hashes if kind == "missing" else ())]

    @property
    def is_complete(self) -> bool:
        """Whether every file that the release was built from is here, unchanged."""
        faults = (m.differing or m.moved or m.missing for m in self.subjects.values())
        return self.is_whole and self.decided.planning is not None and not any(faults)


def match_inputs(plan: "Plan", hashes: Mapping[Path, str], release: Release) -> Matching:
    held: Held = defaultdict(list)
    for unit in plan.units:
        for entry in unit.entries:
            held[unit.source.origin(entry).of_subject()].append(_files(unit, entry, hashes))
    decided = release.decided((who, files) for who, own in held.items() for files in own)
    # `everyone`: the sources for which the user chose no subjects, and so wants all in the release.
    # `selective`: the sources of which the release has only some subjects.
    everyone = {placed.item.title for placed in plan.recipe.sources if not placed.item.subjects}
    selective = _selective_sources(plan, decided)
    pairs = zip(release.record.sources, plan.recipe.sources, strict=True)
    corrected = {now.item.title for then, now in pairs if now.item.version > (then.version or 1)}
    subjects = {}
    for who in dict.fromkeys([*held, *decided.records]):
        if released := decided.records.get(who):
            if who in held or who.source in everyone:
                ours, theirs = held.get(who, []), released.entries
                is_corrected = who.source in corrected
                subjects[who] = _match(ours, _still_read(theirs, ours) if is_corrected else theirs)
        elif who.source not in everyone & selective:
            # A subject without files has no key, so only a complete copy can recognise it.
            told = [
                files for files in held[who] if files or who.source not in release.hashed_sources
            ]
            subjects[who] = Match(extra=told)
    locked = _locked_files(decided.records.values(), release)
    asked = [name for source in locked if source in everyone for name in locked[source]]
    unasked = [source for source, names in locked.items() if names and source not in everyone]
    is_whole = not unasked and decided.records.keys() <= subjects.keys()
    return Matching(decided, subjects, asked, is_whole)


def matched_units(plan: "Plan", hashes: Mapping[Path, str], matching: Matching) -> list["Unit"]:
    """Return the units without the entries that are not in the release."""
    units = []
    for unit in plan.units:
        match = matching.subjects.get(unit.source.origin(unit.entries[0]).of_subject(), Match())
        built = match.built
        if entries := tuple(e for e in unit.entries if _files(unit, e, hashes) in built):
            paths = {file: unit.paths[file] for entry in entries for file in entry.files}
            units.append(replace(unit, entries=entries, paths=paths))
    return units


def _files(unit: "Unit", entry: Entry, hashes: Mapping[Path, str]) -> Files:
    return {file: hashes[unit.paths[file]] for file in entry.files}


def _still_read(theirs: list[Files], ours: list[Files]) -> list[Files]:
    """Leave out the companion files that a corrected source no longer reads."""
    read = {Path(name).name for files in ours for name in files}
    return [
        {name: files[name] for i, name in enumerate(files) if i == 0 or Path(name).name in read}
        for files in theirs
    ]


def _match(ours: list[Files], theirs: list[Files]) -> Match:
    match = Match(same=[files for files in ours if files in theirs])
    match.missing = [files for files in theirs if files not in ours]
    for files in (files for files in ours if files not in theirs):
        if old := next((f for f in match.missing if [*f][:1] == [*files][:1]), None):
            match.differing.append(files)
            match.changed_files += [
                name for name in files | old if files.get(name) != old.get(name)
            ]
        elif old := next((f for f in match.missing if [*f.values()] == [*files.values()]), None):
            match.moved.append(files)
            match.new_names |= zip(old, files, strict=True)
        else:
            match.extra.append(files)
            continue
        match.missing.remove(old)
    return match


def _selective_sources(plan: "Plan", decided: Decided) -> set[str]:
    """Return the sources of which the publisher chose some subjects."""
    pairs = zip(plan.recipe.sources, sources_in(decided.recipe), strict=True)
    return {placed.item.title for placed, settings in pairs if settings["subjects"]}


def _locked_files(records: Iterable[SubjectRecord], release: Release) -> dict[str, list[str]]:
    bound = [released for released in records if released.who.source in release.hashed_sources]
    keys = Keys(bound, release.hashed_sources)
    known = {name for released in bound for name in keys.inputs(released)}
    return {
        source: [name for name in release.record.inputs[source] if name not in known]
        for source in release.hashed_sources
    }
