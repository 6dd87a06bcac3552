"""Reading the recipes that earlier versions stored in datasets, releases and checkpoints."""

import copy
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from mibuilder.core.errors import InputError, SettingError
from mibuilder.core.settings import Options
from mibuilder.recipe.model import Header, Recipe
from mibuilder.recipe.splits import Splits
from mibuilder.recipe.steps import REGISTRIES
from mibuilder.sources.base import SOURCES


def sources_in(recipe: Mapping[str, Any]) -> list[dict[str, Any]]:
    return list(recipe["sources"]) if "sources" in recipe else [recipe["source"]]


def with_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored recipe with the keys that have been added since, each at its default."""
    recipe = copy.deepcopy(dict(stored))
    _fill(recipe, Header)
    _fill(recipe["splits"], Splits)
    for settings in sources_in(recipe):
        if source := SOURCES.get(settings["name"]):
            _fill(settings, source, source.local_keys)
    for stage, registry in REGISTRIES.items():
        for name, settings in (item for step in recipe[stage] for item in step.items()):
            if kind := registry.get(name):
                versions = kind.versions()
                if step := versions.get(settings.get("version", min(versions))):
                    _fill(settings, step)
    return recipe


def _fill(settings: dict[str, Any], kind: type[Options], leave_out: tuple[str, ...] = ()) -> None:
    try:
        full = kind.model_validate({k: v for k, v in settings.items() if k in kind.model_fields})
    except (ValidationError, SettingError):
        return  # e.g. a list that a release withholds; the settings are then compared as stored
    _add_missing(settings, full.model_dump(mode="json", exclude=set(leave_out)))


def _add_missing(stored: dict[str, Any], full: Mapping[str, Any]) -> None:
    for key, value in full.items():
        if isinstance(own := stored.setdefault(key, value), dict) and isinstance(value, dict):
            _add_missing(own, value)


def require_step_versions(recipe: Recipe, versions: Mapping[str, int], place: str) -> None:
    """Raise InputError if a step's version differs from the one that `place` was made with."""
    for step in (placed.item for placed in recipe.cleaning.steps):
        # A step with several versions has its version in the recipe, so it needs no check.
        if len(step.versions()) == 1 and versions.get(step.name) != step.version:
            raise InputError(
                f"{place} was made with version {versions.get(step.name)} of the step "
                f"{step.name}, but version {step.version} is installed. Install the version of "
                "the step's package that is listed under `packages` in its JSON file "
                "(build.json, release.json or config.json)."
            )
