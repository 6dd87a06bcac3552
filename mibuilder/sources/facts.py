"""What is known of a source before any file is read. Cards, listings and checks come from this."""

from dataclasses import dataclass
from typing import NamedTuple


class Citation(NamedTuple):
    title: str
    authors: str
    year: int
    doi: str = ""


@dataclass(frozen=True, kw_only=True)
class Facts:
    title: str
    summary: str
    license: str
    """A licence id of the Hugging Face Hub."""
    labels: tuple[str, ...] = ()
    """The classes, by their names in the vocabulary; none for unlabelled recordings."""
    subjects: tuple[str, ...] | None = None
    """Every subject's own name, or None where the list can grow."""
    rate: float | None = None
    channels: int | None = None
    mains: float | None = None
    task_seconds: float | None = None
    citations: tuple[Citation, ...] = ()
    homepage: str = ""
    caveats: tuple[str, ...] = ()
    simulated: bool = False
    folder: str = ""
    """Where the files lie inside an `MNE_DATA` folder."""


def numbered(count: int, width: int = 1) -> tuple[str, ...]:
    """Return the subject names 1 to `count`, padded with zeros."""
    return tuple(f"{number:0{width}d}" for number in range(1, count + 1))
