"""A vector of labels as event codes."""

import numpy as np

from mibuilder.formats.native import MOST_EVENTS, Event, UntimedEvent, is_cut_short, require_at_most

_LONGEST_PULSE = 0.1  # seconds
_MOST_CLASSES = 64


def code_texts(codes: np.ndarray) -> list[str]:
    require_at_most(len(codes), MOST_EVENTS, "events")
    if codes.dtype.kind == "f":
        return [f"{code:.10g}" for code in codes.tolist()]
    return [str(code).strip() for code in codes.tolist()]


def from_one_hot(array: np.ndarray) -> np.ndarray:
    """Turn a one-hot matrix into codes such as `column 1`. Return any other array as it is.

    A bare number would leave in doubt whether classes count from 0 or from 1.
    """
    if array.ndim != 2 or array.dtype.kind not in "biuf" or min(array.shape) > _MOST_CLASSES:
        return array
    if not all(np.isin(part, (0, 1)).all() for part in (array[:8, :8], array)) or not array.any():
        return array
    forms = {"column": array, "row": array.T}
    for word, rows in sorted(forms.items(), key=lambda form: form[1].shape[1]):
        if rows.shape[1] <= _MOST_CLASSES and rows.sum(axis=1).max() == 1:
            names = np.array(["", *(f"{word} {i + 1}" for i in range(rows.shape[1]))])
            return np.asarray(names[(rows.argmax(axis=1) + 1) * rows.any(axis=1)])
    return array


def held_events(codes: np.ndarray, rate: float) -> list[Event]:
    """Return an event wherever a per-sample label changes. Between short pulses, 0 is no event."""
    if not len(codes):
        return []
    is_same = (codes[1:] == codes[:-1]) | ((codes[1:] != codes[1:]) & (codes[:-1] != codes[:-1]))
    firsts = np.r_[0, np.flatnonzero(~is_same) + 1]
    lengths, texts = np.diff(firsts, append=len(codes)), code_texts(codes[firsts])
    runs = list(map(Event, (firsts / rate).tolist(), (lengths / rate).tolist(), texts))
    if is_cut_short(codes[firsts], lengths):
        runs[0] = UntimedEvent(*runs[0])
    events = [run for run in runs if run.code not in ("", "nan")]
    marks = [event for event in events if event.code != "0"]
    return marks if all(event.duration <= _LONGEST_PULSE for event in marks) else events
