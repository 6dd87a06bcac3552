"""The writing stage: write the tables, `build.json` and the pages, then replace the old folder."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.records import Decision
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.curation.corpus import CurationLog
from mibuilder.pipeline.cache.environment import package_versions, plug_ins
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.curate import Curator
from mibuilder.pipeline.fetch import Inputs
from mibuilder.pipeline.outcomes import refuse_empty, refuse_imperfect
from mibuilder.pipeline.plan import Plan
from mibuilder.report.cards.credits import credit
from mibuilder.report.pages import Evidence, write_pages
from mibuilder.sources.base import Source
from mibuilder.sources.events.cues import left_out_codes, review_codes
from mibuilder.store.diff import correction_lines, row_changes
from mibuilder.store.folder import damaged_files, replacing
from mibuilder.store.record import (
    RECORD,
    BuildRecord,
    Provenance,
    SourceCredit,
    read_record,
    write_record,
)
from mibuilder.store.writer import Contents, Written, write_tables


class Results(NamedTuple):
    """The results of the earlier stages."""

    plan: Plan
    inputs: Inputs
    key: str
    units: Sequence[CleanedUnit]
    log: CurationLog


def write_dataset(
    results: Results, curator: Curator, context: Context, evidence: Evidence | None = None
) -> tuple[BuildRecord, list[str]]:
    """Write the dataset folder.

    Return its record, and lines that say how corrections to its sources changed it from the dataset
    that it replaced.
    """
    plan, inputs, _, units, log = results
    planned = [*plan.decisions, *inputs.decisions, *_event_code_flags(units)]
    contents = Contents(
        units=units,
        splits=plan.splits,
        classes=plan.classes,
        columns=list(plan.recipe.columns),
        decisions=[*planned, *log.decisions],
        exclusion=log.exclusion,
        trial_scores=log.scores,
        subject_scores=log.subject_scores,
        ignored_files=plan.ignored_files,
        is_pool=len(plan.recipe.sources) > 1,
    )
    with replacing(context.out) as folder:
        written = write_tables(folder, contents)
        refuse_empty(written.counts, curator.title)
        record = _record(results, written)
        record.shortcuts = list(log.shortcuts.values())
        record.provenance = _provenance(plan, len(planned), log)
        curator.complete(record, folder)
        if context.strict:
            refuse_imperfect(record)
        changes = _corrected(context.out, folder, record)
        write_pages(folder, record, units, evidence, plan.with_report)
        write_record(folder, record)
    # With the hashes remembered, an unchanged rebuild need not read the signal files again.
    # `verify` always reads them.
    for names in record.configs["unpruned"].values():
        for name in names:
            context.cache.remember_hash(context.out / name, record.outputs[name])
    return record, changes


def _corrected(previous: Path, folder: Path, record: BuildRecord) -> list[str]:
    if not (previous / RECORD).is_file():
        return []
    old = read_record(previous, require_seal=False)
    lines = correction_lines(old, record, None)
    if not lines or not old.is_sealed or any(damaged_files(previous, old)):
        return lines
    return correction_lines(old, record, row_changes(previous, old, folder, record))


def _event_code_flags(units: Sequence[CleanedUnit]) -> list[Decision]:
    pairs: dict[str, set[tuple[str, str]]] = {}
    others: dict[str, Counter[str]] = {}
    for unit in units:
        others.setdefault(unit.source, Counter()).update(dict(unit.other_codes))
        pairs.setdefault(unit.source, set()).update((a, b) for a, b in unit.event_codes)
    return [
        flag
        for source, seen in pairs.items()
        for flag in (*review_codes(source, seen), *left_out_codes(source, others[source]))
    ]


def _record(results: Results, written: Written) -> BuildRecord:
    plan, inputs, key, units, _ = results
    recipe, shape = plan.recipe, next(unit.shape for unit in units if unit.shape)
    sources = [placed.item for placed in recipe.sources]
    steps = [*(placed.item for placed in recipe.cleaning.steps), *plan.curation]
    files: dict[str, dict[str, str]] = {source.title: {} for source in sources}
    for unit in plan.units:
        for file, path in unit.paths.items():
            files[unit.source.title][file] = inputs.hashes[path]
    return BuildRecord(
        generator="mibuilder",
        key=key,
        recipe=recipe.resolved(),
        sources=[_credit(source, units) for source in sources],
        steps={s.name: min(o.version for o in steps if o.name == s.name) for s in steps},
        packages=package_versions() | {p.name: p.version for p in plug_ins([*sources, *steps])},
        kind="trials" if plan.classes else "windows",
        channels=list(shape.channels),
        rate=shape.rate,
        samples=shape.samples,
        unit=recipe.layout_of(sources[0]).unit,
        labels=list(plan.classes),
        columns=recipe.columns,
        counts=written.counts,
        subjects=plan.splits,
        configs=written.configs,
        inputs=files,
        outputs=written.hashes,
    )


def _credit(source: Source, units: Sequence[CleanedUnit]) -> SourceCredit:
    own = credit(source.title, source.facts)
    own.version, own.corrections = source.version, dict(source.corrections)
    own.rates = sorted({rate for u in units if u.source == source.title for rate in u.rates})
    if plug_ins([source]):  # the card must not imply that mibuilder has tested a plug-in
        own.verified = "not reviewed"
    return own


def _provenance(plan: Plan, planning_rows: int, log: CurationLog) -> Provenance:
    entries: dict[str, dict[str, list[list[str]]]] = {}
    for unit in plan.units:
        for entry in unit.entries:
            source, subject, *_ = unit.source.origin(entry)
            entries.setdefault(source, {}).setdefault(subject, []).append(list(entry.files))
    return Provenance(
        entries=entries,
        planning_rows=planning_rows,
        curation_rows=len(log.decisions),
        trial_scores=sorted(log.scores),
        subject_scores=sorted(log.subject_scores),
    )
