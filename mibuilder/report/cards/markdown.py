"""Writing Markdown. What users wrote is escaped, so that it cannot become markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from urllib.parse import quote

import yaml

_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def text(value: str) -> str:
    return _inline(" ".join(value.split()), begins=True)


def prose(value: str) -> str:
    """As `text`, but a word between backticks is set as code."""
    parts = re.split(r"((?<!`)`[\w .:=/-]+`(?!`))", " ".join(value.split()))
    return "".join(part if i % 2 else _inline(part, i == 0) for i, part in enumerate(parts))


def _inline(value: str, begins: bool) -> str:
    value = _CONTROLS.sub("\ufffd", value)
    escaped = re.sub(r"[\\`*\[\]|#~$]|(?<![^\W_])_|_(?![^\W_])", lambda m: "\\" + m[0], value)
    if begins:  # at the start of a line, these would begin a list or a rule
        escaped = re.sub(r"^(\d+(?=[.)](?: |$))|(?=[-+=]))", r"\1\\", escaped)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def link(words: str, address: str) -> str:
    """Return a Markdown link, or only the words if the address is not HTTP or HTTPS."""
    if not address.startswith(("https://", "http://")):
        return text(words)
    return f"[{text(words)}]({quote(address, safe=':/?#=&%@+,;')})"


def bullets(items: Iterable[str]) -> str:
    """Return a bulleted list of items that are Markdown already."""
    return "\n".join(f"- {item}" for item in items)


def table(rows: Sequence[Sequence[str]]) -> str:
    return marked_table([[text(cell) for cell in row] for row in rows])


def marked_table(rows: Sequence[Sequence[str]]) -> str:
    """As `table`, for cells that are Markdown already."""
    header, *body = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def code(content: str, language: str) -> str:
    longest = max(map(len, re.findall(r"`+", content)), default=0)
    fence = "`" * max(3, longest + 1)
    return f"{fence}{language}\n{content.rstrip()}\n{fence}"


def document(metadata: Mapping[str, object], sections: Iterable[str]) -> str:
    """Return a page for the Hub: YAML front matter, and then blocks of Markdown."""
    front = yaml.safe_dump(metadata, sort_keys=False)
    return f"---\n{front}---\n\n" + "\n\n".join(sections) + "\n"
