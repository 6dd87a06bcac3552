"""What each column of a recorded table is, by its name or else by its first rows."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.encodings import TextError
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.vocabulary.montage import electrode
from mibuilder.formats.csv.layout import column_key
from mibuilder.formats.csv.numbers import is_missing, is_number, parse_number
from mibuilder.formats.csv.tables import TableLayout, sniff_layout
from mibuilder.formats.timing.timestamps import UNIX_TIMES, counter_step
from mibuilder.formats.units import parse_unit

Role = Literal[
    "signal",
    "other",
    "time",
    "counter",
    "marker",
    "state",
    "trial",
    "rate",
    "invented",
    "valid",
    "event_time",
    "event_duration",
]
TIME_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "\u03bcs", "usec", "micros", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
}
_MARKER = r"(mark(er)?|mrk|event|trig(ger)?|trg|stim(ulus|ulation)?|annotation|cue|tag)s?"
_STATE = r"(label|class|condition|task|target|state|trial type)(s|es)?"
_FEATURES = (
    r"rms|mean|median|std(ev|dev)?|var(iance)?|skew(ness)?|kurt(osis)?|entropy|energy|hjorth|"
    r"mobility|complexity|feat(ure)?s?|coef(f|ficient)?s?|csp|eigenval(ue)?s?|freq"
)
# The first match decides. A name is in lower case here, with a space between its words.
_ROLES: Sequence[tuple[Role, str]] = (
    ("event_time", r"event date"),
    ("event_duration", r"event duration"),
    ("rate", r"sampl(e|ing) (rate|frequency)|srate|sfreq|fs"),
    ("other", rf".*\b{_MARKER}\b.*\b(index|time|timestamp|onset|duration|count)\b.*|end time"),
    ("marker", rf"(.* )?{_MARKER}( .*)?|elements|status|code|sti( 014| 101)?"),
    ("state", rf"(.* )?{_STATE}( (id|name|code|\d+))?|y"),
    ("time", r"(.* )?(time ?stamps?|times?|date ?time|elapsed)( .*)?|t|ts|unix|utc|clock|zeit"),
    ("time", "|".join(TIME_UNITS) + "|temps|tiempo|tempo|tijd"),
    ("counter", r"(eeg )?(counter|count|index|idx|n|unnamed 0|)|serial number|sequence( .*)?"),
    ("counter", r"(samples?|packet|package|frame)( (index|idx|count(er)?|num(ber)?|n[or]?|id))?"),
    ("trial", r"(trial|epoch|rep(etition)?)s?( (index|id|num(ber)?|n[or]))?"),
    ("invented", r"(eeg )?interpolated"),
    ("valid", r"validation( indicator)?"),
    ("other", r".*\b(acc(el(erometer)?)?|gyro?(scope)?|mag|mot|ppg|optics|battery|aux)\b.*"),
    ("other", r".*\b(delta|theta|alpha|beta|gamma|pow(er)?|psd|fft|cq|eq|hsi|pm|quality)\b.*"),
    ("other", rf".*\b({_FEATURES})\b.*"),
    ("other", r".*\b(imp(edance)?|contact|analog|digital|other|not used|epoch|head ?band)\b.*"),
    ("other", r"onset|duration|subject|participant( id)?|session|run|age|id|date"),
)
_BETWEEN_WORDS = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z]{3})(?=\d)|(?i:(?<=[a-z]{3})"
    r"(?=timestamp|value|index|type|hardware|code|duration|count|cq$|(?<=event)(?:id|date)))"
)
_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")
_AS_SUFFIX = re.compile(r"(.+?)(?: in |\s*[ _/]\s*)([^\W_]+)")
_NO_VOLTAGE = re.compile(r"[km]?(ohms?|ω)|%|g|db|hz|bpm|deg(/s)?|°.*|.*(2|/hz)")
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)(?:[ _]?(?:rate|freq(?:uency)?))?|s?rate|sfreq|fs)"
    r"\s*(?:[(\[]hz[)\]])?[\s\"]*[:=,;\t][\s\"]*(?:eeg_)?(\d+(?:[.,]\d+(?![\d,]*[,;]\d))?)\s*(k?)",
    re.IGNORECASE,
)
_STATED_UNIT = re.compile(r"\bunits?[\s\"]*[:=,;\t][\s\"]*([^\W\d_]+)", re.IGNORECASE)
_CLOCK_TEXT = re.compile(r".*\d:\d\d.*")
_NUMBERED = re.compile(r"(?i)e[ex]g[ _.-]?(ch(annel)?)?[ _.-]?\d+")
_FEWEST_ROWS = 32
_ACCELEROMETER_AXES = 3
_CYTON_AUX_COLUMNS = 10  # from the stop byte on: seven raw bytes and three analog inputs
_CYTON_STOP_BYTES = {12: 250.0, 20: 125.0}  # the column, and the rate over the radio dongle


class Heading(NamedTuple):
    label: str
    role: Role
    unit: str = ""
    """As written in the header; may be empty."""
    is_text: bool = False


def is_recording(path: Path) -> bool:
    """Return whether the first rows look like samples, rather than events or participants."""
    try:
        layout = sniff(path)
    except TextError:
        return False
    if len(layout.rows) < _FEWEST_ROWS:
        return False
    signals = {i: h for i, h in enumerate(headings(layout)) if h.role == "signal"}
    if any(_names_electrode(heading.label) for heading in signals.values()):
        return True
    keys = set(map(column_key, layout.header))
    if keys & {"onset", "participant_id", "latency"} or keys >= {"x", "y", "z"}:
        return False
    # A headset repeats its last values while its link is down, as it may be in these rows.
    if sum(bool(_NUMBERED.fullmatch(heading.label)) for heading in signals.values()) > 2:
        return True
    columns = {i: _numbers(_cells(layout, i)) for i in signals}
    changes = {i: v[np.diff(v, prepend=np.nan) != 0] for i, v in columns.items()}
    restless = [
        i
        for i in signals
        if _is_restless(columns[i]) or (len(changes[i]) > 16 and _is_restless(changes[i]))
    ]
    is_named = any(re.search(r"(?i)e[ex]g|^ch|electrode", signals[i].label) for i in restless)
    return is_named or stated_rate(layout) is not None or (len(restless) > 1 and _is_fast(layout))


def require_row_per_sample(layout: TableLayout) -> None:
    firsts = [row[0] for row in layout.rows if row]
    if len(set(firsts)) == len(firsts) and 2 * sum(map(_names_electrode, firsts)) > len(firsts):
        raise BrokenRecording(
            "unreadable",
            f"it has a row for each channel ({some(firsts, 4)}). Save it transposed, with a row "
            "for each sample and the channels' names above",
        )


def sniff(path: Path) -> TableLayout:
    """Return the layout, correcting or refusing a header that was misread."""
    layout = sniff_layout(path)
    # Older Emotiv programs list the columns inside their line of settings.
    listed = re.search(r"labels:\s*([^,;]+)", ",".join([*layout.preamble, *layout.header]))
    if listed and len(names := tuple(listed[1].split())) > 2:
        above = (*layout.preamble, ",".join(layout.header))
        return layout._replace(header=names, preamble=above)
    if not layout.header and layout.rows and _counts_columns(layout.rows[0]):
        return layout._replace(header=layout.rows[0], rows=layout.rows[1:])
    # muse-lsl writes its header with the first rows, and adds a column once markers can arrive.
    is_muse = layout.header[:2] == ("timestamps", "TP9") and layout.decimal == "."
    if is_muse and max(map(len, layout.rows), default=0) == len(layout.header) + 1:
        return layout._replace(header=(*layout.header, "Marker"), unnamed=1)
    decimals = sum(is_number(cell) and not cell.isdecimal() for cell in layout.header)
    if decimals > len(layout.header) / 3:
        raise TextError(
            "it is a row of samples with a cell that is not a number. Correct or clear that cell",
            layout.skipped_lines,
        )
    return layout


def headings(layout: TableLayout) -> list[Heading]:
    if all(cell.isdecimal() or not cell for cell in layout.header):
        return _by_content(layout)
    named = []
    for i, name in enumerate(layout.header):
        label, unit = _without_unit(name)
        unit = unit or "".join(layout.units[i : i + 1]).strip("()[]")
        role, is_text = _role(label, unit), _is_text(_cells(layout, i))
        if role == "signal" and is_text and not _names_electrode(label):
            role = "time" if _is_clock_text(_cells(layout, i)) else "other"
        if role == "signal" and _may_hold_notes(label, layout, i):
            role, is_text = "other", True
        is_text = role != "signal" and (is_text or role in ("marker", "state"))
        label = re.sub(r"(?i)^raw[ _.](?=\w)", "", label) if role == "signal" else label
        named.append(Heading(label or f"Column {i + 1}", role, unit, is_text))
    return named


def _may_hold_notes(label: str, layout: TableLayout, column: int) -> bool:
    """Recognise a sparse text column under any name: it is empty in the first rows of samples."""
    if _names_electrode(label) or re.search(r"\d", label) or _cells(layout, column):
        return False
    return any(sum(map(is_number, row)) > len(row) / 2 for row in layout.rows)


def stated_rate(layout: TableLayout) -> float | None:
    """Return the rate in the lines above the header, or in a name such as `Time:512Hz`."""
    for line in layout.preamble:
        if (found := _STATED_RATE.search(line)) and (rate := float(found[1].replace(",", "."))):
            return rate * 1000 if found[2] and "khz" in line.casefold() else rate
    found = re.search(r"(?i)\btime\W*(\d+(?:\.\d+)?) ?hz", " ".join(layout.header))
    return float(found[1]) if found else None


def board_rate(layout: TableLayout) -> float | None:
    """Recognise BrainFlow's columns for a Cyton, with or without Daisy, by the stop byte."""
    return _CYTON_STOP_BYTES.get(_stop_byte_column(layout) or 0)


