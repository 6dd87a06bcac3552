"""YAML as a tree of texts that remember where they were written.

Every scalar stays text until the key's own type converts it. So `version: 1.10`, subject `007`
and event `no` mean what they say, and no tag can construct an object.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from mibuilder.core.errors import InputError
from mibuilder.core.text import decode_text

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 200_000
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")}


@dataclass
class Node:
    value: "str | list[Node] | dict[str, Node] | None"
    place: str
    when: str = ""
    """For a cleaning step: `labelled` or `unlabelled`, if only such sources get it."""

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value

    def child(self, key: str | int) -> "Node | None":
        if isinstance(self.value, dict):
            return self.value.get(str(key))
        if isinstance(self.value, list) and str(key).isdecimal() and int(key) < len(self.value):
            return self.value[int(key)]
        return None

    def nearest(self, path: Iterable[str | int]) -> "Node":
        """Return the deepest node along a path."""
        node = self
        for key in path:
            node = node.child(key) or node
        return node

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    @property
    def is_none(self) -> bool:
        return self.value is None or (isinstance(self.value, str) and self.value.lower() == "none")


def read_yaml(path: Path, shown: str) -> Node:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{shown} cannot be read: {error.strerror}. Check the path.") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{shown} is over {MAX_BYTES:,} bytes, too large for a recipe. Is it one?")
    try:
        text = decode_text(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{shown}, line {line}: this is not UTF-8. Save it as UTF-8.") from error
    return parse_yaml(text, shown)


def parse_yaml(text: str, shown: str, with_lines: bool = True) -> Node:
    builder = _Builder(shown, with_lines)
    try:
        return builder.document(yaml.parse(text, Loader=yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket or quote is noticed only on a later line.
        unclosed = any(word in (error.context or "") for word in ("flow", "quoted"))
        mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
        raise InputError(
            f"{builder.place(mark)}: this is not valid YAML ({error.problem}). Check "
            "the indentation and brackets, use no tabs, and quote text that begins with { or *."
        ) from error
    except yaml.YAMLError as error:
        raise InputError(f"{shown}: this is not text. Name a YAML file.") from error


class _Builder:
    def __init__(self, shown: str, with_lines: bool) -> None:
        self._shown = shown
        self._with_lines = with_lines
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def place(self, mark: Any) -> str:
        return f"{self._shown}, line {mark.line + 1}" if self._with_lines and mark else self._shown

    def document(self, events: Iterator[Any]) -> Node:
        roots = [
            self._node(next(events), events, 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        roots = [root for root in roots if root.value is not None]
        if len(roots) > 1:
            raise roots[1].error("a second document begins here. Keep one recipe to a file.")
        return roots[0] if roots else Node(None, self._shown)

    def _node(self, event: Any, events: Iterator[Any], depth: int) -> Node:
        node = self._counted(Node(None, self.place(event.start_mark)), depth)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(
                    f"*{event.anchor} names no finished anchor. Quote it if it is text."
                )
            return self._copy(self._anchors[event.anchor], depth)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise node.error(f"the tag {event.tag} is not allowed: a recipe is data. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            node.value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            node.value = list(self._children(events, depth))
        else:
            node.value = self._mapping(list(self._children(events, depth)))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, events: Iterator[Any], depth: int) -> Iterator[Node]:
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            yield self._node(event, events, depth + 1)

    def _mapping(self, children: list[Node]) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        own: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise key.error("a key must be text. Quote it.")
            if key.value in own:
                raise key.error(f"the key '{key.value}' stands twice. Keep one.")
            if key.value == "<<" and isinstance(value.value, dict):
                merged |= value.value
            else:
                own[key.value] = Node(value.value, key.place)
        return merged | own

    def _copy(self, node: Node, depth: int) -> Node:
        copy = self._counted(Node(node.value, node.place), depth)
        if isinstance(node.value, list):
            copy.value = [self._copy(child, depth + 1) for child in node.value]
        elif isinstance(node.value, dict):
            copy.value = {key: self._copy(child, depth + 1) for key, child in node.value.items()}
        return copy

    def _counted(self, node: Node, depth: int) -> Node:
        self._values += 1
        if depth > MAX_DEPTH:
            raise node.error(f"this is nested over {MAX_DEPTH} deep. No recipe needs that.")
        if self._values > MAX_VALUES:
            raise node.error(f"with its aliases this holds over {MAX_VALUES:,} values. Use fewer.")
        return node
