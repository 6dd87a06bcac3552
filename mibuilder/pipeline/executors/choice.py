"""The choice between local processes and a cluster. Neither is imported before it is needed."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mibuilder.core.errors import InputError
from mibuilder.core.formatting import counted, size
from mibuilder.core.settings import Named
from mibuilder.core.threads import cores
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.executors.memory import free_bytes, worker_bytes
from mibuilder.pipeline.plan import Plan
from mibuilder.pipeline.worker.unit import Unit

if TYPE_CHECKING:
    from mibuilder.pipeline.executors.local import Runner

_LOG = logging.getLogger(__name__)


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Use 1 or more.")
    if scheduler is None:
        return
    if workers is not None:
        raise InputError(
            "--workers sets the number of processes on this machine, but with --scheduler the "
            "cluster's workers do the cleaning. Leave one of the two out."
        )
    from mibuilder.pipeline.executors.dask.scheduler import check_scheduler

    check_scheduler(scheduler)


def runner_for(
    plan: Plan, context: Context, curates: bool = False, to_clean: Sequence[Unit] = ()
) -> "Runner":
    if context.scheduler is None:
        from mibuilder.pipeline.executors.local import Processes

        return Processes(context.workers or _default_workers(to_clean))
    from mibuilder.pipeline.executors.dask.cluster import Cluster

    used = [placed.item for placed in plan.recipe.sources]
    steps: list[Named] = [placed.item for placed in plan.recipe.cleaning.steps]
    steps += plan.curation if curates else ()
    return Cluster(context.scheduler, context.cache, [*used, *steps], context.progress)


def _default_workers(units: Sequence[Unit]) -> int:
    """Return one worker per core, or fewer with a warning if there is too little free memory."""
    if not units:
        return cores()
    wanted, need, free = min(cores(), len(units)), worker_bytes(units), free_bytes()
    if free < need:
        _LOG.warning(
            f"A worker may need {size(need)} of memory, and only {size(free)} is free. Trying with "
            "one. If the build is killed, free some memory and build again, which resumes."
        )
    elif free < need * wanted:
        _LOG.warning(
            f"Cleaning with {counted(free // need, 'worker')} on {cores()} cores, since each may "
            f"need {size(need)} of memory and {size(free)} is free. --workers sets another number."
        )
    return max(1, min(wanted, free // need))
