"""What `audit_shortcuts` found, in words for the summary, the cards and the report."""

from collections.abc import Iterator
from typing import NamedTuple

from mibuilder.core.formatting import counted
from mibuilder.core.shortcuts import RHYTHMS, Reading, Skipped, SourceShortcuts
from mibuilder.store.record import BuildRecord

TITLE = "Shortcuts to the label"
INTRODUCTION = (
    "A model can score well without decoding the brain, if something else gives the label away. "
    "To find out, a simple model was given one kind of information at a time."
)
HEADER = "The model is given only", "Before cleaning", "In the stored rows"
GIVEN = {
    "eyes": "slow waves, as from eye movements",
    "muscle": "muscle activity at the rim of the cap",
    "before_cue": "the signal before the cue",
    "order": "the order of the trials",
    RHYTHMS: "the motor rhythms (8–30 Hz), for comparison",
}
_MEANING = {
    "eyes": "The cause can be eye movements towards the target, or the brain's visual response to "
    "the cue. A model that uses frequencies below 4 Hz may decode this instead of the task.",
    "muscle": "A model that uses frequencies above 30 Hz may decode muscle tension in the face, "
    "jaw or neck.",
    "before_cue": "The subject knew the class or began the task before the cue, or a filter has "
    "spread the task back in time.",
    "order": "A model that sees one trial at a time can hardly use that. A model that sees "
    "neighbouring trials, or a trial's position in the run, can.",
}


class Cell(NamedTuple):
    accuracy: str
    remark: str
    is_flagged: bool = False


class Section(NamedTuple):
    """One source's results."""

    source: str
    figure: str
    """The name of its figure, if it has one."""
    verdicts: list[tuple[str, str]]
    """Pairs of a finding and its explanation."""
    rows: list[tuple[str, Cell, Cell]]
    """Empty if nothing could be measured."""
    method: str


def sections_of(record: BuildRecord) -> list[Section]:
    replayed = record.replay is not None
    return [_section(one, figure_name(i), replayed) for i, one in enumerate(record.shortcuts)]


def figure_name(place: int) -> str:
    return f"eyes-{place + 1}" if place else "eyes"


def summary_lines(record: BuildRecord) -> Iterator[str]:
    for one in record.shortcuts:
        of = f" of {one.source}" * (len(record.sources) > 1)
        for name, reading in one.flagged.items():
            yield f"Shortcut ({name}) in the rows{of}: {_finding(name, reading)}"


def _finding(name: str, reading: Reading) -> str:
    return (
        f"a model gets {_percent(reading.accuracy)} of the labels right from {GIVEN[name]} "
        f"(chance is {_percent(reading.chance)})"
    )


def _section(result: SourceShortcuts, figure: str, replayed: bool) -> Section:
    both = [one for probe in result.probes.values() for one in (probe.as_read, probe.stored)]
    readings = [one for one in both if isinstance(one, Reading)]
    if not readings:
        reasons = [one.skipped for one in both if isinstance(one, Skipped)]
        why = max(reasons, key=reasons.count)
        return Section(result.source, figure, [("Not measured:", f"{why}.")], [], "")
    rows = [
        (GIVEN[name], _cell(probe.as_read), _cell(probe.stored, name in result.flagged))
        for name, probe in result.probes.items()
    ]
    return Section(
        result.source, figure, list(_verdicts(result)), rows, _method(readings, replayed)
    )


def _verdicts(result: SourceShortcuts) -> Iterator[tuple[str, str]]:
    for name, reading in result.flagged.items():
        yield f"In the stored rows, {_finding(name, reading)}.", _MEANING[name]
    if not result.flagged:
        yield "No shortcut was found in the stored rows.", "A weak one may have been missed."
    as_read = {name: result.probes[name].as_read for name in _MEANING if name not in result.flagged}
    if gone := [
        GIVEN[n] for n, one in as_read.items() if isinstance(one, Reading) and one.is_clear
    ]:
        yield (
            "",
            f"Before cleaning, the label can be predicted from {', and from '.join(gone)}. That "
            "was not found in the stored rows, but another cleaning may keep it.",
        )


def _cell(result: Reading | Skipped, is_flagged: bool = False) -> Cell:
    if isinstance(result, Skipped):
        return Cell("", f"not tested: {result.skipped}")
    interval = f"({100 * result.low:.0f}–{100 * result.high:.0f})"
    return Cell(_percent(result.accuracy), interval, is_flagged)


def _method(readings: list[Reading], replayed: bool) -> str:
    subjects, trials = max(r.subjects for r in readings), max(r.trials for r in readings)
    chances = " or ".join(sorted({_percent(reading.chance) for reading in readings}))
    folds = "leaving one subject out"
    if subjects == 1:
        folds = "in five-fold cross-validation"
    return (
        f"Balanced accuracy, with its 95 % interval; chance is {chances}. From up to "
        f"{counted(trials, 'trial')} of "
        f"{counted(subjects, 'training subject')}{' of the replayed release' * replayed}, {folds}."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"
