"""The standard electrode sites in each coordinate frame that files use.

Few files contain measured positions. Most contain a template's, and templates disagree: Cz on a
sphere is 8 degrees behind Cz on a head, and Oz is 15 degrees lower. Positions must therefore be
named from the template that they came from.
"""

from functools import cache
from itertools import product

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.vocabulary.montage import (
    electrode,
    electrode_positions,
    head_frame,
    montage_points,
)

_ROWS_10_10 = "Fp AF F FT FC T C TP CP P PO O I"
_ROWS_BETWEEN = "AFp AFF FFT FFC FTT FCC TTP CCP TPP CPP PPO POO OI"
_COLUMNS = ("z", *map(str, range(1, 11)))
_FPZ_ON_MNES_SPHERE = 72.0  # degrees from Cz
_CENTRE_ABOVE_EARS = 0.4226  # of the radius, for ears 115 degrees from Cz
_REACH = 8.0  # degrees; the distance over which neighbouring sites influence a point's shift


@cache
def sites() -> tuple[list[str], int]:
    """Return the 10-05 sites, and how many of the first are those of the 10-10 system."""
    main = _spelt(_ROWS_10_10, ("",))
    every = _spelt(f"{_ROWS_10_10} {_ROWS_BETWEEN}", ("", "h"))
    return main + [site for site in every if site not in main], len(main)


def _spelt(rows: str, endings: tuple[str, ...]) -> list[str]:
    spellings = map("".join, product(rows.split(), _COLUMNS, endings))
    return [name for name in spellings if electrode(name) == name]


@cache
def on_a_head() -> Matrix:
    """Return the sites' directions as the rest of mibuilder has them."""
    return electrode_positions(sites()[0])


@cache
def on_a_sphere(fpz: float = 92.0) -> Matrix:
    """Return the sites on a sphere with Fpz `fpz` degrees from Cz (92 for BESA and BioSemi)."""
    x, y, z = _of_sites(montage_points("spherical_1005.tsv")).T
    down = np.arctan2(np.hypot(x, y), z) * fpz / _FPZ_ON_MNES_SPHERE
    around = np.arctan2(y, x)
    level = np.sin(down)
    return np.column_stack([level * np.cos(around), level * np.sin(around), np.cos(down)])


@cache
def templates() -> list[Matrix]:
    """Return the sites' directions in each commonly used template, from that template's origin."""
    colin, average = (montage_points(name) for name in ("colin27_1005.elc", "fsaverage_1005.tsv"))
    # Depending on its version, MNE aligns colin27 by its own landmarks or by fsaverage's.
    landmarks = {name: 1000 * average[name] for name in ("LPA", "RPA", "Nz")}
    heads = [colin, average, *map(head_frame, (colin, colin | landmarks, average))]
    frames = [_of_sites(points) for points in heads]
    spheres = [on_a_sphere(fpz) for fpz in (92.0, 90.0, _FPZ_ON_MNES_SPHERE)]
    # MNE puts a spherical cap's origin between the ears, which are below the sphere's centre.
    raised = [sphere + np.array([0, 0, _CENTRE_ABOVE_EARS]) for sphere in spheres[:2]]
    return [*map(unit_vectors, frames), *spheres, *map(unit_vectors, raised)]


def _of_sites(points: dict[str, Matrix]) -> Matrix:
    """Return the sites' points. A site that the template lacks is NaN, so it matches nothing."""
    return np.array([points.get(site, np.full(3, np.nan)) for site in sites()[0]])


def onto_the_head(directions: Matrix, layout: Matrix) -> Matrix:
    """Map directions from a layout to the head, shifting each as its nearest sites shift."""
    present = np.isfinite(layout).all(axis=1)
    angles = degrees(directions @ layout[present].T)
    weights = np.exp(-(((angles - angles.min(axis=1, keepdims=True)) / _REACH) ** 2))
    weights /= (angles + 0.01) ** 2
    shifts = weights @ (on_a_head() - layout)[present] / weights.sum(axis=1, keepdims=True)
    return unit_vectors(directions + shifts)


def unit_vectors(points: Matrix) -> Matrix:
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def degrees(cosines: Matrix) -> Matrix:
    """Convert cosines to degrees. NaN becomes 180."""
    return np.asarray(np.degrees(np.arccos(np.clip(np.nan_to_num(cosines, nan=-1), -1, 1))))
