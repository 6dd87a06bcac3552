"""Build clean, harmonised EEG datasets, with a record of why each removed trial was removed.

The names listed here are the public interface. Each is imported on first use, which keeps
`mibuilder --help` fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mibuilder.bridges.api import to_arrays, to_braindecode, to_epochs, to_loader, to_moabb
    from mibuilder.core.errors import BuildError, InputError, MibuilderError
    from mibuilder.decoding.estimator import Model, load_model
    from mibuilder.decoding.predict import Prediction, predict
    from mibuilder.decoding.train import Trained, train
    from mibuilder.drafting.api import Draft, init
    from mibuilder.evaluation.api import evaluate
    from mibuilder.evaluation.result import Evaluation
    from mibuilder.hub.api import Published, publish
    from mibuilder.pipeline.build import build
    from mibuilder.pipeline.cache.maintenance import CacheContents, clear_cache, list_cache
    from mibuilder.pipeline.dry_run import Estimate
    from mibuilder.recipe.listing import list_recipes, list_sources, list_steps, recipe_schema
    from mibuilder.report.api import diff, inspect, verify
    from mibuilder.report.history import Story
    from mibuilder.report.summary import Summary
    from mibuilder.server.api import serve
    from mibuilder.store.diff import Difference

__version__ = "0.2.0"
__all__ = [
    "BuildError",
    "CacheContents",
    "Difference",
    "Draft",
    "Estimate",
    "Evaluation",
    "InputError",
    "MibuilderError",
    "Model",
    "Prediction",
    "Published",
    "Story",
    "Summary",
    "Trained",
    "build",
    "clear_cache",
    "diff",
    "evaluate",
    "init",
    "inspect",
    "list_cache",
    "list_recipes",
    "list_sources",
    "list_steps",
    "load_model",
    "predict",
    "publish",
    "recipe_schema",
    "serve",
    "to_arrays",
    "to_braindecode",
    "to_epochs",
    "to_loader",
    "to_moabb",
    "train",
    "verify",
]

_MODULES = {
    "bridges.api": ("to_arrays", "to_braindecode", "to_epochs", "to_loader", "to_moabb"),
    "core.errors": ("BuildError", "InputError", "MibuilderError"),
    "decoding.estimator": ("Model", "load_model"),
    "decoding.predict": ("Prediction", "predict"),
    "decoding.train": ("Trained", "train"),
    "drafting.api": ("Draft", "init"),
    "evaluation.api": ("evaluate",),
    "evaluation.result": ("Evaluation",),
    "hub.api": ("Published", "publish"),
    "server.api": ("serve",),
    "pipeline.build": ("build",),
    "pipeline.cache.maintenance": ("CacheContents", "clear_cache", "list_cache"),
    "pipeline.dry_run": ("Estimate",),
    "recipe.listing": ("list_recipes", "list_sources", "list_steps", "recipe_schema"),
    "report.api": ("diff", "inspect", "verify"),
    "report.history": ("Story",),
    "report.summary": ("Summary",),
    "store.diff": ("Difference",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
