import numpy as np
import pytest

from mibuilder.core.records import Piece
from mibuilder.dsp.signals import InMemory
from mibuilder.formats.native import UntimedEvent, trigger_events, without_spans


def piece(values):
    return Piece(0.0, InMemory(np.array([values], dtype=np.float32)))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1, 1, 2, 0, 0, 1], [(1, "1"), (3, "2"), (6, "1")]),
        ([9, 9, 9, 1, 9, 9, 9], [(3, "1")]),
        ([1, 0, 0, 2, 0], [(0, "1"), (3, "2")]),
        ([1, 0, 2, 2, 2, 2, 0], [(None, "1"), (2, "2")]),
        ([1, 1, 1, 1, 0, 2, 0], [(None, "1"), (5, "2")]),
        ([0, 0, 0], []),
    ],
    ids=["steps", "rests above zero", "whole first pulse", "cut pulse", "stale code", "silent"],
)
def test_a_trigger_is_a_step_whose_moment_may_be_unknown(values, expected):
    events = trigger_events(piece(values), 1)
    assert [(None if isinstance(e, UntimedEvent) else e.onset, e.code) for e in events] == expected


@pytest.mark.parametrize("later", [3, 4])
def test_a_join_between_two_samples_parts_them(later):
    pieces = without_spans([piece(range(10))], [(later - 0.5, later - 0.5)], 1)
    assert [(p.start, p.signal.samples) for p in pieces] == [(0, later), (later, 10 - later)]
