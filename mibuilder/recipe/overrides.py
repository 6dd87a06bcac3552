"""`--set KEY=VALUE`: changing any key of a recipe, a step or a pooled source by its name."""

import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PureWindowsPath

from mibuilder.core.errors import InputError, some, suggest
from mibuilder.core.system import shell_word
from mibuilder.recipe.steps import step_named, usual_place
from mibuilder.recipe.yaml.cleanup import visible
from mibuilder.recipe.yaml.nodes import NULLS, Node, node_of, parse_yaml, shortened
from mibuilder.recipe.yaml.spelling import folded, named, spelt
from mibuilder.sources.base import SOURCES

Overrides = Mapping[str, object] | Sequence[str]
_LISTS = ("cleaning", "curation", "sources")
_BEGINS_YAML = (*"[{\"'!", "\u201c", "\u201e", "\u2018")


def parse_overrides(given: Overrides) -> Iterator[tuple[list[str], Node]]:
    """Yield the path and the value of each change."""
    if isinstance(given, Mapping):
        for key, value in given.items():
            place = f"--set {key}={value if isinstance(value, str) else reprlib.repr(value)}"
            yield _path(key, shortened(place)), node_of(value, shortened(place))
        return
    for text in [given] if isinstance(given, str) else given:
        key, equals, value = visible(text).partition("=")
        path = _path(key if equals else "", place := f"--set {shortened(text)}")
        yield path, _value(path[-1], value.strip(), place)


def _path(key: str, place: str) -> list[str]:
    parts = key.strip().split(".")
    if not all(parts[: (depth := _our_parts(parts))]):
        raise InputError(f"{place}: write it as KEY=VALUE, such as cleaning.bandpass.low=4.")
    # The rest is a name of the user's, which may contain dots: the event `1.5`, the channel `C3..`.
    return [*parts[:depth], ".".join(parts[depth:])] if parts[depth:] else parts


def _our_parts(path: Sequence[str]) -> int:
    """Count the leading parts of a path that are mibuilder's own keys, and so may be respelt."""
    return 3 if folded(path[0]) in _LISTS else 2


def _value(key: str, text: str, place: str) -> Node:
    """Parse a value only if it starts like YAML, so that plain text may contain `#` and `: `."""
    if not text.startswith(_BEGINS_YAML):
        return Node(None if text in NULLS else text, place)
    # Parse it under its key, because the key decides what a backslash or a brace means.
    key = key if key.isidentifier() else "value"
    parsed = parse_yaml(f"'{key[:99]}': " + text.replace("\n", "\n "), place, with_lines=False)
    return parsed.nearest([key[:99]])


def override(root: Node, path: list[str], value: Node) -> None:
    """Set the key at `path`. A missing step is added, and a step set to `none` is removed."""
    section = folded(path[0])
    for stage in ("cleaning", "curation"):
        steps = root.nearest([stage]).value
        if isinstance(steps, list) and section in (folded(_name(step)) for step in steps):
            raise value.error(f"{section} is a step, so write {stage}.{section} here.")
    if section in ("source", "sources") and len(path) > 1:
        path = _path_to_source(root, path, value)
    elif section in ("cleaning", "curation") and len(path) > 1:
        _add_missing_step(root.nearest([section]), section, path[1], value, path[2:])
    _override(root, path, value, _our_parts(path))


def pooled_names(sources: Sequence[Node]) -> list[str]:
    """Return a unique NAME for each source, by which `sources.NAME` addresses it."""
    given = [_name(source) for source in sources]
    names = [
        folder_alias(PureWindowsPath(str(path.value)).name)
        if name == "files" and given.count(name) > 1 and (path := source.child("path"))
        else name
        for name, source in zip(given, sources, strict=True)
    ]
    return [
        name if names.count(name) == 1 and re.fullmatch(r"[A-Za-z][\w-]*", name) else str(i)
        for i, name in enumerate(names)
    ]


