"""`mibuilder.build`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

from mibuilder.core.errors import InputError
from mibuilder.core.hashing import sha256_of_json
from mibuilder.core.options import PathLike
from mibuilder.core.scratch import require_writable
from mibuilder.pipeline.cache import Cache
from mibuilder.pipeline.environment import CLEANING_CODE, fingerprint, plug_ins
from mibuilder.pipeline.estimating import Estimate, estimate
from mibuilder.pipeline.faults import explaining_system_faults
from mibuilder.pipeline.inputs import Inputs, download_inputs, gather_inputs
from mibuilder.pipeline.outcomes import refuse_imperfect
from mibuilder.pipeline.planning import Plan, make_plan, probe_rates
from mibuilder.pipeline.progress import Progress
from mibuilder.recipe.loading import load_recipe
from mibuilder.recipe.model import Recipe
from mibuilder.recipe.nodes import MAX_VALUES
from mibuilder.recipe.sourcing import expanded
from mibuilder.report.summary import Summary
from mibuilder.store.folder import current_record, files_in, recover, require_replaceable

if TYPE_CHECKING:
    from mibuilder.pipeline.replay_request import Request
    from mibuilder.pipeline.workers import Runner

ORGANISATION = "clean-mi"


class _Options(TypedDict, total=False):
    data: PathLike | None
    subjects: str | int | Iterable[str | int] | None
    labels: str | Iterable[str] | None
    set: Mapping[str, object] | Sequence[str]
    workers: int | None
    scheduler: str | None
    cache: PathLike | None
    report: bool
    strict: bool
    replay: PathLike | None
    progress: Progress | None


@overload
def build(
    recipe: PathLike,
    out: PathLike | None = None,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[_Options],
) -> Summary: ...


@overload
def build(
    recipe: PathLike, out: PathLike | None = None, *, dry_run: bool, **options: Unpack[_Options]
) -> Summary | Estimate: ...


def build(
    recipe: PathLike,
    out: PathLike | None = None,
    *,
    data: PathLike | None = None,
    subjects: str | int | Iterable[str | int] | None = None,
    labels: str | Iterable[str] | None = None,
    set: Mapping[str, object] | Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    report: bool = True,
    strict: bool = False,
    replay: PathLike | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> Summary | Estimate:
    """Build a dataset folder that `datasets.load_dataset` reads, and return its summary.

    Args:
        recipe: A YAML file, or the name of a built-in recipe.
        out: The dataset folder; `clean-mi/<name>` by default.
        data: A local copy of the source. It is only read, and nothing is downloaded.
        subjects: Such as `"1-16,42"` or `[1, 2]`; all by default.
        labels: The classes to build; all by default.
        set: Changes to the recipe, as `{"cleaning.bandpass.low": 4}` or `["curation=none"]`.
        workers: How many processes clean at once; one for each core by default.
        scheduler: A Dask scheduler's address. Its workers clean, in place of local processes.
        cache: Where cleaned units and downloads are kept.
        report: False leaves out whatever serves only the report.
        strict: Fail on a broken recording instead of dropping it; in a replay, on a mismatch.
        replay: A release whose curation and splits to apply: a folder, or `ORG/NAME[@revision]`.
            Give it as `recipe` too, to use its recipe. The summary's `replay` has the verdict.
        dry_run: Return an estimate of the files, download and disk, and write nothing.
        progress: Called with a stage's name, the items done and their total.

    Raises:
        InputError: The recipe, an argument or the data is wrong. The folder is unchanged.
        BuildError: A passing fault. The folder is unchanged, and the next build resumes.
    """
    check_workers(workers, scheduler)
    with explaining_system_faults("dataset", "build"):
        chosen = partial(chosen_recipe, changes=set, data=data, subjects=subjects, labels=labels)
        if replay is None:
            loaded, request = chosen(recipe), None
        else:
            from mibuilder.pipeline.replay_request import replay_request

            request = replay_request(recipe, replay, chosen, partial(dataset_folder, out=out))
            loaded = request.to_plan
        folder = dataset_folder(loaded, out)
        store = Cache.at(cache)
        plan = replace(make_plan(loaded, store.downloads), with_report=report)
        check_places(folder, store)
        if dry_run:
            expected = estimate(replace(plan, units=probe_rates(plan.units)), folder)
            return replace(expected, release=request.release.title) if request else expected
        with ExitStack() as held:
            return _run(plan, folder, store, workers, scheduler, strict, progress, request, held)


def chosen_recipe(
    recipe: PathLike | Mapping[str, object],
    changes: Mapping[str, object] | Sequence[str],
    data: PathLike | None,
    subjects: str | int | Iterable[str | int] | None,
    labels: str | Iterable[str] | None,
    curates: bool = True,
) -> Recipe:
    return load_recipe(
        recipe,
        overrides=changes,
        data=None if data is None else Path(data),
        subjects=_commas(subjects),
        labels=_commas(labels),
        curates=curates,
    )


def dataset_folder(recipe: Recipe, out: PathLike | None) -> Path:
    return Path(ORGANISATION, recipe.header.name) if out is None else expanded(out)


def unit_keys(plan: Plan, inputs: Inputs) -> list[str]:
    return [unit.key(inputs.hashes, fingerprint(CLEANING_CODE)) for unit in plan.units]


def build_key(plan: Plan, keys: Sequence[str]) -> str:
    return sha256_of_json(
        [
            keys,
            plan.recipe.resolved(),
            plan.splits,
            [step.version for step in plan.curation],
            plug_ins(plan.curation),
            plan.decisions,
            plan.ignored_files,
            plan.with_report,
            fingerprint(),
        ]
    )


def beside(plan: Plan, out: Path) -> Plan:
    """Return the plan without the dataset's own files among those that it ignores."""
    return replace(plan, ignored_files=max(0, plan.ignored_files - _own_files(plan, out)))


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Use 1 or more.")
    if scheduler is None:
        return
    if workers is not None:
        raise InputError(
            "--workers counts processes on this machine, but with --scheduler the cluster's "
            "workers clean. Leave one of the two out."
        )
    from mibuilder.pipeline.cluster import check_scheduler

    check_scheduler(scheduler)


