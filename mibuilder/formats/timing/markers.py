"""Events from a column of markers, and from several columns or streams of them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from mibuilder.core.arrays import Indices
from mibuilder.formats.native import MOST_EVENTS, Event, UntimedEvent, is_cut_short, require_at_most
from mibuilder.formats.timing.timestamps import Timeline

_SAME_MOMENT = 0.1  # seconds between two copies of one event, sent by different routes
_SHORT_LOSS = 0.02
_SHORTEST_PAUSE = 0.5


def number_code(value: float) -> str:
    """Return a number as a recipe would name it: `2`, not `2.0`."""
    return str(int(value)) if value.is_integer() else f"{value:.7g}"


def column_events(
    codes: Indices,
    words: Sequence[str],
    timeline: Timeline,
    *,
    is_state: bool,
    restarts: Indices | None = None,
) -> list[Event]:
    """Return an event wherever the column changes. Row i holds `words[codes[i]]`.

    A state, such as a label, lasts as long as it is held. Any other marker is a pulse, whose length
    says nothing of the task. `restarts` are the rows where a new trial begins.
    """
    changes = np.flatnonzero(np.diff(codes)) + 1
    is_quiet = np.array([word in ("", "0") for word in words])
    begun = changes[~is_quiet[codes[changes]]]
    if restarts is not None and is_state and np.isin(begun, restarts).all():
        changes = np.union1d(changes, restarts)
    resumed = _blocks_after_pauses(changes, timeline)
    starts = np.union1d(np.r_[0, changes, resumed], timeline.joins)
    require_at_most(len(starts) // 2, MOST_EVENTS, "markers")
    lengths = np.diff(starts, append=len(codes))
    is_held = (is_state or len(resumed) > 0) and np.median(
        lengths[~is_quiet[codes[starts]]].tolist() or [0]
    ) > 1
    # 0 may be a class if labels are held for a whole trial, or if most cells are not 0.
    zeros = np.array([word == "0" for word in words])[codes].mean()
    resting = {""} if is_held or zeros <= 0.5 else {"", "0"}
    places, rate = timeline.places, timeline.rate
    lost = places[starts] - places[np.maximum(starts - 1, 0)] - 1
    # A code that is already on at the first sample, or after lost ones, began at an unknown time.
    is_timed = (lengths == 1) | (lost <= _SHORT_LOSS * rate) | np.isin(starts, resumed)
    is_timed[0] = not is_cut_short(codes[starts], lengths)
    spans = places[starts + lengths - 1] - places[starts] + 1
    return [
        (Event if timed else UntimedEvent)(
            int(places[start]) / rate, int(span) / rate if is_held else 0.0, words[codes[start]]
        )
        for start, span, timed in zip(starts, spans, is_timed, strict=True)
        if words[codes[start]] not in resting
    ]


def _blocks_after_pauses(changes: Indices, timeline: Timeline) -> Indices:
    """Return the first rows of the blocks, if the recorder saved tasks and paused between them.

    Unlike lost connections, such pauses fall where the label changes, or divide equal blocks.
    """
    waits = np.diff(timeline.places, prepend=0) / timeline.rate
    pauses = np.flatnonzero(waits >= _SHORTEST_PAUSE)
    at_changes = np.intersect1d(pauses, changes)
    if len(at_changes) >= max(2, len(pauses) / 4) and 4 * len(at_changes) >= len(changes):
        return np.union1d(at_changes, pauses[waits[pauses] > np.median(waits[at_changes]) / 2])
    lengths = np.diff(np.r_[0, pauses, len(waits)])
    are_equal = np.mean(np.abs(lengths / np.median(lengths) - 1) < 0.02) >= 0.75
    return pauses if are_equal and len(at_changes) == len(changes) else pauses[:0]


def from_time_zero(events: Sequence[Event], timeline: Timeline, codes: Indices) -> list[Event]:
    """In a table of epochs, move a code that fills its epoch from the first row to time 0.

    Such a table's clock begins again with each epoch, and is negative before the cue.
    """
    eras, rate = timeline.eras, timeline.rate
    if not all(era.stamps[0] < -0.5 / rate < era.stamps[-1] for era in eras):
        return list(events)
    leads = {}
    for era in eras:
        first, last = np.searchsorted(timeline.places, era.places[[0, -1]])
        if (codes[first : last + 1] == codes[first]).all():
            leads[int(timeline.places[first])] = round(-era.stamps[0] * rate) / rate
    moves = ((event, leads.get(round(event.onset * rate), 0.0)) for event in events)
    return [e._replace(onset=e.onset + t, duration=max(0.0, e.duration - t)) for e, t in moves]


def merged(sources: Mapping[str, Sequence[Event]]) -> list[Event]:
    """Join the events of several columns or streams, keeping one copy of a mirrored event.

    Where two use one code for different moments, as a keyboard and a stimulus program may, the
    codes of both become `name/code`, so that neither passes for the other.
    """
    clashing = set()
    for (name, events), (other, others) in combinations(sources.items(), 2):
        shared = ({e.code for e in events} & {e.code for e in others}) - {"0"}
        if any(e.code in shared for e in not_among(events, others) + not_among(others, events)):
            clashing |= {name, other}
    joined: list[Event] = []
    for name, events in sources.items():
        prefix = f"{name}/" if name in clashing else ""
        joined += not_among([e._replace(code=prefix + e.code) for e in events], joined)
    return sorted(joined)


def not_among(events: Iterable[Event], others: Iterable[Event]) -> list[Event]:
    """Return the events of which `others` has no copy at about the same moment."""
    onsets = defaultdict(list)
    for other in sorted(others):
        onsets[other.code].append(other.onset)
    return [
        event
        for event in events
        if bisect_left(onsets[event.code], event.onset - _SAME_MOMENT)
        == bisect_left(onsets[event.code], event.onset + _SAME_MOMENT)
    ]
