"""Choose where events come from: annotations, triggers or a table. Fail if two disagree."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.core.encodings import TextError
from mibuilder.core.errors import BrokenRecording, some, suggest
from mibuilder.core.formatting import yaml_text
from mibuilder.formats.csv.tables import read_table
from mibuilder.formats.native import Event, NativeFile, UntimedEvent
from mibuilder.sources.events.columns import NAMES
from mibuilder.sources.events.cues import listed, match_codes, other_triggers
from mibuilder.sources.events.settings import EventSettings, table_settings
from mibuilder.sources.events.table import EventTable, holds_labels, rows_of
from mibuilder.sources.events.times import TimeAxis

_ECHO_SECONDS = 0.5  # a trigger this close to an annotation is the same cue, recorded twice
_SHORTEST_TASK = 0.5  # seconds


class Tables(NamedTuple):
    """The tables that were found for a recording."""

    paths: Sequence[Path] = ()
    sought: str = ""
    """The name that was looked for, for messages."""
    fields: Mapping[str, str] = {}
    """The fields that select this recording's rows, if the table may be shared."""
    stems: Sequence[str] = ()
    """What `{stem}` stands for, for messages."""


class FoundEvents(NamedTuple):
    events: list[Event]
    place: str
    """The value of `events` that chooses them."""
    table: str = ""
    """The table's name, if they come from one."""
    flags: Mapping[str, str] = {}


