"""The results of scanning a folder, and the `Section` that each topic adds to a draft.

Events are counted and timed, but never interpreted.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median

from mibuilder.core.vocabulary.subjects import natural_key
from mibuilder.drafting.pattern.classes import MOST_CLASSES
from mibuilder.drafting.pattern.names import tokens
from mibuilder.drafting.scan.recordings import Sighting
from mibuilder.drafting.scan.sources import FolderScan
from mibuilder.formats.native import LONGEST_TRIAL
from mibuilder.sources.catalog.files import Files
from mibuilder.sources.events.cues import LONGEST_PULSE

_HIGH_RATE = 512


@dataclass
class CodeTally:
    code: str
    count: int = 0
    files: set[str] = field(default_factory=set)
    tasks: set[str] = field(default_factory=set)
    durations: list[float] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)
    """Seconds to the next event."""
    rooms: list[float] = field(default_factory=list)
    """Seconds to the end of the unbroken signal."""

    @property
    def duration(self) -> float | None:
        return median(self.durations) if 2 * len(self.durations) >= self.count else None

    @property
    def gap(self) -> float | None:
        return median(self.gaps) if self.gaps else None


@dataclass(frozen=True)
class Findings:
    folder: FolderScan
    sightings: list[Sighting]
    reads_tables: bool = False
    """Whether the events were read from the folder's `event_tables`."""
    event_channel: str = ""
    """The column whose values are listed as events because no other events were found."""

    @property
    def is_sample(self) -> bool:
        return len(self.sightings) < len(self.folder.recordings)

    @property
    def are_runs(self) -> bool:
        """Return whether files with a class in their names are really runs with their own cues."""
        runs = sum(seen.has_own_cues for seen in self.sightings)
        return bool(self.folder.event_tables) or 2 * runs >= len(self.sightings)

    @cached_property
    def possible_classes(self) -> dict[str, list[str]]:
        """Return the pattern's fields that may really name classes, each with its values.

        A short file without events is probably a trial, whose class only its path can give.
        """
        folder, source = self.folder, self.folder.sources[0]
        trials = sum(_may_be_trial(seen) for seen in self.sightings)
        if folder.bids or folder.has_label or self.tallies or 2 * trials <= len(self.sightings):
            return {}
        entries = [one.entry for one in folder.recordings if one.source is source]
        assert isinstance(source, Files)
        found = {}
        for name in ("subject", "session", "run"):
            values = sorted({getattr(entry, name) for entry in entries}, key=natural_key)
            kinds = {token.kind for value in values for token in tokens(value)}
            is_known = kinds & {"subject", "session", "run", "date"} or (
                name == "subject" and folder.layout.certainty == "stated"
            )
            place = source.pattern.rpartition("/")[0] if name == "run" else source.pattern
            are_few = 2 <= len(values) <= min(MOST_CLASSES, len(entries) / 2)
            if f"{{{name}" in place and are_few and not is_known:
                found[name] = values
        return found

    @cached_property
    def tallies(self) -> list[CodeTally]:
        return _tally_events(self.sightings)

    def needing(self, key: str) -> list[Sighting]:
        return [seen for seen in self.sightings if key in seen.needs]

    def share(self, count: int) -> str:
        total = len(self.sightings)
        if count == total:
            return {1: "the file", 2: "both files"}.get(total, f"all {total} files")
        return f"{count} of {total} files"


@dataclass
class Section:
    lines: list[str] = field(default_factory=list)
    """Lines of the recipe."""
    summary: list[str] = field(default_factory=list)
    """Lines of the printed message."""
    needed: list[str] = field(default_factory=list)
    """What the user must fill in before these files can be built."""
    advised: list[str] = field(default_factory=list)


def _may_be_trial(seen: Sighting) -> bool:
    """Return whether a file, or each of its epochs, is short. Its rate may be unknown."""
    return 0 < seen.samples <= LONGEST_TRIAL * (seen.rate or _HIGH_RATE)


def _tally_events(sightings: Sequence[Sighting]) -> list[CodeTally]:
    """Return a tally for each code, the commonest first."""
    tallies: dict[str, CodeTally] = {}
    for seen in sightings:
        onsets = [event.onset for event in seen.events]
        starts = [start for start, _ in seen.spans]
        for onset, duration, code in seen.events:
            tally = tallies.setdefault(code, CodeTally(code))
            tally.count += 1
            tally.files.add(seen.file)
            tally.tasks.add(seen.task)
            if duration > LONGEST_PULSE:
                tally.durations.append(duration)
            if (later := bisect_right(onsets, onset + LONGEST_PULSE)) < len(onsets):
                tally.gaps.append(onsets[later] - onset)
            if at := bisect_right(starts, onset + 1e-3):
                tally.rooms.append(seen.spans[at - 1][1] - onset)
    return sorted(tallies.values(), key=lambda tally: (-tally.count, tally.code))


def likely_cues(tallies: Sequence[CodeTally]) -> list[CodeTally]:
    """Return the largest group of frequent codes with the same duration. These are probably the
    cues, since a study's classes usually last equally long.

    This sets the length of a trial, and says nothing of what any code means.
    """
    frequent = [tally for tally in tallies if 5 * tally.count >= tallies[0].count]
    stated = [tally for tally in frequent if tally.duration]
    groups = defaultdict(list)
    for tally in stated or frequent:
        groups[round(2 * (tally.duration or tally.gap or 0))].append(tally)
    return groups[max(groups, key=lambda length: (len(groups[length]), length))] if groups else []
