"""Subject names as users type them: `7`, `007`, `S007`, `physionetmi-007`, `1-16`."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from mibuilder.core.errors import nearest, some

DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212"
"""What word processors put in place of a hyphen or a minus."""
MAX_NAMED = 2_000_000
_DASH = re.compile(f"[{DASHES}]")
_NUMBERED = re.compile(r"(\D*)(\d{1,18})")
_RANGE = re.compile(r"(\D*)(\d{1,18})\s*-\D*(\d{1,18})")
_USUAL_PREFIXES = {"", "s", "sub", "sub-", "subject"}


def plain_dashes(text: str) -> str:
    return _DASH.sub("-", text)


def _split_commas(value: Any) -> Any:
    if isinstance(value, str | int):
        return [part.strip() for part in str(value).split(",") if part.strip()]
    return value


Names = Annotated[
    tuple[str, ...], BeforeValidator(_split_commas, json_schema_input_type=tuple[str, ...] | str)
]
"""A list of names, which may also be written as one text with commas."""


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sort `S2` before `S10`."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


class Roster:
    """The subjects of one source, or the sessions of one subject, named as in the source."""

    def __init__(self, names: Iterable[str], prefix: str = "") -> None:
        self.names = sorted(set(names), key=natural_key)
        self.prefix = prefix
        self._known = set(self.names)
        self._numbered: dict[int, list[tuple[str, str]]] = defaultdict(list)
        for name in self.names:
            if parts := _NUMBERED.fullmatch(name):
                self._numbered[int(parts[2])].append((parts[1].casefold(), name))
        self._numbers = sorted(self._numbered)

    def full_name(self, name: str) -> str:
        return f"{self.prefix}-{name}"

    def find(self, typed: str) -> list[str]:
        """Return the names that `typed` stands for; none if it is unknown or ambiguous."""
        prefix = f"{self.prefix}-" if self.prefix else ""
        bare = typed.removeprefix(prefix)
        for text in (typed, bare, plain_dashes(typed).removeprefix(prefix)):
            if text in self._known:
                return [text]
        if parts := _NUMBERED.fullmatch(text):
            fits = self._by_number(parts[1], int(parts[2]))
            return fits if len(fits) == 1 else []
        if parts := _RANGE.fullmatch(text):
            letters, first, last = parts[1], int(parts[2]), int(parts[3])
            if self._by_number(letters, first) and self._by_number(letters, last):
                numbers = self._numbers
                inside = numbers[bisect_left(numbers, first) : bisect_right(numbers, last)]
                each = [self._by_number(letters, number) for number in inside]
                if all(len(fits) <= 1 for fits in each):
                    return [name for fits in each for name in fits]
        return []

    def remedy(self, typed: str) -> str:
        close = None if typed[:1].isdigit() else nearest(typed, self.names, cutoff=0.75)
        question = f"Did you mean '{close}'? " if close else ""
        return f"{question}{self.prefix or 'It'} has {self.describe(self.names)}."

    def describe(self, names: Sequence[str]) -> str:
        """Format these names as `--subjects` takes them, such as `1-16,42` if they are numbers."""
        matches = [_NUMBERED.fullmatch(name) for name in names]
        numbers = sorted(int(parts[2]) for parts in matches if parts)
        if len(numbers) < len(names) or any(len(self._numbered[n]) > 1 for n in numbers):
            return some(names, 12)
        spans: list[list[int]] = []
        for number in numbers:
            if spans and number == spans[-1][1] + 1:
                spans[-1][1] = number
            else:
                spans.append([number, number])
        return ",".join(f"{a}" if a == b else f"{a}-{b}" for a, b in spans)

    def _by_number(self, letters: str, number: int) -> list[str]:
        letters = letters.casefold()
        return [
            name
            for own, name in self._numbered.get(number, [])
            if letters in ("", own) or (not own and letters in _USUAL_PREFIXES)
        ]


def find_subjects(typed: Iterable[str], rosters: Sequence[Roster]) -> set[str]:
    """Return the full names of the subjects typed, or raise LookupError with advice."""
    found: set[str] = set()
    named = 0
    for text in dict.fromkeys(typed):
        names = [roster.full_name(name) for roster in rosters for name in roster.find(text)]
        if not names:
            remedies = " ".join(roster.remedy(text) for roster in rosters)
            raise LookupError(f"there is no subject '{text}'. {remedies}")
        if (named := named + len(names)) > MAX_NAMED:
            raise LookupError(f"its ranges name over {MAX_NAMED:,} subjects. List each only once.")
        found.update(names)
    return found