def folder_alias(folder: str) -> str:
    """Return the default alias of a folder of recordings in a pool."""
    return "files-" + re.sub(r"[^A-Za-z0-9_.-]", "_", folder)


def _path_to_source(root: Node, path: list[str], value: Node) -> list[str]:
    """Accept `source.KEY` for a pool, and `sources.NAME.KEY` for a single source."""
    single, pool = root.child("source"), root.child("sources")
    if single and not pool and folded(path[0]) == "sources" and len(path) > 2:
        if spelt(path[1], [_name(single)]) not in ("0", _name(single)):
            raise value.error(f"the recipe has no source '{path[1]}', only {_name(single)}.")
        return ["source", *path[2:]]
    if not (pool and isinstance(pool.value, list)) or single:
        return path
    names = pooled_names(pool.value)
    if folded(path[0]) == "sources":
        return ["sources", str(names.index(path[1])), *path[2:]] if path[1] in names else path
    having = [i for i, source in enumerate(pool.value) if folded(path[1]) in _keys_of(source)]
    if len(having) == 1:
        return ["sources", str(having[0]), *path[1:]]
    if not having:
        keys = dict.fromkeys(key for source in pool.value for key in _keys_of(source))
        raise value.error(f"no source of this pool has a key '{path[1]}'. {suggest(path[1], keys)}")
    # A `unit` or `verify_tls: false` that was meant for one source must not be applied to the
    # others.
    raise value.error(
        f"the recipe pools several sources with this key. Write `sources.NAME` in place of "
        f"`source`, where NAME is one of {some((names[i] for i in having), 30)}."
    )


def _keys_of(source: Node) -> list[str]:
    kind = named(str(source.nearest(["name"]).value), SOURCES)
    return list(kind.model_fields) if kind else []


def _add_missing_step(steps: Node, stage: str, typed: str, value: Node, rest: list[str]) -> None:
    assert isinstance(steps.value, list)
    names = [folded(_name(item)) for item in steps.value]
    if typed.isdigit() or folded(typed) in names:
        return
    kind = step_named(typed, stage, value)
    if value.is_none and not rest:
        raise value.error(
            f"the recipe has no `{kind.name}` to remove. To add it, use "
            f"`--set {shell_word(f'{stage}.{kind.name}={{}}')}`."
        )
    step = Node({kind.name: Node(None, value.place)}, value.place)
    steps.value.insert(usual_place(kind, names), step)


def _override(node: Node, path: list[str], value: Node, ours: int) -> None:
    key, rest = path[0], path[1:]
    if isinstance(node.value, list):
        _override_item(node.value, key, rest, value, ours)
        return
    if node.is_none:
        node.value = {}
    if not isinstance(node.value, dict):
        raise value.error(f"'{node.value}' is a single value, so it has no key '{key}'.")
    key = spelt(key, node.value) if ours > 0 else key
    if rest:
        _override(node.value.setdefault(key, Node(None, value.place)), rest, value, ours - 1)
    else:
        node.value[key] = value


def _override_item(items: list[Node], key: str, rest: list[str], value: Node, ours: int) -> None:
    names = dict.fromkeys(filter(None, map(_name, items)))
    name = spelt(key, names)
    chosen = [item for i, item in enumerate(items) if key and name in (str(i), _name(item))]
    if not chosen:
        raise value.error(f"the recipe has no '{key}' there. {suggest(key, names)}")
    if not rest and value.is_none:
        items[:] = [item for item in items if all(item is not gone for gone in chosen)]
        return
    for item in chosen:
        if _is_step(item):
            _override(item, [_name(item), *rest], value, ours)
        elif rest:
            _override(item, rest, value, ours - 1)
        else:
            item.value, item.place = value.value, value.place


def _is_step(item: Node) -> bool:
    return isinstance(item.value, dict) and len(item.value) == 1 and "name" not in item.value


def _name(item: Node) -> str:
    if not isinstance(item.value, dict):
        return ""
    if _is_step(item):
        return next(iter(item.value))
    named = item.child("alias") or item.child("name")
    return str(named.value) if named else ""
