"""Remove what editors and copy-and-paste add to a recipe's text, keeping its line numbers."""

import re
import textwrap
from difflib import get_close_matches
from functools import cache

from mibuilder.core.encodings import TextError
from mibuilder.core.vocabulary.labels import VOCABULARY
from mibuilder.core.vocabulary.subjects import DASHES

# Joiners between the letters of a script such as Persian are part of its spelling.
_INVISIBLE = re.compile(
    "[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]"
    "|(?<![^\x00-\xff])[\u200c\u200d]|[\u200c\u200d](?![^\x00-\xff])"
)
_SPACES = re.compile("[\x0c\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_KEYS = "name|version|description|labels|engine|source|sources|cleaning|curation|splits"
_KEY_LINE = re.compile(rf"(?i)\s*[\"']?({_KEYS})[\"']?\s*:")
_FENCE = re.compile(r"\s*(?:```|~~~)[`~]*\s*(?:(\w+)(?![\w:]))?(.*)")
_PROGRAMS = ("bash", "sh", "shell", "zsh", "console", "powershell", "python", "py", "toml")
# If such a line is above the first key, it is not a title: leave it for YAML to read or reject.
_NO_TITLE = re.compile(r"\s*([\"']?\w[^\s:=]*\s*:|[{\[&!]|<<)")
_BULLET = rf"[{DASHES}\u2022*+-]"
_MARKUP = re.compile(rf"(?i)^(?:\s|{_BULLET}|[>?]|\d+[.)] |set (?=\S+=))+|[`\"']|\*\*")
_DATA = re.compile(
    rf"^[{{\[][\w ]+[:,]|[:=]\s*(\{{|\[[^\]]*\](?!\())|\b({_KEYS}): *\S+$|^\S+ none$|^<<"
)
_INDENTED_DATA = re.compile(r"\s++([\w ]+: *\S+|- \S+)\s*$")
_DASH_THEN_TAB = re.compile(r"(?m)^(\t*)- +\w+: +\S.*\n\1\t")


def tidied(text: str) -> str:
    """Return the recipe's YAML, without Markdown fences, titles or tabs. Raises TextError."""
    lines = _without_title(_unfenced(visible(text).split("\n")))
    return _without_tabs(textwrap.dedent("\n".join(lines)))


def ignored_lines(text: str, recipe: str) -> list[tuple[int, str]]:
    """Return the numbered lines that `tidied` removed as prose, in case one was a setting."""
    pairs = enumerate(zip(visible(text).split("\n"), recipe.split("\n"), strict=True), 1)
    gone = ((number, line.strip()) for number, (line, kept) in pairs if not kept.strip())
    return [(n, line) for n, line in gone if not re.fullmatch(r"(#.*|[`~]{3,}\s*\w*|\W*)", line)]


def visible(text: str) -> str:
    """Remove invisible characters, and replace every kind of space by a plain one."""
    return _SPACES.sub(" ", _INVISIBLE.sub("", text)).replace("\x0b", "\n")


def _unfenced(lines: list[str]) -> list[str]:
    """Keep only the Markdown code block that contains the recipe. The rest must be prose."""
    key = next((i for i, line in enumerate(lines) if _KEY_LINE.match(line)), None)
    if key is None:
        return ["" if _FENCE.match(line) else line for line in lines]
    # A fence indented further than the keys is part of a description.
    depth = _indentation(lines[key])
    fences = {
        i: fence
        for i, line in enumerate(lines)
        if (fence := _FENCE.match(line)) and _indentation(line) <= depth
    }
    first = max((i for i in fences if i < key), default=-1)
    last = min((i for i in fences if i > key), default=len(lines))
    language = ""
    for i in (*range(first + 1), *range(last, len(lines))):
        line = lines[i]
        if i in fences:
            language, line = (fences[i][1] or "").lower(), fences[i][2]
            if language not in (*_PROGRAMS, "yaml", "yml"):
                line = language + line
        elif language in _PROGRAMS and not re.match(r"\s*(- |\w+: )", line):
            continue
        is_yaml = language in ("yaml", "yml") and i not in fences and re.match(r"\s*[^\s#]", line)
        if is_yaml or _KEY_LINE.match(line) or _may_be_recipe(line):
            where = "after the fence that ends" if i >= last else "before the fence that begins"
            raise TextError(
                f"this may be part of the recipe, but it is {where} the recipe on line "
                f"{(last if i >= last else first) + 1}. Move it inside that block, or put # before "
                "it if it is a comment",
                i + 1,
            )
    return [line if first < i < last else "" for i, line in enumerate(lines)]


def _without_title(lines: list[str]) -> list[str]:
    first = next((i for i, line in enumerate(lines) if _KEY_LINE.match(line)), 0)
    if any(map(_NO_TITLE.match, lines[:first])):
        return lines
    for number, line in enumerate(lines[:first], 1):
        if re.match(r"\s*(- |\S+\s*=\s*\w)", line) or _may_be_recipe(line):
            raise TextError(
                "this may be part of the recipe, but it is not `key: value`. Write a key as in "
                "`splits: none`, move a step under `cleaning:` or `curation:`, or put # before a "
                "title",
                number,
            )
    return [""] * first + lines[first:]


def _may_be_recipe(line: str) -> bool:
    """Return whether a line looks like a key or a step, even a misspelt one, rather than prose."""
    if len(parts := line.splitlines()) > 1:  # YAML also ends a line at U+0085 and U+2028
        return any(map(_may_be_recipe, parts))
    text = _MARKUP.sub("", line.partition(" #")[0].strip()[:200]).strip()
    if not text.startswith("#") and (_DATA.search(text) or _INDENTED_DATA.match(line)):
        return True
    if not (found := re.match(r"([^\W\d][\w.@-]*) *([:=]?)(.*)", text)):
        return False
    name, colon, words = found[1].lower().replace("-", "_"), found[2], found[3].split()
    steps, settings = _known_names()
    is_key = bool(get_close_matches(name, _KEYS.split("|"), cutoff=0.8))
    is_step = bool(get_close_matches(name, steps, cutoff=0.8))
    is_lower, is_item = text[0].islower(), re.match(rf"\s*{_BULLET}", line)
    if not words:
        return is_step or "@" in name or (is_lower and bool(is_item or is_key))
    # A value is short, or starts with a number or a known name. A sentence continues with words.
    fewest = 3 if is_lower or colon else 2 if is_key else 1
    is_sentence = len(words) >= fewest and re.fullmatch(r"[^\W\d_]+[,.]?", words[0])
    is_ours = is_key or is_step or name in settings or (is_lower and bool(colon))
    is_text_key = is_lower and name in ("description", "citation", "why")
    is_named = words[0].lower() in (*steps, *settings) and not (is_key and words[0] == "by")
    is_value = not is_sentence or is_text_key or is_named
    return is_ours and is_value and not words[0].startswith("//")


@cache
def _known_names() -> tuple[list[str], set[str]]:
    """Return the built-in steps' names, and the words that may appear in settings."""
    from mibuilder.curation.base import CURATION_STEPS
    from mibuilder.sources.base import SOURCES
    from mibuilder.steps.base import STEPS

    steps = STEPS.built_in() | CURATION_STEPS.built_in()
    kinds = filter(None, (*steps.values(), SOURCES.get("files")))
    settings = {key for kind in kinds for key in kind.model_fields}
    return list(steps), {*settings, *VOCABULARY, "train", "validation", "test", "none", "when"}


def _without_tabs(text: str) -> str:
    if "\t" not in text:
        return text
    # Under `- name: files`, one more tab means level with `name`. Under `- bandpass:`, it means
    # nested inside.
    width = 2 if _DASH_THEN_TAB.search(text) else 4
    lines, begins = [], ""
    for number, line in enumerate(text.split("\n"), 1):
        content = line.lstrip(" \t")
        indent = line.removesuffix(content)
        if content[:1] not in ("", "#"):
            # A wrong guess at a tab's width could put a key among the event codes.
            if " \t" in indent or (begins and indent and indent[0] != begins):
                raise TextError(
                    "this block is indented with both tabs and spaces, so its levels are unclear. "
                    "Use spaces, and no tabs",
                    number,
                )
            begins = indent[:1]
        lines.append(indent.replace("\t", " " * width) + content.replace("\t", " "))
    return "\n".join(lines)


def _indentation(line: str) -> int:
    return len(line) - len(line.lstrip())
