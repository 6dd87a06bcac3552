"""The `events` key, which says where a recording's events are."""

import re
from collections.abc import Collection
from typing import Self

from pydantic import Field, ValidationError, field_validator, model_validator

from mibuilder.core.errors import SettingError, suggest
from mibuilder.core.formatting import yaml_text
from mibuilder.core.settings import Options
from mibuilder.sources.events.times import TimeUnit
from mibuilder.sources.local.pattern import FIELDS

PLACES = ("annotations", "triggers", "table")
FIELD = re.compile(r"\{([^{}]*)\}")
_UNITS = {"s": "seconds", "sec": "seconds", "ms": "milliseconds", "samples_from_0": "samples"}


class EventSettings(Options):
    """A trigger channel, or a table and how to read it. A column is a name, or a number from 1."""

    channel: str | None = Field(None, description="The trigger channel's name.")
    table: str | None = Field(
        None,
        description="The table's path, such as `{stem}_log.csv`, with the fields of `pattern` or "
        "the recording's `{stem}`; a conventional name by default.",
    )
    onset: str | None = Field(None, description="The column of times.")
    code: str | None = Field(None, description="The column of the codes that `labels` names.")
    duration: str | None = Field(None, description="The column of durations.")
    unit: TimeUnit | None = Field(None, description="The unit of the times.")

    @field_validator("unit", mode="before")
    @classmethod
    def _abbreviated(cls, unit: object) -> object:
        return _UNITS.get(unit, unit) if isinstance(unit, str) else unit

    @field_validator("table")
    @classmethod
    def _is_a_path(cls, table: str | None) -> str | None:
        return None if table is None else _table_path(table)

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if self.channel and any((self.table, self.onset, self.code, self.duration, self.unit)):
            raise ValueError("events come from a `channel` or from a table. Remove one of the two")
        return self


def checked_events(events: object) -> object:
    """Validate only the form that was written (text or mapping), so that one error is reported."""
    if isinstance(events, str):
        try:
            return _short_form(events)
        except ValueError as error:
            raise SettingError("events", f"is '{events}', but {error}.") from error
    if not isinstance(events, dict):
        return events
    known = EventSettings.model_fields
    if unknown := [str(key) for key in events if key not in known]:
        raise SettingError(
            f"events.{unknown[0]}", f"is not a known key. {suggest(unknown[0], known)}"
        )
    try:
        return EventSettings.model_validate(events)
    except ValidationError as error:
        first = error.errors()[0]
        demand = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        key = ".".join(["events", *map(str, first["loc"])])
        raise SettingError(key, f"is {first['input']!r}, but {demand}.") from error


def _short_form(text: str) -> str:
    if text in PLACES:
        return text
    if not re.search(r"\.\w+$", text):
        raise ValueError(
            "it is not annotations, triggers, table or a table's file name. "
            f"{suggest(text, PLACES)} For a trigger channel, write `events: "
            f"{{channel: {yaml_text(text)}}}`"
        )
    return _table_path(text)


def table_settings(events: str | EventSettings | None) -> EventSettings | None:
    """Return how to find and read a table, or None if the events are to come from the file."""
    if isinstance(events, EventSettings):
        return None if events.channel else events
    if events is None or events == "table":
        return EventSettings()
    return None if events in PLACES else EventSettings(table=events)


def require_fields(events: str | EventSettings | None, fields: Collection[str]) -> None:
    """Refuse a table's path with a field that the recordings' pattern does not fill."""
    table = (table_settings(events) or EventSettings()).table or ""
    if lacking := [field for field in FIELD.findall(table) if field not in ("stem", *fields)]:
        raise SettingError(
            "events",
            f"has {{{lacking[0]}}}, which `pattern` lacks. Add it there, or write * for it.",
        )


def _table_path(table: str) -> str:
    if table.startswith(("/", "~/")) or ".." in table.split("/") or "\\" in table:
        raise ValueError("it must lie inside `path`, with / between folders")
    if re.search("[{}]", FIELD.sub("", table)):
        raise ValueError("it has an unmatched brace. Write fields as {stem}")
    known = ("stem", *FIELDS)
    for field in FIELD.findall(table):
        if field not in known:
            raise ValueError(f"it has the unknown field {{{field}}}. {suggest(field, known)}")
    return table.removeprefix("./")
