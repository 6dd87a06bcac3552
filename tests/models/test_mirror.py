import numpy as np
import pytest

from mibuilder.core.vocabulary.montage import TEMPLATES, electrode_positions
from mibuilder.models.mirror import twin_channels, twin_classes, why_not_mirror

HANDS = ("left_hand", "right_hand")


@pytest.mark.parametrize(
    "channels", [*TEMPLATES.values(), ("FCC3h", "FT10", "Iz", "FT9", "FCC4h")], ids=len
)
def test_a_twin_lies_across_the_midline(channels):
    places = electrode_positions(channels)
    np.testing.assert_allclose(places[twin_channels(channels)], places * [-1, 1, 1], atol=0.08)


@pytest.mark.parametrize(
    ("classes", "twins"),
    [
        (("left_hand", "right_hand", "feet", "rest"), [1, 0, 2, 3]),
        (("hands", "left_hand_right_foot", "right_hand_left_foot"), [0, 2, 1]),
        (("Right", "Left"), [1, 0]),
        (("right_hand", "feet"), [-1, 1]),
        (("bright", "bleft", "word_association"), [-1, -1, -1]),
    ],
)
def test_a_class_becomes_its_other_side_or_itself_or_is_unknown(classes, twins):
    assert twin_classes(classes) == twins


@pytest.mark.parametrize(
    ("channels", "classes", "measured", "reason"),
    [
        (("C3", "C4"), ("right_hand", "feet"), (1, 1), "mirror image of right_hand"),
        (("C3", "C4", "P3"), HANDS, (1, 1, 1), "P3 has no counterpart"),
        (("EXG1", "EXG2"), HANDS, (1, 1), "EXG1 has no counterpart"),
        (("C3", "C4"), HANDS, (0.1, 1), "C4 was recorded, but its counterpart C3 mostly was not"),
    ],
)
def test_what_forbids_mirroring_is_named(channels, classes, measured, reason):
    assert reason in why_not_mirror(channels, classes, measured)


def test_a_channel_that_was_mended_now_and_then_does_not_forbid_it():
    assert why_not_mirror(("C3", "Cz", "C4"), HANDS, (0.8, 0, 1)) is None
