"""Naming the electrodes of a cap that has measured positions and no standard names.

A cap is its own mirror image, so no check can tell that a file has left and right exchanged. The
frame is therefore never mirrored here. Nor do points alone show a tilt of one row of electrodes,
so the frame is levelled only where the wiring is known.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.montage import directions_from_centre, electrode, electrode_positions
from mibuilder.sources.electrodes import Verdict

_ROWS_10_10 = "Fp AF F FT FC T C TP CP P PO O I"
_ROWS_BETWEEN = "AFp AFF FFT FFC FTT FCC TTP CCP TPP CPP PPO POO OI"
_COLUMNS = ("z", *map(str, range(1, 11)))
# A degree is about 1.6 mm of scalp. Sites are about 20 degrees apart in 10-10, and 10 in 10-05.
_NEAR_10_10 = 7.0
_NEAR_10_05 = 4.0
_NEAR_WIRED = 12.0
_MOST_TILT = 45.0
_MOST_WIRED = 0.7  # the share of expected sites that must fit

_FEWEST_POINTS = 12
_STRAY = 3.0  # times the median distance from the cap's middle
_FLAT = 0.05  # the cap's least extent over its greatest
_OFF_SPHERE = 0.15  # of the radius, at the median point
_MOST_LEAN = 40.0  # degrees
_ON_THE_SITES = 1.5  # degrees, on average
_PITCHES = np.arange(-15, 16, 2.5)
_WRONG_TURNS = range(30, 331, 15)
_CLEARLY_BETTER = 0.75


def identify_by_position(
    labels: Sequence[str], points: Matrix, wiring: Mapping[str, str] | None = None
) -> dict[str, Verdict]:
    """Judge channels by their (channels, 3) points: x right, y front, z up, in any unit and origin.

    A channel close to a standard site takes its name, and any other is named `#` and its label.
    Both keep their measured direction. A channel without a usable point is left out.
    `wiring` gives the sites where some labels are expected, and counts only if the points agree.
    """
    usable = _usable(points)
    placed = [label for label, has_point in zip(labels, usable, strict=True) if has_point]
    expected = {i: wiring[label] for i, label in enumerate(placed) if wiring and label in wiring}
    directions, wired = _levelled(_directions(points[usable]), expected)
    _require_upright(directions)
    names = _nearby_sites(directions, wired)
    verdicts = dict.fromkeys(labels, Verdict(reason="no_position"))
    for i, label in enumerate(placed):
        verdicts[label] = Verdict(
            names.get(i, f"#{label}"), direction=tuple(directions[i].tolist())
        )
    return verdicts


def _usable(points: Matrix) -> Mask:
    """Files fill in for a missing point with NaN, zeros or another channel's point."""
    alone = (points[:, None] == points).all(axis=2).sum(axis=1) == 1
    usable: Mask = alone & np.isfinite(points).all(axis=1) & points.any(axis=1)
    if usable.any():
        distances = np.linalg.norm(points - np.median(points[usable], axis=0), axis=1)
        usable &= distances <= _STRAY * np.median(distances[usable])
    if usable.sum() < (needed := max(_FEWEST_POINTS, (len(points) + 1) // 2)):
        raise _refusal(f"only {usable.sum()} of {len(points)} channels have one, and {needed} must")
    return usable


def _directions(points: Matrix) -> Matrix:
    centred = points - points.mean(axis=0)
    extents = np.linalg.svd(centred, compute_uv=False)
    if extents[-1] < _FLAT * extents[0]:
        raise _refusal("they lie in a plane")
    centred /= extents[0]
    directions = directions_from_centre(centred)
    spread = directions - directions.mean(axis=0)
    radius = (centred * spread).sum() / (spread**2).sum()
    if np.median(np.linalg.norm(centred / radius - spread, axis=1)) > _OFF_SPHERE:
        raise _refusal("they do not lie on a head")
    return directions


def _levelled(directions: Matrix, expected: dict[int, str]) -> tuple[Matrix, dict[int, str]]:
    """Turn the cap onto its expected sites if most then fit, and return those that do."""
    from scipy.spatial.transform import Rotation

    if len(expected) < _FEWEST_POINTS:
        return directions, {}
    rows, places = list(expected), electrode_positions(list(expected.values()))
    rotation = Rotation.align_vectors(places, directions[rows])[0]
    turned = rotation.apply(directions)
    near = _degrees((turned[rows] * places).sum(axis=1)) <= _NEAR_WIRED
    if near.mean() < _MOST_WIRED or np.degrees(rotation.magnitude()) > _MOST_TILT:
        return directions, {}
    return turned, {row: expected[row] for row, fits in zip(rows, near, strict=True) if fits}


def _require_upright(directions: Matrix) -> None:
    middle = directions.mean(axis=0)
    sites = electrode_positions(_sites(f"{_ROWS_10_10} {_ROWS_BETWEEN}", halves=True))
    misfit = _misfit(directions, sites, 0)
    # A cap that is denser on one side leans too, but its points then lie on the standard sites.
    most_lean = 90.0 if misfit < _ON_THE_SITES else _MOST_LEAN
    if middle[2] <= np.cos(np.radians(most_lean)) * np.linalg.norm(middle):
        raise _refusal("the cap is not on top of the head")
    turned = min(_misfit(directions, sites, turn) for turn in _WRONG_TURNS)
    if turned < _CLEARLY_BETTER * misfit:
        raise _refusal("the cap does not face forward")


def _misfit(directions: Matrix, sites: Matrix, turn: float) -> float:
    """Return the mean degrees to the nearest site after a turn about z, at the best pitch."""
    from scipy.spatial.transform import Rotation

    poses = Rotation.from_euler("zx", [(turn, pitch) for pitch in _PITCHES], degrees=True)
    cosines = (directions @ poses.as_matrix().swapaxes(1, 2) @ sites.T).max(axis=-1)
    return float(_degrees(cosines).mean(axis=1).min())


def _nearby_sites(directions: Matrix, wired: dict[int, str]) -> dict[int, str]:
    """Pair points and sites one to one, the closest first, and 10-10 sites before the others."""
    main = _sites(_ROWS_10_10, halves=False)
    others = [s for s in _sites(f"{_ROWS_10_10} {_ROWS_BETWEEN}", halves=True) if s not in main]
    names = dict(wired)
    for sites, limit in ((main, _NEAR_10_10), (others, _NEAR_10_05)):
        places = electrode_positions(sites)
        angles = _degrees(directions @ places.T)
        midline = np.array([site.endswith("z") for site in sites])
        same_side = midline | (np.outer(directions[:, 0], places[:, 0]) > 0)
        pairs = np.argwhere(same_side & (angles <= limit)).tolist()
        for point, site in sorted(pairs, key=lambda pair: angles[pair[0], pair[1]]):
            if point not in names and sites[site] not in names.values():
                names[point] = sites[site]
    return names


def _sites(rows: str, *, halves: bool) -> list[str]:
    spellings = map("".join, product(rows.split(), _COLUMNS, ("", "h") if halves else ("",)))
    return [name for name in spellings if electrode(name) == name]


def _degrees(cosines: Matrix) -> Matrix:
    return np.asarray(np.degrees(np.arccos(np.clip(cosines, -1, 1))))


def _refusal(why: str) -> BrokenRecording:
    return BrokenRecording(
        "unusable_positions",
        f"its channels are known by their positions alone, but {why}. "
        "Give measured positions with x to the right, y to the front and z up",
    )