def _stop_byte_column(layout: TableLayout) -> int | None:
    for column in _CYTON_STOP_BYTES:
        values = _numbers(_cells(layout, column))
        if len(values) and np.isin(values, range(0xC0, 0xC7)).mean() > 0.9:
            return column
    return None


def stated_unit(layout: TableLayout) -> str | None:
    found = _STATED_UNIT.search("\n".join(layout.preamble))
    return parse_unit(found[1]) if found else None


def _names_electrode(label: str) -> bool:
    return any(electrode(word) for word in re.findall(r"[^\W_]+", label))


def _counts_columns(cells: Sequence[str]) -> bool:
    """Recognise the header that pandas writes for columns without names."""
    return len(cells) > 3 and list(cells) == [str(i) for i in range(len(cells))]


def _without_unit(name: str) -> tuple[str, str]:
    for pattern in (_IN_BRACKETS, _AS_SUFFIX):
        if found := pattern.fullmatch(unicodedata.normalize("NFKC", name)):
            unit = found[2].casefold()
            is_other = pattern is _IN_BRACKETS and _NO_VOLTAGE.fullmatch(unit)
            is_time = unit in TIME_UNITS and _role(found[1], "") in ("time", "event_time")
            if parse_unit(unit) or is_time or is_other:
                return found[1], found[2]
    return name, ""


