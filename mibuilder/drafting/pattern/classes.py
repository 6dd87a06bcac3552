"""Inferring the pattern of a folder with one file per trial and the class in each path."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import product

from mibuilder.drafting.pattern.fit import Part, endings, first_of_kind, written
from mibuilder.drafting.pattern.layout import Patterns
from mibuilder.drafting.pattern.names import levels_of, suffix_of
from mibuilder.drafting.pattern.subjects import Certainty, Span, find_persons
from mibuilder.sources.local.pattern import compile_pattern

_CLASSES = """left right feet foot tongue rest resting relax idle neutral none nothing baseline both
    hands hand fists fist legs leg arms arm lh rh up down forward forwards backward backwards back
    stop push pull grasp blink jaw clench links rechts ruhe gauche droite repos izquierda derecha
    reposo esquerda direita sinistra destra""".split()
_WORD = rf"(?i:{'|'.join(sorted(_CLASSES, key=len, reverse=True))})"
_BEGINS = r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
_ENDS = r"(?:(?![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
_FORMS = (
    re.compile(rf"{_BEGINS}{_WORD}(?:[-_ ]?{_WORD})*{_ENDS}"),
    re.compile(rf"{_BEGINS}{_WORD}{_ENDS}"),
    re.compile(rf"{_BEGINS}(?i:class|label)[-_ ]?\d+"),
    re.compile(r"(?<![^\W\d_])[lrLR](?![^\W\d_])"),
)
_IMAGINED = re.compile(rf"{_BEGINS}(?:(?i:imag(?:ery|ined|ine|ination|inary))|MI){_ENDS}")
_EXECUTED = re.compile(rf"{_BEGINS}(?:(?i:actual|real|executed|execution)|ME){_ENDS}")
MOST_CLASSES = 30
_Fields = list[tuple[str, Part]]


def infer_classes(files: Sequence[str], clutter: Collection[str]) -> Patterns | None:
    """Return a pattern with `{label}` for the files of the commonest depth, if one fits them."""
    depths = [file.count("/") for file in files]
    depth = max(sorted(set(depths)), key=depths.count)
    for form, level in product(_FORMS, range(depth, -1, -1)):
        alike = [file for file in files if file.count("/") == depth]
        spans = _class_spans(form, {file: levels_of(file)[level] for file in alike}, level < depth)
        if 2 * len(spans) > len(files) and (found := _fitted(spans, level, files, clutter)):
            return found
    return None


def imagined_and_executed(files: Sequence[str]) -> tuple[str, str] | None:
    """Return a file of imagined movements and one of real movements, if the paths show both."""
    executed = {file for file in files if _EXECUTED.search(file)}
    imagined = {file for file in files if _IMAGINED.search(file)} - executed
    return (min(imagined), min(executed)) if imagined and executed else None


def _class_spans(form: re.Pattern[str], names: dict[str, str], is_folder: bool) -> dict[str, Span]:
    matches = {file: match for file, name in names.items() if (match := form.search(name))}
    if not 2 <= len({match[0].casefold() for match in matches.values()}) <= MOST_CLASSES:
        return {}
    are_most = 2 * len({match[0] for match in matches.values()}) > len(set(names.values()))
    is_alone = all(match[0] == names[file] for file, match in matches.items())
    # Next to folders `left` and `right`, a folder `wink` is a class too.
    if is_folder and are_most and is_alone:
        return {file: (0, len(name)) for file, name in names.items()}
    return {file: match.span() for file, match in matches.items()}


def _fitted(
    spans: dict[str, Span], level: int, files: Sequence[str], clutter: Collection[str]
) -> Patterns | None:
    own = list(spans)
    names = list(zip(*map(levels_of, own), strict=True))
    label = Part(level, list(spans.values()))
    for fields, certainty in _divisions(own, names, label):
        if (stem := written(names, fields)) is None:
            continue
        for pattern in map("".join, product(_variants(stem), endings({suffix_of(f) for f in own}))):
            if _gives(pattern, own, names, fields):
                matches = compile_pattern(pattern).fullmatch
                unmatched = [file for file in files if not matches(file)]
                strays = list(filter(matches, clutter))
                # Otherwise its ending would match other kinds of file.
                if suffix_of(pattern) or not strays:
                    return Patterns([pattern], certainty, unmatched, strays)
    return None


def _variants(stem: str) -> Iterator[str]:
    """Yield variants of the pattern. The first also match future trials' numbers and times."""
    for text in (re.sub(r"[\d*]+(?:[-_.][\d*]+)*", "*", stem), stem):
        sparing = text.replace("{subject}", "{subject?}")
        yield from (text, sparing, sparing.replace("{label}", "{label?}"))
        # A `*` is greedy, and would leave only `hand` of `left_hand` for the label.
        yield re.sub(r"\*(?=[-_ ]?\{label\})", "{run?}", sparing)


