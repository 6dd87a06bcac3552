"""Estimating electrodes from the measured ones, for `mend_channels` and `channels`."""

from functools import lru_cache
from typing import Literal

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.settings import Engine
from mibuilder.dsp.interpolation import distance_weights, spline_is_supported, spline_weights
from mibuilder.steps.shared.mne_raw import as_info

Method = Literal["auto", "spline", "distance", "minimum_norm", "zero"]
METHOD_HELP = (
    "How to interpolate: `spline` for spherical splines, `distance` for inverse-distance weights, "
    "`minimum_norm` for MNE's field mapping, or `zero` to fill with zeros. `auto` uses the spline "
    "where the cap is dense enough, and `distance` elsewhere."
)
MIN_MEASURED = 3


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
    if method == "zero":
        return np.zeros((len(wanted), len(known)), dtype=np.float32), [method] * len(wanted)
    if method == "minimum_norm":
        return _mne_weights(known, wanted, "MNE").astype(np.float32), [method] * len(wanted)
    weights = distance_weights(known, wanted)
    by_spline = np.zeros(len(wanted), dtype=bool)
    if method != "distance":
        spline = (spline_weights if engine == "fast" else _mne_weights)(known, wanted)
        by_spline = spline_is_supported(spline) | (method == "spline")
        weights[by_spline] = spline[by_spline]
    return weights.astype(np.float32), ["spline" if one else "distance" for one in by_spline]


def _mne_weights(known: Matrix, wanted: Matrix, method: str = "spline") -> Matrix:
    import mne

    points = np.vstack([known, wanted])
    names = [str(i) for i in range(len(points))]
    info = as_info(names, points, 1.0)
    info["bads"] = names[len(known) :]
    # Interpolation is linear, so one impulse on each known electrode reads the weights out.
    impulses = mne.io.RawArray(np.eye(len(points), len(known)), info, verbose="error")
    impulses.interpolate_bads(origin=(0.0, 0.0, 0.0), method={"eeg": method}, verbose="error")
    return np.asarray(impulses.get_data()[len(known) :])
