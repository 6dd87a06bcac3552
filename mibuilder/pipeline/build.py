"""`mibuilder.build`, which runs the five stages: plan, fetch, clean, curate and write."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Literal, TypedDict, Unpack, overload

from mibuilder.core.errors import ChannelOrderError, explaining_system_faults
from mibuilder.core.progress import Progress
from mibuilder.core.settings import PathLike
from mibuilder.pipeline.cache.keys import build_key, unit_keys
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.channel_order import in_one_order
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.curate import Curator, RecipeCurator
from mibuilder.pipeline.destination import check_places, dataset_folder
from mibuilder.pipeline.dry_run import Estimate, estimate
from mibuilder.pipeline.executors.choice import check_workers
from mibuilder.pipeline.fetch import fetch
from mibuilder.pipeline.outcomes import refuse_imperfect
from mibuilder.pipeline.plan import Plan, make_plan, probe_rates
from mibuilder.recipe.loading import Changes, Labels, Subjects, chosen_recipe
from mibuilder.report.summary import Summary, summary_of
from mibuilder.store.folder import current_record, recover


class _Options(TypedDict, total=False):
    data: PathLike | None
    subjects: Subjects | None
    labels: Labels | None
    set: Changes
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
    subjects: Subjects | None = None,
    labels: Labels | None = None,
    set: Changes = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    report: bool = True,
    strict: bool = False,
    replay: PathLike | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> Summary | Estimate:
    """Build a dataset folder that `datasets.load_dataset` can read.

    Args:
        recipe: A YAML file, or the name of a built-in recipe.
        out: The dataset folder to write; `clean-mi/<name>` by default.
        data: A folder with your own copy of the source's files. It is only read, and nothing is
            downloaded.
        subjects: The subjects to build, such as `"1-16,42"` or `[1, 2]`; all by default.
        labels: The classes to build, such as `["left_hand", "right_hand"]`; all by default.
        set: Changes to the recipe, as `{"cleaning.bandpass.low": 4}` or `["curation=none"]`.
        workers: How many processes clean at once; by default one for each core, if memory allows.
        scheduler: The address of a Dask scheduler, whose workers then do the cleaning.
        cache: The folder for cleaned recordings and downloads; by default `$MIBUILDER_CACHE`, or
            `~/.cache/mibuilder`.
        report: Whether to write the HTML report and the figures of the dataset card.
        strict: Fail on a broken recording instead of dropping it. With `replay`, also fail if the
            result differs from the release.
        replay: A published dataset to reproduce from your own files, using its curation decisions
            and splits. It is a folder, or `ORG/NAME[@revision]` on the Hub. Pass it as `recipe`
            too, to use its recipe.
        dry_run: Only estimate the download, disk space and memory needed. Nothing is written.
        progress: A function called as `progress(stage, done, total)` while the build runs.

    Returns:
        The dataset's `Summary`, or an `Estimate` if `dry_run` is true. After a replay,
        `Summary.replay` says whether the result matches the release.

    Raises:
        InputError: The recipe, an argument or the data is wrong. The folder is unchanged.
        BuildError: A download, the disk or a worker failed. The folder is unchanged, and the next
            build continues from the cache.
    """
    check_workers(workers, scheduler)
    with explaining_system_faults("dataset", "build"):
        chosen = partial(chosen_recipe, changes=set, data=data, subjects=subjects, labels=labels)
        curator: Curator
        if replay is None:
            curator = RecipeCurator(chosen(recipe))
        else:
            from mibuilder.replay.request import replay_curator

            curator = replay_curator(recipe, replay, chosen, partial(dataset_folder, out=out))
        folder = dataset_folder(curator.recipe, out)
        context = Context(folder, Cache.at(cache), workers, scheduler, strict, progress)
        plan = replace(make_plan(curator.recipe, context.cache.downloads), with_report=report)
        check_places(folder, context.cache)
        if dry_run:
            expected = estimate(replace(plan, units=probe_rates(plan.units)), folder)
            return replace(expected, _release=curator.title)
        recover(folder)
        # While a scratch folder exists, `cache clear` cannot delete the build's downloads.
        downloads = any(placed.item.path is None for placed in plan.recipe.sources)
        with context.cache.scratch() if downloads else nullcontext():
            try:
                return _run(plan, curator, context)
            except ChannelOrderError as error:
                if not (ordered := in_one_order(plan, error.channels)):
                    raise
            return _run(ordered, curator, context)


def _run(plan: Plan, curator: Curator, context: Context) -> Summary:
    plan, inputs = curator.narrow(*fetch(plan, context), context.strict)
    keys = unit_keys(plan, inputs)
    key = curator.key(build_key(plan, keys))
    if record := current_record(context.out, key, context.cache.file_hash):
        if context.strict:
            refuse_imperfect(record)
        return summary_of(context.out, record)

    # Imported late, so that a rebuild with nothing to do does not wait for Arrow to load.
    from mibuilder.pipeline.clean import clean_units
    from mibuilder.pipeline.write import Results, write_dataset

    with context.cache.scratch():
        units, cleaned = clean_units(plan, keys, inputs, context)
        log = curator.decide(plan, units, context)
        record, changes = write_dataset(Results(plan, inputs, key, units, log), curator, context)
    return summary_of(context.out, record, cleaned, changes)
