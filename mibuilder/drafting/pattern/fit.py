"""Writing one pattern for a set of recordings, and testing it with the build's own matcher."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from mibuilder.drafting.pattern.names import suffix_of, tokens
from mibuilder.drafting.pattern.subjects import NamePart, Span
from mibuilder.sources.local.dates import day_length
from mibuilder.sources.local.pattern import compile_pattern

_SEPARATORS = "-_ ."
_NOT_LITERAL = re.compile(r"[{}*:\\\0-\x1f\ud800-\udfff]+")


class Part(NamedTuple):
    """Where a field lies in each of the files' paths."""

    level: int
    spans: Sequence[Span]


class FittedPattern(NamedTuple):
    pattern: str
    strays: list[str]
    """The files that match the pattern but are not recordings."""


def fit(
    files: Sequence[str], persons: NamePart, others: Collection[str], clutter: Collection[str]
) -> FittedPattern | None:
    """Return the pattern that gives each file its subject, and no two files the same fields.

    It matches none of `others` (recordings left to other patterns), and as few of `clutter`
    (files that are not recordings) as possible.
    """
    subjects = [persons.values[file] for file in files]
    best = None
    tried = set()
    for pattern, sessions in _candidates(files, persons):
        if (key := (pattern, *sessions[:1])) in tried:
            continue
        tried.add(key)
        try:
            matcher = compile_pattern(pattern)
        except ValueError:
            continue  # it has more fields and stars than a recipe allows
        if sessions and not _gives_sessions(matcher, files, sessions):
            continue
        strays = _try(matcher, files, subjects, others, clutter)
        if strays is not None and (best is None or len(strays) < len(best.strays)):
            best = FittedPattern(pattern, strays)
            if not strays:
                break
    return best


def _gives_sessions(
    matcher: re.Pattern[str], files: Sequence[str], sessions: Sequence[str]
) -> bool:
    """Check the matched sessions: a greedy earlier field may take the start of a date."""
    pairs = zip(map(matcher.fullmatch, files), sessions, strict=True)
    return all(match and match["session"] == session for match, session in pairs)


def _try(
    matcher: re.Pattern[str],
    files: Sequence[str],
    subjects: Sequence[str],
    others: Collection[str],
    clutter: Collection[str],
) -> list[str] | None:
    places = set()
    for file, subject in zip(files, subjects, strict=True):
        match = matcher.fullmatch(file)
        if not match or match["subject"] != subject or match.groups() in places:
            return None
        places.add(match.groups())
    if any(map(matcher.fullmatch, others)):
        return None
    strays = [match for file in clutter if (match := matcher.fullmatch(file))]
    if len(places | {match.groups() for match in strays}) < len(files) + len(strays):
        return None
    return [match.string for match in strays]


def _candidates(files: Sequence[str], persons: NamePart) -> Iterator[tuple[str, list[str]]]:
    """Yield patterns from the most informative to the least, with each file's session if any."""
    names = list(zip(*(persons.paths[file] for file in files), strict=True))
    subject = Part(persons.level, [persons.spans[file] for file in files])
    suffixes = endings({suffix_of(file) for file in files})
    for session in _sessions(names, subject):
        named = [("subject", subject), *([("session", session)] if session else [])]
        echoes = _echoes(names, named)
        sessions = _texts(names, session) if session else []
        for taken in (named + echoes, named) if echoes else (named,):
            for run in _runs(names, [part for _, part in taken]):
                fields = taken + ([("run", run)] if run else [])
                if (stem := written(names, fields)) is not None:
                    sparing = stem.replace("{subject}", "{subject?}", 1)
                    # Without a run, the extension may be all that tells two files apart.
                    ends = suffixes + [".{run}"] * (not run and len(suffixes) > 1)
                    stems = [stem, sparing]
                    if session:
                        stems.append(sparing.replace("{session}", "{session?}", 1))
                    yield from ((one + end, sessions) for one, end in product(stems, ends))


def endings(spellings: Collection[str]) -> list[str]:
    """Return the pattern endings that match these file extensions.

    A literal extension matches in any letter case; one that contains `*` is case-sensitive.
    """
    if len({spelling.lower() for spelling in spellings}) == 1:
        return [max(spellings)]
    return ["*".join(_common_ends(spellings)), ".*"]


def _echoes(
    names: Sequence[Sequence[str]], fields: Sequence[tuple[str, Part]]
) -> list[tuple[str, Part]]:
    """Return where the files' own names begin by repeating the fields of their folders."""
    last, echoes = len(names) - 1, []
    starts = [0] * len(names[last])
    for field, part in fields:
        values = _texts(names, part)
        if part.level == last or not all(map(str.startswith, names[last], values, starts)):
            break
        spans = [(start, start + len(value)) for start, value in zip(starts, values, strict=True)]
        echoes.append((field, Part(last, spans)))
        starts = [stop + 1 for _, stop in spans]
    return echoes


def _sessions(names: Sequence[Sequence[str]], subject: Part) -> Iterator[Part | None]:
    last = len(names) - 1
    for kind, level in product(("session", "date"), range(last + 1)):
        spans = first_of_kind(names[level], kind)
        if spans and kind == "date" and level == last:  # a day's files are one session
            days = (day_length(name[a:b]) for name, (a, b) in zip(names[level], spans, strict=True))
            spans = [(start, start + day) for (start, _), day in zip(spans, days, strict=True)]
            if all(start < stop for start, stop in spans):
                yield Part(level, spans)
        elif spans and level in (subject.level, last):
            yield Part(level, spans)
        elif spans:
            yield _whole(names, level)
    varying = [n for n in range(last) if n != subject.level and len(set(names[n])) > 1]
    subjects = _texts(names, subject)
    # A folder that varies within a subject is a session; one that groups subjects is not.
    inside = [n for n in varying if len({*zip(subjects, names[n], strict=True)}) > len({*subjects})]
    yield from (_whole(names, level) for level in inside)
    beside = [part for part in _beside(names, subject.level, [subject]) if _varies(names, part)]
    if subject.level < last:
        yield from beside
    yield None
    yield from beside


