"""ICLabel's network in NumPy, with the weights that mne-icalabel installs.

It gives the probabilities of mne-icalabel's ONNX model, to rounding, with a third of the
multiplications. The four views of a component share the layers that read its spectrum and its
autocorrelation. The two large layers use "Fast algorithms for convolutional neural networks"
(Lavin and Gray).
"""

import zipfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mibuilder.core.arrays import Samples

_MAP_SHAPES = [(128, 1, 4, 4), (256, 128, 4, 4), (512, 256, 4, 4)]
_CURVE_SHAPES = [(128, 1, 3), (256, 128, 3), (1, 256, 3)]
_LAST_SHAPE = (7, 712, 4, 4)
_NEGATIVE_SLOPE = 0.2
_COMPONENTS_AT_ONCE = 16
_TILE = 4
# A tile is convolved as a product of polynomials at these points. Any five would do in exact
# arithmetic, and these keep the rounding error small.
_POWERS = np.vander([-1, -0.6, 0, 0.6, 1], increasing=True)


class _Layer(NamedTuple):
    weights: Samples
    bias: Samples


class _Network(NamedTuple):
    maps: list[_Layer]
    spectra: list[_Layer]
    autocorrelations: list[_Layer]
    last: _Layer


def class_probabilities(maps: Samples, spectra: Samples, autocorrelations: Samples) -> Samples:
    """Return (components, classes) from (components, 32, 32) maps and two (components, 100)."""
    count = -(-len(maps) // _COMPONENTS_AT_ONCE)
    batches = (np.array_split(feature, count) for feature in (maps, spectra, autocorrelations))
    return np.concatenate([_classify(*batch) for batch in zip(*batches, strict=True)])


def _classify(maps: Samples, spectra: Samples, autocorrelations: Samples) -> Samples:
    network, mirrored = _network(), maps[..., ::-1]
    # ICLabel averages over four views of each map: either sign, and either side of the head.
    images = _map_features(np.concatenate([maps, -maps, mirrored, -mirrored]), network.maps)
    curves = np.hstack(
        [
            _curve_features(spectra, network.spectra),
            _curve_features(autocorrelations, network.autocorrelations),
        ]
    )
    for_images, for_curves = np.split(network.last.weights, [images.shape[-1]], axis=2)
    logits = (images @ for_images).sum(axis=(0, 1)).reshape(4, len(maps), -1)
    logits += curves @ for_curves.sum(axis=(0, 1)) + network.last.bias
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return np.asarray((odds / odds.sum(axis=-1, keepdims=True)).mean(axis=0))


def _map_features(maps: Samples, layers: list[_Layer]) -> Samples:
    """Return (4, 4, maps, features). Each layer has a 4 x 4 kernel and a stride of 2."""
    first, *others = layers
    padded = np.pad(maps.transpose(1, 2, 0), ((1, 1), (1, 1), (0, 0)))
    patches = sliding_window_view(padded, (4, 4), axis=(0, 1))[::2, ::2]
    values = patches.reshape(-1, 16) @ first.weights.reshape(16, -1)
    values = _activated(values, first.bias).reshape(*patches.shape[:3], -1)
    for layer in others:
        values = _activated(_convolved(values, layer.weights), layer.bias)
    return np.asarray(values)


def _curve_features(curves: Samples, layers: list[_Layer]) -> Samples:
    values = curves[..., None]
    for weights, bias in layers:
        padded = np.pad(values, ((0, 0), (1, 1), (0, 0)))
        patches = sliding_window_view(padded, 3, axis=1).swapaxes(2, 3).reshape(curves.size, -1)
        values = _activated(patches @ weights.reshape(-1, len(bias)), bias)
        values = values.reshape(*curves.shape, -1)
    return values[..., 0]


def _activated(values: Samples, bias: Samples) -> Samples:
    values += bias
    return np.asarray(np.maximum(values, _NEGATIVE_SLOPE * values, out=values))


def _convolved(images: Samples, kernels: Samples) -> Samples:
    """Convolve (size, size, images, features) with kernels from `_at_points`.

    A 4 x 4 kernel with a stride of 2 is a 2 x 2 kernel on even and odd pixels taken as separate
    features. A tile of 4 x 4 outputs then needs 25 products where the plain sum needs 64.
    """
    size, _, count, features = images.shape
    tiles, points = size // (2 * _TILE), len(_POWERS)
    padded = np.eye(size + 2, size, -1).reshape(-1, 2, size)
    pixels = sliding_window_view(padded, points, axis=0)[::_TILE]
    forward = np.einsum("kp,tosk->ptos", np.linalg.inv(_POWERS), pixels).reshape(-1, size)
    values = _along_both_axes(forward, images).reshape(*(points, tiles, 2) * 2, count, features)
    # Sort the axes into points, then tiles and images, then even or odd and features.
    values = values.transpose(0, 3, 1, 4, 6, 2, 5, 7).reshape(points**2, -1, 4 * features)
    products = (values @ kernels).reshape(points, points, -1)
    out = _along_both_axes(_POWERS[:, :_TILE].T, products).reshape(_TILE, _TILE, tiles, tiles, -1)
    return out.transpose(2, 0, 3, 1, 4).reshape(size // 2, size // 2, count, -1)


def _at_points(weights: Samples) -> Samples:
    """Turn (4, 4, inputs, outputs) weights into (25, 4 x inputs, outputs) for `_convolved`."""
    by_parity = weights.reshape(2, 2, 2, 2, -1).swapaxes(1, 2).reshape(2, 2, -1)
    values = _along_both_axes(_POWERS[:, :2], by_parity)
    return values.reshape(len(_POWERS) ** 2, -1, weights.shape[-1])


def _along_both_axes(matrix: np.ndarray, values: Samples) -> Samples:
    """Multiply each of the first two axes by a matrix. Further axes become one."""
    single, size = matrix.astype(np.float32), len(values)
    return np.asarray(single @ (single @ values.reshape(size, -1)).reshape(len(single), size, -1))


@cache
def _network() -> _Network:
    """Read the weights without PyTorch: its file is a zip of numbered float32 arrays."""
    # Importing the package, even only to find its folder, would load much of MNE.
    package = find_spec("mne_icalabel")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'mne_icalabel'", name="mne_icalabel")
    path = Path(package.origin).parent / "iclabel" / "network" / "assets" / "ICLabelNet.pt"
    layers = []
    with zipfile.ZipFile(path) as archive:
        for i, shape in enumerate([*_MAP_SHAPES, *_CURVE_SHAPES * 2, _LAST_SHAPE]):
            weights, bias = (
                np.frombuffer(archive.read(f"archive/data/{n}"), "<f4") for n in (2 * i, 2 * i + 1)
            )
            outputs_last = np.moveaxis(weights.reshape(shape), (0, 1), (-1, -2))
            layers.append(_Layer(outputs_last.copy(), bias))
    maps = [layers[0], *(_Layer(_at_points(weights), bias) for weights, bias in layers[1:3])]
    return _Network(maps, layers[3:6], layers[6:9], layers[9])
