import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from mibuilder.core.decisions import NO_CHOSEN_CUES, DecisionLog
from mibuilder.core.errors import BrokenRecording, SettingError
from mibuilder.core.records import Cue, Decision, Origin, Recording
from mibuilder.formats.native import Event, Hints, NativeFile
from mibuilder.formats.readers import ARRAY_SUFFIXES, open_file
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.channels.electrodes import Identity
from mibuilder.sources.channels.order import name_in_order
from mibuilder.sources.events.cues import checked_cues
from mibuilder.sources.events.discovery import (
    TableFinder,
    filled,
    names_among,
    stems_of,
    unnamed_fields,
)
from mibuilder.sources.events.selection import EventChoice, FoundEvents, Tables, trigger_channel
from mibuilder.sources.events.settings import (
    EventSettings,
    checked_events,
    require_fields,
    table_settings,
)
from mibuilder.sources.events.times import time_axis
from mibuilder.sources.events.variables import named_variables
from mibuilder.sources.local.dates import is_clock_time
from mibuilder.sources.local.folder_listing import list_folder, place_of
from mibuilder.sources.local.pattern import compile_pattern
from mibuilder.sources.local.settings import OwnRecordings
from mibuilder.sources.local.twins import without_twins
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import to_recording, with_cues


class Files(OwnRecordings):
    """A folder of your own recordings, in any format that MNE reads, or as tables or arrays."""

    name = "files"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "A table's rate is no longer estimated from its rows per second if rows may be missing. "
        "Cues after a pause and cues attached to a channel now give trials, and a table that was "
        "saved twice is read once."
    }
    pattern: str = Field(
        description="The recordings' paths inside `path`, such as `{subject}/{session}_{run}.edf`. "
        "Each field is optional and may appear more than once, and `*` matches text that is not "
        "used. Without `{subject}`, all files belong to one subject. With `{label}`, each file is "
        "one trial of that class, with its cue at the first sample. A field matches as much of a "
        "name as it can; with `?`, as in `{subject?}`, it matches as little as it can."
    )
    rate: PositiveFloat | None = Field(
        None,
        ge=1,
        le=100_000,
        description="The sampling rate in Hz, for a table or an array that does not state it.",
    )
    channels: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="The channels' names in their order, for an array, a table without a header, "
        "or a file that only numbers them.",
    )
    variable: str | tuple[str, ...] | None = Field(
        None,
        description="The variable that contains the signal, for a `.npz` or `.mat` file with "
        "several arrays. If each class has its own variable, list them; their names are then the "
        "event codes.",
    )
    axes: tuple[Literal["trials", "channels", "samples"], ...] | None = Field(
        None,
        description="The order of an array's axes, such as `[trials, channels, samples]`, if its "
        "shape is ambiguous.",
    )
    stream: str | None = Field(
        None, description="The name of the EEG stream, for an XDF file that has several."
    )
    events: str | EventSettings | None = Field(
        None,
        description="Where to read the events, if that is ambiguous: `annotations`, `triggers`, "
        "`table` (such as `STEM_events.csv`), a table's path such as `{stem}_log.csv`, `{channel: "
        "NAME}`, or a table's details: `{table: PATH, onset: COLUMN, code: COLUMN, duration: "
        "COLUMN, unit: UNIT}`, each optional. The unit is `seconds`, `milliseconds`, `samples`, "
        "`samples_from_1` or `clock`. For an array, `code` and `onset` may name variables, "
        "and `table` may be another array file or a list with a label for each trial.",
    )

    @field_validator("events", mode="before")
    @classmethod
    def _one_form_of_events(cls, events: object) -> object:
        return checked_events(events)

    @field_validator("pattern")
    @classmethod
    def _pattern_compiles(cls, pattern: str) -> str:
        compile_pattern(pattern)
        return pattern

    @field_validator("variable")
    @classmethod
    def _each_variable_once(cls, names: object) -> object:
        if isinstance(names, tuple) and not 0 < len(set(names)) == len(names):
            raise ValueError("it must name one variable, or list different ones")
        return names

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if axes is not None and (len(set(axes)) < len(axes) or {"channels", "samples"} - {*axes}):
            raise ValueError("it must name channels and samples, and perhaps trials, once each")
        return axes

    @model_validator(mode="after")
    def _table_has_known_fields(self) -> Self:
        require_fields(self.events, compile_pattern(self.pattern).groupindex)
        if self.has_label and self.events is not None:
            raise SettingError(
                "events", "is set, but {label} in `pattern` gives the cues. Remove one of the two."
            )
        return self

    @property
    def has_label(self) -> bool:
        """Whether each file's class is in its path."""
        return "{label}" in self.pattern or "{label?}" in self.pattern

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        if self.path is None:
            raise SettingError("path", "is missing. Name the folder of recordings, or pass --data.")
        reads_tables = bool(self.labels and table_settings(self.events) and not self.has_label)
        listing = list_folder(self.path, self.pattern, self._table_names, reads_tables)
        flags = self.check_keys(self.path, listing.entries)
        listing = without_twins(listing, self.path, self.title, self.rename)
        flags += self._one_trial_sessions(listing.entries) if self.has_label else []
        clocks = self._clock_subjects(listing.entries)
        decisions = [*listing.decisions, *flags, *clocks]
        return listing._replace(decisions=decisions, has_people=not clocks)

    def open(self, path: Path) -> NativeFile:
        hints = Hints(self.rate, self.stream, self.channels, self.variable, self.axes)
        file = open_file(path, self.engine, hints)
        if self.channels:
            name_in_order(file, self.channels)
        return file

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        name = entry.files[0]
        root, fields = paths[name].parents[name.count("/")], place_of(paths[name], self.pattern)[2]
        if self.has_label:
            yield self._trials(self.open(paths[name]), fields["label"], self.origin(entry), log)
            return
        # Only the files that were hashed, so that a table saved since cannot slip in.
        tables = self._tables(root, TableFinder(root, names_among(entry.files)), name, fields)
        try:
            recording = self._recording(self.open(paths[name]), tables, self.origin(entry), log)
        except BrokenRecording as fault:
            named = [field for field, text in fields.items() if text in (self.labels or {})]
            if fault.reason != "no_cues" or not named or self.events is not None:
                raise
            advice = "If the file is one trial and its path names the class, write {label}"
            detail = f"{fault.detail}. {advice} in place of {{{named[-1]}}} in `pattern`"
            raise BrokenRecording(fault.reason, detail) from fault
        yield recording

    def read_standard(
        self,
        file: NativeFile,
        path: Path | None,
        classes: Collection[str],
        origin: Origin,
        log: DecisionLog,
    ) -> Recording:
        if self.has_label or self._lacks_labels(file):
            # The class is what will be predicted, so a new file need not state one.
            recording = self._signal(file, origin, log)
            cues = [Cue(onset, next(iter(classes))) for onset in file.trial_onsets()]
            return with_cues(recording, cues, file)
        if path is None:
            # A Raw may have been cropped since it was read, so no table can be trusted to fit it.
            own = self.model_copy(update={"events": None}) if table_settings(self.events) else self
            return own._recording(file, Tables(), origin, log)
        tables = self.tables_of(path)
        if self.events is not None and not tables.paths:  # a new file need not fit the pattern
            usual = self.model_copy(update={"events": "table"}).tables_of(path)
            tables = usual._replace(sought=" or ".join(sorted({tables.sought, usual.sought})))
        return self._recording(file, tables, origin, log)

    def tables_of(self, path: Path, finder: TableFinder | None = None) -> Tables:
        """Return the tables of events that belong to a recording, wherever it lies."""
        root, name, fields = place_of(path, self.pattern)
        return self._tables(root, finder or TableFinder(root), name, fields)

    def events_of(
        self, file: NativeFile, path: Path, finder: TableFinder | None = None
    ) -> FoundEvents:
        """Return the events that a build takes for the file at `path`, or raise BrokenRecording."""
        if self.has_label:
            return _named_for(file, place_of(path, self.pattern)[2]["label"])
        return self._events(file, self.tables_of(path, finder))

    def _events(self, file: NativeFile, tables: Tables, rate: float | None = None) -> FoundEvents:
        choice = self._choice(file, rate)
        return named_variables(choice, tables) or choice.events(tables)

    def _lacks_labels(self, file: NativeFile) -> bool:
        """Return whether the file is an array of trials without labels."""
        is_ours = self.pattern.lower().endswith(ARRAY_SUFFIXES) and file.epoching
        return bool(is_ours) and not file.annotations()

    def _trials(self, file: NativeFile, label: str, origin: Origin, log: DecisionLog) -> Recording:
        recording = self._signal(file, origin, log)
        if not self.labels:
            return recording
        events = _named_for(file, label).events
        try:
            cues = checked_cues(recording, events, self.labels, self.task_seconds, log)
        except BrokenRecording as fault:
            detail = f"its path gives it the label '{label}', which `labels` leaves out"
            raise BrokenRecording(NO_CHOSEN_CUES, detail) from fault
        return with_cues(recording, cues, file)

    def _one_trial_sessions(self, entries: Sequence[Entry]) -> list[Decision]:
        sessions = {(entry.subject, entry.session) for entry in entries}
        if len(entries) < 2 or len(sessions) < len(entries) or "{session" not in self.pattern:
            return []
        detail = (
            "each file is a session of its own, so Euclidean alignment by session would whiten "
            "each trial by itself and erase the differences between classes. In `pattern`, write * "
            "in place of {session}"
        )
        origin = Origin(self.title)
        return [Decision("subject", origin, "flagged", "read", "one_trial_sessions", detail)]

    def _clock_subjects(self, entries: Sequence[Entry]) -> list[Decision]:
        expression = compile_pattern(self.pattern)
        if len({entry.subject for entry in entries}) < 2:
            return []
        for entry in entries:
            match = expression.fullmatch(unicodedata.normalize("NFC", entry.files[0]))
            if not match or not is_clock_time(match.string, *match.span("subject")):
                return []
        detail = (
            "{subject} in `pattern` matches digits of a clock time, which name no person, so "
            "nobody is held out. If the files are one person's, write * in place of {subject} "
            "and of any {run}. If these digits do tell people apart, list the subjects to hold "
            "out under `splits`"
        )
        origin = Origin(self.title)
        return [Decision("subject", origin, "flagged", "read", "clock_subjects", detail)]

    def _signal(self, file: NativeFile, origin: Origin, log: DecisionLog) -> Recording:
        known = {}
        if isinstance(self.events, EventSettings) and self.events.channel:
            label = file.channels[trigger_channel(file, self.events.channel)].label
            known[label] = Identity(reason="not_eeg")
        return to_recording(
            file,
            origin,
            log,
            mains=self.mains,
            rename=self.rename,
            montage=self.montage,
            unit=self.unit,
            known=known,
        )

    def _recording(
        self, file: NativeFile, tables: Tables, origin: Origin, log: DecisionLog
    ) -> Recording:
        recording = self._signal(file, origin, log)
        if not self.labels:
            return recording
        found = self._events(file, tables, recording.rate)
        cues = checked_cues(recording, found.events, self.labels, self.task_seconds, log)
        self.flag_events(found.flags, origin, log)
        return with_cues(recording, cues, file)

    def _choice(self, file: NativeFile, rate: float | None = None) -> EventChoice:
        return EventChoice(file, self.events, self.labels or {}, time_axis(file, rate))

    def _table_names(self, finder: TableFinder, name: str, fields: Mapping[str, str]) -> list[str]:
        settings = table_settings(self.events)
        if settings and settings.table:
            return finder.named(settings.table, name, fields)
        return finder.conventional(name, is_expected=bool(settings and self.events is not None))

    def _tables(
        self, root: Path, finder: TableFinder, name: str, fields: Mapping[str, str]
    ) -> Tables:
        if not (settings := table_settings(self.events)):
            return Tables()
        paths = [root / table for table in self._table_names(finder, name, fields)]
        table = settings.table or "{stem}_events.csv"
        shared = unnamed_fields(table, name, fields)
        return Tables(paths, filled(table, name, fields), shared, stems_of(name))


def _named_for(file: NativeFile, label: str) -> FoundEvents:
    return FoundEvents([Event(onset, 0.0, label) for onset in file.trial_onsets()], "{label}")
