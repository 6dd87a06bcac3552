"""Measuring mains hum, and the amplitude of the EEG beneath it. A *line* is a spectral peak."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples

MAINS = (50.0, 60.0)
LOWEST_LINE = 35.0  # Hz; below this, brain rhythms and SSVEPs have peaks of their own
HARMONICS = 20
_ALIASED_HARMONICS = 5  # an amplifier's anti-aliasing filter leaves little of higher ones
_ENVELOPE_DEGREE = 3  # over half a second, enough to track a line whose frequency is 1 % off
_DEEPEST = 5e-4  # relative to the hum's amplitude; anything smaller may be fitting error
_LINE_HERTZ = 0.6
_DRIFT_HERTZ = 2.0
_CLEAR_LINE = 6.0  # decibels above the spectrum around it


class Sizes(NamedTuple):
    """The RMS amplitudes of EEG and hum in each channel and block, after linear detrending."""

    eeg: Matrix
    hum: Matrix
    """Zero unless hum is most of the block's power."""
    mains: float


def alias(hertz: float, rate: float) -> float:
    """Return the frequency at which a line appears when it is sampled at this rate."""
    return abs(hertz - rate * round(hertz / rate))


def block_sizes(signal: Samples, block: int, rate: float) -> Sizes:
    """Measure (channels, samples) in blocks, without an amplifier's offset, drift and hum."""
    count = signal.shape[-1] // block
    blocks = signal[:, : count * block].reshape(-1, block).astype(np.float64)
    blocks -= blocks.mean(axis=-1, keepdims=True)
    whole = np.einsum("bt,bt->b", blocks, blocks) - _energy(blocks, _trend(block))
    whole = np.maximum(whole, 0)
    lines = {mains: _energy(blocks, _lines(block, rate, mains, False)) for mains in MAINS}
    mains = max(MAINS, key=lambda one: (lines[one] / np.maximum(whole, 1e-300)).sum())
    hum = np.zeros_like(whole)
    # The fit also captures EEG near the harmonics, so it is subtracted only where hum is strong.
    if (loud := lines[mains] > whole / 2).any():
        basis = _lines(block, rate, mains, True)
        spared = max(0.25, 1 - basis.shape[1] / block)  # the share of EEG that the fit leaves
        rest = (whole[loud] - _energy(blocks[loud], basis)) / spared
        hum[loud] = whole[loud] - np.clip(rest, whole[loud] * _DEEPEST**2, whole[loud])
    eeg, hum = (np.sqrt(one / block).reshape(len(signal), count) for one in (whole - hum, hum))
    return Sizes(eeg, hum, mains)


def without_hum(trials: Samples, rate: float) -> Samples:
    """Remove hum and drift from (trials, channels, samples), if hum dominates the first trial.

    Each half second is fitted separately, so the result is fit for computing features but not for
    storing.
    """
    block = max(4, round(rate / 2))
    if trials.shape[-1] < block or not np.isfinite(first := trials[0, :, :block]).all():
        return trials
    sizes = block_sizes(first, block, rate)
    if not sizes.hum.any():
        return trials
    basis = np.hstack([_trend(block), _lines(block, rate, sizes.mains, False)])
    result = trials.copy()
    for start in [*range(0, trials.shape[-1] - block, block), trials.shape[-1] - block]:
        part = trials[..., start : start + block]
        result[..., start : start + block] = part - part @ basis @ basis.T
    return result


def line_shares(signal: Samples, rate: float, lines: Sequence[float]) -> Matrix:
    """Return each line's share of the power above 2 Hz, as (rows, lines).

    The signal is (rows, channels, samples). Shares are averaged over the channels that are not
    flat, so that one loose electrode cannot dominate them.
    """
    samples = signal.shape[-1]
    if not lines or samples < 4:
        return np.zeros((len(signal), len(lines)))
    signal = signal if np.isfinite(signal).all() else np.nan_to_num(signal)
    values, trend = signal - signal[..., :1], _trend(samples).astype(signal.dtype)
    values -= values @ trend @ trend.T
    values *= np.hanning(samples).astype(signal.dtype)
    spectra = np.fft.rfft(values, norm="ortho")  # with a norm, it stays in single precision
    hertz = np.fft.rfftfreq(samples, 1 / rate)
    power = np.square(np.abs(spectra), dtype=float) * (hertz > _DRIFT_HERTZ)
    away = np.abs(hertz[:, None] - np.array(lines))
    is_near = away <= max(_LINE_HERTZ, 2 * rate / samples)  # the taper's main lobe
    is_near &= np.arange(len(lines)) == away.argmin(axis=1, keepdims=True)
    total = power.sum(axis=-1, keepdims=True)
    shares = power @ is_near.astype(float) / np.maximum(total, 1e-300)
    return np.asarray(shares.sum(axis=1) / np.maximum((total > 0).sum(axis=1), 1))