@dataclass(frozen=True)
class EventChoice:
    file: NativeFile
    setting: str | EventSettings | None
    labels: Mapping[str, str]
    axis: TimeAxis

    def events(self, tables: Tables) -> FoundEvents:
        """Return the recording's events, or raise BrokenRecording."""
        if (settings := table_settings(self.setting)) is None:
            own = self._named_in_file()
            if self.labels and not self._cues(own)[1]:
                raise self._no_cues(own, [], tables)
            return own
        if self.setting is None:
            return self._unprompted(tables, settings)
        if not tables.paths:
            raise BrokenRecording(
                "no_event_table",
                f"its table of events, {tables.sought}, is missing. Add it, or check `events`",
            )
        return self._agreed(
            [self._of_table(path, settings, tables) for path in tables.paths], tables
        )

    def _named_in_file(self) -> FoundEvents:
        if not isinstance(self.setting, EventSettings):
            own = self.file.triggers() if self.setting == "triggers" else self.file.annotations()
            return FoundEvents(own, str(self.setting))
        index = trigger_channel(self.file, str(self.setting.channel))
        events = self.file.triggers_on(index)
        # On a trigger channel, 0 is no event. In a column of labels, it may be a class.
        if not self.labels or match_codes(["0"], self.labels):
            held = self.file.labels_on(index)
            lengths = [event.duration for event in held if event.code != "0"]
            events = held if self.labels or np.median(lengths or [0]) > _SHORTEST_TASK else events
        return FoundEvents(events, f"{{channel: {self.setting.channel}}}")

    def _unprompted(self, tables: Tables, settings: EventSettings) -> FoundEvents:
        annotations = FoundEvents(self.file.annotations(), "annotations")
        triggers = FoundEvents(other_triggers(self.file, annotations.events), "triggers")
        self._refuse_echoes(annotations, triggers)
        place = (annotations if self._cues(annotations)[1] else triggers).place
        own = FoundEvents(annotations.events + triggers.events, place)
        timed = own._replace(events=[e for e in own.events if not isinstance(e, UntimedEvent)])
        has_cues = bool(self._cues(timed)[1])
        paths, flags = [], {}
        for path in tables.paths:
            try:
                if not (has_cues and self.labels) or self._holds_labels(path):
                    paths.append(path)
            except TextError as fault:
                flags["unread_table"] = f"its own events are used, not {fault.within(path.name)}"
        found = [self._of_table(path, settings, tables) for path in paths]
        if not self.labels:
            return next((one for one in found if one.events), own)
        holding = [one for one in found if self._cues(one)[1]]
        # A code that was already on when the recording began does not contradict a table.
        if has_cues or (not holding and self._cues(own)[1]):
            holding.append(own._replace(flags=flags))
        if holding:
            return self._agreed(holding, tables)
        raise self._no_cues(own, found, tables)

    def _holds_labels(self, path: Path) -> bool:
        return holds_labels(read_table(path, NAMES, self.labels), self.labels)

    def _of_table(self, path: Path, settings: EventSettings, tables: Tables) -> FoundEvents:
        named = [name for name in (settings.onset, settings.code, settings.duration) if name]
        try:
            table = read_table(
                path, [*(n for n in named if not n.isdecimal()), *NAMES], self.labels
            )
            read = EventTable(
                rows_of(table, tables.fields), settings, self.labels, self.axis
            ).read()
        except TextError as fault:
            detail = fault.within(path.name)
            named_alone = settings.table if isinstance(self.setting, str) else None
            if named_alone and re.search(r"`\w+:", detail):  # it asks for a key under `events`
                detail += f", and move the table's name there: `table: {yaml_text(named_alone)}`"
            raise BrokenRecording("bad_event_table", detail) from fault
        flags = {reason: f"{path.name}: {detail}" for reason, detail in read.doubts.items()}
        if self.setting is None:
            flags["events_from_table"] = (
                f"its cues are those of {path.name} ({read.how}). `events: table` confirms this"
            )
        return FoundEvents(read.events, "table", path.name, flags)

    def _cues(self, found: FoundEvents) -> tuple[list[float], list[str]]:
        """Return the onsets and the classes of the labelled events, in their order."""
        meant = match_codes((event.code for event in found.events), self.labels)
        events = [e for e in found.events if e.code in meant]
        timed = [e for e in events if not isinstance(e, UntimedEvent)] or events
        cues = sorted({(e.onset, self.labels[meant[e.code]]) for e in timed})
        return [onset for onset, _ in cues], [label for _, label in cues]

    def _agreed(self, candidates: Sequence[FoundEvents], tables: Tables) -> FoundEvents:
        first, *others = candidates
        for other in others:
            if difference := self._difference(first, other):
                are_tables = first.table and other.table
                remedy = self._one_of(first, other, tables) if are_tables else _choice(first, other)
                raise BrokenRecording(
                    "conflicting_events",
                    f"{_title(first)} and {_title(other)} both hold the labelled events, but "
                    f"{difference}. {remedy}",
                )
        # If the table has no durations, prefer the file's own events, whose times are not rounded.
        if first.table and not any(event.duration for event in first.events):
            return next((other for other in others if not other.table), first)
        return first

    def _one_of(self, one: FoundEvents, other: FoundEvents, tables: Tables) -> str:
        """Say how to choose a table. Offer only paths with `{stem}`, which differ per recording."""
        named = (table_settings(self.setting) or EventSettings()).table or ""
        names = [one.table, other.table]
        stems = [next((s for s in tables.stems if s in name), "") for name in names]
        if one.table == other.table or not all(stems):
            return "Remove one of them, or name the right one under `events`"
        key = "table" if isinstance(self.setting, EventSettings) else "events"
        paths = (
            named[: named.rfind("/") + 1] + name.replace(stem, "{stem}", 1)
            for name, stem in zip(names, stems, strict=True)
        )
        lines = " or ".join(f"`{key}: {yaml_text(path)}`" for path in paths)
        return f"Remove one of them, or choose with {lines}" + " under `events`" * (key == "table")

    def _difference(self, one: FoundEvents, other: FoundEvents) -> str:
        ours, theirs = (list(zip(*self._cues(found), strict=True)) for found in (one, other))
        if len(ours) != len(theirs):
            return f"the first has {len(ours)} cues and the second {len(theirs)}"
        for (a, label), (b, other_label) in zip(ours, theirs, strict=True):
            if label != other_label or abs(a - b) > self.axis.tolerance:
                return f"the first has {label} at {a:g} s and the second {other_label} at {b:g} s"
        return ""

    def _refuse_echoes(self, annotations: FoundEvents, triggers: FoundEvents) -> None:
        """Refuse to cut one trial twice, a few samples apart."""
        timed = [event for event in triggers.events if not isinstance(event, UntimedEvent)]
        marked = np.array(self._cues(annotations)[0])
        sent = np.array(self._cues(triggers._replace(events=timed))[0])
        if not len(marked) or not len(sent):
            return
        after = np.searchsorted(marked, sent).clip(max=len(marked) - 1)
        lags = np.minimum(abs(marked[after] - sent), abs(marked[(after - 1).clip(0)] - sent))
        echoes = lags[(lags > 1.001 / self.axis.rate) & (lags < _ECHO_SECONDS)]
        if len(echoes):
            raise BrokenRecording(
                "conflicting_events",
                "its annotations and its triggers both hold the labelled events, "
                f"{1000 * np.median(echoes):.0f} ms apart. {_choice(annotations, triggers)}",
            )

    def _column_with_labels(self) -> str:
        labels = [channel.label for channel in self.file.channels]
        for name in self.file.label_columns():
            if match_codes(
                {e.code for e in self.file.triggers_on(labels.index(name))}, self.labels
            ):
                return yaml_text(name)
        return ""

    def _no_cues(
        self, own: FoundEvents, found: Sequence[FoundEvents], tables: Tables
    ) -> BrokenRecording:
        detail = f"it has none of the events {some(self.labels)}. Its events: {listed(own.events)}"
        detail += "".join(f". Those of {one.table}: {listed(one.events)}" for one in found)
        if self.file.missing_events:
            detail += f". {self.file.missing_events}"
        elif self.setting is not None:
            detail += f". Only those selected by `events: {own.place}` were read"
        elif column := self._column_with_labels():
            detail += f". Its column {column} has them: add `events: {{channel: {column}}}`"
        elif not own.events and not found:
            detail += (
                f", and no table such as {tables.sought} lies beside it. "
                "Name a table or a trigger channel under the source's `events` key"
            )
        return BrokenRecording("no_cues", detail)


def trigger_channel(file: NativeFile, name: str) -> int:
    labels = [channel.label for channel in file.channels]
    same = match_codes(labels, [name])
    indices = [i for i, label in enumerate(labels) if label in same]
    if len(indices) != 1:
        many = "several channels" if indices else "no channel"
        raise BrokenRecording(
            "no_trigger_channel",
            f"it has {many} named '{name}', which is `events.channel`. "
            + suggest(name, labels[::-1]).rstrip("."),
        )
    return indices[0]


def _title(found: FoundEvents) -> str:
    return found.table or f"its {found.place}"


def _choice(one: FoundEvents, other: FoundEvents) -> str:
    return f"Choose with `events: {one.place}` or `events: {other.place}` in the source"
