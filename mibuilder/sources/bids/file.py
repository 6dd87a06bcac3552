"""A recording's file as its sidecars describe it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Piece
from mibuilder.formats.native import Event, NativeFile, as_position
from mibuilder.sources.bids.channels import (
    Flag,
    described,
    in_listed_units,
    name_key,
    paired,
    read_channels,
)
from mibuilder.sources.bids.events import EventsFile
from mibuilder.sources.bids.layout import CHANNELS, EVENTS, entities, kind_of
from mibuilder.sources.bids.positions import points_of
from mibuilder.sources.channels.electrodes import UNKNOWN, identify, renamed
from mibuilder.sources.events.cues import match_codes
from mibuilder.sources.events.times import misfit, time_axis, usable_cues
from mibuilder.sources.recordings import is_break

_STRAY_CHANNELS = 2


class BidsFile(NativeFile):
    def __init__(self, native: NativeFile, path: Path, sidecars: Sequence[Path]) -> None:
        self.native, self.path, self.sidecars = native, path, sidecars
        self.channels = native.channels
        self.is_cropped, self.epoching = native.is_cropped, native.epoching
        self.table: EventsFile | None = None
        self.position_fault = ""

    def read_events(self, codes: Collection[str]) -> None:
        if (path := self._table_of(EVENTS)) is None:
            return
        split = entities(self.path.name).get("split", "1")
        if split.lstrip("0") != "1" and "split" not in entities(path.name):
            raise BrokenRecording(
                "split_events",
                f"it is a later part of a split recording, but {path.name} counts from the first. "
                "Join the parts, or give each its own events.tsv",
            )
        self.table = EventsFile(path, codes)

    def read_channels(self, rename: Mapping[str, str], flag: Flag, *, with_units: bool) -> None:
        if path := self._table_of(CHANNELS):
            labels = [channel.label for channel in self.channels]
            rows = paired(labels, read_channels(path, [*labels, *rename]), path.name, flag)
            by_user = {i for indices in renamed(labels, rename).values() for i in indices}
            self.channels = [
                described(channel, rows[i], keeps_label=i in by_user)
                for i, channel in enumerate(self.channels)
            ]
            if with_units:
                self.channels = in_listed_units(self.native, self.channels, rows, path.name, flag)
        self._read_positions(rename, flag)

    def _read_positions(self, rename: Mapping[str, str], flag: Flag) -> None:
        """Read positions only if names are not enough, so that an unneeded table cannot fail."""
        nameless = (c.label for c in self.channels if c.typed_eeg and c.label not in rename)
        if sum(identify(label).reason == UNKNOWN for label in nameless) <= _STRAY_CHANNELS:
            return
        try:
            points = points_of(self.sidecars)
        except BrokenRecording as fault:
            self.position_fault = fault.detail
            flag("unusable_positions", fault.detail)
            return
        found = [
            points.get(name_key(ours.label)) or points.get(name_key(own.label))
            for ours, own in zip(self.channels, self.native.channels, strict=True)
        ]
        if any(found):  # the file's own positions are in another frame, so replace them all
            self.channels = [
                channel._replace(position=point and as_position(*point))
                for channel, point in zip(self.channels, found, strict=True)
            ]

    def checked_events(
        self, table: EventsFile, column: str, labels: Collection[str], rate: float
    ) -> tuple[list[Event], dict[str, str]]:
        """Return the table's events, and what to flag about the labelled ones, by reason."""
        rows, name, axis = table.rows(column), table.path.name, time_axis(self, rate)
        meant = match_codes((event.code for _, event in rows), labels)
        labelled = {line: event for line, event in rows if event.code in meant}
        cues, doubts = usable_cues(self._placed(labelled.values()), list(labelled), axis)
        if self.epoching:
            _require_own_events(cues, self.native, rate, name)
        if problem := misfit(np.array([cue.onset for cue in cues]), "seconds", axis, is_told=True):
            raise BrokenRecording(
                "bad_event_table",
                f"{name}: {problem}. Give onsets in seconds from the first sample",
            )
        others = [event for _, event in rows if event.code not in meant]
        return cues + others, {reason: f"{name}: {detail}" for reason, detail in doubts.items()}

    def _placed(self, events: Iterable[Event]) -> list[Event]:
        """Move the table's onsets, which count epochs end to end, to the epochs' own times."""
        if self.epoching is None:
            return list(events)
        period, lead, seconds = self.epoching
        slack = 0.5 / max(channel.rate for channel in self.channels)
        return [
            e._replace(onset=e.onset + lead + (e.onset + slack) // seconds * (period - seconds))
            for e in events
        ]

    def annotations(self) -> list[Event]:
        own = self.native.annotations()
        if self.table is None:
            return own
        return [*filter(is_break, own), *self._placed(self.table.usual_events())]

    def triggers(self) -> list[Event]:
        return self.native.triggers() if self.table is None else []

    def codes(self, index: int) -> list[Piece]:
        return self.native.codes(index)

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        return self.native.pieces(indices, units)

    def _table_of(self, kind: str) -> Path | None:
        tables = [path for path in self.sidecars if kind_of(path.name) == kind]
        if len(tables) > 1:
            raise BrokenRecording(
                "several_sidecars",
                f"both {tables[0].name} and {tables[1].name} apply to it. Keep one",
            )
        return tables[0] if tables else None


def _require_own_events(cues: Sequence[Event], file: NativeFile, rate: float, name: str) -> None:
    """Check the cues against an epoched file's own: the table may count in the uncut recording."""
    own = {round(e.onset * rate) + slip for e in file.annotations() for slip in (-1, 0, 1)}
    if strange := sum(round(cue.onset * rate) not in own for cue in cues):
        raise BrokenRecording(
            "bad_event_table",
            f"it is cut into epochs, and {strange} of the {len(cues)} cues in {name} are at none "
            "of its own events. Count onsets as if its epochs lay end to end, or remove the table",
        )
