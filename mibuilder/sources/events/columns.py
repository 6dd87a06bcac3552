"""Recognising an event table's columns by their names."""

import re
from collections.abc import Sequence
from pathlib import Path

from mibuilder.core.encodings import TextError
from mibuilder.formats.csv.layout import column_key
from mibuilder.formats.csv.tables import sniff_layout
from mibuilder.sources.channels.electrodes import identify
from mibuilder.sources.events.times import TimeUnit

_CUES = ("cue", "stim", "stimulus", "marker", "trigger")
ONSETS = (
    *("onset", "onset_time", "event_onset", "start", "start_time", "time"),
    *("event_time", "latency", "timestamp", "time_stamp"),
    # If a log has one of these as well as a trial's `start`, the recipe must choose.
    *(f"{cue}_{at}" for cue in _CUES for at in ("onset", "time", "start", "started")),
    *(f"{task}_{at}" for task in ("task", "imagery", "mi") for at in ("onset", "start")),
    "",  # a unit alone, such as `sample`
)
CODES = (
    *("trial_type", "label", "class", "condition", "event", "event_type", "event_name", "marker"),
    *("description", "annotation", "type", "code", "event_code", "event_id", "trigger"),
    *("marker_value", "value", "stimulus", "cue"),
)
DURATIONS = ("duration", "dur")
COUNTERS = ("trial", "block", "run", "session", "subject", "index")
NAMES = (*ONSETS[:-1], "sample", *CODES, *DURATIONS)

_NUMBERED = re.compile(r"(?:e[ex]g|ch|chan|channel)[\W_]*(?:channel[\W_]*)?\d+", re.IGNORECASE)
_UNITS: dict[str, TimeUnit] = {
    "s|secs?|seconds?": "seconds",
    "ms|msecs?|millis|milliseconds?": "milliseconds",
    "samples?(?:_(?:index|idx|number|no))?": "samples",
}


def name_and_unit(name: str) -> tuple[str, TimeUnit | None]:
    """Split `Onset (ms)` or `onsetMs` into a name and a unit. `sample` is a unit alone."""
    key = column_key(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    for spelling, unit in _UNITS.items():
        if found := re.fullmatch(rf"(?:(.*?)_(?:in_)?)?(?:{spelling})", key):
            return found[1] or "", unit
    return key or "?", None


def columns_like(header: Sequence[str], known: Sequence[str]) -> list[int]:
    """Return the columns with one of these names or its plural, in the order of `known`."""
    keys = [name_and_unit(name)[0].replace("_", "") for name in header]
    names = [name.replace("_", "") for name in known]
    return [i for name in names for i, key in enumerate(keys) if key in (name, name and f"{name}s")]


def is_event_table(path: Path) -> bool:
    """Return whether a file's header has times and codes, and no signal."""
    header = _header(path)
    has_both = columns_like(header, ONSETS) and columns_like(header, CODES)
    return bool(has_both) and not _names_electrodes(header)


def holds_signal(path: Path) -> bool:
    return _names_electrodes(_header(path))


def _header(path: Path) -> Sequence[str]:
    try:
        return sniff_layout(path, NAMES).header if path.is_file() else ()
    except TextError:
        return ()


def _names_electrodes(header: Sequence[str]) -> bool:
    return sum(bool(identify(name).name or _NUMBERED.fullmatch(name)) for name in header) > 1
