"""A forgiving YAML loader, and a dumper whose output all YAML readers interpret alike.

PyYAML's scanner knows where keys, values, quotes and comments are. At those places the loader also
accepts common slips: forms that are errors in YAML, or whose YAML meaning makes no sense in a
recipe.
"""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

import yaml

from mibuilder.core.vocabulary.subjects import DASHES
from mibuilder.recipe.yaml.cleanup import visible

PATH_KEYS = ("path", "pattern", "events")
_PROSE_KEYS = ("description", "citation", "why")
_ENDS = r"(?= *(?:[\n\0]|[,\]}:])| +#)"
_OPENING = "\u201c\u201d\u201e\u00ab\u2018\u201a"
_SMART_QUOTED = re.compile(
    '(?:[\u201c\u201d\u201e]([^\u201c\u201d\u201e"\n]*)[\u201c\u201d"]'
    '|"([^\u201c\u201d"\n]*)\u201d(?![^"\n]*")'
    "|\u00ab ?([^\u00ab\u00bb\n]*?) ?\u00bb"
    f"|[\u2018\u201a]([^\u2018\u201a\n]*?)[\u2018\u2019']){_ENDS}"
)
_DOUBLE_QUOTED = re.compile(f'"([^"\n]*)"{_ENDS}')
_MEANT_ESCAPE = re.compile(r"\\([\\/]|x[0-9A-Fa-f]{2}|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8})")
_BULLET = re.compile(f"[{DASHES}\u2022*] ")
_REST_OF_LINE = re.compile(r"[^ \n\0]+(?: +[^ #\n\0][^ \n\0]*)*+")
_FIELD = r"\{\w+\??\}"
_PIECE = rf"(?:{_FIELD}|[^ ,{{}}\n\0])"
_REST_OF_ITEM = re.compile(rf"{_PIECE}++(?: +(?!#){_PIECE}++)*+")
_BEGINS_AS_TEXT = re.compile(rf"{_FIELD}|\*(?![\w-]+{_ENDS})|[@`%]|\[[\w .-]*\](?!{_ENDS})")
_NUMBERS = re.compile(rf"[-+{DASHES}]?\d[-\d{DASHES}]*+(?:,\d[-\d{DASHES}]*+)++(?=[ \n]*[,}}]| +#)")
_UNSPACED = re.compile(r"""[^\W_][^,\[\]{}"'#\n\0]*+""")
_TIGHT_KEY = re.compile(r"([A-Za-z_]+):(?:[A-Za-z]:[\\/]|https?://)|(.*):")
_NEXT_LINE = re.compile(r"[^\n]*+\n(?: *+\n)*+( *+)[^#\0]")