def _runs(names: Sequence[Sequence[str]], taken: Sequence[Part]) -> Iterator[Part | None]:
    last = len(names) - 1
    rests = _beside(names, last, taken)
    telling = [
        part
        for part in rests
        if _varies(names, part) or any(t.kind != "common" for t in tokens(_texts(names, part)[0]))
    ]
    for part in telling:
        yield _trimmed(names, part, front=False)
        yield _trimmed(names, part, front=True)
        yield part
    yield None
    for level in range(last - 1, -1, -1):
        yield from (part for part in _beside(names, level, taken) if _varies(names, part))
    yield from rests


def _beside(names: Sequence[Sequence[str]], level: int, taken: Sequence[Part]) -> list[Part]:
    """Return the stretches of a level's names that no field has taken, from right to left."""
    inside = sorted((part.spans for part in taken if part.level == level), key=lambda s: s[0])
    if not inside:
        return [_whole(names, level)]
    starts = [[0] * len(names[level]), *([stop for _, stop in spans] for spans in inside)]
    stops = [*([start for start, _ in spans] for spans in inside), list(map(len, names[level]))]
    parts = []
    for firsts, lasts in zip(starts, stops, strict=True):
        texts = [name[a:b] for name, a, b in zip(names[level], firsts, lasts, strict=True)]
        if not all(text.strip(_SEPARATORS) for text in texts):
            continue
        head, tail = _margins(set(texts), after_field=firsts[0] > 0)
        parts.append(
            Part(level, [(a + head, b - tail) for a, b in zip(firsts, lasts, strict=True)])
        )
    return parts[::-1]


def _margins(texts: Collection[str], after_field: bool) -> tuple[int, int]:
    """Return how many characters at each end stay literal, to mark the field's boundaries."""
    start = _common_start(texts)
    head = len(start) - len(start.lstrip(_SEPARATORS))
    if after_field and not head and (joint := re.match(r"[^\W\d]+|0", start)):
        head = min(joint.end(), min(map(len, texts)) - 1)
    end = _common_end(texts)
    return head, len(end) - len(end.rstrip(_SEPARATORS))


def _trimmed(names: Sequence[Sequence[str]], part: Part, front: bool) -> Part:
    """Remove the words that all names end with from the part; with `front`, their start too."""
    texts = set(_texts(names, part))
    shortest = min(map(len, texts))
    end = re.search(r"(?:[_ .]|-(?=raw|epo|eeg))\D*$", _common_end(texts))
    tail = len(end[0]) if end and len(end[0]) < shortest else 0
    start = re.match(r"\D*", _common_start(texts))
    head = min(start.end(), shortest - tail - 1) if front and start else 0
    return Part(part.level, [(a + head, b - tail) for a, b in part.spans])


def written(names: Sequence[Sequence[str]], fields: Sequence[tuple[str, Part]]) -> str | None:
    """Return the pattern without its extension, or None if the fields overlap or change order."""
    levels = []
    for level, here in enumerate(names):
        text, ends = "", [0] * len(here)
        inside = sorted((f for f in fields if f[1].level == level), key=lambda f: f[1].spans[0])
        for field, part in inside:
            if any(end > start for end, (start, _) in zip(ends, part.spans, strict=True)):
                return None
            gaps = {name[a:b] for name, a, (b, _) in zip(here, ends, part.spans, strict=True)}
            text += f"{_general(gaps)}{{{field}}}"
            ends = [stop for _, stop in part.spans]
        levels.append(text + _general({name[end:] for name, end in zip(here, ends, strict=True)}))
    return "/".join(levels)


def _general(texts: Collection[str]) -> str:
    """Return a text with a `*` that matches all `texts` without splitting a word or number."""
    start, end = _common_ends(texts)
    if len(texts) > 1:
        start = re.sub(r"\d+$|[^\W\d_]+$", "", start) + "*" + re.sub(r"^[^\W_]+", "", end)
    return _NOT_LITERAL.sub("*", start).replace("**", "*")


def _common_ends(texts: Collection[str]) -> tuple[str, str]:
    start = _common_start(texts)
    return start, _common_end([text[len(start) :] for text in texts])


def _common_start(texts: Collection[str]) -> str:
    first, last = min(texts), max(texts)
    return next((first[:i] for i, letter in enumerate(first) if letter != last[i]), first)


def _common_end(texts: Collection[str]) -> str:
    return _common_start([text[::-1] for text in texts])[::-1]


def first_of_kind(names: Sequence[str], kind: str) -> list[Span] | None:
    spans: dict[str, Span] = {}
    for name in dict.fromkeys(names):
        token = next((token for token in tokens(name) if token.kind == kind), None)
        if token is None:
            return None
        spans[name] = token.start, token.stop
    return [spans[name] for name in names]


def _whole(names: Sequence[Sequence[str]], level: int) -> Part:
    return Part(level, [(0, len(name)) for name in names[level]])


def _texts(names: Sequence[Sequence[str]], part: Part) -> list[str]:
    return [name[a:b] for name, (a, b) in zip(names[part.level], part.spans, strict=True)]


def _varies(names: Sequence[Sequence[str]], part: Part) -> bool:
    return len(set(_texts(names, part))) > 1
