"""Read a recipe, apply the command-line options to it, and check that it can work."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from mibuilder.core.errors import InputError, nearest, suggest
from mibuilder.core.files import expanded
from mibuilder.core.settings import PathLike
from mibuilder.recipe.builtin import built_in, expand_steps, keep_applicable
from mibuilder.recipe.description import redescribed
from mibuilder.recipe.model import Cleaning, Header, Recipe
from mibuilder.recipe.overrides import Overrides, override, parse_overrides
from mibuilder.recipe.sources import expand_sources, sources_of
from mibuilder.recipe.splits import Splits
from mibuilder.recipe.steps import steps_of
from mibuilder.recipe.validation import Placed, validated
from mibuilder.recipe.yaml.cleanup import visible
from mibuilder.recipe.yaml.nodes import MAX_VALUES, Node, node_of, read_yaml, shortened
from mibuilder.recipe.yaml.spelling import respell_keys, spelt
from mibuilder.sources.base import Source

_STAGES = ("cleaning", "curation")
_SECTIONS = ("source", "sources", *_STAGES, "splits")
Subjects = str | int | Iterable[str | int]
Labels = str | Iterable[str]
Changes = Mapping[str, object] | Sequence[str]


def load_recipe(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    *,
    overrides: Overrides = (),
    data: Path | None = None,
    subjects: str | None = None,
    labels: str | None = None,
    curates: bool = True,
) -> Recipe:
    """Load a recipe from a file, a built-in name or a resolved mapping.

    With `curates=False` the curation will not be run, so it is not checked against the data.
    """
    if isinstance(recipe, Mapping):
        root, folder = node_of(recipe, "the release's recipe"), Path()
    else:
        path, shown = _locate(os.fspath(recipe))
        root, folder = read_yaml(path, shown), path.parent
    loaded = _recipe(root, folder, overrides, data, subjects, labels, curates)
    if (overrides or labels) and not isinstance(recipe, Mapping) and path in built_in().values():
        return redescribed(loaded, load_recipe(path, curates=False))
    return loaded


def stored_recipe(resolved: Mapping[str, Any], shown: str) -> Recipe:
    """Return the recipe that is stored in a dataset or a checkpoint."""
    return _recipe(node_of(resolved, shown), Path(), (), None, None, None, curates=False)


def _recipe(
    root: Node,
    folder: Path,
    overrides: Overrides,
    data: Path | None,
    subjects: str | None,
    labels: str | None,
    curates: bool,
) -> Recipe:
    if not isinstance(root.value, dict):
        raise root.error(
            "a recipe needs the keys name, source and cleaning. To draft one, run `mibuilder "
            "init FOLDER`."
        )
    sections = root.value
    _normalise(root)
    for path, value in parse_overrides(overrides):
        override(root, path, value)
        _normalise(root)
    if labels is not None:
        sections["labels"] = Node(visible(labels), f"--labels {shortened(labels)}")

    header = validated(Header, root, "", _SECTIONS)
    engine = header.item.engine
    splits = sections.get("splits", Node(None, root.place))
    if splits.value is not None and splits.is_none:
        splits = Node({"validation": Node("0", splits.place), "test": Node("0", splits.place)}, "")

    sources = sources_of(root, folder, engine, data, subjects)
    keep_applicable(sections["cleaning"], all(placed.item.facts.labels for placed in sources))
    loaded = Recipe(
        _with_known_labels(header, sources),
        sources,
        Cleaning(steps_of(sections["cleaning"], "cleaning", engine)),
        steps_of(sections["curation"], "curation", engine),
        validated(Splits, splits, "splits"),
    )
    _check_labels(loaded)
    _check_steps(loaded if curates else replace(loaded, curation=[]), sections["cleaning"])
    if curates:
        _check_caps(loaded)
    return loaded


def _locate(recipe: str) -> tuple[Path, str]:
    known, path = built_in(), expanded(recipe)
    # Unlike Path's methods, these do not raise an error for a name that is too long.
    is_there, is_folder = os.path.exists(path), os.path.isdir(path)  # noqa: PTH110, PTH112
    if is_there and not is_folder:
        return path, recipe
    if (name := spelt(recipe, known)) in known:
        return known[name], f"recipe {name}"
    if is_folder:
        raise InputError(
            f"{recipe} is a folder, not a recipe. If it has your own recordings, draft a recipe "
            "with `mibuilder init`. If it is a copy of a public source, name that source's recipe, "
            "and give the folder as --data."
        )
    close = nearest(path.stem, list(known))
    raise InputError(
        f"{shortened(recipe)} is neither a file nor a built-in recipe. "
        + (f"Did you mean '{close}'? " if close else "")
        + "`mibuilder list recipes` lists them."
    )


def _normalise(root: Node) -> None:
    """Expand the short forms of steps and sources, so that --set can address their keys."""
    respell_keys(root, [*Header.model_fields, *_SECTIONS])
    assert isinstance(root.value, dict)
    for stage in _STAGES:
        expand_steps(root.value.setdefault(stage, Node(None, root.place)), stage)
    expand_sources(root)


def _with_known_labels(header: Placed[Header], sources: list[Placed[Source]]) -> Header:
    offered = dict.fromkeys(label for p in sources for label in p.item.facts.labels)
    titles = ", ".join(placed.item.title for placed in sources)
    labels = tuple(spelt(label, offered) for label in dict.fromkeys(header.item.labels or ()))
    for label in labels:
        if label not in offered:
            problem = f"has '{label}', which is not a class of {titles}. {suggest(label, offered)}"
            raise header.blame("labels", problem)
    return header.item.model_copy(update={"labels": labels or None})


def _check_labels(recipe: Recipe) -> None:
    for placed in recipe.sources:
        if recipe.header.labels and not recipe.labels_of(placed.item):
            raise placed.node.error(
                f"{placed.item.title} has none of the chosen labels. Remove it, or choose from: "
                f"{', '.join(placed.item.facts.labels) or 'none'}."
            )


def _check_caps(recipe: Recipe) -> None:
    """Reject a pool whose sources have different numbers of channels, before any download."""
    sources = [placed.item for placed in recipe.sources]
    caps = {recipe.layout_of(source).channels or 0: source.title for source in sources}
    caps.pop(0, None)
    steps = [placed for placed in recipe.cleaning.steps if placed.item.name == "channels"]
    if len(caps) > 1 and steps:
        (one, first), (other, second), *_ = caps.items()
        raise steps[-1].blame(
            "template",
            f"keeps each source's own electrodes, but {first} has {one} and {second} has {other}. "
            "Set `cleaning.channels.template` to a template for all of them, such as mi45.",
        )


def _check_steps(recipe: Recipe, cleaning: Node) -> None:
    for placed in recipe.sources:
        layout = recipe.layout_of(placed.item)
        if layout.kind == "recordings":
            raise cleaning.error(
                "cleaning must cut the recordings into trials or windows. Add a `trials` or "
                "`windows` step, or write `cleaning: clean-mi@1`."
            )
        for curation in recipe.curation:
            with curation.blaming() as step:
                step.plan(layout)


def chosen_recipe(
    recipe: PathLike | Mapping[str, object],
    changes: Changes,
    data: PathLike | None,
    subjects: Subjects | None,
    labels: Labels | None,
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


def _commas(given: Subjects | None) -> str | None:
    if given is None:
        return None
    if isinstance(given, str) or not isinstance(given, Iterable):
        return str(given)
    names = list(map(str, islice(given, MAX_VALUES + 1)))
    if len(names) > MAX_VALUES:
        raise InputError(f"Over {MAX_VALUES:,} subjects or labels are listed. Use fewer.")
    return ",".join(names)