def _gives(
    pattern: str, files: Sequence[str], names: Sequence[Sequence[str]], fields: _Fields
) -> bool:
    try:
        matcher = compile_pattern(pattern)
    except ValueError:
        return False  # it has more fields and stars than a recipe allows
    matches = [match for file in files if (match := matcher.fullmatch(file))]
    places = {m.groups() if "{run" in pattern else levels_of(m.string) for m in matches}
    return len(places) == len(files) and all(
        match[field] == _text(names, part, i)
        for i, match in enumerate(matches)
        for field, part in fields
    )


def _divisions(
    files: Sequence[str], names: Sequence[Sequence[str]], label: Part
) -> Iterator[tuple[_Fields, Certainty]]:
    """Yield sets of fields to try: first with subject and session, if present, then fewer."""
    classes = [_text(names, label, i) for i in range(len(files))]
    fields = [("label", label)]
    subject, certainty = _subject(files, names, label)
    if subject:
        persons = [_text(names, subject, i) for i in range(len(files))]
        # Do not mistake a trial number for a subject. A subject has several classes, and several
        # trials of each.
        is_counter = len(set(zip(persons, classes, strict=True))) == len(files)
        is_named = all(person.isalpha() for person in persons)
        are_people = len(set(persons)) > 1 and (is_named or not is_counter)
        has_classes = len(set(zip(persons, classes, strict=True))) > len(set(persons))
        is_mixed = has_classes if is_named else _are_mixed(persons, classes)
        if certainty == "stated" or (are_people and is_mixed):
            named = [*fields, ("subject", subject)]
            for level, here in enumerate(names):
                if spans := first_of_kind(here, "session"):
                    days = (here[i][a:b] for i, (a, b) in enumerate(spans))
                    if _are_mixed(list(zip(persons, days, strict=True)), classes):
                        yield [*named, ("session", Part(level, spans))], certainty
            yield named, certainty
    yield fields, "absent"


def _subject(
    files: Sequence[str], names: Sequence[Sequence[str]], label: Part
) -> tuple[Part | None, Certainty]:
    """Find the subject in the paths, after masking the class names."""
    blanked = []
    for i, file in enumerate(files):
        levels, (start, stop) = [here[i] for here in names], label.spans[i]
        name = levels[label.level]
        levels[label.level] = name[:start] + "=" * (stop - start) + name[stop:]
        blanked.append("/".join(levels) + suffix_of(file))
    persons, certainty = find_persons(blanked)
    if certainty == "absent" or not persons.spans.keys() >= set(blanked):
        return None, "absent"
    spans = [persons.spans[file] for file in blanked]
    if any("=" in value for value in persons.distinct):  # a whole folder, such as `S01_left`
        texts = (persons.values[file] for file in blanked)
        words = [re.search(r"[^\W_]+", text) for text in texts]
        spans = [(a + w.start(), a + w.end()) for (a, _), w in zip(spans, words, strict=True) if w]
    return (Part(persons.level, spans), certainty) if len(spans) == len(files) else (None, "absent")


def _are_mixed(groups: Sequence[object], classes: Sequence[str]) -> bool:
    """Return whether most groups contain several classes."""
    held = defaultdict(set)
    for group, label in zip(groups, classes, strict=True):
        held[group].add(label)
    return 2 * sum(len(labels) > 1 for labels in held.values()) > len(held)


def _text(names: Sequence[Sequence[str]], part: Part, index: int) -> str:
    return names[part.level][index][slice(*part.spans[index])]
