"""The cleaning stage: run one job for each unit of work that is not in the cache yet."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mibuilder.core.progress import counter
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.executors.choice import runner_for
from mibuilder.pipeline.fetch import Inputs, in_threads
from mibuilder.pipeline.plan import Plan, probe_rates
from mibuilder.pipeline.worker.job import Job
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.report.pages import load_report


def clean_units(
    plan: Plan, keys: Sequence[str], inputs: Inputs, context: Context
) -> tuple[list[CleanedUnit], int]:
    """Return all the cleaned units, and how many of them were not in the cache."""
    cache = context.cache
    with cache.scratch() as scratch:
        cached = in_threads(lambda key: cache.get(key, scratch), keys, lambda: None)
        jobs = [
            _job(unit, key, inputs, cache, scratch)
            for unit, key, found in zip(plan.units, keys, cached, strict=True)
            if found is None
        ]
        probe_rates([job.unit for job in jobs])
        if jobs:
            plan.recipe.cleaning.load()  # load it once here, so that forked workers inherit it
        advance = counter(context.progress, "Cleaning", len(jobs))

        def on_done() -> None:
            advance()
            if plan.with_report:
                load_report()  # this process is idle anyway while the workers clean

        runner_for(plan, context, to_clean=[job.unit for job in jobs]).run(jobs, on_done)
    pairs = zip(keys, cached, strict=True)
    units = [found or cache.just_put(key) for key, found in pairs]
    shapes = [unit.shape for unit in units if unit.shape]
    for shape in shapes:
        shapes[0].require_same(shape)
    return units, len(jobs)


def _job(unit: Unit, key: str, inputs: Inputs, cache: Cache, scratch: Path) -> Job:
    # The paths are made absolute because a cluster's workers have other working directories.
    paths = {file: path.absolute() for file, path in unit.paths.items()}
    stamps = {path.absolute(): inputs.stamps[path] for path in unit.paths.values()}
    return Job(replace(unit, paths=paths), key, stamps, cache, scratch)
