"""A worker's job: clean one unit and put it in the cache. No signal returns to the parent."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, BuildError, some
from mibuilder.core.records import Row, Shape, Trials
from mibuilder.core.unit.cleaned import COVARIANCES, SHARD, CleanedUnit, Ledger
from mibuilder.dsp.covariance import covariances
from mibuilder.pipeline.cache.dependencies import Code
from mibuilder.pipeline.cache.store import Cache, shared_part, stamp
from mibuilder.pipeline.executors.local import single_threaded
from mibuilder.pipeline.worker.overview import Sampler
from mibuilder.pipeline.worker.stream import clean
from mibuilder.pipeline.worker.summaries import Summariser
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.store.accounts import require_balanced
from mibuilder.store.parquet import write_shard


@dataclass
class Job:
    unit: Unit
    key: str
    stamps: Mapping[Path, str]
    """Each input file's `stamp` at the time when it was hashed for the key."""
    cache: Cache
    scratch: Path
    code: Code = field(init=False)

    def __post_init__(self) -> None:
        self.code = self.unit.code()  # done in the parent, since a worker may lack the plug-ins

    @property
    def reads(self) -> Iterable[Path]:
        return self.stamps.keys()

    def __str__(self) -> str:
        origins = (self.unit.source.origin(entry) for entry in self.unit.entries)
        return f"the cleaning of {some((origin.recording for origin in origins), 3)}"

    def __call__(self) -> None:
        folder = self.scratch / f"{self.key}-{os.urandom(4).hex()}"
        folder.mkdir()
        log, shapes, stored = DecisionLog(), list[Shape](), list[Row]()
        self.unit.cleaning.load()
        sampler = Sampler(self.unit, folder)
        try:
            with single_threaded(self.unit.source.engine):
                cleaned = clean(self.unit, log, folder, Summariser(folder), sampler)
                batches = _noted(sampler.stored(cleaned), shapes, stored, folder)
                write_shard(folder / SHARD, batches, self.unit.classes, self.unit.columns)
        except BrokenRecording as fault:
            raise BuildError(
                f"One of {', '.join(self.unit.paths)} could be read once but not again "
                f"({fault.detail}). Build again."
            ) from fault
        for path, before in self.stamps.items():
            if shared_part(stamp(path)) != shared_part(before):
                raise BuildError(
                    f"{path} changed while it was read. Build again when it is complete."
                )
        # Checked before caching, or a bad result would stay in the cache after the bug is fixed.
        require_balanced(Ledger(log.found, stored, log.decisions, log.scores))
        sampler.overview.write(folder)
        CleanedUnit.write(folder, log, stored, shapes[0] if shapes else None, self.code)
        self.cache.put(self.key, folder)


def _noted(
    batches: Iterable[Trials], shapes: list[Shape], stored: list[Row], folder: Path
) -> Iterator[Trials]:
    """Pass the batches on, and record their shape, rows and covariances for the parent process."""
    for trials in batches:
        shapes[:] = shapes or [trials.shape]
        shapes[0].require_same(trials.shape)
        if not np.isfinite(trials.signal).all():
            raise BuildError(
                f"Cleaning {trials.origin.recording} gave values that are not finite. "
                "A step has a bug; please report it."
            )
        stored += trials.rows
        if trials.rows[0].label:
            with (folder / COVARIANCES).open("ab") as file:
                file.write(covariances(trials.signal).astype("<f8").tobytes())
        yield trials
