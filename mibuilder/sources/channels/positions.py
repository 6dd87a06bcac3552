"""Naming the electrodes of a cap that has positions but no standard names.

A cap is symmetric, so no check can detect that a file has left and right swapped. Positions are
therefore never mirrored here. Measured points alone also cannot reveal a tilt by one row of
electrodes, so tilt is corrected only when some sites are known.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.vocabulary.montage import directions_from_centre, electrode_positions
from mibuilder.sources.channels import frames
from mibuilder.sources.channels.electrodes import Identity
from mibuilder.sources.channels.frames import degrees, unit_vectors

# A degree is about 1.6 mm of scalp. Sites are about 20 degrees apart in 10-10, and 10 in 10-05.
_NEAR_10_10 = 7.0
_NEAR_10_05 = 4.0
_NEAR_WIRED = 12.0
_MOST_TILT = 45.0
_MOST_WIRED = 0.7  # the share of expected sites that must fit
_MOST_PITCH = 20.0  # degrees; the largest pitch correction that a few known sites justify

_FEWEST_LOOKED_UP = 3
_LOOKED_UP = 1.0  # degrees between a template's site and a point that was copied from it
_MOST_LOOKED_UP = 0.9  # the share of points that must be such copies
_ON_A_SPHERE = 0.005  # of the radius; no real head is this round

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
) -> dict[str, Identity]:
    """Name channels by their (channels, 3) points: x right, y front, z up, in any unit and origin.

    A channel close to a standard site takes its name, and any other is named `#` and its label.
    Both keep their direction. A channel without a usable point is left out.
    `wiring` gives the sites where some labels are expected, and counts only if the points agree.
    """
    usable = _usable(points)
    placed = [label for label, has_point in zip(labels, usable, strict=True) if has_point]
    expected = {i: wiring[label] for i, label in enumerate(placed) if wiring and label in wiring}
    wired: dict[int, str] = {}
    if (layout := _template_of(points[usable])) is not None:
        directions = unit_vectors(points[usable])
    else:
        if len(placed) < _FEWEST_POINTS:
            raise _refusal(f"{len(placed)} points are too few to find the head's centre from")
        directions, roundness = _directions(points[usable])
        layout = frames.on_a_sphere() if roundness < _ON_A_SPHERE else frames.on_a_head()
        directions, wired = _levelled(directions, expected, layout)
        _require_upright(directions, layout)
    identities = dict.fromkeys(labels, Identity(reason="no_position"))
    return identities | named_in(layout, placed, directions, wired)


def named_in(
    layout: Matrix, labels: Sequence[str], directions: Matrix, fixed: dict[int, str]
) -> dict[str, Identity]:
    """Name each direction after the layout's nearest site, except those named in `fixed`."""
    names = _nearby_sites(directions, fixed, layout)
    return {
        label: Identity(names.get(i, f"#{label}"), direction=tuple(direction.tolist()))
        for i, (label, direction) in enumerate(
            zip(labels, frames.onto_the_head(directions, layout), strict=True)
        )
    }