def _role(label: str, unit: str) -> Role:
    if electrode(label) and not _NO_VOLTAGE.fullmatch(unit.casefold()):
        return "signal"
    spaced = _BETWEEN_WORDS.sub(" ", label)
    words = column_key(spaced).replace("_", " ")
    roles = [role for role, pattern in _ROLES if re.fullmatch(pattern, words)]
    role: Role = roles[0] if roles else "signal"
    if role in ("marker", "state") and _names_electrode(label):
        return "other"  # such as C3_status
    return "other" if role == "signal" and _NO_VOLTAGE.fullmatch(unit.casefold()) else role


def _by_content(layout: TableLayout) -> list[Heading]:
    width = max(map(len, layout.rows), default=0)
    named, extras = [], _board_extras(layout)
    for i in range(width):
        cells = _cells(layout, i)
        numbers, is_text = _numbers(cells), _is_text(cells)
        is_last = i >= width - 2 and i > 0
        role: Role = "signal"
        if is_text:
            role = "time" if _is_clock_text(cells) else "marker"
        elif not cells:
            role, is_text = "marker", True
        elif counter_step(numbers) or (extras and i == 0):
            role = "counter"
        elif _is_rising(numbers) and (i == 0 or _is_unix(numbers[0])):
            role = "time"
        elif not _is_restless(numbers) and (numbers == np.rint(numbers)).all() and is_last:
            role = "marker" if i == width - 1 else "other"
        elif i in extras:
            role = "other"
        named.append(Heading(f"Column {i + 1}", role, "", is_text or role == "marker"))
    return named


