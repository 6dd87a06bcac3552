"""The options that all stages of one build share."""

from dataclasses import dataclass
from pathlib import Path

from mibuilder.core.progress import Progress
from mibuilder.pipeline.cache.store import Cache


@dataclass(frozen=True)
class Context:
    out: Path
    cache: Cache
    workers: int | None
    scheduler: str | None
    strict: bool
    progress: Progress | None
