"""Finding the files that a header names, even after they were copied or renamed."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path, PureWindowsPath

from mibuilder.core.errors import BrokenRecording

_SIGNAL_WORD = re.compile(r"(?i)(?<![a-z])(?:x|data|eeg|signals?|trials|epochs)(?![a-z])")
_LABEL_WORDS = ("y", "Y", "labels", "label", "Labels", "Label", "targets", "classes")


def names_beside(path: Path) -> list[str]:
    return [sibling.name for sibling in path.parent.iterdir()]


def _find_name(wanted: Iterable[str], siblings: Collection[str]) -> str | None:
    """Return the first wanted name that is there, in any letter case and either Unicode form."""
    folded: dict[str, str] = {}
    for name in wanted:
        if name in siblings:
            return name
        folded = folded or {folded_name(other): other for other in sorted(siblings, reverse=True)}
        if found := folded.get(folded_name(name)):
            return found
    return None


def own_file(header: Path, suffixes: Iterable[str], siblings: Collection[str]) -> str | None:
    """Return the file that has the header's own name and one of these endings."""
    for suffix in suffixes:
        alike = [n for n in (header.stem + suffix, header.stem + suffix.upper()) if n in siblings]
        if found := next(iter(alike), None) or _find_name([header.stem + suffix], siblings):
            return found if found != header.name else None
    return None


def labels_beside(array: Path, siblings: Collection[str]) -> list[str]:
    """Return the file of an array's labels: `y_train.npy` for `X_train.npy`, or `a_labels.npy`."""
    stem = array.stem
    gaps = [(stem[: word.start()], stem[word.end() :]) for word in _SIGNAL_WORD.finditer(stem)]
    for before, after in [*gaps, (f"{stem}_", ""), ("", f"_{stem}")]:
        for word in _LABEL_WORDS:
            if (name := f"{before}{word}{after}{array.suffix}") in siblings:
                return [name]
    return []


def named_file(named: str, siblings: Collection[str]) -> str | None:
    """Return the file that a header names, whatever folder it was in when the header was made."""
    return _find_name([PureWindowsPath(named).name], siblings) if named else None


def has_other_header(name: str, header: Path, siblings: Collection[str]) -> bool:
    """Return whether a file belongs to another header, one that shares its name."""
    owner = _find_name([Path(name).stem + header.suffix], siblings)
    return owner is not None and folded_name(owner) != folded_name(header.name)


def missing_data(header: Path, suffix: str, named: str | None) -> BrokenRecording:
    """Return the error, without the name inside the header, which may identify a person."""
    cause = (
        f"it names {named}, which is another recording's"
        if named
        else "the file that it names was not found"
    )
    return BrokenRecording(
        "missing_file",
        f"its data file is missing: {cause}, and there is no {header.stem}{suffix} beside it. "
        "Put its data file there under that name",
    )


def folded_name(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
