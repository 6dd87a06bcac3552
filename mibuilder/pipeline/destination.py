"""Choosing the dataset folder, and keeping it apart from the cache and the input recordings."""

from dataclasses import replace
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.core.files import expanded
from mibuilder.core.scratch import require_writable
from mibuilder.core.settings import PathLike
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.plan import Plan
from mibuilder.recipe.model import Recipe
from mibuilder.store.folder import files_in, require_replaceable

ORGANISATION = "clean-mi"


def dataset_folder(recipe: Recipe, out: PathLike | None) -> Path:
    return Path(ORGANISATION, recipe.header.name) if out is None else expanded(out)


def check_places(out: Path, cache: Cache) -> None:
    if cache.root.resolve().is_relative_to(out.resolve()):
        raise InputError(f"The cache {cache.root} lies inside {out}. Choose another with --cache.")
    require_replaceable(out)
    require_writable(cache.root, "Choose another folder with --cache")


def beside(plan: Plan, out: Path) -> Plan:
    """Return the plan with an earlier build's files left out of its count of ignored files."""
    return replace(plan, ignored_files=max(0, plan.ignored_files - _own_files(plan, out)))


def _own_files(plan: Plan, out: Path) -> int:
    """Count the files in `out` that sources listed because `out` is inside their data folder."""
    real = out.resolve()
    roots = [placed.item.path.resolve() for placed in plan.recipe.sources if placed.item.path]
    below = [real.relative_to(root).parts for root in roots if real.is_relative_to(root)]
    visits = sum(not any(part.startswith(".") for part in parts) for parts in below)
    return visits and visits * len(files_in(real))
