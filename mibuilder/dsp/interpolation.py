"""Weights that estimate electrodes from others. Positions are (electrodes, 3) unit vectors."""

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix

_STIFFNESS = 4
_LEGENDRE_TERMS = 50
_SMOOTHING = 1e-5

# Pairs of (fewest electrodes, largest noise gain allowed). They were chosen by reducing PhysioNet's
# recordings to eleven common caps and interpolating the channels left out.
_SPARSE_CAP, _SPARSE_GAIN = 8, 1.25
_DENSE_CAP, _DENSE_GAIN = 16, 1.7


def spline_weights(known: Matrix, wanted: Matrix) -> Matrix:
    """Return (wanted, known) spherical-spline weights, with MNE's constants.

    After "Spherical splines for scalp potential and current density mapping" by Perrin, Pernier,
    Bertrand and Echallier.
    """
    return _solve_splines(_green(known @ known.T), _green(known @ wanted.T))


def subset_spline_weights(positions: Matrix, subsets: Indices) -> Matrix:
    """Return (subsets, electrodes, subset's size) weights that estimate all from each subset."""
    green = _green(positions @ positions.T)
    return _solve_splines(green[subsets[:, :, None], subsets[:, None, :]], green[subsets])


def _solve_splines(among: Matrix, towards: Matrix) -> Matrix:
    count = among.shape[-1]
    system = np.ones((*among.shape[:-2], count + 1, count + 1))
    system[..., :count, :count] = among + _SMOOTHING * np.eye(count)
    system[..., count, count] = 0
    targets = np.concatenate([towards, np.ones_like(towards[..., :1, :])], axis=-2)
    return np.asarray(np.linalg.solve(system, targets)[..., :count, :].swapaxes(-1, -2), np.float64)


def _green(cosines: Matrix) -> Matrix:
    n = np.arange(1.0, _LEGENDRE_TERMS + 1)
    terms = (2 * n + 1) / ((n * (n + 1)) ** _STIFFNESS * 4 * np.pi)
    return np.asarray(np.polynomial.legendre.legval(cosines, np.concatenate([[0], terms])))


def distance_weights(known: Matrix, wanted: Matrix) -> Matrix:
    """Return (wanted, known) weights of 1 / distance, each row summing to one."""
    distances = np.linalg.norm(wanted[:, None] - known[None], axis=-1)
    weights = 1 / np.maximum(distances, 1e-9)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def spline_is_supported(weights: Matrix) -> Mask:
    """Return for each wanted electrode whether the cap is dense enough there for a spline.

    Outside the area that a cap covers, or in a wide gap, a spline has large weights of both signs.
    Their norm is the factor by which it amplifies the electrodes' noise. A dense cap is allowed a
    larger factor, because its spline is otherwise more accurate.
    """
    known = weights.shape[1]
    gain = _DENSE_GAIN if known >= _DENSE_CAP else _SPARSE_GAIN
    return np.asarray((known >= _SPARSE_CAP) & (np.linalg.norm(weights, axis=1) <= gain))
