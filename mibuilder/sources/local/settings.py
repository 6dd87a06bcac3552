"""The keys that describe a user's own recordings, and the check that none of them goes unused."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, InputError, SettingError, nearest, some
from mibuilder.core.formatting import yaml_text
from mibuilder.core.records import Decision, Origin
from mibuilder.core.vocabulary.labels import VOCABULARY, in_order
from mibuilder.core.vocabulary.licences import hub_id
from mibuilder.core.vocabulary.subjects import Names
from mibuilder.formats.native import NativeFile
from mibuilder.formats.readers import ALL_SUFFIXES
from mibuilder.formats.units import is_channel, is_meant
from mibuilder.sources.base import Entry, Paths, Source
from mibuilder.sources.channels.caps import cap_name
from mibuilder.sources.channels.electrodes import identify, renamed, tidy, told_apart
from mibuilder.sources.channels.selection import choose_channels
from mibuilder.sources.events.times import IMPLAUSIBLE_DURATION
from mibuilder.sources.facts import Facts
from mibuilder.sources.local.pattern import walk

_MOST_OTHERS = 200  # files that are opened in search of a key of `rename`


class OwnRecordings(Source):
    """What `files` and `bids` share."""

    labels: dict[str, str] | None = Field(
        None, min_length=1, description="The class of each event code; omit for unlabelled data."
    )
    new_labels: Names = Field(
        (), description="Classes of your own whose names look like misspellings of standard ones."
    )
    task_seconds: PositiveFloat | None = Field(
        None,
        le=86_400,
        description="How long the task lasts after a cue; each event's duration by default.",
    )
    mains: float | None = Field(None, ge=10, le=1000, description="The mains frequency in Hz.")
    rename: dict[str, str] = Field(
        {}, description="The standard name for each channel that has a non-standard one."
    )
    montage: str | None = Field(
        None,
        description="The cap, if its channels are numbered: `biosemi16`, `32`, `64`, `128`, `160` "
        "or `256`, or EGI's `GSN-HydroCel-32`, `64`, `128` or `256`.",
    )
    license: str = Field(
        "unknown",
        description="Such as `cc-by-4.0` or `CC BY 4.0`; `other` for data under an agreement.",
    )
    citation: str = Field("", description="How to credit the recordings on the card.")
    alias: str = Field(
        "files",
        description="The value of the `source` column, and the prefix of each subject's name.",
    )

    @field_validator("license")
    @classmethod
    def _as_hub_id(cls, license: str) -> str:
        """Keep the text of an unknown licence, so that the card can quote it."""
        return license if hub_id(license) == "unknown" else hub_id(license)

    @field_validator("montage")
    @classmethod
    def _is_a_cap(cls, montage: str | None) -> str | None:
        return None if montage is None else cap_name(montage)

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
                    f"add `new_labels: [{yaml_text(label)}]` to the source.",
                )
        for label, name in self.rename.items():
            if identify(name).reason in ("unknown_channel", "bipolar"):
                raise SettingError(
                    f"rename.{label}",
                    f"is '{name}', which is not an electrode of the 10-05 system. Use a name such "
                    "as C3, or EOG, ECG or EMG to leave the channel out.",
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

    def cue_codes(self, classes: Collection[str]) -> list[str]:
        return [code for code, label in (self.labels or {}).items() if label in classes]

    def open_entry(self, entry: Entry, paths: Paths) -> NativeFile:
        """Open a recording to see its channels, and leave warnings to `read`."""
        return self.open(paths[entry.files[0]])

    def probe_rate(self, entry: Entry, paths: Paths) -> float | None:
        try:
            return choose_channels(self.open_entry(entry, paths), self.rename, self.montage).rate
        except BrokenRecording:
            return None  # the error is reported when the file is read

    def check_keys(self, root: Path, entries: Sequence[Entry]) -> list[Decision]:
        """Refuse or flag the keys of `unit` and `rename` that would otherwise be ignored."""
        _check_unit(self.unit, root, entries)
        return _check_rename(self, root, entries)

    def flag_events(self, doubts: Mapping[str, str], origin: Origin, log: DecisionLog) -> None:
        """Log warnings about a recording's events, except those that `task_seconds` resolves."""
        for reason, detail in doubts.items():
            if not (self.task_seconds and reason == IMPLAUSIBLE_DURATION):
                log.flag_recording_once(origin, reason, detail)