def rates_with_line(signal: Samples, rates: Sequence[float]) -> list[float]:
    """Return those of `rates` at which (channels, samples) would show a clear mains line.

    The line must be the highest point nearby, because lost samples smear it to one side.
    """
    size = round(4 * min(rates))
    count = signal.shape[-1] // size
    blocks = signal[:, : count * size].reshape(len(signal), count, size).astype(np.float64)
    steps = np.diff(np.nan_to_num(blocks), axis=-1, prepend=np.nan_to_num(blocks[..., :1]))
    power = np.square(np.abs(np.fft.rfft(steps * np.hanning(size)))).sum(axis=1)
    if not len(power := power[(power[:, 1:] > 0).all(axis=1)]):
        return []
    decibels = 10 * np.log10(power[:, 1:])
    decibels = np.mean(decibels - np.median(decibels, axis=1, keepdims=True), axis=0)

    def has_line(rate: float, mains: float) -> bool:
        away = np.abs(np.fft.rfftfreq(size, 1 / rate)[1:] - alias(mains, rate))
        around = decibels[away <= 5]
        is_clear = around.max() - np.median(around) > _CLEAR_LINE + 6 / np.sqrt(count)
        return bool(is_clear and away[away <= 5][around.argmax()] <= _LINE_HERTZ)

    seen = [(r, mains) for r in rates for mains in MAINS if alias(mains, r) >= LOWEST_LINE]
    return list(dict.fromkeys(rate for rate, mains in seen if has_line(rate, mains)))


def waves(seconds: Matrix, hertz: Sequence[float], along: Matrix, degree: int) -> Matrix:
    """Return a (samples, waves) basis for sinusoids whose amplitude and phase change slowly.

    The change is a polynomial in `along`, which runs from -1 to 1 over the fitted samples.
    """
    phases = 2 * np.pi * np.outer(seconds, hertz)
    carriers = np.hstack([np.cos(phases), np.sin(phases)])
    envelopes = np.polynomial.legendre.legvander(along, degree)
    return np.asarray(carriers[:, :, None] * envelopes[:, None, :]).reshape(len(seconds), -1)


def _energy(blocks: Matrix, basis: Matrix) -> Matrix:
    return np.asarray(np.square(blocks @ basis).sum(axis=-1))


@lru_cache(maxsize=16)
def _trend(block: int) -> Matrix:
    return np.asarray(np.linalg.qr(np.vander(np.linspace(-1, 1, block), 2))[0])


@lru_cache(maxsize=32)
def _lines(block: int, rate: float, mains: float, with_aliases: bool) -> Matrix:
    """Return an orthonormal (samples, waves) basis of slowly changing hum, without linear trend."""
    harmonics = [k * mains for k in range(1, HARMONICS + 1)]
    hertz = [one for one in harmonics if one <= rate / 2 or one == mains]
    hertz = [one for one in hertz if alias(one, rate) >= LOWEST_LINE]
    if with_aliases:
        hertz += [one for one in harmonics[:_ALIASED_HARMONICS] if one > rate / 2]
    if not hertz or block < 4 * (_ENVELOPE_DEGREE + 1):
        return np.zeros((block, 0))
    basis = waves(np.arange(block) / rate, hertz, np.linspace(-1, 1, block), _ENVELOPE_DEGREE)
    basis -= _trend(block) @ (_trend(block).T @ basis)
    vectors, values, _ = np.linalg.svd(basis, full_matrices=False)
    return np.asarray(vectors[:, values > 1e-3 * values[0]])
