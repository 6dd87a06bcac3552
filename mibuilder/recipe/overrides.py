"""`--set KEY=VALUE`: changing any key of a recipe, a step or a pooled source by its name."""

from mibuilder.core.errors import InputError, suggest
from mibuilder.recipe.nodes import Node, parse_yaml


def parse_override(text: str) -> tuple[list[str], Node]:
    key, equals, value = text.partition("=")
    path = key.strip().split(".")
    if not equals or not all(path):
        raise InputError(f"--set {text}: write it as KEY=VALUE, such as cleaning.bandpass.low=4.")
    place = f"--set {text}"
    # A pattern begins with a brace and is text all the same.
    if path[-1] == "pattern" and not value.startswith(("'", '"')):
        return path, Node(value, place)
    return path, parse_yaml(value, place, with_lines=False)


def override(node: Node, path: list[str], value: Node) -> None:
    """Set the key at `path` below `node`. Setting a step to `none` removes it."""
    key, rest = path[0], path[1:]
    if isinstance(node.value, list):
        _override_item(node.value, key, rest, value)
        return
    if node.is_none:
        node.value = {}
    if not isinstance(node.value, dict):
        raise value.error(f"'{node.value}' is a single value, so it has no key '{key}'.")
    if rest:
        override(node.value.setdefault(key, Node(None, value.place)), rest, value)
    else:
        node.value[key] = value


def _override_item(items: list[Node], key: str, rest: list[str], value: Node) -> None:
    chosen = [item for i, item in enumerate(items) if key in (str(i), _name(item))]
    if not chosen:
        names = dict.fromkeys(filter(None, map(_name, items)))
        raise value.error(f"the recipe has no '{key}' there. {suggest(key, names)}")
    if not rest and value.is_none:
        items[:] = [item for item in items if all(item is not gone for gone in chosen)]
        return
    for item in chosen:
        if _is_step(item):
            override(item, [_name(item), *rest], value)
        elif rest:
            override(item, rest, value)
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