def _check_rename(source: OwnRecordings, root: Path, entries: Sequence[Entry]) -> list[Decision]:
    """Refuse a key that matches no channel, or only flag it if its electrode is present anyway.

    Recordings are opened only until each key has matched a channel, usually in the first one.
    """
    rename = source.rename
    unused, seen, is_complete = list(rename), dict[str, None](), True
    for entry in entries:
        if not unused:
            break
        try:
            file = source.open_entry(entry, {name: root / name for name in entry.files})
        except BrokenRecording:  # the error is reported when the file is read
            is_complete = False
            continue
        labels = [channel.label for channel in file.channels]
        meant = renamed(labels, rename)
        unused = [key for key in unused if not meant[key]]
        seen |= dict.fromkeys(map(tidy, told_apart(labels)))
    for name in islice(_other_recordings(root, entries), _MOST_OTHERS) if unused else ():
        with suppress(BrokenRecording, InputError):  # another source reports this file's errors
            labels = [channel.label for channel in source.open(root / name).channels]
            meant = renamed(labels, rename)
            if not (unused := [key for key in unused if not meant[key]]):
                break
    if not unused or not seen:
        return []
    present = {identify(label).name for label in seen} - {""}
    # A key that is itself an electrode was probably written the wrong way round.
    needed = [k for k in unused if identify(k).name or identify(rename[k]).name not in present]
    if not needed:
        detail = (
            f"`rename` has {some(unused)}, which no recording has. The files' own channel names "
            "are used"
        )
        origin = Origin(source.title)
        return [Decision("subject", origin, "flagged", "read", "unused_rename", detail)]
    key, files = needed[0], "recording" if is_complete else "recording that can be read"
    close = next((label for label in seen if key.casefold() in label.casefold().split()), None)
    if renamed(list(seen), {rename[key]: key})[rename[key]]:
        hint = (
            f"The channel's name in the file goes first, as in `{yaml_text(rename[key])}: {key}`. "
        )
    elif close := close or nearest(key, seen, cutoff=0.4):
        hint = f"Did you mean '{close}'? "
    else:
        hint = ""
    raise SettingError(
        f"rename.{key}",
        f"matches no channel in any {files}. {hint}Their channels are {some(seen, 40)}.",
    )


def _other_recordings(root: Path, entries: Sequence[Entry]) -> Iterator[str]:
    """Yield the folder's other recordings, which another source with the same keys may read."""
    own = {file for entry in entries for file in entry.files}
    for folder, names in walk(root):
        files = (folder + name for name in sorted(names) if name.lower().endswith(ALL_SUFFIXES))
        yield from (file for file in files if file not in own)


def _check_unit(unit: str | Mapping[str, str] | None, root: Path, entries: Sequence[Entry]) -> None:
    files = [entry.files[0] for entry in entries]
    for key in unit if isinstance(unit, Mapping) else ():
        is_a_path = any(is_meant(key, file) for file in files)
        if is_channel(key) and is_a_path:
            raise SettingError(
                f"unit.{key}", f'is both an electrode and a folder. For the folder, write "{key}/".'
            )
        if is_channel(key) or is_a_path:
            continue
        if not any(is_meant(key, file) for file in _other_recordings(root, entries)):
            raise SettingError(
                f"unit.{key}",
                "is not a recording, a folder of recordings or a standard electrode name. "
                f'Write a path inside `path`, such as "{nearest(key, files, 0) or "*"}".',
            )
