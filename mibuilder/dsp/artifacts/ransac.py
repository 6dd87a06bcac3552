"""PREP's test of whether a channel can be predicted from random subsets of the others.

The median of 50 predictions at every sample is most of SPEED's arithmetic. Here predictions are
made for a tile of samples that fits the processor's L1 cache, and a sorting network picks their
median. Both use LLVM's vector types, which work on any processor. Written as loops over arrays,
every comparison would go through memory and check whether the arrays overlap.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.dsp.compiler import FAST_MATH, compiled
from mibuilder.dsp.interpolation import subset_spline_weights

DRAWS = 50
WINDOW_SECONDS = 5.0
_TILE = 64
_LANES = 8


def draw_subsets(channels: int, size: int, seed: int) -> Indices:
    """Return the (draws, size) channels that pyprep draws with this seed."""
    subsets = np.empty((DRAWS, size), dtype=np.intp)
    for subset, draws in zip(subsets, np.random.RandomState(seed).rand(DRAWS, size), strict=True):
        left = list(range(channels))
        subset[:] = [left.pop(round(1 + (len(left) - 1) * draw) - 1) for draw in draws.tolist()]
    return subsets


def predictability(
    signal: Samples,
    positions: Matrix,
    subsets: Indices,
    rate: float,
    limits: tuple[float, float] | None = None,
) -> Matrix:
    """Return the (windows, channels) correlation of each channel with its median prediction.

    `limits` are the lowest good correlation, and the share of windows allowed below it. Once a
    channel is certain to pass, it is no longer predicted, and its remaining windows are NaN.
    """
    size = int(WINDOW_SECONDS * rate)
    count = len(np.arange(0, signal.shape[1] - WINDOW_SECONDS * rate, WINDOW_SECONDS * rate))
    weights = subset_spline_weights(positions, subsets).swapaxes(0, 1).astype(np.float32, order="C")
    correlations = np.full((count, len(signal)), np.nan)
    undecided = np.arange(len(signal))
    for window, row in enumerate(correlations):
        actual = signal[:, window * size : (window + 1) * size]
        pair = actual[undecided], median_predictions(actual, weights[undecided], subsets)
        a, b = (values - values.mean(axis=-1, keepdims=True) for values in pair)
        with np.errstate(divide="ignore", invalid="ignore"):
            row[undecided] = np.vecdot(a, b) / np.sqrt(np.vecdot(a, a)) / np.sqrt(np.vecdot(b, b))
        if limits:
            at_worst = (correlations < limits[0]).sum(axis=0) + count - 1 - window
            undecided = np.flatnonzero(at_worst / count > limits[1])
    return correlations


def median_predictions(signal: Samples, weights: Samples, subsets: Indices) -> Samples:
    """Return (targets, samples) medians over draws of `weights[target, draw]` @ its subset."""
    # The kernel checks no bounds.
    assert weights.shape[1:] == subsets.shape and len(subsets) == DRAWS
    assert 0 <= subsets.min() <= subsets.max() < len(signal)
    samples = signal.shape[1]
    padded = np.zeros((len(signal), samples + -samples % _TILE), dtype=np.float32)
    padded[:, :samples] = signal
    out = np.empty((len(weights), padded.shape[1]), dtype=np.float32)
    picks = np.ascontiguousarray(subsets, np.intp)
    _predict(padded, np.ascontiguousarray(weights, np.float32), picks, out)
    return out[:, :samples]


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Point to an element of a contiguous array, counted as if it were flat."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _vector(builder: Any, first: Any, width: int) -> Any:
    return builder.bitcast(first, ir.VectorType(ir.FloatType(), width).as_pointer())


def _repeated(builder: Any, value: Any, width: int) -> Any:
    empty = ir.VectorType(ir.FloatType(), width)(None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), width)(None))


@intrinsic  # type: ignore[untyped-decorator]
def _weigh(typing: Any, tile: Any, weights: Any, picks: Any, size: Any, out: Any) -> Any:
    """Set `out[draw]` to `weights[draw] @ tile[picks[draw]]`, keeping each sum in registers."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def at(argument: int, index: Any) -> Any:
            return _element(context, builder, signature.args[argument], values[argument], index)

        def row(argument: int, index: Any) -> Any:
            return _vector(builder, at(argument, builder.mul(index, index.type(_TILE))), _TILE)

        size, zeros = values[3], ir.VectorType(ir.FloatType(), _TILE)(None)
        total = cgutils.alloca_once(builder, zeros.type)
        with cgutils.for_range(builder, size.type(DRAWS)) as draw:
            builder.store(zeros, total)
            with cgutils.for_range(builder, size) as pick:
                index = builder.add(builder.mul(draw.index, size), pick.index)
                weight = _repeated(builder, builder.load(at(1, index)), _TILE)
                samples = builder.load(row(0, builder.load(at(2, index))), align=4)
                term = builder.fmul(weight, samples, flags=FAST_MATH)
                builder.store(builder.fadd(builder.load(total), term, flags=FAST_MATH), total)
            builder.store(builder.load(total), row(4, draw.index), align=4)

    return numba.void(tile, weights, picks, numba.intp, out), write


