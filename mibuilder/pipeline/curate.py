"""The curation stage: deciding which of the cleaned rows to exclude."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from mibuilder.core.arrays import Samples
from mibuilder.core.progress import Progress
from mibuilder.core.threads import cores
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.curation.base import CurationStep
from mibuilder.curation.corpus import Corpus, CurationLog, Workplace
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.fetch import Inputs
from mibuilder.pipeline.plan import Plan
from mibuilder.recipe.model import Recipe
from mibuilder.store.record import BuildRecord

_MOST_THREADS = 4  # more would only wait for the GIL, and each keeps a subject in memory


class Curator(Protocol):
    """Where a build's decisions come from: its recipe's curation steps, or a replayed release."""

    @property
    def recipe(self) -> Recipe:
        """The recipe to build."""

    @property
    def title(self) -> str:
        """The name and version of the replayed release; empty if this is not a replay."""

    def narrow(self, plan: Plan, inputs: Inputs, strict: bool) -> tuple[Plan, Inputs]:
        """Restrict the plan and its inputs to the recordings that this curator can decide on."""

    def key(self, build_key: str) -> str:
        """Return the build's cache key, extended by whatever else the decisions depend on."""

    def decide(self, plan: Plan, units: Sequence[CleanedUnit], context: Context) -> CurationLog: ...

    def complete(self, record: BuildRecord, folder: Path) -> None:
        """Add the curator's own fields to the record, after the tables are written to `folder`."""


@dataclass(frozen=True)
class RecipeCurator:
    recipe: Recipe
    title: str = ""

    def narrow(self, plan: Plan, inputs: Inputs, strict: bool) -> tuple[Plan, Inputs]:
        return plan, inputs

    def key(self, build_key: str) -> str:
        return build_key

    def decide(self, plan: Plan, units: Sequence[CleanedUnit], context: Context) -> CurationLog:
        threads = min(context.workers or cores(), _MOST_THREADS)
        return curate(plan.curation, units, plan.splits, context.cache, context.progress, threads)

    def complete(self, record: BuildRecord, folder: Path) -> None:
        pass


def curate(
    steps: Sequence[CurationStep],
    units: Sequence[CleanedUnit],
    splits: Mapping[str, str],
    cache: Cache,
    progress: Progress | None = None,
    threads: int = 1,
) -> CurationLog:
    from mibuilder.pipeline.executors.local import single_threaded

    log = CurationLog()
    with cache.scratch() as scratch:
        corpus = Corpus(units, splits, Workplace(_signals, scratch, progress), threads)
        for step in steps:
            with single_threaded(step.engine):
                step.apply(corpus, log.at(step.name))
    return log


def _signals(shard: Path) -> Iterator[Samples]:
    from mibuilder.store.parquet import read_signals

    return (signals for signals, _ in read_signals([shard], []))
