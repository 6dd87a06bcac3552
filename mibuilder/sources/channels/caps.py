"""Manufacturers' caps with numbered channels, and the electrode site of each number."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.errors import BrokenRecording, some, suggest
from mibuilder.core.vocabulary.montage import (
    directions_from_centre,
    electrode,
    electrode_positions,
    head_frame,
    montage_points,
)
from mibuilder.sources.channels import frames
from mibuilder.sources.channels.electrodes import Identity, bare, socket, sockets_among
from mibuilder.sources.channels.positions import best_turn, named_in

_BANK = 32
_NET_NUMBER = re.compile(r"(?:E|CH(?:AN(?:NEL)?)?[ _]?)?(\d{1,3})", re.IGNORECASE)
_VERTEX = ("vref", "vertex reference", "ref")
_SAME_CAP = 5.0  # degrees at the median electrode; other caps are over 20 off
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 C4 T8 P7 P3 Pz P4 P8 O1 Oz O2"


class _Net(NamedTuple):
    file: str
    ten_twenty: str
    """The numbers that stand for the 10-20 sites, by the maker's convention."""
    face: range
    """The electrodes below and beside the eyes, and on the cheeks."""


_NETS = {
    32: _Net("GSN-HydroCel-32", "1 2 11 3 17 4 12 13 5 6 14 15 7 19 8 16 9 20 10", range(29, 33)),
    64: _Net(
        "GSN-HydroCel-65_1.0",
        "10 5 18 12 6 60 58 24 20 50 52 30 28 34 42 44 35 37 39",
        range(61, 65),
    ),
    128: _Net(
        "GSN-HydroCel-129",
        "22 9 33 24 11 124 122 45 36 104 108 58 52 62 92 96 70 75 83",
        range(125, 129),
    ),
    256: _Net(
        "GSN-HydroCel-257",
        "37 18 47 36 21 224 2 69 59 183 202 96 87 101 153 170 116 126 150",
        range(225, 257),
    ),
}
_BIOSEMI = {f"biosemi{size}": size for size in (16, 32, 64, 128, 160, 256)}
_HYDROCEL = {f"GSN-HydroCel-{size}": size for size in _NETS}
_SIZES = _BIOSEMI | _HYDROCEL


def cap_name(given: str) -> str:
    """Return a cap's own name for any spelling of it, MNE's included."""
    folded = re.sub(r"^gsn|_1\.0$|[ _-]", "", given.casefold())
    spellings = {cap: cap for cap in _BIOSEMI} | {
        f"hydrocel{size + vertex}": cap for cap, size in _HYDROCEL.items() for vertex in (0, 1)
    }
    if folded not in spellings:
        raise ValueError(
            "there is no such cap. Channels with standard names need no montage. "
            f"{suggest(given, _SIZES)}"
        )
    return spellings[folded]


def identify_on(cap: str, labels: Sequence[str]) -> dict[str, Identity]:
    """Name numbered channels by this cap. A file without numbered channels keeps its names."""
    numbers = _numbers(cap, labels)
    if not numbers:
        return {}
    if misfit := _misfit(cap, numbers):
        fitting = [f"`montage: {other}`" for other in fitting_caps(labels)]
        raise BrokenRecording(
            "other_cap",
            f"the recipe says `montage: {cap}`, but {misfit}. "
            + (f"Its channels would fit {' or '.join(fitting)}. " if fitting else "")
            + "Name the cap that was worn, or give the channels' standard names under `rename`",
        )
    identities = _identities(cap)
    return {label: identities[number] for label, number in numbers.items()}


def fitting_caps(labels: Sequence[str]) -> list[str]:
    """Return the caps that have these labels, to suggest to the user. None is chosen for them."""
    is_net = any(label.startswith("E") for label in map(bare, labels))
    return [
        cap
        for cap in (_SIZES if is_net else _BIOSEMI)
        if (numbers := _numbers(cap, labels)) and not _misfit(cap, numbers)
    ]