def runner_for(
    plan: Plan,
    cache: Cache,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    curates: bool = False,
) -> "Runner":
    if scheduler is None:
        from mibuilder.pipeline.workers import Processes

        return Processes(workers or _cores())
    from mibuilder.pipeline.cluster import Cluster

    used = [placed.item for placed in plan.recipe.sources]
    steps = [placed.item for placed in plan.recipe.cleaning.steps]
    return Cluster(scheduler, cache, [*used, *steps, *(plan.curation if curates else ())], progress)


def _run(
    plan: Plan,
    out: Path,
    cache: Cache,
    workers: int | None,
    scheduler: str | None,
    strict: bool,
    progress: Progress | None,
    request: "Request | None",
    held: ExitStack,
) -> Summary:
    recover(out)
    # A scratch folder keeps the cache from being cleared. An unchanged local rebuild needs none.
    if any(placed.item.path is None for placed in plan.recipe.sources):
        held.enter_context(cache.scratch())
    plan = beside(download_inputs(plan, cache, progress), out)
    inputs = gather_inputs(plan, cache, progress)
    replaying = request.matched(plan, inputs, strict) if request else None
    if replaying:
        plan, inputs = replaying.narrowed(plan, inputs)
    keys = unit_keys(plan, inputs)
    key = build_key(plan, keys)
    if replaying:
        key = sha256_of_json([key, replaying.identity])
    if record := current_record(out, key, cache.file_hash):
        if strict:
            refuse_imperfect(record)
        return Summary.of(out, record)

    # Imported only now, since Arrow takes half as long to load as an unchanged rebuild runs.
    from mibuilder.pipeline.assembling import clean_units, write_dataset

    held.enter_context(cache.scratch())
    runner = runner_for(plan, cache, workers, scheduler, progress)
    units, cleaned = clean_units(plan, keys, inputs, cache, runner, progress)
    record = write_dataset(plan, units, inputs, out, key, strict, cache, progress, None, replaying)
    # So that an unchanged rebuild need not read the corpus. `verify` always does.
    for names in record.configs["unpruned"].values():
        for name in names:
            cache.vouch(out / name, record.outputs[name])
    return Summary.of(out, record, cleaned)


def _own_files(plan: Plan, out: Path) -> int:
    """Count the files of an earlier build that a source came across among its recordings."""
    real = out.resolve()
    roots = [placed.item.path.resolve() for placed in plan.recipe.sources if placed.item.path]
    below = [real.relative_to(root).parts for root in roots if real.is_relative_to(root)]
    visits = sum(not any(part.startswith(".") for part in parts) for parts in below)
    return visits and visits * len(files_in(real))


def check_places(out: Path, cache: Cache) -> None:
    if cache.root.resolve().is_relative_to(out.resolve()):
        raise InputError(f"The cache {cache.root} lies inside {out}. Choose another with --cache.")
    require_replaceable(out)
    require_writable(cache.root, "Choose another folder with --cache")


def _commas(given: str | int | Iterable[str | int] | None) -> str | None:
    if given is None:
        return None
    if isinstance(given, str) or not isinstance(given, Iterable):
        return str(given)
    names = list(map(str, islice(given, MAX_VALUES + 1)))
    if len(names) > MAX_VALUES:
        raise InputError(f"Over {MAX_VALUES:,} subjects or labels are listed. Use fewer.")
    return ",".join(names)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