class Loader(yaml.BaseLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._key: str | None = None
        """The key whose value comes next."""
        self._brackets: list[str] = []
        self._last = ""
        """The first character of the last token."""

    def fetch_more_tokens(self) -> None:
        self.scan_to_next_token()
        self.stale_possible_simple_keys()
        self.unwind_indent(self.column)
        first, key, self._key = self.peek(), self._key, None
        if not self.flow_level and self.allow_simple_key and self._at(_BULLET):
            self.fetch_block_entry()
        elif not (self._fetch_quoted(key) or self._fetch_unquoted(key) or self._fetch_tight(key)):
            super().fetch_more_tokens()
            if first in "[{":
                self._brackets.append(first)
            elif first in "]}":
                del self._brackets[-1:]
        self._last = first

    def fetch_value(self) -> None:
        key = self.tokens[-1] if self.tokens else None
        self._key = key.value.lower() if isinstance(key, yaml.ScalarToken) else ""
        super().fetch_value()

    def _fetch_quoted(self, key: str | None) -> bool:
        """Accept a word processor's curly quotes, and literal backslashes in a quoted path."""
        if key in PATH_KEYS and (found := self._at(_DOUBLE_QUOTED)):
            if "\\" not in _MEANT_ESCAPE.sub("", found[1]):
                return False
        elif not (found := self._at(_SMART_QUOTED)):
            return False
        self._add(found[found.lastindex or 0], len(found[0]), plain=False)
        return True

    def _fetch_unquoted(self, key: str | None) -> bool:
        """Read as one string: `{subject}/a.edf`, `Title: subtitle`, and `0,5` in `{low: 0,5}`."""
        if key is None or (not self.flow_level and self.column <= self.indent):
            return False  # the next key begins here
        is_ordinary = self.peek() not in "\"'&!|>*[{"
        on_its_line = not self.allow_simple_key
        if self.flow_level:
            is_text = self._at(_BEGINS_AS_TEXT) or (key in PATH_KEYS and is_ordinary)
            found = self._at(_REST_OF_ITEM if is_text else _NUMBERS)
        elif self._at(_BEGINS_AS_TEXT) or (key in _PROSE_KEYS and is_ordinary and on_its_line):
            found = None if self._goes_on() else self._at(_REST_OF_LINE)
        else:
            return False
        if found:
            self._add(found[0], len(found[0]))
        return bool(found)

    def _fetch_tight(self, above: str | None) -> bool:
        """Read `key:value` as `key: value` wherever only a key is allowed."""
        if self.flow_level:
            wants_key = self._brackets[-1] == "{" and self._last in "{,"
        else:
            is_prose = above in _PROSE_KEYS and self.column > self.indent
            wants_key = self.allow_simple_key and not is_prose
        text = found[0] if wants_key and (found := self._at(_UNSPACED)) else ""
        after = self.peek(len(text))
        if ": " in text or (text.endswith(":") and after in "\n\0,}"):
            return False
        # A list's item may be a name such as 12:30.
        if self._last == "-" and not text[:1].isalpha():
            return False
        if not (tight := _TIGHT_KEY.match(text)):
            return False
        key = tight[1] or tight[2]
        self._add(key.rstrip(), len(key))
        self.fetch_value()
        return True

    def _goes_on(self) -> bool:
        following = self._at(_NEXT_LINE)
        return bool(following and len(following[1]) > self.indent)

    def _at(self, expression: re.Pattern[str]) -> re.Match[str] | None:
        return expression.match(self.buffer, self.pointer)

    def _add(self, text: str, length: int, plain: bool = True) -> None:
        self.save_possible_simple_key()
        self.allow_simple_key = False
        start = self.get_mark()
        self.forward(length)
        style = None if plain else '"'
        self.tokens.append(yaml.ScalarToken(text, plain, start, self.get_mark(), style))


class _Dumper(yaml.SafeDumper):
    # In a path, the loader would read any other escape, such as \n, as part of a Windows path.
    ESCAPE_REPLACEMENTS: ClassVar[dict[str, str]] = {"\\": "\\"}  # type: ignore[misc]

    def represent_str(self, data: str) -> yaml.ScalarNode:
        is_fragile = visible(data) != data or not data.isprintable() or "\ufffd" in data
        # PyYAML leaves 1e3 and 08 bare, which other readers take for numbers.
        is_mistakable = re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?|0o\d+", data)
        is_quoted = is_mistakable or re.search(f"[{_OPENING}:]|^[{DASHES}\u2022~]", data)
        style = '"' if is_fragile else "'" if is_quoted else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)

    def write_double_quoted(self, text: str, split: bool = True) -> None:
        self.allow_unicode = False
        super().write_double_quoted(text, split=False)
        self.allow_unicode = True

    def write_single_quoted(self, text: str, split: bool = True) -> None:
        super().write_single_quoted(text, split=False)

    def write_plain(self, text: str, split: bool = True) -> None:
        super().write_plain(text, split=False)


_Dumper.add_representer(str, _Dumper.represent_str)


def as_yaml(recipe: Mapping[str, Any], width: int = 100) -> str:
    """Return a resolved recipe as the text of a file."""
    return yaml.dump(
        recipe,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=width,
    )
