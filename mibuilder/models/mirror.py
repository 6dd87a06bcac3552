"""Whether trials can be mirrored between left and right, as data augmentation."""

import re
from collections.abc import Sequence

from mibuilder.core.vocabulary.montage import EARS, electrode

_SIDELESS = ("hands", "feet", "tongue", "rest")
_OTHER_SIDE = {"left": "right", "right": "left"}
_SIDE = re.compile("(?<![a-z])(left|right)(?![a-z])")
_UNEVEN_SHARE = 0.5


def twin_channels(channels: Sequence[str]) -> list[int]:
    """Return the index of each channel's twin, its mirror image across the midline, or -1."""
    sites = [name if name in EARS else electrode(name) for name in channels]
    return _indices(sites, [site and re.sub(r"\d+", _other_number, site) for site in sites])


def twin_classes(classes: Sequence[str]) -> list[int]:
    """Return the index of each class's left-right opposite, or -1 if that is not known."""
    names = [name.lower() for name in classes]
    twins = [_SIDE.sub(lambda side: _OTHER_SIDE[side[0]], name) for name in names]
    known = [bool(_SIDE.search(name)) or name in _SIDELESS for name in names]
    return _indices(names, [twin if ok else None for twin, ok in zip(twins, known, strict=True)])


def why_not_mirror(
    channels: Sequence[str], classes: Sequence[str], measured: Sequence[float]
) -> str | None:
    """Return why trials cannot be mirrored, or None if they can.

    `measured` is the share of trials in which each channel was recorded, not interpolated.
    """
    for name, twin in zip(classes, twin_classes(classes), strict=True):
        if twin < 0:
            return f"no class is known to be the mirror image of {name}"
    for name, share, twin in zip(channels, measured, twin_channels(channels), strict=True):
        if twin < 0:
            return f"the channel {name} has no counterpart across the midline"
        if share - measured[twin] > _UNEVEN_SHARE:
            return f"{name} was recorded, but its counterpart {channels[twin]} mostly was not"
    return None


def _other_number(number: re.Match[str]) -> str:
    value = int(number[0])
    return str(value + 1 if value % 2 else value - 1)


def _indices(names: Sequence[str | None], twins: Sequence[str | None]) -> list[int]:
    return [names.index(twin) if twin and names.count(twin) == 1 else -1 for twin in twins]