def _board_extras(layout: TableLayout) -> range:
    """Return the columns after the EEG in a Cyton's file without a header, from any GUI."""
    if (stop := _stop_byte_column(layout)) is not None:
        return range(stop - _ACCELEROMETER_AXES, stop + _CYTON_AUX_COLUMNS)
    found = re.search(r"(?s)OpenBCI Raw.*Number of channels = (\d{1,2})", "".join(layout.preamble))
    return range(int(found[1]) + 1, int(found[1]) + 1 + _ACCELEROMETER_AXES) if found else range(0)


def _cells(layout: TableLayout, column: int) -> list[str]:
    cells = (row[column] for row in layout.rows if column < len(row))
    return [cell for cell in cells if not is_missing(cell)]


def _numbers(cells: Sequence[str]) -> Matrix:
    """Return rough values, which need not be right about a thousands separator."""
    return np.array([_rough(cell) for cell in cells if is_number(cell)])


def _rough(cell: str) -> float:
    try:
        return parse_number(cell, "," if cell.rfind(",") > cell.rfind(".") else ".")
    except TextError:  # too large for a float
        return 0.0


def _is_text(cells: Sequence[str]) -> bool:
    return sum(map(is_number, cells)) < len(cells) / 2


def _is_clock_text(cells: Sequence[str]) -> bool:
    return sum(bool(_CLOCK_TEXT.fullmatch(cell)) for cell in cells) > len(cells) / 2


def _is_restless(numbers: Matrix) -> bool:
    """Return whether the values keep going up and down, as a signal does."""
    steps = np.diff(numbers)
    return len(steps) > 0 and min((steps > 0).mean(), (steps < 0).mean()) > 0.15


def _is_rising(numbers: Matrix) -> bool:
    """Recognise a clock: steady steps, or a Unix time that jitters or stands still in bursts."""
    steps = np.diff(numbers[1:])
    if len(steps) < 2:
        return False
    if _is_unix(numbers[1]):
        return bool(np.ptp(numbers[1:]) < numbers[1] / 1e4)
    return bool((steps >= 0).all() and (steps > 0).any()) and bool(
        np.mean(np.abs(steps - np.median(steps)) <= np.median(steps) / 2) > 0.8
    )


def _is_unix(stamp: float) -> bool:
    return any(_is_unix_seconds(stamp * scale) for scale in TIME_UNITS.values())


def _is_unix_seconds(stamp: float) -> bool:
    return UNIX_TIMES[0] < stamp < UNIX_TIMES[1]


def _is_fast(layout: TableLayout) -> bool:
    """Return whether rows follow at a sampling rate, not seconds apart as in a log of trials."""
    for i, heading in enumerate(headings(layout)):
        if heading.role == "time" and len(numbers := _numbers(_cells(layout, i))) > 1:
            step = float(np.median(np.diff(numbers)))
            scales = [s for s in TIME_UNITS.values() if _is_unix_seconds(numbers[-1] * s)] or [1]
            is_count = step.is_integer() and (1 <= step <= 20 or step >= 900)
            return step * scales[0] < 0.05 or (is_count and not _is_unix(numbers[-1]))
    return len(layout.rows) >= 150
