"""The fewest patterns that match a folder's recordings, each exactly once."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from mibuilder.core.vocabulary.subjects import natural_key
from mibuilder.drafting.pattern.fit import fit
from mibuilder.drafting.pattern.names import suffix_of, tokens
from mibuilder.drafting.pattern.subjects import Certainty, NamePart, find_persons, whole_names
from mibuilder.sources.local.pattern import compile_pattern

_MOST_PARTS = 8  # the most groups that the files may be divided into at once
_MOST_FITS = 60  # the most attempts to fit a pattern to the files of one depth
_CERTAINTIES: tuple[Certainty, ...] = ("stated", "guessed", "absent")


@dataclass
class Patterns:
    patterns: list[str] = field(default_factory=list)
    certainty: Certainty = "stated"
    unmatched: list[str] = field(default_factory=list)
    strays: list[str] = field(default_factory=list)
    """The files that are not recordings, but that every candidate pattern matches."""
    namesakes: list[list[str]] = field(default_factory=list)
    """Groups of subject names that seem to be one person, but that no pattern can merge."""

    def add(self, other: "Patterns") -> None:
        self.patterns += other.patterns
        self.certainty = max(self.certainty, other.certainty, key=_CERTAINTIES.index)
        self.unmatched += other.unmatched
        self.strays += other.strays
        self.namesakes += other.namesakes


def infer_layout(recordings: Sequence[str], clutter: Collection[str]) -> Patterns:
    """Return patterns for these relative paths that match as few `clutter` files as possible."""
    layout = Patterns()
    known: list[NamePart] = []
    for files in _grouped(sorted(recordings), lambda file: file.count("/")):
        near = [file for file in clutter if file.count("/") == files[0].count("/")]
        persons, certainty = find_persons(files, known)
        found = _Search(files, persons, near).layout(certainty)
        if len(found.unmatched) > len(files) / 4:
            fallback = _Search(files, whole_names(files, persons.level), near).layout("guessed")
            fallback.namesakes = _namesakes(files, persons)
            found = min(found, fallback, key=lambda one: len(one.unmatched))
            # A whole file name identifies a recording, not a subject, unless it begins with a
            # subject's name.
            if found is fallback and not persons.is_folder and not _lead(persons):
                found.certainty, found.namesakes = (certainty := "absent"), []
        if certainty == "absent":
            found.patterns = list(map(_as_one_persons, found.patterns))
        layout.add(found)
        known += [persons] if certainty != "absent" else []
    layout.unmatched.sort(key=natural_key)
    return layout


def _lead(persons: NamePart) -> bool:
    starts = [start for start, _ in persons.spans.values()]
    is_first = persons.kind != "number" and not any(starts)
    return persons.kind == "subject" or persons.is_person_code or is_first


def _as_one_persons(pattern: str) -> str:
    """Rewrite a pattern for one subject: turn `{subject}` into run or session, if one is free."""
    if "{run" in pattern.rpartition("/")[0]:  # each file is then a run, named by its path
        return re.sub(r"\{(?:subject|run)\??\}", "*", pattern)
    free = [name for name in ("{run", "{session") if name not in pattern]
    return pattern.replace("{subject", free[0]) if free else pattern


def _namesakes(files: Sequence[str], persons: NamePart) -> list[list[str]]:
    groups = _grouped(files, lambda file: persons.values.get(file, file))
    names = (sorted({persons.paths[file][persons.level] for file in group}) for group in groups)
    return [group for group in names if len(group) > 1]


class _Search:
    """Divides the files of one depth into groups until a pattern fits each group."""

    def __init__(self, files: Sequence[str], persons: NamePart, clutter: Collection[str]) -> None:
        self._named = [file for file in files if file in persons.spans]
        self._nameless = [file for file in files if file not in persons.spans]
        self._persons = persons
        self._clutter = clutter
        self._fits_left = _MOST_FITS

    def layout(self, certainty: Certainty) -> Patterns:
        found = self._covered(self._named)
        found.certainty = certainty
        matchers = [compile_pattern(pattern) for pattern in found.patterns]
        for file in self._nameless:
            count = sum(bool(matcher.fullmatch(file)) for matcher in matchers)
            if count:
                found.certainty = max(certainty, "guessed", key=_CERTAINTIES.index)
            else:
                found.unmatched.append(file)
        return found

    def _covered(self, files: Sequence[str]) -> Patterns:
        best = self._fitted(files)
        if best.patterns and not best.strays:
            return best
        # Within one format, a few stray matches are better than a second source.
        for parts in self._divisions(files, only_formats=bool(best.patterns)):
            divided = Patterns()
            for part in parts:
                divided.add(self._covered(part))
            best = min(best, divided, key=lambda one: (len(one.unmatched), len(one.strays)))
            if not best.unmatched:
                break
        return best

    def _fitted(self, files: Sequence[str]) -> Patterns:
        self._fits_left -= 1
        others = set(self._named).difference(files)
        found = fit(files, self._persons, others, self._clutter) if self._fits_left > 0 else None
        if found and self._are_apart(found.pattern, files):
            return Patterns([found.pattern], strays=found.strays)
        return Patterns(unmatched=list(files))

    def _are_apart(self, pattern: str, files: Sequence[str]) -> bool:
        """Check that no file without a subject gets the same fields as another file."""
        matcher = compile_pattern(pattern)
        extra = [match.groups() for file in self._nameless if (match := matcher.fullmatch(file))]
        if not extra:
            return True
        places = {match.groups() for file in files if (match := matcher.fullmatch(file))}
        is_whole = len(files) == len(self._named)  # or a second pattern might match them too
        return is_whole and len(places.union(extra)) == len(files) + len(extra)

    def _divisions(self, files: Sequence[str], only_formats: bool) -> Iterator[list[list[str]]]:
        keys: list[Callable[[str], Hashable]] = [lambda file: suffix_of(file).lower()]
        if not only_formats:
            first = self._persons.paths[files[0]]
            folders = [n for n in range(len(first) - 1) if n != self._persons.level]
            # Sessions have their own field, so try dividing by the other folders first.
            folders.sort(key=lambda n: any(t.kind == "session" for t in tokens(first[n])))
            keys += [partial(self._folder, level) for level in folders]
            keys += [self._around_subject, self._shape]
        for key in keys:
            if self._fits_left > 0 and 1 < len(parts := _grouped(files, key)) <= _MOST_PARTS:
                yield parts

    def _folder(self, level: int, file: str) -> str:
        return self._persons.paths[file][level]

    def _around_subject(self, file: str) -> tuple[bool, str]:
        start, stop = self._persons.spans[file]
        return start > 0, self._persons.paths[file][self._persons.level][stop : stop + 1]

    def _shape(self, file: str) -> str:
        name = self._persons.paths[file][-1].replace(self._persons.values[file], "")
        return re.sub(r"\d+", "0", name)


def _grouped(files: Sequence[str], key: Callable[[str], Hashable]) -> list[list[str]]:
    """Return the files that share a key, the largest group first."""
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return sorted(groups.values(), key=len, reverse=True)
