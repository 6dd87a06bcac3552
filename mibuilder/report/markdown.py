"""Markdown in which what users wrote stays text."""

import re
from collections.abc import Sequence


def text(value: str) -> str:
    one_line = " ".join(value.split())
    escaped = re.sub(r"[\\`*\[\]|#~$]|(?<![^\W_])_|_(?![^\W_])", lambda m: "\\" + m[0], one_line)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def table(rows: Sequence[Sequence[str]]) -> str:
    header, *body = ["| " + " | ".join(map(text, row)) + " |" for row in rows]
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def code(content: str, language: str) -> str:
    longest = max(map(len, re.findall(r"`+", content)), default=0)
    fence = "`" * max(3, longest + 1)
    return f"{fence}{language}\n{content.rstrip()}\n{fence}"
