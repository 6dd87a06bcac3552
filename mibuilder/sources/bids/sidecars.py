"""Reading BIDS's JSON files, and naming the file when it or a table cannot be read."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mibuilder.core.encodings import TextError, decode_text, legible
from mibuilder.core.errors import BrokenRecording, SettingError
from mibuilder.core.vocabulary.licences import hub_id
from mibuilder.sources.bids.layout import DESCRIPTION, is_eeg_json

_LARGEST_JSON = 2**22
_POINTER = re.compile(rb"[./]*(git/)?annex/objects/|version \S+git-lfs")
_NUMBER = re.compile(r"\s*(\d{1,9}(?:[.,]\d+)?)\s*(?:hz)?\s*", re.IGNORECASE)
_DOI = re.compile(r"10\.\d{4,9}/\S+")
_NOT_STATED = ("", "n/a", "none", "unspecified", "[unspecified]")


class Acquisition(NamedTuple):
    mains: float | None = None
    rate: float | None = None


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn a TextError in a sidecar into a BrokenRecording that names the sidecar."""
    require_content(path)
    try:
        yield
    except TextError as error:
        raise BrokenRecording("unreadable_sidecar", error.within(path.name)) from error


def require_content(path: Path) -> None:
    """Refuse the placeholder that git-annex or Git LFS leaves for a file that was not fetched."""
    if path.exists():
        with path.open("rb") as file:
            if not _POINTER.match(file.read(64)):
                return
    raise BrokenRecording(
        "not_fetched",
        f"{path.name} only points to content that was not fetched. "
        "Run `datalad get`, `git annex get` or `git lfs pull` in the dataset",
    )


def read_json(path: Path) -> dict[str, Any]:
    """Return a JSON file's object, with all keys in lower case. Raises TextError."""
    if path.stat().st_size > _LARGEST_JSON:
        raise TextError(f"it is larger than the {_LARGEST_JSON >> 20} MiB that a sidecar may be")
    text = decode_text(path.read_bytes())
    try:
        content = json.loads(
            text if text.strip() else "{}", strict=False, object_pairs_hook=_folded
        )
    except json.JSONDecodeError as error:
        problem = f"it is not JSON ({error.msg}, column {error.colno}). Fix it there"
        raise TextError(problem, error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise TextError("it is nested too deeply, or has a number that is too long") from error
    if not isinstance(content, dict):
        raise TextError("it must hold keys with values, between { and }")
    return content


def acquisition(sidecars: Sequence[Path]) -> Acquisition:
    """Merge a recording's `eeg.json` files, in which the later overrides the earlier."""
    found: list[float | None] = [None, None]
    for path in (path for path in sidecars if is_eeg_json(path.name)):
        with blaming(path):
            content = read_json(path)
            for i, key in enumerate(("PowerLineFrequency", "SamplingFrequency")):
                found[i] = _hertz(key, content.get(key.casefold())) or found[i]
    return Acquisition(*found)


def stated(value: Any) -> str:
    """Return a JSON value as one line of text, or nothing where it says that it is unknown."""
    if isinstance(value, list):
        return ", ".join(filter(None, (stated(item) for item in value if isinstance(item, str))))
    text = " ".join(str(value).split()) if isinstance(value, str | int | float) else ""
    return "" if text.casefold() in _NOT_STATED else text


def credit_of(root: Path) -> dict[str, str]:
    """Return the source's `license` and `citation`, as the dataset's description gives them."""
    path = next((p for p in sorted(root.iterdir()) if p.name.casefold() == DESCRIPTION), None)
    if path is None:
        return {}
    try:
        with blaming(path):
            description = read_json(path)
            citation = _citation(description)
    except BrokenRecording as fault:
        remedy = "Or give the source both `license` and `citation`."
        raise SettingError("path", f"has {fault.detail}. {remedy}") from fault
    license = stated(description.get("license") or description.get("licence")) or "unknown"
    known = hub_id(license)
    return {"license": license if known == "unknown" else known, "citation": citation}


def _citation(description: dict[str, Any]) -> str:
    # MNE-BIDS fills in `[Unspecified1]` for authors that it was not given.
    authors = re.sub(r"\[Unspecified\d*\](, )?", "", stated(description.get("authors")))
    name = stated(description.get("name"))
    doi = _DOI.search(stated(description.get("datasetdoi")))
    parts = authors, name and f'"{name}"', doi and f"https://doi.org/{doi[0]}"
    return ", ".join(legible(part) for part in parts if part)


def _folded(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key.strip().casefold(): value for key, value in pairs}


def _hertz(key: str, value: Any) -> float | None:
    if not (text := stated(value)) or text.casefold() == "nan":
        return None
    if number := _NUMBER.fullmatch(text):
        return float(number[1].replace(",", ".")) or None
    raise TextError(f"{key} is '{text[:40]}', but it must be one number of Hz, or \"n/a\"")