@intrinsic  # type: ignore[untyped-decorator]
def _median(typing: Any, drawn: Any, lane: Any, out: Any, place: Any) -> Any:
    """Write the medians of `_LANES` columns of (draws, tile), from `lane` on, to `out[place]`."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def lanes(argument: int, offset: int) -> Any:
            index = builder.add(values[argument + 1], values[argument + 1].type(offset))
            first = _element(context, builder, signature.args[argument], values[argument], index)
            return _vector(builder, first, _LANES)

        def exchange(a: Any, b: Any) -> list[Any]:
            tests = (builder.fcmp_ordered(sign, a, b, flags=FAST_MATH) for sign in "<>")
            return [builder.select(test, a, b) for test in tests]

        def ordered(draws: range) -> list[Any]:
            if len(draws) == 1:
                return [builder.load(lanes(0, draws[0] * _TILE), align=4)]
            half = len(draws) // 2
            return _merged(ordered(draws[:half]), ordered(draws[half:]), exchange)

        # The compiler drops the comparisons that the middle does not depend on.
        ranked = ordered(range(DRAWS))
        middle = builder.fadd(ranked[(DRAWS - 1) // 2], ranked[DRAWS // 2])
        half = _repeated(builder, ir.FloatType()(0.5), _LANES)
        builder.store(builder.fmul(middle, half), lanes(2, 0), align=4)

    return numba.void(drawn, numba.intp, out, numba.intp), write


def _merged(a: list[Any], b: list[Any], exchange: Callable[[Any, Any], list[Any]]) -> list[Any]:
    """Merge two sorted lists by Batcher's network, whose comparisons do not depend on values."""
    if not a or not b:
        return a + b
    if len(a) == len(b) == 1:
        return exchange(a[0], b[0])
    (first, *even), odd = (_merged(a[i::2], b[i::2], exchange) for i in (0, 1))
    paired = [value for pair in zip(odd, even, strict=False) for value in exchange(*pair)]
    return [first, *paired, *odd[len(even) :], *even[len(odd) :]]


@compiled
def _predict(signal: Samples, weights: Samples, picks: Indices, out: Samples) -> None:
    channels, samples = signal.shape
    tile = np.empty((channels, _TILE), dtype=np.float32)
    drawn = np.empty((DRAWS, _TILE), dtype=np.float32)
    for start in range(0, samples, _TILE):
        for channel in range(channels):
            for t in range(_TILE):
                tile[channel, t] = signal[channel, np.uintp(start + t)]
        for target in range(len(weights)):
            _weigh(tile, weights[target], picks, picks.shape[1], drawn)
            for lane in range(0, _TILE, _LANES):
                _median(drawn, lane, out, target * samples + start + lane)
