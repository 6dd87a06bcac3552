"""Parse YAML into a tree of strings, each with the file and line where it was written.

Every scalar stays a string until its key's type converts it. So `version: 1.10`, subject `007` and
event `no` keep their literal meaning, and no YAML tag can construct an object.
"""

import json
import logging
import stat
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import yaml
from yaml.reader import ReaderError

from mibuilder.core.encodings import TextError, decode_text, legible
from mibuilder.core.errors import InputError, some
from mibuilder.recipe.yaml.cleanup import ignored_lines, tidied
from mibuilder.recipe.yaml.dialect import Loader

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 200_000
MAX_CHARACTERS = 4 * MAX_BYTES
NULLS = ("", "~", "null", "Null", "NULL")
_LOG = logging.getLogger(__name__)
_LONGEST_MESSAGE = 2000
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")}


@dataclass
class Node:
    value: "str | list[Node] | dict[str, Node] | None"
    place: str
    when: str = ""
    """For a cleaning step that runs on only one kind of source: `labelled` or `unlabelled`."""

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value

    def child(self, key: str | int) -> "Node | None":
        if isinstance(self.value, dict):
            return self.value.get(str(key))
        if isinstance(self.value, list) and isinstance(key, int) and key < len(self.value):
            return self.value[key]
        return None

    def nearest(self, path: Iterable[str | int]) -> "Node":
        """Return the deepest node along a path."""
        node = self
        for key in path:
            node = node.child(key) or node
        return node

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {shortened(message, _LONGEST_MESSAGE)}")

    @property
    def is_none(self) -> bool:
        return self.value is None or (isinstance(self.value, str) and self.value.lower() == "none")


def shortened(text: str, most: int = 200) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


def read_yaml(path: Path, shown: str) -> Node:
    try:
        # Opening a pipe waits for a writer, and a device may never end.
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{shown} is a pipe or a device. Save the recipe as a file.")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{shown} cannot be read: {error.strerror}. Check the path.") from error
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{shown} is over {MAX_BYTES:,} bytes, too large for a recipe. Check the file's name."
        )
    if data.startswith(b"{\\rtf"):
        raise InputError(f"{shown} is rich text. Save it as plain text.")
    try:
        text = tidied(whole := decode_text(data))
    except TextError as error:
        raise InputError(f"{error.within(shown)}.") from error
    if ignored := ignored_lines(whole, text):
        _LOG.warning(
            "%s: ignored as text outside the recipe: %s. Move any setting into the recipe, as "
            "`key: value`, and put # before the rest.",
            shown,
            some((f"line {number} ({shortened(line, 60)!r})" for number, line in ignored), 5),
        )
    return parse_yaml(text, shown)


def parse_yaml(text: str, shown: str, with_lines: bool = True) -> Node:
    # Estimate the count from commas and lines, since parsing that many values would be slow.
    if max(text.count(","), text.count("\n")) > MAX_VALUES:
        raise InputError(f"{shown} has over {MAX_VALUES:,} values or lines. Use fewer.")
    builder = _Builder(shown, with_lines)
    try:
        return builder.document(_events(text))
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket or quote is noticed only on a later line.
        unclosed = any(word in (error.context or "") for word in ("flow", "quoted", "simple key"))
        mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
        remedy = (
            "Put text that has a backslash in single quotes."
            if "escape" in str(error.problem)
            else "Check the indentation, brackets and quotes, and that each key has a colon."
        )
        raise InputError(
            f"{builder.place(mark)}: this is not valid YAML ({error.problem}). {remedy}"
        ) from error
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        place = f"{shown}, line {line}" if with_lines else shown
        raise InputError(
            f"{place}: the character U+{error.character:04X} is not text. Remove it."
        ) from error


def node_of(value: object, place: str) -> Node:
    """Return a value from Python or from JSON as if it had been written in a recipe."""
    return _Builder(place, with_lines=False).converted(value, 0)


def _events(text: str) -> Iterator[Any]:
    loader = Loader(text)
    try:
        while loader.check_event():
            yield loader.get_event()  # type: ignore[no-untyped-call]
    except (ValueError, OverflowError) as error:  # such as an escape beyond Unicode
        raise yaml.MarkedYAMLError(problem=str(error), problem_mark=loader.get_mark()) from error


def _text_of(value: object) -> str:
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


class _Builder:
    def __init__(self, shown: str, with_lines: bool) -> None:
        self._shown = shown
        self._with_lines = with_lines
        self._anchors: dict[str, Node] = {}
        self._values = self._characters = 0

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
            raise roots[1].error("a second document begins here. Put each recipe in its own file.")
        return roots[0] if roots else Node(None, self._shown)

    def converted(self, value: object, depth: int) -> Node:
        node = self._counted(Node(None, self._shown), depth)
        if isinstance(value, Mapping):
            node.value = {_text_of(k): self.converted(v, depth + 1) for k, v in value.items()}
        elif isinstance(value, Iterable) and not isinstance(value, str | bytes):
            items = sorted(value, key=str) if isinstance(value, Set) else value
            node.value = [self.converted(item, depth + 1) for item in items]
        elif value is not None:
            node.value = _text_of(value)
        return node

    def _node(self, event: Any, events: Iterator[Any], depth: int, is_name: bool = False) -> Node:
        """Build a node. In keys and list items (`is_name`), `null` is a name, not a null value."""
        node = self._counted(Node(None, self.place(event.start_mark)), depth)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(
                    f"*{event.anchor} does not refer to an earlier YAML anchor. Quote it if it is "
                    "text."
                )
            return self._copy(self._anchors[event.anchor], depth)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise node.error(f"the tag {event.tag} is not allowed: a recipe is data. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in (("",) if is_name else NULLS)
            node.value = None if is_null else _text(event, node)
        elif isinstance(event, yaml.SequenceStartEvent):
            node.value = list(self._children(events, depth, cycle([True])))
        else:
            node.value = self._mapping(list(self._children(events, depth, cycle([True, False]))))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, events: Iterator[Any], depth: int, names: Iterator[bool]) -> Iterator[Node]:
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            yield self._node(event, events, depth + 1, next(names))

    def _mapping(self, children: list[Node]) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        own: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise key.error("a key must be text. Quote it.")
            if key.value in own:
                raise key.error(f"the key '{key.value}' appears twice. Keep one.")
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
            self._characters += sum(map(len, node.value))
            copy.value = {key: self._copy(child, depth + 1) for key, child in node.value.items()}
        return copy

    def _counted(self, node: Node, depth: int) -> Node:
        self._values += 1
        self._characters += len(node.value) if isinstance(node.value, str) else 0
        if depth > MAX_DEPTH:
            raise node.error(
                f"this is nested more than {MAX_DEPTH} levels deep. Check the indentation and "
                "brackets."
            )
        if self._values > MAX_VALUES:
            raise node.error(f"this holds over {MAX_VALUES:,} values, aliases included. Use fewer.")
        if self._characters > MAX_CHARACTERS:
            raise node.error(f"its aliases repeat over {MAX_CHARACTERS:,} characters. Use fewer.")
        return node


def _text(event: Any, node: Node) -> str:
    start, end = event.start_mark, event.end_mark
    try:
        legible(start.buffer[start.pointer : end.pointer])
        # JSON writes a character beyond the first 65,536 as two escapes.
        return str(event.value.encode("utf-16", "surrogatepass").decode("utf-16"))
    except TextError as error:
        raise node.error(f"{error}.") from error
    except UnicodeDecodeError as error:
        raise node.error(
            "an escape here is only half of a Unicode character. Type the character itself."
        ) from error
