"""The text of BrainVision's header and marker files, and the files that belong to a header."""

import codecs
import math
import re
from collections.abc import Collection
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from mibuilder.core.encodings import ILLEGIBLE, TextError, decode_text, unicode_form
from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.fields import field_text, number_or_nan
from mibuilder.formats.native import require_at_most
from mibuilder.formats.siblings import has_other_header, named_file, own_file

_LARGEST_TEXT = 2**26
_CODE_PAGE = re.compile(rb"^[ \t]*Codepage[ \t]*=[ \t]*([\w-]+)", re.IGNORECASE | re.MULTILINE)
_LEGACY_PAGES = ("cp", "iso8859", "gb", "shift", "euc", "big5")
_CONTROLS = re.compile(rb"[\0-\x08\x0b\x0c\x0e-\x1f\x7f]")
_DATA_SUFFIXES = (".eeg", ".dat", ".seg")


class Sections:
    """A file of `[Section]` and `Key=value` lines. Names are case-insensitive."""

    def __init__(self, path: Path, what: str = "its header") -> None:
        self._what = what
        self._sections: dict[str, list[tuple[str, str]]] = {}
        require_at_most(path.stat().st_size, _LARGEST_TEXT, f"bytes of text in {what}")
        lines: list[tuple[str, str]] = []
        for line in map(str.strip, _decoded(path.read_bytes(), what).split("\n")):
            if line.startswith("[") and line.endswith("]"):
                lines = self._sections.setdefault(line[1:-1].strip().casefold(), [])
            elif "=" in line and not line.startswith(";"):
                key, _, value = line.partition("=")
                lines.append((key.strip().casefold(), value.strip()))

    def has(self, section: str) -> bool:
        return section.casefold() in self._sections

    def text(self, key: str, section: str = "Common Infos") -> str:
        lines = self._sections.get(section.casefold(), [])
        return next((value for name, value in lines if name == key.casefold()), "")

    def count(self, key: str, section: str = "Common Infos") -> int:
        """Return a whole number, which is 0 if it is left out."""
        value = self.number(self.text(key, section) or "0", key)
        if value < 0 or not value.is_integer():
            raise BrokenRecording("unreadable", f"{self._what} gives {value:g} as {key}")
        return int(value)

    def number(self, text: str, name: str) -> float:
        if not math.isfinite(value := number_or_nan(text)):
            raise BrokenRecording("unreadable", f"{self._what} gives {text[:12]!r} as {name}")
        return value

    def entries(self, section: str, prefix: str) -> list[tuple[int, list[str]]]:
        """Return the number and the fields of each line such as `Ch1=C3,,0.1`."""
        return [
            (int(match[1]), [field.strip().replace("\\1", ",") for field in value.split(",")])
            for key, value in self._sections.get(section.casefold(), [])
            if (match := re.fullmatch(rf"{prefix}([0-9]{{1,9}})", key))
        ]


class Companions(NamedTuple):
    data: str | None
    markers: str | None
    borrowed: str | None = None
    """Another recording's data file, which a header that was copied still names."""


def find_companions(path: Path, header: Sections, siblings: Collection[str]) -> Companions:
    """Return the data and marker files that the header names.

    If the header was renamed, those may be missing or belong to another recording. The files with
    the header's own name are then used.
    """
    stated = header.text("DataFile")
    suffixes = [PureWindowsPath(stated).suffix.lower() or ".eeg", *_DATA_SUFFIXES]
    data, own_data = named_file(stated, siblings), own_file(path, suffixes, siblings)
    markers = named_file(header.text("MarkerFile"), siblings)
    own_markers = own_file(path, [path.suffix.lower().replace("hdr", "mrk"), ".vmrk"], siblings)
    # A second header with its own markers may legitimately share the first one's data file.
    shares = markers is not None and markers == own_markers and not own_data
    if markers is None or has_other_header(markers, path, siblings):
        markers = own_markers
    if data and not shares and has_other_header(data, path, siblings):
        return Companions(own_data, markers, data)
    if data and own_data and own_markers and Path(data).stem != Path(own_data).stem:
        return Companions(own_data, own_markers)
    return Companions(data or own_data, markers)


def _decoded(data: bytes, what: str) -> str:
    if unicode_form(data[:4096])[0] == "utf-8":
        # EEGLAB's exporter writes the comma escape `\1` as the control byte 0x01.
        data = _CONTROLS.sub(b"", data.replace(b"\1", b"\\1"))
        data = _in_stated_page(data) or data
    try:
        text = decode_text(data)
    except TextError as error:
        raise BrokenRecording("unreadable", f"{what} is not text") from error
    if ILLEGIBLE not in text:
        return text
    # Latin-1 may give wrong letters, but unlike replacement marks it keeps names distinct.
    return "\n".join(map(field_text, data.removeprefix(codecs.BOM_UTF8).splitlines()))


def _in_stated_page(data: bytes) -> bytes | None:
    """Convert to UTF-8 from the code page that the file names, if it fits. `ANSI` is ambiguous."""
    stated = _CODE_PAGE.search(data)
    if not stated or data.decode(errors="ignore").encode() == data:
        return None
    try:
        page = codecs.lookup(stated[1].decode()).name
        return data.decode(page).encode() if page.startswith(_LEGACY_PAGES) else None
    except (LookupError, UnicodeDecodeError):
        return None
