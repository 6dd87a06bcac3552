"""Detecting 50 or 60 Hz mains from a peak in the spectrum, or from the dip left by a notch."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.dsp.hum import alias

_CANDIDATES = (50, 60)
_SEGMENT_SECONDS = 2
_PEAK_HERTZ = 0.6  # mains drifts by a tenth of this, but a headset's clock may be off by 1 %
_FLANK_HERTZ = (2.0, 5.0)
_LOWEST_ALIAS = 25.0  # Hz; below this, brain rhythms make peaks of their own
_LINE_DECIBELS = 3.0
_NOTCH_DECIBELS = 8.0
_CLEAR_LEAD = 6.0  # decibels; a screen that refreshes at 60 Hz leaves a weaker line than mains
_MOST_DISSENT = 0.1
_FEWEST_SHOWING = 0.2


class MainsSign(NamedTuple):
    hertz: int
    kind: Literal["line", "notch"]
    decibels: float


class Mains(NamedTuple):
    hertz: int | None
    why: str


def mains_evidence(signal: Samples, rate: float) -> MainsSign | None:
    """Return the evidence of mains in a continuous (channels, samples) signal, if it is clear."""
    size = min(round(_SEGMENT_SECONDS * rate), signal.shape[-1])
    live = signal[np.isfinite(signal).all(axis=1)]
    if size < max(rate, 32) or not len(live := live[np.ptp(live, axis=1) > 0]):
        return None
    spectra, segments = _spectra(live, size)
    hertz = np.fft.rfftfreq(size, 1 / rate).astype(float)
    chance = 12 / np.sqrt(segments)  # decibels that noise alone hardly ever reaches
    found = [e for mains in _CANDIDATES if (e := _at(mains, spectra, hertz, rate, chance))]
    found.sort(key=lambda evidence: evidence.decibels, reverse=True)
    if len(found) == 2:
        is_clear = found[0].kind == found[1].kind == "line"
        return (
            found[0] if is_clear and found[0].decibels - found[1].decibels > _CLEAR_LEAD else None
        )
    return found[0] if found else None


def decide_mains(evidence: Iterable[MainsSign | None]) -> Mains:
    """Weigh the evidence of each file that was measured."""
    files = list(evidence)
    if not files:
        return Mains(None, "no spectrum could be measured")
    votes = Counter(one.hertz for one in files if one)
    if votes.total() < max(1, _FEWEST_SHOWING * len(files)):
        return Mains(None, "the spectrum shows no clear line or notch at 50 or 60 Hz")
    hertz, count = votes.most_common(1)[0]
    if votes.total() - count > _MOST_DISSENT * votes.total():
        return Mains(None, f"the files disagree: {votes[50]} show 50 Hz and {votes[60]} show 60 Hz")
    kind = Counter(one.kind for one in files if one and one.hertz == hertz).most_common(1)[0][0]
    sizes = [one.decibels for one in files if one and (one.hertz, one.kind) == (hertz, kind)]
    where = f" in {len(sizes)} of {len(files)} files" if len(files) > 1 else ""
    return Mains(hertz, f"a {kind} of {np.median(sizes):.0f} dB{where}")


def _spectra(signal: Samples, size: int) -> tuple[Matrix, int]:
    """Return Welch's (channels, frequencies) estimate in decibels, and its number of segments."""
    # Differencing keeps a large drift from leaking over the whole spectrum.
    steps = np.diff(signal.astype(float), axis=1, prepend=signal[:, :1])
    segments = sliding_window_view(steps, size, axis=-1)[:, :: size // 2]
    power = np.square(np.abs(np.fft.rfft(segments * np.hanning(size)))).mean(axis=1)
    return 10 * np.log10(power + np.finfo(float).tiny), segments.shape[1]


def _at(mains: int, spectra: Matrix, hertz: Matrix, rate: float, chance: float) -> MainsSign | None:
    seen = alias(mains, rate)
    is_shared = abs(alias(50, rate) - alias(60, rate)) < 2 * _PEAK_HERTZ
    if seen < _LOWEST_ALIAS or is_shared:
        return None
    offset = hertz - seen
    peak = spectra[:, np.abs(offset) <= _PEAK_HERTZ]
    sides = [(_FLANK_HERTZ[0] <= away) & (away <= _FLANK_HERTZ[1]) for away in (offset, -offset)]
    flanks = np.array([np.median(spectra[:, side], axis=1) for side in sides if side.any()])
    # Compare with both sides, so that the slope of a low-pass is not mistaken for a line or a
    # notch.
    line = float(np.median(peak.max(axis=1) - flanks.max(axis=0)))
    notch = float(np.median(flanks.min(axis=0) - peak.min(axis=1)))
    if line > _LINE_DECIBELS + chance:
        return MainsSign(mains, "line", line)
    if notch > _NOTCH_DECIBELS + chance and seen == mains and len(flanks) == 2:
        return MainsSign(mains, "notch", notch)
    return None
