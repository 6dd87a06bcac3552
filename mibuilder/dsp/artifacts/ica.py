"""Extended Infomax, solved by Picard in float32.

The algorithm is that of "Faster independent component analysis by preconditioning with Hessian
approximations" (Ablin, Cardoso and Gramfort). python-picard works in float64 and passes over the
whole signal many times in an iteration. Here one pass, in stretches that fit the processor's
cache, gives the loss, the gradient and the curvature together.

A minute of EEG does not determine every component, so even a change in rounding can change which
ones are removed. Any edit here must leave every step the same, bit for bit. Importing this loads
numba.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.dsp.compiler import compiled
from mibuilder.dsp.covariance import spanned

# The gradient's own sampling error, 1 / sqrt(samples), is about a hundred times this in a minute.
_TOLERANCE = 1e-4
_ROUGH_TOLERANCE = 3e-3
_ROUGH_SAMPLES_A_WEIGHT = 20
_MEMORY = 7
_HALVINGS = 10
_LEAST_CURVATURE = 0.1
_STRETCH_VALUES = 2**15
# Over twenty times the usual difference between the two ways of computing a change in the loss.
_LOSS_ROUNDING = 1e-6
_FACTORS_AT_ONCE = 1000  # each is at most 2, and float64 ends at 2 ** 1024


class Unmixing(NamedTuple):
    matrix: Matrix
    """(components, channels)."""
    converged: bool


@dataclass(frozen=True)
class _Iterate:
    """A matrix, and the means over time that the solver needs of its sources y, t = tanh(y)."""

    matrix: Matrix
    stretches: list[Samples]
    quick_log_cosh: Matrix
    """Equal to `log_cosh` except for rounding."""
    slope: Matrix
    """1 - t²."""
    t_y: Matrix
    t2_y2: Matrix

    @cached_property
    def power(self) -> Matrix:
        return np.asarray(np.square(self.matrix).sum(axis=1))

    @cached_property
    def log_cosh(self) -> Matrix:
        total, single = np.zeros(len(self.matrix)), self.matrix.astype(np.float32)
        for stretch in self.stretches:
            y = single @ stretch
            # log cosh y = |y| - log(1 + |tanh y|), which cannot overflow.
            total += (np.abs(y) - np.log(np.abs(np.tanh(y)) + 1)).sum(axis=1)
        return total / sum(stretch.shape[1] for stretch in self.stretches)

    @cached_property
    def _log_volume(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1])

    @cached_property
    def _covariance(self) -> Matrix:
        return self.matrix @ self.matrix.T

    def signs(self) -> Matrix:
        """Return 1 for each peaked source, and -1 for each that is flatter than a Gaussian."""
        return np.where(self.slope * self.power >= np.diag(self.t_y), 1.0, -1.0)

    def improves_on(self, other: "_Iterate", signs: Matrix) -> bool:
        """Compare the losses. Compute `log_cosh` only if rounding could decide the answer."""
        gain = other._loss(signs, other.quick_log_cosh) - self._loss(signs, self.quick_log_cosh)
        if abs(gain) > _LOSS_ROUNDING * (1 + np.sqrt(len(signs) / len(self.stretches))):
            return gain > 0
        return self._loss(signs, self.log_cosh) < other._loss(signs, other.log_cosh)

    def _loss(self, signs: Matrix, log_cosh: Matrix) -> float:
        return float(signs @ log_cosh + self.power.sum() / 2 - self._log_volume)

    def gradient(self, signs: Matrix) -> Matrix:
        return signs[:, None] * self.t_y + self._covariance - np.eye(len(signs))

    def newton(self, signs: Matrix, gradient: Matrix) -> Matrix:
        """Divide by the Hessian, taken as one positive 2 x 2 block for each pair of sources."""
        h = np.outer(1 + signs, self.power) - signs[:, None] * self.t2_y2
        least = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
        h += np.maximum(_LEAST_CURVATURE - least, 0)
        return np.asarray((h.T * gradient - gradient.T) / (h * h.T - 1))


def extended_infomax(centred: Matrix, seed: int, max_iterations: int) -> Unmixing:
    """Unmix (channels, samples) of zero mean into as many sources as its rank, largest first."""
    values, vectors = spanned(centred @ centred.T / centred.shape[1])
    whitener = (vectors / np.sqrt(values)).T
    start = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))[0]
    white = whitener @ centred
    # With many samples, a subset gives a cheap first estimate. The final fit uses them all.
    if (stride := white.shape[1] // (_ROUGH_SAMPLES_A_WEIGHT * start.size)) > 1:
        start = picard(white[:, :: min(stride, 4)], start, max_iterations // 5, _ROUGH_TOLERANCE)[0]
    matrix, converged = picard(white, start, max_iterations)
    patterns = vectors * np.sqrt(values) @ np.linalg.inv(matrix)
    variance = np.square(patterns).sum(axis=0) * np.square(matrix).sum(axis=1)
    return Unmixing(matrix[np.argsort(-variance, kind="stable")] @ whitener, converged)


def picard(
    white: Matrix, start: Matrix, max_iterations: int, tolerance: float = _TOLERANCE
) -> Unmixing:
    """Minimise the loss of extended Infomax on (rank, samples) whose covariance is the identity."""
    count = -(-white.size // _STRETCH_VALUES)
    stretches = [np.ascontiguousarray(s, np.float32) for s in np.array_split(white, count, axis=1)]
    point = _measure(start, stretches)
    signs = point.signs()
    memory: deque[tuple[Matrix, Matrix]] = deque(maxlen=_MEMORY)
    for _ in range(max_iterations):
        gradient = point.gradient(signs)
        if np.abs(gradient).max() < tolerance:
            break
        found = _descend(point, signs, _direction(point, signs, gradient, memory))
        if found is None:
            if not memory:
                break
            memory.clear()
            continue
        point, step = found
        change = point.gradient(signs) - gradient
        if np.vdot(step, change) > 0:
            memory.append((step, change))
        if (point.signs() != signs).any():
            signs = point.signs()
            memory.clear()
    return Unmixing(point.matrix, bool(np.abs(point.gradient(signs)).max() < tolerance))


def _measure(matrix: Matrix, stretches: list[Samples]) -> _Iterate:
    size, single = len(matrix), matrix.astype(np.float32)
    log_cosh, t2 = np.zeros((2, size))
    t_y, t2_y2 = np.zeros((2, size, size))
    for stretch in stretches:
        y = single @ stretch
        t = np.tanh(y)
        t_y += t @ y.T
        _add_log_cosh_and_square(y, t, log_cosh)
        t2 += t.sum(axis=1)
        t2_y2 += t @ y.T
    n = sum(stretch.shape[1] for stretch in stretches)
    return _Iterate(matrix, stretches, log_cosh / n, 1 - t2 / n, t_y / n, t2_y2 / n)


@partial(compiled, any_order=True)
def _add_log_cosh_and_square(y: Samples, t: Samples, totals: Matrix) -> None:
    """Add each row's sum of log cosh y to `totals`, and square y and t in place.

    One logarithm of a product replaces a logarithm for every sample.
    """
    for row in range(len(y)):
        for start in range(0, y.shape[1], _FACTORS_AT_ONCE):
            total, product = 0.0, 1.0
            for i in range(np.uintp(start), np.uintp(min(start + _FACTORS_AT_ONCE, y.shape[1]))):
                a, b = y[row, i], t[row, i]
                total += abs(a)
                product *= abs(b) + np.float32(1)
                y[row, i], t[row, i] = a * a, b * b
            totals[row] += total - np.log(product)


def _direction(
    point: _Iterate, signs: Matrix, gradient: Matrix, memory: deque[tuple[Matrix, Matrix]]
) -> Matrix:
    """Return the L-BFGS direction, from the remembered steps and changes of gradient."""
    rest, weights = gradient.copy(), []
    for step, change in reversed(memory):
        weights.append(np.vdot(step, rest) / np.vdot(step, change))
        rest -= weights[-1] * change
    uphill = point.newton(signs, rest)
    for step, change in memory:
        uphill += (weights.pop() - np.vdot(change, uphill) / np.vdot(step, change)) * step
    return -uphill


def _descend(point: _Iterate, signs: Matrix, step: Matrix) -> tuple[_Iterate, Matrix] | None:
    """Halve the step until it lowers the loss. Return where it leads, and the step."""
    for _ in range(_HALVINGS):
        trial = _measure(point.matrix + step @ point.matrix, point.stretches)
        if trial.improves_on(point, signs):
            return trial, step
        step = step / 2
    return None
