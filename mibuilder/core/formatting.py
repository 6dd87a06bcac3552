"""Format counts, sizes and tables for people to read."""

import json
import re
from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    singular = noun.removesuffix("s")
    return f"{count:,} {singular}{'' if count == 1 else 's'}"


def size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:.{1 if count < 10 * scale else 0}f} {unit}"
    return f"{count:.0f} bytes"


def yaml_text(name: str) -> str:
    """Return a name as it must be written in a recipe, in quotes if YAML needs them."""
    is_plain = re.fullmatch(r"\w+(?:[ .-]\w+)*", name) and name.casefold() != "null"
    return name if is_plain else json.dumps(name, ensure_ascii=False)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Align a table for a terminal, with numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    numeric = [
        all(cell.replace(",", "").isdigit() for cell in c[1:]) and c[-1][:1].isdigit()
        for c in zip(*rows, strict=True)
    ]
    return [
        "  "
        + "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in rows
    ]