def cap_at(points: Mapping[str, Sequence[float]]) -> str | None:
    """Return the EGI net that has these labels at these points, in any rotation."""
    for cap, size in _HYDROCEL.items():
        numbers = _numbers(cap, list(points))
        if numbers and not _misfit(cap, numbers):
            found = directions_from_centre(np.array([points[label] for label in numbers]))
            own = directions_from_centre(_net_points(size)[[n - 1 for n in numbers.values()]])
            apart = frames.degrees((found @ best_turn(found, own) * own).sum(axis=1))
            if np.median(apart) < _SAME_CAP:
                return cap
    return None


def _numbers(cap: str, labels: Sequence[str]) -> dict[str, int]:
    """Return each numbered channel's place on the amplifier, from 1."""
    if cap in _HYDROCEL:
        matches = {label: _NET_NUMBER.fullmatch(bare(label)) for label in labels}
        numbers = {label: int(match[1]) for label, match in matches.items() if match}
        if len(numbers) <= 2:  # in a sleep study, E1 and E2 are EOG channels
            return {}
        vertex = (label for label in labels if bare(label).casefold() in _VERTEX)
        return numbers | dict.fromkeys(vertex, _SIZES[cap] + 1)
    places = {labels[i]: place for i in sockets_among(labels) if (place := socket(labels[i]))}
    return {
        label: (ord(bank) - ord("A")) * _BANK + number if 1 <= number <= _BANK else 0
        for label, (bank, number) in places.items()
    }


def _misfit(cap: str, numbers: Mapping[str, int]) -> str:
    """Say why these channels do not fit the cap, if so. A few missing channels are allowed."""
    size = _SIZES[cap]
    last = size + (cap in _HYDROCEL)
    if beyond := [label for label, number in numbers.items() if not 1 <= number <= last]:
        return f"that cap has no {some(beyond, 4)}"
    present = set(numbers.values())
    step = min(size, _BANK) if cap in _BIOSEMI else size
    for first in range(1, size, step):
        count = len(present.intersection(range(first, first + step)))
        if count <= step // 2 + (cap in _HYDROCEL):
            bank = f" in bank {chr(ord('A') + first // _BANK)}" if cap in _BIOSEMI else ""
            return f"the file has only {count} of that cap's {step} channels{bank}"
    return ""


@cache
def _identities(cap: str) -> dict[int, Identity]:
    return _on_a_net(_SIZES[cap]) if cap in _HYDROCEL else _on_a_biosemi(cap)


def _on_a_biosemi(cap: str) -> dict[int, Identity]:
    """MNE lists a cap's electrodes in the order of its sockets."""
    labels, points = zip(*list(montage_points(f"{cap}.txt").items())[: _SIZES[cap]], strict=True)
    if all(map(electrode, labels)):
        return dict(enumerate(map(Identity, labels), 1))
    return dict(enumerate(named_in(frames.on_a_sphere(), labels, np.array(points), {}).values(), 1))


def _net_points(size: int) -> Matrix:
    return np.array(list(head_frame(montage_points(f"{_NETS[size].file}.sfp")).values()))


def _on_a_net(size: int) -> dict[int, Identity]:
    net = _NETS[size]
    scalp = [number for number in range(1, size + 2) if number not in net.face]
    conventional = zip(map(int, net.ten_twenty.split()), _TEN_TWENTY.split(), strict=True)
    names = dict(conventional) | {size + 1: "Cz"}
    directions = directions_from_centre(_net_points(size)[np.array(scalp) - 1])
    # The net is symmetric and the head is not quite, so fit the rotation to the points and their
    # mirror images together.
    places, mirror = electrode_positions(list(names.values())), np.array([-1, 1, 1])
    known = directions[[scalp.index(number) for number in names]]
    turn = best_turn(np.vstack([known, known * mirror]), np.vstack([places, places * mirror]))
    # Published tables disagree on the other sites, so those stay unnamed. A template interpolates
    # them well from so dense a net.
    identities = {
        number: Identity(names.get(number, f"#E{number}"), direction=tuple(direction))
        for number, direction in zip(scalp, (directions @ turn).tolist(), strict=True)
    }
    face = Identity(reason="not_eeg", detail="it lies on the face")
    return identities | dict.fromkeys(net.face, face)
