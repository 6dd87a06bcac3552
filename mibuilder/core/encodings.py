"""Decode text files whose encoding is unknown.

A file does not say which legacy code page it uses, and statistical detectors misread a table with
only one accented word. So a code page is accepted only if it is the one under which every word is
spelt plausibly for some language. Otherwise the non-ASCII bytes become `ILLEGIBLE`. That is
harmless in a comment; readers call `legible` to reject it in any text that they use.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise

ILLEGIBLE = "\ufffd"

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WESTERN = ("àâçéèêëîïôùûüœ", "äöüßé", "áéíóúüñ", "áàâãçéêíóôõú", "àèéìíòóùúçï", "åäöé", "åæøé")
_ALPHABETS = {
    "cp1252": _WESTERN,
    "mac-roman": _WESTERN,
    "cp850": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäľô", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıöşüâî",),
}
_OTHER_PAGES = (
    *("cp1251", "cp1253", "cp1255", "cp1256", "cp1257", "cp1258", "cp874", "cp866"),
    *("koi8-r", "iso8859-2", "iso8859-15", "cp932", "gb18030", "cp949", "cp950"),
)
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_AROUND_WORDS = "“”„‘’«»¿¡…°²©®™€£§±×·•ºª"  # noqa: RUF001
_BETWEEN_WORDS = re.compile("[\u00a0\u2013\u2014\u2019]")
_MICRO = re.compile(r"µ(?:V|v|s|S|m|A|Volts?|volts?)?")
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


class TextError(ValueError):
    """Text cannot be decoded. The code that catches this adds the file's name."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem, line)
        self.problem = problem
        self.line = line

    def __str__(self) -> str:
        return f"line {self.line}: {self.problem}" if self.line else self.problem

    def within(self, name: str) -> str:
        """Return the message, prefixed with the file's name."""
        return f"{name}, {self}" if self.line else f"{name}: {self}"


def decode_text(data: bytes, expected: Iterable[str] = ()) -> str:
    """Return the text without a byte-order mark, and with `\\n` for every line ending.

    `expected` lists words that the text may contain, which help to identify its code page. Raises
    TextError for binary data.
    """
    encoding, mark = unicode_form(data)
    if encoding == "utf-8":
        text = _decode_bytes(data[mark:], expected)
    else:
        text = data[mark:].decode(encoding, "replace")
    # Concatenated files repeat the byte-order mark, DOS ends a file with ^Z, and a crash can leave
    # trailing zeros.
    text = re.sub(r"\r{0,2}\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x00\x1a"))
    if control := _CONTROLS.search(text):
        raise TextError(
            "it contains binary data, as an Excel workbook or a damaged file does. Save it as "
            "plain text in UTF-8",
            text.count("\n", 0, control.start()) + 1,
        )
    return text


def legible(text: str, line: int | None = None) -> str:
    """Return `text` unchanged, or raise TextError if some of its letters could not be decoded."""
    if ILLEGIBLE in text:
        raise TextError(
            f"'{text[:60].replace(ILLEGIBLE, '?')}' has letters in an encoding that cannot be "
            "identified. Save the file as UTF-8",
            line,
        )
    return text


def unicode_form(head: bytes) -> tuple[str, int]:
    """Detect the Unicode codec from a file's first bytes; also return the byte-order mark's length.

    Any encoding that writes ASCII as single bytes is reported as `utf-8`.
    """
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, len(mark)
    sample = head[:4096].rstrip(b"\0")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) < max(even, odd) / 4:
        return ("utf-16-be" if even > odd else "utf-16-le"), 0
    return "utf-8", 0


def _decode_bytes(data: bytes, expected: Iterable[str]) -> str:
    if _is_utf8(data):
        return data.decode()
    # Lines that another program appended may be in UTF-8 although the rest is not.
    lines = data.splitlines(keepends=True)
    legacy = b"".join(line for line in lines if not _is_utf8(line))
    if page := _page_that_has(data, expected):
        return data.decode(page, "replace")
    page = _page_that_spells(legacy)
    return "".join(
        line.decode() if _is_utf8(line) else line.decode(page) if page else _without_page(line)
        for line in lines
    )


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _page_that_has(data: bytes, expected: Iterable[str]) -> str | None:
    """Return the code page in which the most of the expected words occur, if any does."""
    words = {_folded(word) for word in expected if not word.isascii()}
    if not words:
        return None
    found = {}
    for page in ("utf-8", *_ALPHABETS, *_OTHER_PAGES):
        text = _folded(data.decode(page, "replace"))
        found[page] = sum(word in text for word in words)
    best = max(found, key=found.__getitem__)
    return best if found[best] and not found["utf-8"] else None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _page_that_spells(data: bytes) -> str | None:
    readings = {}
    for page, alphabets in _ALPHABETS.items():
        text = data.decode(page, "replace")
        words = {word for word in _WORD.findall(text) if not word.isascii()}
        parts = {p.strip(_AROUND_WORDS) for word in words for p in _BETWEEN_WORDS.split(word)}
        # Non-Latin scripts decode to runs of symbols, which the stripping above would hide.
        has_runs = any(len(word.strip()) > 1 and not re.search("[A-Za-z]", word) for word in words)
        if not has_runs and all(_is_spelt(part, alphabets) for part in parts):
            if page == "cp1252":  # far commoner than all the others together
                return page
            readings[text] = page
    return readings.popitem()[1] if len(readings) == 1 else None


def _is_spelt(word: str, alphabets: Iterable[str]) -> bool:
    """Return whether the word is plausible in a language with one of these accented alphabets."""
    if word.isascii() or _MICRO.fullmatch(word):
        return True
    lower = word.lower()
    accented = {letter for letter in lower if not letter.isascii()}
    if not re.search("[a-z]", lower):
        return lower in ("à", "è", "é", "å", "ø", "ö")
    if re.search(r"[^a-z]{4}", lower) or (accented & set("èêìùûõñ") and re.search("[kw]", lower)):
        return False
    # An accented capital inside a word is the commonest sign of a wrong code page.
    if any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word)):
        return False
    if word[0].islower() and not word[0].isascii() and word[1:].isupper():
        return False
    return any(accented <= set(alphabet) for alphabet in alphabets)


def _without_page(line: bytes) -> str:
    """Keep ASCII, and the micro sign of a unit, which nearly all code pages share."""
    text = re.sub(r"(?<![\x80-\xff])\xb5(?=V)", "\u03bc", line.decode("latin-1"))
    return re.sub(r"[\x80-\xff]", ILLEGIBLE, text).replace("\u03bc", "µ")
