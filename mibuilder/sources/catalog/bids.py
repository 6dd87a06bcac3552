from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PositiveFloat

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, SettingError, suggest
from mibuilder.core.records import Cue, Decision, Origin, Recording
from mibuilder.core.settings import Options
from mibuilder.core.vocabulary.subjects import Names
from mibuilder.formats.native import NativeFile
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.bids import layout
from mibuilder.sources.bids.channels import Flag
from mibuilder.sources.bids.events import several_tasks, task_and_column
from mibuilder.sources.bids.file import BidsFile
from mibuilder.sources.bids.reference import cross_check
from mibuilder.sources.bids.sidecars import acquisition, credit_of, require_content
from mibuilder.sources.events.cues import all_events, checked_cues
from mibuilder.sources.facts import Facts
from mibuilder.sources.local.settings import OwnRecordings
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import to_recording, with_cues

_RATE_TOLERANCE = 1e-3
_Several = Annotated[tuple[PositiveFloat, ...], Field(min_length=2)]


class EventColumn(Options):
    """Which column of `events.tsv` to read."""

    code: str = Field(description="The column of the codes that `labels` names.")


class Bids(OwnRecordings):
    """A BIDS dataset's EEG, with its events, bad channels, positions, mains frequency and licence.

    Where the recipe leaves out `task`, `events`, `mains`, `license` or `citation`, they are taken
    from the dataset and written into the resolved recipe.
    """

    name = "bids"
    descriptive_keys = (*OwnRecordings.descriptive_keys, "task")
    task: Names | None = Field(
        None,
        min_length=1,
        description="The BIDS tasks to read. The default is the task that has the events in "
        "`labels`, or every task if there are no `labels`.",
    )
    events: EventColumn | None = Field(
        None,
        description="`{code: COLUMN}` names the column of `events.tsv` that has the codes in "
        "`labels`; `trial_type` or `value` by default.",
    )
    mains: PositiveFloat | _Several | None = Field(  # type: ignore[assignment]
        None,
        description="The mains frequency in Hz, in place of `PowerLineFrequency`. With `[50, 60]` "
        "each recording uses the frequency in its own sidecar, or the first of the list if it "
        "states none.",
    )
    alias: str = Field(
        "bids",
        description="The value of the `source` column, and the prefix of each subject's name.",
    )

    @property
    def facts(self) -> Facts:
        summary = self.citation or "Recordings read from a BIDS dataset."
        facts = super().facts
        return replace(facts, title="A BIDS dataset", summary=summary, mains=self._mains(None))

    def completed(self) -> Self:
        if self.path is None or not self.path.is_dir():
            return self
        found = self._found(self.path, layout.folders_of(self.path))
        known: dict[str, Any] = {}
        if self.labels and not (self.task and self.events):
            given = self.events.code if self.events else None
            tasks, column = task_and_column(self.path, found, self.labels, given)
            known["events"] = EventColumn(code=column)
            if not self.task and len(tasks) > 1:
                raise several_tasks(tasks)
            if not self.task and any(tasks):
                known["task"] = tuple(tasks)
                found = [one for one in found if one.task.casefold() == tasks[0].casefold()]
        if self.mains is None:
            known["mains"] = _stated_mains(self.path, found)
        if lacking := {"license", "citation"} - self.model_fields_set:
            known |= {key: text for key, text in credit_of(self.path).items() if key in lacking}
        return self.model_copy(update=known)

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        if self.path is None:
            raise SettingError("path", "is missing. Name the BIDS dataset, or pass --data.")
        folders = layout.folders_of(self.path)
        entries: dict[tuple[str, str, str], Entry] = {}
        decisions, used = [], set[str]()
        for found in self._found(self.path, folders):
            if found.file in used:  # a later part of a split FIF file
                continue
            entry = found.entry(self.path, folders)
            first = entries.setdefault((entry.subject, entry.session, entry.run), entry)
            used.update(first.files)
            if first is not entry:
                detail = f"{found.file} is the same run, and is not read"
                decisions.append(
                    Decision("recording", self.origin(first), "flagged", "read", "twin", detail)
                )
        others = sum(map(len, folders.values())) - len(used)
        listed = list(entries.values())
        decisions += self.check_keys(self.path, listed)
        return Listing(listed, others, decisions=decisions)

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        layout.require_own_name(entry)
        yield self._recording(self._opened(entry, paths), self.origin(entry), log)

    def read_standard(
        self,
        file: NativeFile,
        path: Path | None,
        classes: Collection[str],
        origin: Origin,
        log: DecisionLog,
    ) -> Recording:
        sidecars = layout.sidecars_around(path) if path and layout.is_recording(path.name) else []
        return self._recording(BidsFile(file, path or Path(), sidecars), origin, log)

    def _found(self, root: Path, folders: layout.Folders) -> list[layout.Found]:
        """Return the recordings of the chosen tasks."""
        if not (found := layout.recordings_in(folders)):
            raise SettingError("path", layout.why_empty(root, folders))
        tasks = {one.task.casefold(): one.task for one in found if one.task}
        wanted = {task.casefold().removeprefix("task-"): task for task in self.task or ()}
        for key, task in wanted.items():
            if key not in tasks:
                remedy = suggest(task, sorted(tasks.values()))
                raise SettingError(
                    "task", f"has '{task}', but no recording has that task. {remedy}"
                )
        return [one for one in found if not wanted or one.task.casefold() in wanted]

    def _opened(self, entry: Entry, paths: Paths) -> BidsFile:
        own = [paths[file] for file in entry.files if not layout.is_sidecar(file)]
        for path in own:
            require_content(path)
        sidecars = [paths[file] for file in entry.files if layout.is_sidecar(file)]
        return BidsFile(self.open(own[0]), own[0], sidecars)

    def open_entry(self, entry: Entry, paths: Paths) -> BidsFile:
        file = self._opened(entry, paths)
        file.read_channels(self.rename, lambda reason, detail: None, with_units=False)
        return file

    def _recording(self, file: BidsFile, origin: Origin, log: DecisionLog) -> Recording:
        flag: Flag = partial(log.note, "recording", origin, "flagged")
        stated = acquisition(file.sidecars)
        file.read_channels(self.rename, flag, with_units=not isinstance(self.unit, str))
        file.read_events(self.labels or ())
        mains = self._mains(stated.mains)
        try:
            recording = to_recording(
                file,
                origin,
                log,
                mains=mains,
                rename=self.rename,
                montage=self.montage,
                unit=self.unit,
            )
        except BrokenRecording as fault:
            if not file.position_fault:
                raise
            detail = f"{fault.detail}. Its positions are not used: {file.position_fault}"
            raise BrokenRecording(fault.reason, detail) from fault
        if stated.rate and abs(stated.rate / recording.rate - 1) > _RATE_TOLERANCE:
            detail = f"its header's {recording.rate:g} Hz are used, but its sidecar says "
            flag("unexpected_rate", f"{detail}{stated.rate:g} Hz")
        if stated.mains and stated.mains != mains:
            flag("other_mains", f"{mains:g} Hz is used, but its sidecar says {stated.mains:g} Hz")
        if self.engine == "reference" and file.sidecars:
            cross_check(file, self._column, flag)
        if not self.labels:
            return recording
        return with_cues(recording, self._cues(file, recording, log), file)

    def _cues(self, file: BidsFile, recording: Recording, log: DecisionLog) -> list[Cue]:
        labels, table, column = self.labels or {}, file.table, self._column
        if table:
            events, doubts = file.checked_events(table, column, labels, recording.rate)
        else:
            events = all_events(file.native)
            doubts = {"no_event_table": "no events.tsv applies to it, so its own markers are used"}
        try:
            cues = checked_cues(recording, events, labels, self.task_seconds, log)
        except BrokenRecording as fault:
            where = table.hint(column, labels) if table else "No events.tsv applies to it"
            raise BrokenRecording(fault.reason, f"{fault.detail}. {where}") from fault
        self.flag_events(doubts, recording.origin, log)
        return cues

    @property
    def _column(self) -> str:
        return self.events.code if self.events else "trial_type"

    def _mains(self, stated: float | None) -> float | None:
        if not isinstance(self.mains, tuple):
            return self.mains or stated
        return stated or self.mains[0]


def _stated_mains(root: Path, found: Sequence[layout.Found]) -> float | tuple[float, ...] | None:
    stated = set()
    for sidecars in {tuple(filter(layout.is_eeg_json, one.sidecars)) for one in found}:
        with suppress(BrokenRecording):  # the error is reported when the recording is read
            stated.add(acquisition([root / file for file in sidecars]).mains)
    values = sorted(filter(None, stated))
    return tuple(values) if len(values) > 1 else next(iter(values), None)
