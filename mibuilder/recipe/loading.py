"""Reading a recipe, applying the command line to it, and refusing it if it cannot work."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import yaml

from mibuilder.core.errors import InputError, suggest
from mibuilder.core.options import Engine, Named
from mibuilder.core.registry import Registry
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.recipe.builtin import built_in, expand_steps, keep_applicable
from mibuilder.recipe.model import Cleaning, Header, Recipe
from mibuilder.recipe.nodes import Node, parse_yaml, read_yaml
from mibuilder.recipe.overrides import override, parse_override
from mibuilder.recipe.splits import Splits
from mibuilder.recipe.validation import Placed, validated
from mibuilder.sources.base import SOURCES, Source
from mibuilder.steps.base import STEPS

T = TypeVar("T", bound=Named)
_STAGES = ("cleaning", "curation")
_SECTIONS = ("source", "sources", *_STAGES, "splits")


def load_recipe(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    *,
    overrides: Sequence[str] = (),
    data: Path | None = None,
    subjects: str | None = None,
    labels: str | None = None,
    curates: bool = True,
) -> Recipe:
    """Read a recipe, or take a resolved one. Unless it `curates`, its curation need not run."""
    if isinstance(recipe, Mapping):
        root, folder = _parsed(recipe, "the release's recipe"), Path()
    else:
        path, shown = _locate(os.fspath(recipe))
        root, folder = read_yaml(path, shown), path.parent
    return _recipe(root, folder, overrides, data, subjects, labels, curates)


def stored_recipe(resolved: Mapping[str, Any], shown: str) -> Recipe:
    """Return the recipe that a dataset or a checkpoint holds."""
    return _recipe(_parsed(resolved, shown), Path(), (), None, None, None, curates=False)


def _parsed(resolved: Mapping[str, Any], shown: str) -> Node:
    return parse_yaml(yaml.safe_dump(resolved, sort_keys=False), shown, with_lines=False)


def _recipe(
    root: Node,
    folder: Path,
    overrides: Sequence[str],
    data: Path | None,
    subjects: str | None,
    labels: str | None,
    curates: bool,
) -> Recipe:
    if not isinstance(root.value, dict):
        raise root.error("a recipe needs the keys name, source and cleaning. See docs/recipes.md.")
    sections = root.value
    _normalise(sections, root.place)
    for text in overrides:
        override(root, *parse_override(text))
        _normalise(sections, root.place)
    if labels is not None:
        sections["labels"] = Node(labels, f"--labels {labels}")

    header = validated(Header, root, "", _SECTIONS)
    engine = header.item.engine
    source_nodes = _source_nodes(root)
    for node in source_nodes:
        # In a pool, --data serves the sources that name no folder of their own.
        if data is not None and (len(source_nodes) == 1 or not node.child("path")):
            override(node, ["path"], Node(str(data), f"--data {data}"))
        if subjects is not None:
            override(node, ["subjects"], Node(subjects, f"--subjects {subjects}"))
    splits = sections.get("splits", Node(None, root.place))
    if splits.value is not None and splits.is_none:
        splits = Node({"validation": Node("0", splits.place), "test": Node("0", splits.place)}, "")

    sources = _distinct([_source(node, folder, engine) for node in source_nodes])
    keep_applicable(sections["cleaning"], all(placed.item.facts.labels for placed in sources))
    loaded = Recipe(
        header.item,
        sources,
        Cleaning(_steps(sections["cleaning"], "cleaning", STEPS, engine)),
        _steps(sections["curation"], "curation", CURATION_STEPS, engine),
        validated(Splits, splits, "splits"),
    )
    _check_labels(loaded, header)
    _check_steps(loaded if curates else replace(loaded, curation=[]), sections["cleaning"])
    return loaded


def _locate(recipe: str) -> tuple[Path, str]:
    known, path = built_in(), _expanded(recipe)
    if path.exists() and not path.is_dir():
        return path, recipe
    if recipe in known:
        return known[recipe], f"recipe {recipe}"
    if path.is_dir():
        raise InputError(f"{recipe} is a folder. Name a YAML recipe, and give folders to --data.")
    raise InputError(
        f"{recipe} is neither a file nor a built-in recipe. {suggest(path.stem, known)}"
    )


def _expanded(path: str | Path) -> Path:
    # Path.expanduser raises for a name that merely begins with a tilde.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _normalise(sections: dict[str, Node], place: str) -> None:
    """Give the short forms of steps and sources their full form, which --set can reach into."""
    for stage in _STAGES:
        expand_steps(sections.setdefault(stage, Node(None, place)), stage)
    pooled = sections.get("sources", Node(None, place)).value
    for node in [sections.get("source"), *(pooled if isinstance(pooled, list) else [])]:
        if node and isinstance(node.value, str):
            node.value = {"name": Node(node.value, node.place)}


def _source_nodes(root: Node) -> list[Node]:
    single, pooled = root.child("source"), root.child("sources")
    if single and pooled:
        raise pooled.error("the recipe has both `source` and `sources`. Keep one.")
    if single and isinstance(single.value, dict):
        return [single]
    if pooled and isinstance(pooled.value, list) and pooled.value:
        return pooled.value
    raise (single or pooled or root).error(
        "the recipe needs `source: {name: ...}`, or a list of such under `sources`."
    )


def _source(node: Node, folder: Path, engine: Engine) -> Placed[Source]:
    named = node.child("name")
    if named is None or not isinstance(named.value, str):
        keys = node.value if isinstance(node.value, dict) else {}
        among = f" among its keys ({', '.join(keys)})" if keys else ""
        raise node.error(f"the source has no `name`{among}. Add one, such as `name: files`.")
    kind = SOURCES.get(named.value)
    if kind is None:
        raise named.error(
            f"there is no source '{named.value}'. {suggest(named.value, SOURCES.all())}"
        )
    placed = validated(kind, node, "source", ("name",))
    source = placed.item.on(engine)
    if source.path is not None:
        # A path typed on the command line is relative to where it was typed.
        typed = node.nearest(["path"]).place.startswith("--")
        path = (Path() if typed else folder) / _expanded(source.path)
        source = source.model_copy(update={"path": path.absolute()})
    return replace(placed, item=source)


def _distinct(sources: list[Placed[Source]]) -> list[Placed[Source]]:
    """Name pooled folders of recordings after their folders, so that their subjects differ."""
    titles = [placed.item.title for placed in sources]
    for i, placed in enumerate(sources):
        source = placed.item
        if titles.count(source.title) > 1 and source.title == "files" and source.path:
            alias = "files-" + re.sub(r"[^A-Za-z0-9_.-]", "_", source.path.resolve().name)
            sources[i] = replace(placed, item=source.model_copy(update={"alias": alias}))
    seen = set()
    for placed in sources:
        if placed.item.title in seen:
            remedy = "Give each its own `alias`." if placed.item.name == "files" else "Keep one."
            raise placed.node.error(f"the source '{placed.item.title}' stands twice. {remedy}")
        seen.add(placed.item.title)
    return sources


def _steps(node: Node, stage: str, registry: Registry[T], engine: Engine) -> list[Placed[T]]:
    steps = []
    for item in node.value if isinstance(node.value, list) else []:
        assert isinstance(item.value, dict)
        [(name, settings)] = item.value.items()
        kind = registry.get(name)
        if kind is None:
            elsewhere = STEPS.get(name) or CURATION_STEPS.get(name)
            other = _STAGES[1 - _STAGES.index(stage)]
            remedy = f"Move it to `{other}`." if elsewhere else suggest(name, registry.all())
            raise item.error(f"there is no {stage} step '{name}'. {remedy}")
        placed = validated(kind, settings, name)
        steps.append(replace(placed, item=placed.item.on(engine)))
    return steps


def _check_labels(recipe: Recipe, header: Placed[Header]) -> None:
    offered = dict.fromkeys(label for p in recipe.sources for label in p.item.facts.labels)
    titles = ", ".join(placed.item.title for placed in recipe.sources)
    for label in recipe.header.labels or ():
        if label not in offered:
            problem = f"has '{label}', which is no class of {titles}. {suggest(label, offered)}"
            raise header.blame("labels", problem)
    for placed in recipe.sources:
        if recipe.header.labels and not recipe.labels_of(placed.item):
            raise placed.node.error(
                f"{placed.item.title} has none of the chosen labels. Remove it, or choose from: "
                f"{', '.join(placed.item.facts.labels) or 'none'}."
            )


def _check_steps(recipe: Recipe, cleaning: Node) -> None:
    for placed in recipe.sources:
        layout = recipe.layout_of(placed.item)
        if layout.kind == "recordings":
            raise cleaning.error(
                "cleaning must cut the recordings into rows. Add a `trials` or `windows` step, "
                "or write `cleaning: clean-mi@1`."
            )
        for curation in recipe.curation:
            with curation.blaming() as step:
                step.plan(layout)
