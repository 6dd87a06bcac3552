"""Estimating electrodes from the measured ones, for `mend_channels` and `channels`."""

from functools import lru_cache
from typing import Literal

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.options import Engine
from mibuilder.dsp.interpolation import distance_weights, spline_is_supported, spline_weights

Method = Literal["auto", "spline", "distance"]
METHOD_HELP = (
    "`spline` for spherical splines, `distance` for weights of 1 / distance; `auto` takes the "
    "spline for each electrode that the cap supports."
)
MIN_MEASURED = 3
_HEAD_RADIUS = 0.095


def estimating_weights(
    known: Matrix, wanted: Matrix, method: Method, engine: Engine
) -> tuple[Samples, list[str]]:
    """Return (wanted, known) weights, and the method used for each wanted electrode."""
    return _weights(known.tobytes(), wanted.tobytes(), method, engine)


@lru_cache(maxsize=64)
def _weights(
    known_bytes: bytes, wanted_bytes: bytes, method: Method, engine: Engine
) -> tuple[Samples, list[str]]:
    known, wanted = (np.frombuffer(data).reshape(-1, 3) for data in (known_bytes, wanted_bytes))
    weights = distance_weights(known, wanted)
    by_spline = np.zeros(len(wanted), dtype=bool)
    if method != "distance":
        spline = (spline_weights if engine == "fast" else _mne_spline_weights)(known, wanted)
        by_spline = spline_is_supported(spline) | (method == "spline")
        weights[by_spline] = spline[by_spline]
    return weights.astype(np.float32), ["spline" if one else "distance" for one in by_spline]


def _mne_spline_weights(known: Matrix, wanted: Matrix) -> Matrix:
    import mne

    points = np.vstack([known, wanted]) * _HEAD_RADIUS
    names = [str(i) for i in range(len(points))]
    info = mne.create_info(names, 1.0, "eeg")
    places = dict(zip(names, points, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    info["bads"] = names[len(known) :]
    # Interpolation is linear, so one impulse on each known electrode reads the weights out.
    impulses = mne.io.RawArray(np.eye(len(points), len(known)), info, verbose="error")
    impulses.interpolate_bads(origin=(0.0, 0.0, 0.0), verbose="error")
    return np.asarray(impulses.get_data()[len(known) :])
