"""Finding lost samples from the time stamps that are saved with a continuous array."""

import math
from collections.abc import Sequence

import numpy as np

from mibuilder.formats.csv.recording_cells import in_seconds
from mibuilder.formats.csv.recording_columns import Heading
from mibuilder.formats.flat import FlatFile, Loaded
from mibuilder.formats.native import Channel, Event
from mibuilder.formats.timing.timestamps import CLOCK_SCALES, UNIX_TIMES, Timeline, lay_out

JOIN = "boundary"
_MOST_SIGNALS = 32


class ContinuousArray(FlatFile):
    """An array with a join wherever samples were lost. Its onsets count only the saved samples."""

    def __init__(
        self,
        channels: Sequence[Channel],
        store: Loaded,
        events: list[Event],
        timeline: Timeline | None,
    ) -> None:
        starts = (timeline.firsts / timeline.rate).tolist() if timeline else []
        super().__init__(channels, store, events + [Event(start, 0.0, JOIN) for start in starts])
        self._timeline = timeline

    @property
    def losses(self) -> str:
        found = self._timeline.losses if self._timeline else ""
        return found and f"{found}. Onsets in seconds count only the samples that it holds"


def array_timeline(
    rows: np.ndarray, named: Sequence[np.ndarray], stated: float | None, given: float | None
) -> Timeline | None:
    """Lay out (channels, samples) by the first clock among the `named` vectors and its own rows."""
    if stated and given and math.isclose(given, stated, rel_tol=0.01):
        given = None
    for clock in (*named, *filter(_is_clock, rows)):
        if clock.shape != rows.shape[1:] or clock.dtype.kind not in "iuf" or _is_coarse(clock):
            continue
        stamps = in_seconds(clock.astype(float), Heading("time", "time"), stated or given)
        if stamps is not None:
            signals = [row for row in rows[:_MOST_SIGNALS] if not _is_clock(row)]
            return lay_out(len(stamps), stamps, stated=stated, given=given, signals=signals)
    return None


def _is_clock(row: np.ndarray) -> bool:
    """Recognise Unix time, or seconds that always rise. Other whole numbers may be a counter."""
    if len(row) < 2 or not row[0] < row[-1] or not (row[1:] >= row[:-1]).all():
        return False
    is_unix = any(UNIX_TIMES[0] < float(row[0]) * scale < UNIX_TIMES[1] for scale in CLOCK_SCALES)
    return is_unix or bool((row[1:] > row[:-1]).all() and (row % 1).any())


def _is_coarse(clock: np.ndarray) -> bool:
    """Return whether the stamps were saved in too few bits to tell milliseconds apart."""
    is_narrow = clock.dtype.kind == "f" and clock.dtype.itemsize < 8
    return is_narrow and not np.spacing(np.abs(np.nan_to_num(clock)).max()) < 5e-4
