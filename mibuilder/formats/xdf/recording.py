"""An XDF file as a recording: one EEG stream, with the file's marker streams.

We bring the time stamps onto the recorder's clock ourselves. After a clock's reset, pyxdf takes the
offset whose edge is nearest in value, which is the wrong one when the clock restarts just below
where the recording began.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from mibuilder.core.arrays import Indices, Matrix
from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.mne_raw import blaming_the_file
from mibuilder.formats.native import MOST_EVENTS, NO_HINTS, Event, Hints, require_at_most, too_short
from mibuilder.formats.timing.markers import merged, not_among, number_code
from mibuilder.formats.timing.stamped import Column, StampedFile, as_samples, costly_offset
from mibuilder.formats.timing.timestamps import UNIX_TIMES, lay_out
from mibuilder.formats.xdf.chunks import Stream, survey, unpacked
from mibuilder.formats.xdf.streams import by_name, carries_markers, channels_of, choose_eeg

_HARMLESS = "Found existing 'stream_id' key"  # a file that pyxdf's output was saved to
_HELD_SECONDS = 0.25  # a stream that claims a rate may still send events only
_RESET_SECONDS = 1.0
_REACH_SECONDS = 10.0  # recorders measure an offset every five seconds


class XdfFile(StampedFile):
    def __init__(self, path: Path, hints: Hints = NO_HINTS) -> None:
        streams = by_name(survey(path))
        eeg = choose_eeg(streams, hints.stream)
        # Allow one second: the footer's count and the last samples are written concurrently.
        if eeg.rate and eeg.promised > eeg.samples + eeg.rate:
            raise too_short(eeg.promised / eeg.rate, eeg.samples / eeg.rate, "its EEG stream")
        markers = {n: s for n, s in streams.items() if s is not eeg and carries_markers(s)}
        loaded = _load(path, [eeg, *markers.values()])
        stamps, values = loaded.pop(eeg.number)
        self.columns = [_column(values[:, i]) for i in range(eeg.channels)]
        signals = [column.values for column in self.columns]
        self.timeline = lay_out(
            len(stamps), stamps, stated=eeg.rate or None, given=hints.rate, signals=signals
        )
        self.channels = [
            channel._replace(typed_eeg=False) if np.isnan(column.values).mean() > 0.5 else channel
            for channel, column in zip(
                channels_of(eeg, self.timeline.rate), self.columns, strict=True
            )
        ]
        self._markers = {name: _marks(s, *loaded[s.number]) for name, s in markers.items()}

    def annotations(self) -> list[Event]:
        if self._markers and not self.timeline.eras:
            raise BrokenRecording("unreadable", "its EEG has no time stamps to place markers by")
        sources = {}
        for name, (stamps, codes) in self._markers.items():
            onsets = self.timeline.seconds_at(stamps).tolist()
            sources[name] = [Event(t, 0.0, code) for t, code in zip(onsets, codes, strict=True)]
        return merged(sources)

    def triggers(self) -> list[Event]:
        return not_among(super().triggers(), self.annotations())


def _load(path: Path, streams: Sequence[Stream]) -> dict[int, tuple[Matrix, Any]]:
    """Return each stream's stamps on the recorder's clock, and its (samples, channels) values."""
    import pyxdf

    with blaming_the_file(path.parent), _refusing_logged_faults(), unpacked(path) as file:
        # pyxdf's own smoothing spreads a loss of under 500 samples over the whole recording.
        found, _ = pyxdf.load_xdf(
            file, [s.number for s in streams], synchronize_clocks=False, dejitter_timestamps=False
        )
    by_number = {stream["info"]["stream_id"]: stream for stream in found}
    loaded = {}
    for stream in streams:
        read = by_number[stream.number]
        if len(read["time_stamps"]) != stream.samples:
            raise BrokenRecording("unreadable", "some of its samples cannot be parsed")
        stamps = _synchronised(
            read["time_stamps"],
            np.array(read["clock_times"]),
            np.array(read["clock_values"]),
            np.array(stream.offsets_after, dtype=np.intp),
            is_regular=stream.rate > 0 or not carries_markers(stream),
        )
        loaded[stream.number] = stamps, read["time_series"]
    return loaded


@contextmanager
def _refusing_logged_faults() -> Iterator[None]:
    logger, heard = logging.getLogger("pyxdf.pyxdf"), BufferingHandler(capacity=2**62)
    level, propagate = logger.level, logger.propagate
    logger.addHandler(heard)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        logger.removeHandler(heard)
        logger.setLevel(level)
        logger.propagate = propagate
    for record in heard.buffer:
        if not record.getMessage().startswith(_HARMLESS):
            raise BrokenRecording("unreadable", f"pyxdf reports: {record.getMessage()[:200]}")


def _column(values: Any) -> Column:
    with np.errstate(invalid="ignore"):  # a signalling NaN is a NaN like any other
        numbers = values.astype(float) + 0.0
    offset = costly_offset(numbers) or 0.0
    return Column(as_samples(numbers, offset), offset)


def _marks(stream: Stream, stamps: Matrix, values: Any) -> tuple[Matrix, list[str]]:
    """Return the stamps and codes of a marker stream's events."""
    if stream.width:
        labels = [channel.label.casefold() for channel in channels_of(stream, 0)]
        # If a marker has several channels, use the value channel; the others hold its time.
        numbers = values[:, next((i for i, label in enumerate(labels) if "val" in label), 0)]
        is_event = np.isfinite(numbers)
        if stream.rate:
            is_new = (numbers[1:] != numbers[:-1]) | (np.diff(stamps) > _HELD_SECONDS)
            is_event &= (numbers != 0) & np.r_[True, is_new]
        require_at_most(int(is_event.sum()), MOST_EVENTS, "markers")
        rows = np.flatnonzero(is_event).tolist()
        marks = [(row, number_code(float(numbers[row]))) for row in rows]
    else:
        marks = [
            (row, code)
            for row, texts in enumerate(values)
            if not (stream.rate and row and _is_held(stamps, values, row))
            for code in dict.fromkeys(text.strip() for text in texts)
            if code
        ]
    require_at_most(len(marks), MOST_EVENTS, "markers")
    if not np.isfinite(times := stamps[[row for row, _ in marks]]).all():
        raise BrokenRecording("unreadable", "one of its markers has no valid time stamp")
    return times, [code for _, code in marks]


