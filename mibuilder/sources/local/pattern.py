"""Finding recordings in a folder by a pattern such as `{subject}/{session}_{run}.edf`."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from mibuilder.core.errors import suggest

FIELDS = ("subject", "session", "run", "label")
MAX_CHARACTERS = 1000
MAX_FIELDS = 8
FOLDER_FORMATS = (".mff", ".ds", ".mefd")
_STAR = "[^/]*"
# Only the digits show where the label of `left12` ends.
_TOUCHING_LABEL = re.compile(r"[}*]\{label\??\}|\{label\??\}[{*]")
_EXTENSION = re.compile(r"(\.[a-z0-9]+(?:\.gz)?)$", re.IGNORECASE)


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Return the expression for a pattern. Raises ValueError with a remedy."""
    if re.search(r"[\0-\x1f]", pattern):
        raise ValueError(
            "it has a control character, probably from a backslash inside double quotes. Write / "
            "between folders"
        )
    pattern = unicodedata.normalize("NFC", pattern).replace("\\", "/")
    if re.match("~?/|[A-Za-z]:/", pattern) or ".." in pattern.split("/"):
        raise ValueError("it must be relative to `path`, with / between folders")
    pattern, extension, _ = [*_EXTENSION.split(pattern), "", ""][:3]
    _require_quick(pattern)
    pieces, seen = list[str](), set()  # texts, with a field or a star between each two
    for i, part in enumerate(re.split(r"\{([^{}]*)\}", pattern.removeprefix("./"))):
        if i % 2 == 0:
            if "{" in part or "}" in part:
                raise ValueError("it has an unmatched brace. Write fields as {subject}")
            first, *others = map(_in_either_form, re.split(r"\*+", part))
            pieces += [first, *(piece for text in others for piece in (_STAR, text))]
        elif (field := part.removesuffix("?")) not in FIELDS:
            raise ValueError(f"it has the unknown field {{{part}}}. {suggest(part, FIELDS)}")
        else:
            # {subject?} takes as little as it can: S01 of S01_eyes_open, and not S01_eyes.
            amount = "+" if field == part else "+?"
            letter = r"[^/\d]" if field == "label" and _TOUCHING_LABEL.search(pattern) else "[^/]"
            pieces.append(f"(?P={field})" if field in seen else f"(?P<{field}>{letter}{amount})")
            seen.add(field)
    pieces[-1] += f"(?i:{re.escape(extension)})"
    return re.compile(_joined(pieces))


def _joined(pieces: list[str]) -> str:
    """Join the pieces with look-aheads, so that matching a long name cannot backtrack for ever."""
    gaps = ["[^/]*?" if piece == _STAR else "[^/]+?" for piece in pieces[1::2]]
    texts = [*pieces[2:-1:2], pieces[-1] + r"\Z"]
    # The first place where a text fits is as good as any later one, so none is tried twice.
    rest = [f"(?>{gap}{text})" for gap, text in zip(gaps, texts, strict=True)]
    steps = zip(pieces[1::2], pieces[2::2], strict=True)
    return pieces[0] + "".join(
        f"(?={''.join(rest[i:])}){field}{text}" for i, (field, text) in enumerate(steps)
    )


def _in_either_form(text: str) -> str:
    """Match accents as one character, and as the two that macOS stores."""
    forms = ((letter, unicodedata.normalize("NFD", letter)) for letter in text)
    return "".join(re.escape(a) if a == b else f"(?:{a}|{re.escape(b)})" for a, b in forms)


def _require_quick(pattern: str) -> None:
    """Limit the pattern's size, since a repeated field can still cause heavy backtracking."""
    if len(pattern) > MAX_CHARACTERS:
        raise ValueError(f"it is over {MAX_CHARACTERS:,} characters long. Use * for a long part")
    for name in re.sub(r"\{[^{}]*\}|\*+", "\0", pattern).split("/"):
        touching = len(re.findall("\0(?=\0)", name))
        if name.count("\0") + touching > MAX_FIELDS:
            raise ValueError(
                f"one name in it has over {MAX_FIELDS} fields and stars, counting twice those with "
                "no text between them. Let one * stand for several parts"
            )


def walk(root: Path) -> Iterator[tuple[str, set[str]]]:
    """Yield each folder's relative path, ending in `/`, and the names of its files.

    Symbolic links are followed, but loops are not. Hidden files are left out, and a recording that
    is stored as a folder counts as a file.
    """
    pending: list[tuple[str, tuple[str, ...]]] = [("", (os.path.realpath(root),))]
    while pending:
        folder, above = pending.pop()
        names = set()
        with os.scandir(f"{root}/{folder}") as items:
            for item in items:
                if item.name.startswith("."):
                    continue
                if not item.is_dir() or item.name.lower().endswith(FOLDER_FORMATS):
                    names.add(item.name)
                    continue
                # Resolve only links: resolving every folder is slow on a large corpus.
                real = (
                    os.path.realpath(item)
                    if item.is_symlink()
                    else f"{above[-1]}{os.sep}{item.name}"
                )
                if real not in above:
                    pending.append((f"{folder}{item.name}/", (*above, real)))
        yield folder, names
