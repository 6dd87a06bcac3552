import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from mibuilder.core.errors import BrokenRecording, SettingError, nearest, some
from mibuilder.core.labels import VOCABULARY, in_order
from mibuilder.core.licences import hub_id
from mibuilder.core.log import DecisionLog
from mibuilder.core.records import Recording
from mibuilder.core.subjects import Names
from mibuilder.sources.base import Entry, Listing, Paths, Source
from mibuilder.sources.electrodes import identify
from mibuilder.sources.facts import Facts
from mibuilder.sources.formats.native import Hints, NativeFile
from mibuilder.sources.formats.opening import companions, open_file
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.pattern import compile_pattern, walk
from mibuilder.sources.reading import all_events, labelled_cues, scalp_rate, to_recording, with_cues


class Files(Source):
    """A folder of your own recordings, in any format that MNE reads."""

    name = "files"
    pattern: str = Field(
        description="The recordings' paths inside `path`, such as `{subject}/{session}_{run}.edf`. "
        "`{session}` and `{run}` are optional, a field may repeat, and `*` matches without naming."
    )
    labels: dict[str, str] | None = Field(
        None, min_length=1, description="The class of each event code; omit for unlabelled data."
    )
    new_labels: Names = Field(
        (), description="Classes of your own whose names look like misspellings of shared ones."
    )
    task_seconds: PositiveFloat | None = Field(
        None, description="How long the task lasts after a cue; each event's duration by default."
    )
    mains: PositiveFloat | None = Field(None, description="The mains frequency in Hz.")
    rate: PositiveFloat | None = Field(
        None, description="The sampling rate in Hz, for a CSV or TSV file that does not show it."
    )
    stream: str | None = Field(
        None, description="The name of the EEG stream, for an XDF file that has several."
    )
    rename: dict[str, str] = Field({}, description="The standard name of each oddly named channel.")
    license: str = Field(
        "unknown",
        description="Such as `cc-by-4.0` or `CC BY 4.0`; `other` for data under an agreement.",
    )
    citation: str = Field("", description="How to credit the recordings on the card.")
    alias: str = Field(
        "files",
        description="The value of the `source` column, which also begins each subject's name.",
    )

    @field_validator("pattern")
    @classmethod
    def _pattern_compiles(cls, pattern: str) -> str:
        compile_pattern(pattern)
        return pattern

    @field_validator("license")
    @classmethod
    def _as_hub_id(cls, license: str) -> str:
        """Keep text that is no known licence, so that the card can quote it."""
        return license if hub_id(license) == "unknown" else hub_id(license)

    @field_validator("alias")
    @classmethod
    def _is_a_name(cls, alias: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", alias):
            raise ValueError("it becomes part of file names. Use letters, digits, - and _")
        return alias

    @model_validator(mode="after")
    def _names_are_not_misspelt(self) -> Self:
        for code, label in (self.labels or {}).items():
            if not label.strip():
                raise SettingError(f"labels.{code}", "is empty. Name its class, or remove it.")
            if label.lower() == "none" and label not in self.new_labels:
                raise SettingError(
                    f"labels.{code}",
                    f"is '{label}', which would become a class. To ignore an event, leave it out "
                    f"of `labels`; for a class of that name, add `new_labels: [{label}]`.",
                )
            close = None if label in VOCABULARY else nearest(label, VOCABULARY, cutoff=0.8)
            if close and label not in self.new_labels:
                raise SettingError(
                    f"labels.{code}",
                    f"is '{label}'. Did you mean '{close}'? If it is a class of your own, "
                    f"add `new_labels: [{label}]` to the source.",
                )
        for label, name in self.rename.items():
            if identify(name).reason in ("unknown_channel", "bipolar"):
                raise SettingError(
                    f"rename.{label}",
                    f"is '{name}', which is no electrode of the 10-05 system. Use a name such as "
                    "C3, or EOG, ECG or EMG to leave the channel out.",
                )
        return self

    @property
    def title(self) -> str:
        return self.alias

    @property
    def facts(self) -> Facts:
        license = hub_id(self.license)
        is_unlisted = self.license.strip().casefold() not in (license, "")
        return Facts(
            title="Local recordings",
            summary=self.citation or "Recordings read from a local folder.",
            license=license,
            terms=f"The recipe gives the licence as '{self.license}'." if is_unlisted else "",
            activity="not stated",
            participants="not stated",
            verified="real files",
            labels=in_order((self.labels or {}).values()),
            mains=self.mains,
            task_seconds=self.task_seconds,
        )

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        if self.path is None:
            raise SettingError("path", "is missing. Name the folder of recordings, or pass --data.")
        expression = compile_pattern(self.pattern)
        entries, others = [], set()
        for folder, names in walk(self.path):
            for name in names:
                if match := expression.fullmatch(folder + name):
                    fields = {"session": "0", "run": "0"} | match.groupdict()
                    files = [name, *_parts(self.path / folder / name, names)]
                    place = fields["subject"], fields["session"], fields["run"]
                    entries.append(Entry(*place, tuple(folder + file for file in files)))
                else:
                    others.add(folder + name)
        if not entries:
            found = f"Its files are {some(sorted(others), 5)}" if others else "It holds no files"
            raise SettingError(
                "pattern", f"'{self.pattern}' matches nothing in {self.path}. {found}."
            )
        # The later parts of a split FIF file may match too, but are read with the first.
        parts = {file for entry in entries for file in entry.files[1:]}
        entries = [e for e in entries if not (e.files[0] in parts and e.files[0].endswith(".fif"))]
        _refuse_clashes(entries)
        return Listing(entries, len(others - parts))

    def open(self, path: Path) -> NativeFile:
        return open_file(path, self.engine, Hints(self.rate, self.stream))

    def cue_codes(self, classes: Collection[str]) -> list[str]:
        return [code for code, label in (self.labels or {}).items() if label in classes]

    def probe_rate(self, entry: Entry, paths: Paths) -> float | None:
        try:
            return scalp_rate(self.open(paths[entry.files[0]]), self.rename)
        except BrokenRecording:
            return None  # reading it finds the same fault, and records it

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        file = self.open(paths[entry.files[0]])
        recording = to_recording(
            file, self.origin(entry), log, mains=self.mains, rename=self.rename, unit=self.unit
        )
        if self.labels:
            cues = labelled_cues(all_events(file), self.labels, self.task_seconds)
            recording = with_cues(recording, cues, file)
        yield recording


def _parts(path: Path, siblings: set[str]) -> list[str]:
    if path.is_dir():
        return sorted(f"{path.name}/{folder}{n}" for folder, names in walk(path) for n in names)
    return companions(path, siblings)


def _refuse_clashes(entries: Sequence[Entry]) -> None:
    seen: dict[tuple[str, str, str], Entry] = {}
    for entry in sorted(entries, key=lambda entry: entry.files):
        first = seen.setdefault((entry.subject, entry.session, entry.run), entry)
        if first is not entry:
            raise SettingError(
                "pattern",
                f"gives {first.files[0]} and {entry.files[0]} the same subject, session and run. "
                "Put {run} or {session} where their names differ.",
            )
