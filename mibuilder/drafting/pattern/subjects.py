"""Finding which part of each recording's path names the subject.

When names are ambiguous, fewer subjects are preferred. Merging two people only costs some data in a
split, but treating one person as two leaks training data into the test set.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Literal

from mibuilder.drafting.pattern.names import Token, TokenKind, levels_of, tokens

Span = tuple[int, int]
Certainty = Literal["stated", "guessed", "absent"]
_IDENTIFIERS = ("subject", "code", "number", "word")
_PERSON_CODE = re.compile(r"[SPsp][-_ ]?\d+")
_OCCASION = re.compile(r"(?i)r\d+|[tvd]0?\d")  # a run, time, visit or day
_MOST_COLUMNS = 4  # in one name
_FEWEST_NAMED = 0.75  # the share of the files that must have a part for it to be the subject


@dataclass(frozen=True)
class NamePart:
    """A part that the names at one level share, with its place in each path that has it."""

    level: int
    kind: TokenKind
    spans: Mapping[str, Span]
    paths: Mapping[str, tuple[str, ...]]

    @cached_property
    def values(self) -> dict[str, str]:
        return {file: self.paths[file][self.level][a:b] for file, (a, b) in self.spans.items()}

    @cached_property
    def distinct(self) -> frozenset[str]:
        return frozenset(self.values.values())

    @property
    def is_folder(self) -> bool:
        return self.level < len(next(iter(self.paths.values()))) - 1

    @property
    def is_person_code(self) -> bool:
        return all(map(_PERSON_CODE.fullmatch, self.distinct))


def find_persons(
    files: Sequence[str], known: Sequence[NamePart] = ()
) -> tuple[NamePart, Certainty]:
    """Find the subject in paths of one depth. `known` are the subjects of other depths."""
    paths = {file: levels_of(file) for file in files}
    columns = list(_columns(paths))
    if not columns:
        return whole_names(files), "absent"
    stated = [column for column in columns if column.kind == "subject"]
    familiar = [column for column in columns if any(_are_peers(column, one) for one in known)]
    chosen = next(iter(stated + familiar), None) or _likeliest(columns)
    if not (stated or familiar or _may_be_people(chosen)):
        return whole_names(files), "absent"
    is_first = all(len(column.distinct) == 1 for column in _before(chosen, columns))
    is_rivalled = any(_outranks(column, chosen) for column in columns)
    is_stated = chosen.kind == "subject" or (chosen.is_person_code and is_first and not is_rivalled)
    return _widened(_without_counter(chosen)), "stated" if is_stated else "guessed"


def whole_names(files: Sequence[str], level: int | None = None) -> NamePart:
    """Treat each whole name at `level` (by default, the file name) as a subject."""
    paths = {file: levels_of(file) for file in files}
    level = len(paths[files[0]]) - 1 if level is None else level
    spans = {file: (0, len(levels[level])) for file, levels in paths.items()}
    return NamePart(level, "word", spans, paths)


def lookalikes(subjects: Iterable[str]) -> list[list[str]]:
    """Return the groups of names that may be one person's: `S1` and `s01`, `ann` and `ann_2`."""
    keys = {name: _plain_parts(name) for name in subjects}
    whole = set(keys.values())
    groups = defaultdict(list)
    for name, key in keys.items():
        shortest = next((key[:n] for n in range(1, len(key)) if key[:n] in whole), key)
        groups[shortest].append(name)
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)


