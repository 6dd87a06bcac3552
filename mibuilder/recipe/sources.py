"""A recipe's sources, with their folders found on this machine."""

import os
import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from mibuilder.core.errors import suggest
from mibuilder.core.files import expanded
from mibuilder.core.settings import Engine
from mibuilder.core.vocabulary.labels import VOCABULARY
from mibuilder.core.vocabulary.subjects import plain_dashes
from mibuilder.recipe.overrides import folder_alias, pooled_names
from mibuilder.recipe.validation import Placed, validated
from mibuilder.recipe.yaml.cleanup import visible
from mibuilder.recipe.yaml.nodes import Node, shortened
from mibuilder.recipe.yaml.spelling import named, respell_keys, spelt
from mibuilder.sources.base import SOURCES, Source

MAX_SOURCES = 200
_LONGEST_NAME = 255


def expand_sources(root: Node) -> None:
    """Make each source a mapping with a `name`."""
    pooled = root.child("sources")
    listed = pooled.value if pooled and isinstance(pooled.value, list) else []
    for node in filter(None, [root.child("source"), *listed]):
        if isinstance(node.value, str):
            node.value = {"name": Node(node.value, node.place)}
        respell_keys(node, ("name", "alias", "path", "subjects"))


def sources_of(
    root: Node, folder: Path, engine: Engine, data: Path | None, subjects: str | None
) -> list[Placed[Source]]:
    """Return the sources of a recipe in `folder`, with --data and --subjects applied."""
    nodes = _source_nodes(root)
    labels = [f"sources.{name}" for name in pooled_names(nodes)] if nodes[1:] else ["source"]
    for keys in (node.value for node in nodes if isinstance(node.value, dict)):
        # In a pool, --data applies to the sources that have no `path` of their own.
        if data is not None and (len(nodes) == 1 or "path" not in keys):
            keys["path"] = Node(str(data), f"--data {data}")
        if subjects is not None:
            keys["subjects"] = Node(visible(subjects), f"--subjects {shortened(subjects)}")
    return _distinct([_source(*one, folder, engine) for one in zip(nodes, labels, strict=True)])


def _source_nodes(root: Node) -> list[Node]:
    single, pooled = root.child("source"), root.child("sources")
    if single and pooled:
        raise pooled.error("the recipe has both `source` and `sources`. Keep one.")
    if single and isinstance(single.value, dict):
        return [single]
    if pooled and isinstance(pooled.value, list) and pooled.value:
        if len(pooled.value) > MAX_SOURCES:
            raise pooled.error(f"the recipe pools over {MAX_SOURCES} sources. Use fewer.")
        return pooled.value
    raise (single or pooled or root).error(
        "the recipe needs `source: {name: ...}`, or a list of sources under `sources`."
    )


def _source(node: Node, label: str, folder: Path, engine: Engine) -> Placed[Source]:
    name = node.child("name")
    if name is None or not isinstance(name.value, str):
        keys = node.value if isinstance(node.value, dict) else {}
        among = f" among its keys ({', '.join(keys)})" if keys else ""
        raise node.error(f"the source has no `name`{among}. Add one, such as `name: files`.")
    kind = named(name.value, SOURCES)
    if kind is None:
        raise name.error(f"there is no source '{name.value}'. {suggest(name.value, SOURCES.all())}")
    respell_keys(node, list(kind.model_fields))
    _respell_values(node)
    placed = validated(kind, node, label, ("name",))
    source = placed.item.on(engine)
    if source.path is not None:
        source = source.model_copy(update={"path": _located(node.nearest(["path"]), folder)})
    with placed.blaming():
        return replace(placed, item=source.completed())


def _respell_values(source: Node) -> None:
    for key in ("pattern", "events"):
        if (node := source.child(key)) and isinstance(node.value, str):
            node.value = node.value.replace("\\", "/")
    for key in ("alias", "license"):
        if (node := source.child(key)) and isinstance(node.value, str):
            node.value = plain_dashes(node.value)
    labels = source.child("labels")
    # With `new_labels` the user has chosen the spelling of each class, so leave it as it is.
    has_own = (own := source.child("new_labels")) and own.value
    if labels and isinstance(labels.value, dict) and not has_own:
        for label in labels.value.values():
            if isinstance(label.value, str):
                label.value = spelt(label.value, VOCABULARY)


def _located(node: Node, folder: Path) -> Path:
    text = str(node.value)
    if "\0" in text or max(map(len, re.split(r"[\\/]", text))) > _LONGEST_NAME:
        raise node.error("this is not a valid path. Name the folder of recordings.")
    # A path typed on the command line is relative to where it was typed.
    base = Path() if node.place.startswith("--") else folder
    path = base / expanded(text)
    if os.name == "nt" or os.path.exists(path):  # noqa: PTH110
        return path.absolute()
    if PureWindowsPath(text).drive and not text.startswith("/"):
        raise node.error(
            f"{text} is a Windows path, but this is not Windows. Give the path relative to the "
            "recipe's folder, or pass --data."
        )
    return (base / expanded(text.replace("\\", "/"))).absolute()


def _distinct(sources: list[Placed[Source]]) -> list[Placed[Source]]:
    """Name each pooled `files` source after its folder, so that subject names stay unique."""
    titles = [placed.item.title for placed in sources]
    for i, placed in enumerate(sources):
        source = placed.item
        if titles.count(source.title) > 1 and source.title == "files" and source.path:
            alias = folder_alias(source.path.resolve().name)
            sources[i] = replace(placed, item=source.model_copy(update={"alias": alias}))
    seen = set()
    for placed in sources:
        if placed.item.title in seen:
            remedy = "Give each its own `alias`." if hasattr(placed.item, "alias") else "Keep one."
            raise placed.node.error(f"the source '{placed.item.title}' appears twice. {remedy}")
        seen.add(placed.item.title)
    return sources
