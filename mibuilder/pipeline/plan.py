"""The planning stage: turn a recipe into units of work, without reading any signal."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.errors import BuildError, InputError
from mibuilder.core.records import Decision, Origin
from mibuilder.core.system import shell_word
from mibuilder.core.vocabulary.subjects import Roster, find_subjects, natural_key
from mibuilder.curation.base import CurationStep, KnownSubjects
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.recipe.model import Recipe
from mibuilder.recipe.validation import Placed, addressed
from mibuilder.sources.base import Entry, Listing, Source
from mibuilder.sources.download.hosted import HostedSource, Parcel
from mibuilder.sources.download.records import Receipts
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.steps.base import SCOPES


class Download(NamedTuple):
    source: HostedSource
    parcel: Parcel
    files: list[str]
    """The missing files that this download provides."""
    copy: LocalCopy

    def run(self) -> None:
        Receipts(self.copy.home).name_source(self.source.name)
        try:
            self.source.fetch(self.parcel, self.files, self.copy)
        except BuildError as error:
            error.args = (addressed(str(error), f"sources.{self.source.name}"),)
            raise


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    units: Sequence[Unit]
    splits: dict[str, str]
    curation: Sequence[CurationStep]
    downloads: list[Download]
    decisions: list[Decision]
    ignored_files: int
    with_report: bool = True

    @property
    def classes(self) -> tuple[str, ...]:
        return self.units[0].classes


class _Survey(NamedTuple):
    """One source of the recipe, with the recordings and subjects that it lists."""

    placed: Placed[Source]
    entries: list[Entry]
    roster: Roster
    listing: Listing
    copy: LocalCopy


def make_plan(recipe: Recipe, downloads: Path) -> Plan:
    surveys = [_survey(placed, recipe, downloads) for placed in recipe.sources]
    labelled = recipe.layout_of(recipe.sources[0].item).labelled
    classes, columns = recipe.classes if labelled else (), tuple(recipe.columns)
    depth = len(SCOPES) - SCOPES.index(recipe.cleaning.scope)

    units, decisions = [], list[Decision]()
    wanted: dict[Path, Download] = {}
    for survey in surveys:
        source = survey.placed.item
        entries = _chosen(survey, surveys, decisions)
        _require_utf8(entries)
        located = {file: survey.copy.path(file) for entry in entries for file in entry.files}
        # Sources that share their files share the download.
        wanted |= {survey.copy.home / d.parcel.name: d for d in _missing(survey, entries, located)}
        people = {"", *(survey.roster.full_name(entry.subject) for entry in entries)}
        decisions += [d for d in survey.listing.decisions if d.origin.subject in people]
        for _, group in groupby(entries, key=lambda e: (e.subject, e.session, id(e))[:depth]):
            together = tuple(group)
            paths = {file: located[file] for entry in together for file in entry.files}
            units.append(Unit(source, together, paths, recipe.cleaning, classes, columns))
    if not units:
        raise recipe.sources[0].node.error(
            "the chosen subjects have no recordings of the chosen labels. Choose other subjects "
            "or labels."
        )
    check_rates(units)

    splits = _splits(recipe, surveys)
    built = dict.fromkeys(unit.source.origin(unit.entries[0]).subject for unit in units)
    ignored = sum(survey.listing.ignored_files for survey in surveys)
    curation = _resolved_curation(recipe, surveys)
    splits = {subject: splits[subject] for subject in built}
    return Plan(recipe, units, splits, curation, list(wanted.values()), decisions, ignored)


def _survey(placed: Placed[Source], recipe: Recipe, downloads: Path) -> _Survey:
    with placed.blaming() as source:
        if source.path is None:
            copy = LocalCopy.cached(downloads, source.name, source.facts)
        elif source.path.is_dir():
            copy = LocalCopy.given(source.path, source.facts, source.name)
        else:
            what = "is a file" if source.path.exists() else "does not exist"
            raise placed.node.nearest(["path"]).error(
                f"{source.path} {what}. Name the folder that holds the recordings."
            )
        listing = source.listing(recipe.labels_of(source), copy)
    key = cache(natural_key)  # a large corpus repeats each name many times
    entries = sorted(listing.entries, key=lambda e: (key(e.subject), key(e.session), key(e.run)))
    names = source.facts.subjects or [entry.subject for entry in entries]
    return _Survey(placed, entries, Roster(names, source.people), listing, copy)


def _splits(recipe: Recipe, surveys: Sequence[_Survey]) -> dict[str, str]:
    with recipe.splits.blaming() as settings:
        fixed = {s.roster.prefix for s in surveys if s.placed.item.facts.subjects is not None}
        splits = settings.assign([survey.roster for survey in surveys], fixed)
    for survey in surveys if settings.is_default else ():
        own = survey.listing.splits or {}
        splits |= {survey.roster.full_name(name): split for name, split in own.items()}
    for survey in (survey for survey in surveys if not survey.listing.has_people):
        if isinstance(settings.test, float) and isinstance(settings.validation, float):
            splits |= dict.fromkeys(map(survey.roster.full_name, survey.roster.names), "train")
    return splits


def _chosen(survey: _Survey, surveys: Sequence[_Survey], decisions: list[Decision]) -> list[Entry]:
    """Return the entries of the requested subjects, or by default of all available subjects."""
    source, roster = survey.placed.item, survey.roster
    if source.subjects is not None:
        # --subjects applies to every source of a pool, and a name needs to match in only one.
        peers = [other.roster for other in surveys if other.placed.item.subjects == source.subjects]
        try:
            names = find_subjects(source.subjects, peers)
        except LookupError as error:
            raise survey.placed.node.nearest(["subjects"]).error(str(error)) from error
        decisions += _unlisted(survey, [n for n in roster.names if roster.full_name(n) in names])
        return [entry for entry in survey.entries if roster.full_name(entry.subject) in names]
    if survey.copy.may_download or source.facts.subjects is None:
        decisions += _unlisted(survey, roster.names)
        return survey.entries
    there = {
        entry.subject
        for entry in survey.entries
        if not entry.files or survey.copy.has(entry.files[0])
    }
    if not there:
        decisions += _unlisted(survey, roster.names)
    elif len(there) < len(roster.names):
        detail = (
            f"the local copy holds {len(there)} of {len(roster.names)} subjects: "
            f"{roster.describe(sorted(there, key=natural_key))}"
        )
        origin = Origin(source.title)
        decisions.append(Decision("subject", origin, "flagged", "read", "partial_copy", detail))
    return [entry for entry in survey.entries if entry.subject in there or not there]


def _unlisted(survey: _Survey, wanted: Sequence[str]) -> list[Decision]:
    """Flag each of these subjects for whom the source lists no recording."""
    listed = {entry.subject for entry in survey.entries}
    detail = "the source lists no recording of this subject with the chosen labels"
    origins = (
        Origin(survey.placed.item.title, survey.roster.full_name(name))
        for name in wanted
        if name not in listed
    )
    return [Decision("subject", at, "flagged", "read", "no_recordings", detail) for at in origins]


def _require_utf8(entries: Sequence[Entry]) -> None:
    for file in (file for entry in entries for file in entry.files):
        shown = file.encode(errors="replace").decode()
        if shown != file:
            raise InputError(
                f"The name of {shown} is not UTF-8, so a dataset cannot record it. Rename the file."
            )


def _missing(
    survey: _Survey, entries: Sequence[Entry], paths: Mapping[str, Path]
) -> list[Download]:
    """Return the downloads needed. Raise an error if a missing file cannot be downloaded."""
    source, copy = survey.placed.item, survey.copy
    absent = [(e, file) for e in entries for file in e.files if not paths[file].exists()]
    lacking = list(dict.fromkeys(file for _, file in absent))
    if not lacking:
        return []
    if copy.may_download and isinstance(source, HostedSource):
        parcels = defaultdict(list)
        for file in lacking:
            parcels[source.parcel(file)].append(file)
        return [Download(source, parcel, files, copy) for parcel, files in parcels.items()]
    incomplete = {entry.subject for entry, _ in absent}
    whole = [name for name in dict.fromkeys(e.subject for e in entries) if name not in incomplete]
    more = f", and so are {len(lacking) - 1} more files" if len(lacking) > 1 else ""
    remedy = _narrower(survey, whole)
    if paths[lacking[0]].is_symlink():
        raise InputError(
            f"{paths[lacking[0]]} is a link whose content is missing{more}. Fetch it with "
            f"`datalad get` or `git annex get`, or {remedy}."
        )
    raise InputError(
        f"{copy.path(lacking[0])} is missing{more}. Check --data and complete the copy, "
        f"or {remedy}."
    )


def _narrower(survey: _Survey, whole: Sequence[str]) -> str:
    """Return advice on building only these subjects of one source, leaving other sources as is."""
    placed, spans = survey.placed, survey.roster.describe(whole)
    names = shell_word(",".join(whole) if " " in spans else spans)
    if whole and placed.label == "source":
        return f"build with `--subjects {names}`"
    # In a pool, --subjects would replace the subject list of every source, so advise --set.
    if whole and not placed.node.nearest(["subjects"]).place.startswith("--subjects"):
        return f"build with `--set {placed.label}.subjects={names}`"
    return "narrow the build with --subjects or --labels"


def _resolved_curation(recipe: Recipe, surveys: Sequence[_Survey]) -> list[CurationStep]:
    if not recipe.curation:
        return []
    sessions = defaultdict(list)
    for survey in surveys:
        for entry in survey.entries:
            sessions[survey.roster.full_name(entry.subject)].append(entry.session)
    census = KnownSubjects([survey.roster for survey in surveys], dict(sessions))
    resolved = []
    for placed in recipe.curation:
        with placed.blaming() as step:
            resolved.append(step.resolve(census))
    return resolved


def check_rates(units: Sequence[Unit]) -> None:
    """Check the steps against each declared sampling rate, and require a single output rate."""
    first: dict[tuple[str, float], tuple[Unit, Entry]] = {}
    for unit in units:
        for entry in unit.entries:
            if entry.rate:
                first.setdefault((unit.source.title, entry.rate), (unit, entry))
    results = {
        (layout := unit.check(entry, entry.rate)).rate: layout for unit, entry in first.values()
    }
    if len(results) > 1:
        one, other, *_ = results.values()
        raise InputError(
            f"{one.sampling} and {other.sampling}, but a dataset has one rate. "
            "Add a `resample` step."
        )


def probe_rates(units: Sequence[Unit]) -> list[Unit]:
    """Read undeclared sampling rates from file headers, check them, and return updated units."""
    probed = [
        unit
        if type(unit.source).probe_rate is Source.probe_rate  # this source cannot probe rates
        else replace(unit, entries=tuple(_probed(unit, entry) for entry in unit.entries))
        for unit in units
    ]
    check_rates(probed)
    return probed


def _probed(unit: Unit, entry: Entry) -> Entry:
    if entry.rate or not all(unit.paths[file].exists() for file in entry.files):
        return entry
    return replace(entry, rate=unit.source.probe_rate(entry, unit.paths))
