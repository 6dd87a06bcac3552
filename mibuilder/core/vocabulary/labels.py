"""The class names that all sources share."""

from collections.abc import Iterable

# This order decides the class numbers in datasets. Never reorder: add new names at the end.
VOCABULARY = (
    "left_hand",
    "right_hand",
    "hands",
    "feet",
    "tongue",
    "rest",
    "left_foot",
    "right_foot",
    "left_hand_right_foot",
    "right_hand_left_foot",
    "right_elbow_flexion",
    "right_elbow_extension",
    "right_supination",
    "right_pronation",
    "right_hand_close",
    "right_hand_open",
    "word_association",
    "subtraction",
    "navigation",
    "non_target",
    "target",
    "error",
    "correct",
    "ssvep_5.45hz",
    "ssvep_7hz",
    "ssvep_8hz",
    "ssvep_8.57hz",
    "ssvep_10hz",
    "ssvep_12hz",
    "ssvep_13hz",
)
MOVEMENTS = frozenset(VOCABULARY[: VOCABULARY.index("word_association")]) - {"rest"}


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Return each label once: the vocabulary's in its order, then the others alphabetically."""
    given = set(labels)
    return (*(label for label in VOCABULARY if label in given), *sorted(given - set(VOCABULARY)))
