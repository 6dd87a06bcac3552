"""The points of `electrodes.tsv`, turned so that x is right, y is front and z is up."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.encodings import TextError
from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.csv.tables import read_table
from mibuilder.sources.bids.channels import name_key
from mibuilder.sources.bids.layout import COORDINATES, ELECTRODES, entities, kind_of
from mibuilder.sources.bids.sidecars import blaming, read_json, stated

Point = tuple[float, float, float]

# Each matrix has the directions of right, front and up as its rows.
_SYSTEMS = (
    (
        r"ras|captrak|elektaneuromag|neuromagelektamegin|chietiitab|acpc|scanras|talairach"
        r"|(mni|icbm|ixi|fsaverage|fslr|nihpd|oasis|uncinfant).*",
        np.eye(3),
    ),
    (r"als|ctf|eeglab(-hj)?|4dbti|kityokogawa", np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1.0]])),
)
_AXES = ("x", "y", "z")


def points_of(sidecars: Sequence[Path]) -> dict[str, Point]:
    """Return the points by `name_key`, from the nearest table whose axes are known."""
    faults = []
    for path in reversed([path for path in sidecars if kind_of(path.name) == ELECTRODES]):
        try:
            return _turned(path, _axes(path, sidecars))
        except BrokenRecording as fault:
            faults.append(fault)
    if faults:
        raise faults[0]
    return {}


def _turned(path: Path, axes: Matrix) -> dict[str, Point]:
    with blaming(path):
        table = read_table(path, ("name", *_AXES))
        keys = [name_key(name or "") for name in table.texts(table.column("name"))]
        columns = [table.numbers(table.column(axis)) for axis in _AXES]
    points = np.array(columns, dtype=float).reshape(3, -1).T @ axes.T
    return {
        key: (x, y, z)
        for key, (x, y, z) in zip(keys, points.tolist(), strict=True)
        if keys.count(key) == 1 and np.isfinite([x, y, z]).all()
    }


def _axes(table: Path, sidecars: Sequence[Path]) -> Matrix:
    space = entities(table.name).get("space", "")
    content: dict[str, Any] = {}
    for path in (path for path in sidecars if kind_of(path.name) == COORDINATES):
        if entities(path.name).get("space", "").casefold() == space.casefold():
            with blaming(path):
                content |= read_json(path)
    system = stated(content.get("eegcoordinatesystem")) or space
    # Converters sometimes mislabel their coordinate system, so landmarks take precedence.
    if (axes := _by_landmarks(content, system)) is not None:
        return axes
    # EEGLAB wrote "Other", and its own name as the description, before BIDS knew its system.
    description = stated(content.get("eegcoordinatesystemdescription"))
    name = description if system.casefold() == "other" else system
    for pattern, axes in _SYSTEMS:
        if re.fullmatch(pattern, name.casefold()):
            return axes
    with blaming(table):
        raise TextError(
            f"its coordinate system is {repr(system) if system else 'not stated'}, so left cannot "
            "be told from right. In coordsystem.json, name a system such as CapTrak or EEGLAB, "
            "or give the landmarks NAS, LPA and RPA"
        )


def _by_landmarks(content: dict[str, Any], system: str) -> Matrix | None:
    for kind, its_system in (
        ("anatomicallandmarkcoordinates", "anatomicallandmarkcoordinatesystem"),
        ("fiducialscoordinates", "fiducialscoordinatesystem"),
    ):
        marks = content.get(kind)
        is_same = (stated(content.get(its_system)) or system).casefold() == system.casefold()
        if not (is_same and isinstance(marks, dict)):
            continue
        points = [marks.get("lpa"), marks.get("rpa"), marks.get("nas") or marks.get("nasion")]
        if not all(map(_is_point, points)):
            continue
        left, right, nasion = np.array(points, dtype=float)
        across = right - left
        up = np.cross(across, nasion - left)
        if np.isfinite(up).all() and up.any():
            axes = np.array([across, np.cross(up, across), up])
            return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
    return None


def _is_point(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) == len(_AXES)
        and all(isinstance(number, int | float) and abs(number) < 1e9 for number in value)
    )