def _usable(points: Matrix) -> Mask:
    """Return the valid points. Files mark a missing one with NaN, zeros or another channel's."""
    alone = (points[:, None] == points).all(axis=2).sum(axis=1) == 1
    usable: Mask = alone & np.isfinite(points).all(axis=1) & points.any(axis=1)
    if usable.any():
        distances = np.linalg.norm(points - np.median(points[usable], axis=0), axis=1)
        usable &= distances <= _STRAY * np.median(distances[usable])
    if usable.sum() < (needed := max(_FEWEST_LOOKED_UP, (len(points) + 1) // 2)):
        raise _refusal(
            f"only {usable.sum()} of {len(points)} channels have a position, and {needed} are "
            "needed"
        )
    return usable


def _template_of(points: Matrix) -> Matrix | None:
    """Return the template that the points were copied from, if they were."""
    main = frames.sites()[1]
    found = []
    for template in frames.templates():
        angles = degrees(unit_vectors(points) @ template.T)
        nearest = angles.min(axis=1)
        if (nearest <= _LOOKED_UP).mean() >= _MOST_LOOKED_UP:
            # One sphere's C3 is another's C5h, and caps use the 10-10 sites first.
            in_10_10 = (angles[:, :main].min(axis=1) <= _LOOKED_UP).sum()
            found.append(((in_10_10, -nearest.mean()), template))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _directions(points: Matrix) -> tuple[Matrix, float]:
    """Return the directions from the centre, and how far the median point is off the sphere."""
    centred = points - points.mean(axis=0)
    extents = np.linalg.svd(centred, compute_uv=False)
    if extents[-1] < _FLAT * extents[0]:
        raise _refusal("they lie in a plane")
    centred /= extents[0]
    directions = directions_from_centre(centred)
    spread = directions - directions.mean(axis=0)
    radius = (centred * spread).sum() / (spread**2).sum()
    off = float(np.median(np.linalg.norm(centred / radius - spread, axis=1)))
    if off > _OFF_SPHERE:
        raise _refusal("they do not lie on a head")
    return directions, off


def best_turn(directions: Matrix, places: Matrix) -> Matrix:
    """Return the rotation, never a mirroring, for which `directions @ it` is nearest `places`."""
    left, _, right = np.linalg.svd(directions.T @ places)
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)


def _levelled(
    directions: Matrix, expected: dict[int, str], layout: Matrix
) -> tuple[Matrix, dict[int, str]]:
    """Rotate the cap onto its expected sites if most then fit. Also return the sites that fit."""
    sites = frames.sites()[0]
    rows = [row for row, site in expected.items() if site in sites]
    if not rows:
        return directions, {}
    places = layout[[sites.index(expected[row]) for row in rows]]
    many = len(rows) >= _FEWEST_POINTS
    turn = (best_turn if many else _best_pitch)(directions[rows], places)
    turned = directions @ turn
    near = degrees((turned[rows] * places).sum(axis=1)) <= _NEAR_WIRED
    tilt = degrees((np.trace(turn) - 1) / 2)
    if near.mean() < _MOST_WIRED or tilt > (_MOST_TILT if many else _MOST_PITCH):
        return directions, {}
    return turned, {row: expected[row] for row, fits in zip(rows, near, strict=True) if fits}


def _best_pitch(directions: Matrix, places: Matrix) -> Matrix:
    """Frames differ mostly in pitch, which even one site on the midline shows."""
    (y, z), (to_y, to_z) = directions.T[1:], places.T[1:]
    if (y**2 + z**2).sum() < 0.5:  # sites near the ears lie on the axis
        return np.eye(3)
    return _turn(0, np.degrees(np.arctan2(y @ to_z - z @ to_y, y @ to_y + z @ to_z)))


def _turn(about_z: float, about_x: float) -> Matrix:
    (cos, cos_x), (sin, sin_x) = (f(np.radians([about_z, about_x])) for f in (np.cos, np.sin))
    around = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return np.asarray(around @ np.array([[1, 0, 0], [0, cos_x, sin_x], [0, -sin_x, cos_x]]))


def _require_upright(directions: Matrix, layout: Matrix) -> None:
    middle = directions.mean(axis=0)
    misfit = _misfit(directions, layout, 0)
    # A cap that is denser on one side leans too, but its points then lie on the standard sites.
    most_lean = 90.0 if misfit < _ON_THE_SITES else _MOST_LEAN
    if middle[2] <= np.cos(np.radians(most_lean)) * np.linalg.norm(middle):
        raise _refusal("the cap is not on top of the head")
    turned = min(_misfit(directions, layout, turn) for turn in _WRONG_TURNS)
    if turned < _CLEARLY_BETTER * misfit:
        raise _refusal("the cap does not face forward")


def _misfit(directions: Matrix, layout: Matrix, turn: float) -> float:
    """Return the mean degrees to the nearest site after a turn about z, at the best pitch."""
    poses = np.array([_turn(turn, pitch) for pitch in _PITCHES])
    cosines = np.nanmax(directions @ poses @ layout.T, axis=-1)
    return float(degrees(cosines).mean(axis=1).min())


def _nearby_sites(directions: Matrix, fixed: dict[int, str], layout: Matrix) -> dict[int, str]:
    """Pair points and sites one to one, the closest first, and 10-10 sites before the others."""
    sites, main = frames.sites()
    angles = degrees(directions @ layout.T)
    midline = np.array([site.endswith("z") for site in sites])
    possible = midline | (np.outer(directions[:, 0], layout[:, 0]) > 0)
    possible &= angles <= np.where(np.arange(len(sites)) < main, _NEAR_10_10, _NEAR_10_05)
    # A point that is exactly on one site cannot be given another.
    possible &= (angles.min(axis=1, keepdims=True) > _LOOKED_UP / 2) | (angles <= _LOOKED_UP / 2)
    names = dict(fixed)
    pairs = np.argwhere(possible).tolist()
    for point, site in sorted(pairs, key=lambda pair: (pair[1] >= main, angles[pair[0], pair[1]])):
        if point not in names and sites[site] not in names.values():
            names[point] = sites[site]
    return names


def require_agreement(placed: Mapping[str, Identity], names: Mapping[str, str]) -> None:
    """Refuse positions that put channels with standard names far from their standard sites."""
    apart = {
        label: float(degrees(placed[label].position @ electrode_positions([name])[0]))
        for label, name in names.items()
        if label in placed and placed[label].direction
    }
    far = [label for label, angle in apart.items() if angle > 2 * _NEAR_WIRED]
    if 4 * len(far) > len(apart):
        raise _refusal(f"they put {far[0]} {apart[far[0]]:.0f} degrees from its site")


def _refusal(why: str) -> BrokenRecording:
    return BrokenRecording(
        "unusable_positions",
        f"its channels are known by their positions alone, but {why}. "
        "Give measured positions with x to the right, y to the front and z up",
    )