def _plain_parts(name: str) -> tuple[str, ...]:
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    parts = [part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", bare.casefold())]
    if parts[:1] in (["s"], ["sub"], ["subj"], ["subject"]):
        parts = parts[1:]
    return tuple(parts) or (name,)


def _columns(paths: Mapping[str, tuple[str, ...]]) -> Iterator[NamePart]:
    """Yield the parts that could name a person, from the top folder down and left to right."""
    depth = len(next(iter(paths.values())))
    for level in range(depth):
        parts = {
            name: [token for token in tokens(name) if token.kind in _IDENTIFIERS]
            for name in {levels[level] for levels in paths.values()}
        }
        picks = [{n: t for n, found in parts.items() for t in found[::-1] if t.kind == "subject"}]
        picks += [
            {name: found[i] for name, found in parts.items() if i < len(found)}
            for i in range(_MOST_COLUMNS)
        ]
        for pick in filter(None, picks):
            column = _column(paths, level, pick)
            if column and {value.casefold() for value in column.distinct} != {"l", "r"}:
                yield column


def _column(
    paths: Mapping[str, tuple[str, ...]], level: int, pick: Mapping[str, Token]
) -> NamePart | None:
    found = {file: pick[levels[level]] for file, levels in paths.items() if levels[level] in pick}
    is_folder = level < len(next(iter(paths.values()))) - 1
    if len(found) < _FEWEST_NAMED * len(paths):
        return None
    spans = {file: (token.start, token.stop) for file, token in found.items()}
    if is_folder:  # a folder called `test` among the subjects' folders is one more subject
        spans = {file: (0, len(levels[level])) for file, levels in paths.items()} | spans
    kind = Counter(token.kind for token in found.values()).most_common(1)[0][0]
    return NamePart(level, kind, spans, paths)


def _are_peers(column: NamePart, known: NamePart) -> bool:
    """Return whether the two parts share a value, or are sibling folders."""
    if column.kind != "number" and not column.distinct.isdisjoint(known.distinct):
        return True
    here, there = ({levels[: c.level] for levels in c.paths.values()} for c in (column, known))
    return column.is_folder and known.is_folder and here <= there


def _likeliest(columns: Sequence[NamePart]) -> NamePart:
    varying = [column for column in columns if len(column.distinct) > 1]
    # Names such as `exp1` and `site2` count as subjects only if nothing else could.
    if any(column.kind != "number" and not _counts_things(column) for column in varying):
        varying = [column for column in varying if not _counts_things(column)]
    first = (varying or [column for column in columns if column.is_person_code] or columns)[0]
    fixed = [column for column in _before(first, columns) if len(column.distinct) == 1]
    fixed = [column for column in fixed if not column.distinct <= {"P300", "p300"}]  # a paradigm
    if alone := [column for column in fixed if column.is_person_code]:
        return alone[0]
    owner = next((column for column in fixed if column.kind != "number"), None)
    if owner and first.kind in ("number", "code") and _only_counts(first):
        return first if _has_sessions_within(first) else owner
    for later in varying[1:]:
        is_named = later.is_person_code or later.kind == "word"
        is_occasion = is_named and all(map(_OCCASION.fullmatch, first.distinct))
        if (is_occasion or _outranks(later, first)) and len(later.distinct) > len(first.distinct):
            return later
    if not first.is_person_code and first.kind != "code":
        for later in varying[1:]:
            if _is_member(later, first):
                return later
    return first


def _may_be_people(column: NamePart) -> bool:
    """A bare number is ambiguous. Accept it as a subject only if it groups several recordings."""
    if column.kind != "number":
        return True
    is_padded = all(len(value) > 1 for value in column.distinct)
    if _counts_things(column):
        return is_padded and _has_runs_within(column)
    if _has_runs_within(column):
        return True
    is_first = not any(start for start, _ in column.spans.values())
    has_several = column.is_folder or len(column.spans) >= 2 * len(column.distinct)
    is_alone = len(column.distinct) == 1
    return has_several and not is_alone and (is_padded or is_first or column.is_folder)


def _has_runs_within(column: NamePart) -> bool:
    """Return whether a session or a run follows this part, as in `12_run1` or `12/day2`."""
    rests = {
        "/".join(column.paths[file][column.level :])[stop:]
        for file, (_, stop) in column.spans.items()
    }
    return all(any(t.kind in ("session", "run") for t in tokens(rest)) for rest in rests)


def _outranks(column: NamePart, other: NamePart) -> bool:
    """Prefer `P01` to `S1` as the subject when both appear, since `S1` may be a session."""
    letters = [{value[0].upper() for value in one.distinct} for one in (column, other)]
    return column.is_person_code and other.is_person_code and letters == [{"P"}, {"S"}]


def _has_sessions_within(column: NamePart) -> bool:
    """Return whether these folders contain sessions, and so cannot be sessions themselves."""
    below = {name for levels in column.paths.values() for name in levels[column.level + 1 :]}
    return any(token.kind == "session" for name in below for token in tokens(name))


def _before(column: NamePart, columns: Iterable[NamePart]) -> list[NamePart]:
    return list(takewhile(lambda other: other is not column, columns))


def _counts_things(column: NamePart) -> bool:
    """Return whether these are numbers that follow a common word, as in `exp1`."""
    ends = {column.paths[file][column.level][:stop] for file, (_, stop) in column.spans.items()}
    numbered = (re.search(r"([^\W\d_]+)[-_ ]?\d+$", end) for end in ends)
    return all(match and tokens(match[1].lower())[-1].kind == "common" for match in numbered)


def _only_counts(column: NamePart) -> bool:
    """Return whether these look like run counters (`ann_1`), not subject IDs (`study_01`)."""
    return all(re.fullmatch(r"\d|[Rr]\d+", value) for value in column.distinct)


def _is_member(later: NamePart, first: NamePart) -> bool:
    """Return whether `first` is a group or a condition, and `later` the subject."""
    groups = defaultdict(set)
    for file in later.values.keys() & first.values.keys():
        groups[later.values[file]].add(first.values[file])
    is_nested = len(groups) > len(first.distinct) and all(len(g) == 1 for g in groups.values())
    if later.is_person_code:
        is_padded = all(re.search(r"\d\d", value) for value in later.distinct)
        # In `ann/s001/ann_s001.edf`, the lower-case `s001` is a session.
        is_capital = all(value[0].isupper() for value in later.distinct)
        return is_nested or (is_padded and (is_capital or not _is_repeated(first)))
    if _is_repeated(first):
        return False
    if first.level < later.level and _is_repeated(later):
        return True
    if later.kind == "word" and first.kind == "number":  # `001_ann`, `002_ann`, `003_bob`
        return is_nested or sum(map(len, groups.values())) == len(first.distinct)
    if is_nested and first.level < later.level:
        return any(
            len(levels) - 1 > later.level or len(tokens(levels[-1])) > 1
            for levels in later.paths.values()
        )
    # A study has far more people than conditions.
    return later.kind == "word" and len(groups) >= 4 * len(first.distinct)


def _is_repeated(column: NamePart) -> bool:
    """Return whether the file names repeat this folder's name."""
    values = column.values.items()
    return column.is_folder and all(_holds(column.paths[file][-1], name) for file, name in values)


def _holds(name: str, part: str) -> bool:
    before, found, after = name.partition(part)
    return bool(found) and not before[-1:].isalnum() and not after[:1].isdigit()


def _without_counter(column: NamePart) -> NamePart:
    """Read `B0101` and `B0102` as two sessions of `B01`, if all subjects are numbered that way."""
    if not all(re.fullmatch(r"\D*\d\d0[1-9]", value) for value in column.distinct):
        return column
    sessions = Counter(value[:-2] for value in column.distinct)
    if min(sessions.values()) < 2 or any(name.endswith("00") for name in sessions):
        return column
    return replace(column, spans={file: (a, b - 2) for file, (a, b) in column.spans.items()})


def _widened(column: NamePart) -> NamePart:
    """Extend the subject to a whole multi-word name, or to the whole name of its folder."""
    names = {file: column.paths[file][column.level] for file in column.spans}
    if column.kind == "word":
        ends = {file: _end_of_words(names[file], span) for file, span in column.spans.items()}
        wider = replace(column, spans={f: (a, ends[f]) for f, (a, _) in column.spans.items()})
        if len(wider.distinct) == len(column.distinct) or _are_surnames(column, wider):
            column = wider
    whole = replace(column, spans={file: (0, len(name)) for file, name in names.items()})
    is_alone = len(column.paths) == 1 and column.kind != "subject" and not column.is_person_code
    if (column.is_folder or is_alone) and len(whole.distinct) == len(column.distinct):
        kinds = {token.kind for name in whole.distinct for token in tokens(name)}
        return column if kinds & {"session", "date", "run"} else whole
    return column


def _end_of_words(name: str, span: Span) -> int:
    end = span[1]
    for token in (token for token in tokens(name) if token.start >= span[1]):
        if token.kind != "word":
            break
        end = token.stop
    return end


def _are_surnames(short: NamePart, wide: NamePart) -> bool:
    """Distinguish surnames (`Ann Lee`, `Ann Ray`) from conditions (`ann_fast`, `bob_fast`)."""
    owners = defaultdict(set)
    for file, first in short.values.items():
        owners[wide.values[file].removeprefix(first)].add(first)
    # Lower-case words after an underscore at the end of a file name are more likely a task.
    is_task = any(
        re.fullmatch(r"_[a-z_]+", wide.values[file].removeprefix(first))
        and short.paths[file][-1].endswith(wide.values[file])
        for file, first in short.values.items()
    )
    is_shared = any(len(firsts) > 1 for rest, firsts in owners.items() if rest)
    return len(short.distinct) > 1 and not is_shared and not is_task