def _is_held(stamps: Matrix, values: Any, row: int) -> bool:
    return bool(values[row] == values[row - 1] and stamps[row] - stamps[row - 1] <= _HELD_SECONDS)


def _synchronised(
    stamps: Matrix, times: Matrix, offsets: Matrix, after: Indices, *, is_regular: bool
) -> Matrix:
    """Add the offsets that were measured at `times`, each after that many samples of the file."""
    known = np.isfinite(times) & np.isfinite(offsets)
    times, offsets, after = times[known], offsets[known], after[known]
    if not len(times) or not len(stamps):
        return stamps
    # BlueMuse and some scripts stamp in Unix time, which is not the clock that was measured.
    if times.max() < UNIX_TIMES[0] < stamps[len(stamps) // 2] < UNIX_TIMES[1]:
        return stamps
    resets = (np.abs(np.diff(offsets)) > _RESET_SECONDS) | (np.diff(times) < -_RESET_SECONDS)
    spans = [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(resets) + 1), len(times)])]
    # A stream that closes may leave one last, invalid measurement.
    spans = [span for span in spans if span.stop - span.start > 1] or spans
    if len(spans) == 1:
        return stamps + _offset_at(stamps, times[spans[0]], offsets[spans[0]])
    # All samples of an unbroken run share a clock, but each marker must be judged alone.
    jumps = np.abs(np.diff(stamps)) > _RESET_SECONDS if is_regular else np.ones(len(stamps) - 1)
    runs = list(pairwise([0, *(np.flatnonzero(jumps) + 1).tolist(), len(stamps)]))
    eras = np.r_[0, np.cumsum(np.diff(stamps) < -_RESET_SECONDS)]
    edges = np.array([(times[span][0], times[span][-1]) for span in spans])
    written = np.array([(after[span][0], after[span][-1]) for span in spans])
    result = stamps.copy()
    for start, stop in runs:
        middle = (start + stop) // 2
        in_order = int(eras[middle]) if eras[-1] + 1 == len(spans) else None
        span = spans[_span_of(stamps[middle], middle, edges, written, in_order)]
        result[start:stop] += _offset_at(stamps[start:stop], times[span], offsets[span])
    return result


def _span_of(stamp: float, row: int, edges: Matrix, written: Indices, in_order: int | None) -> int:
    """Choose the clock period that contains this stamp. If two do, use the order in the file."""
    distances = np.abs(stamp - np.clip(stamp, edges[:, 0], edges[:, 1]))
    near = np.flatnonzero(distances <= distances.min() + _REACH_SECONDS)
    if (np.diff(edges[near].ravel()) >= 0).all():
        return int(distances.argmin())
    if in_order is not None:
        return in_order
    around = [int(i) for i in near if written[i, 0] <= row < written[i, 1]]
    if len(around) != 1:
        raise BrokenRecording(
            "clock_reset",
            "a stream's clock was set back, and the file does not show whether some of its "
            "samples came before or after that",
        )
    return around[0]


def _offset_at(stamps: Matrix, times: Matrix, offsets: Matrix) -> Matrix:
    """Fit a line by medians, since a busy network spoils single measurements."""
    half = len(times) // 2
    run, rise = (values[len(values) - half :] - values[:half] for values in (times, offsets))
    slope = float(np.median(rise[run > 0] / run[run > 0])) if half > 1 and (run > 0).any() else 0.0
    if half == 1 and run[0] > _RESET_SECONDS:
        slope = float(np.clip(rise[0] / run[0], -1e-3, 1e-3))
    level = float(np.median(offsets - slope * (times - times[0])))
    return level + slope * (stamps - float(times[0]))
