"""A zero-phase notch for mains hum that keeps its full attenuation up to both ends of a signal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.dsp.filters import convolve_valid
from mibuilder.dsp.hum import HARMONICS, waves
from mibuilder.dsp.signals import SameLength, read_reflected

_STOPPED = 0.5  # Hz on each side of a line; mains drifts by 0.1 Hz, and a clock may be 1 % off
FLANK = 2.0
"""The width of the transition band on each side of a stop band, in Hz."""
_REACH_SECONDS, _KAISER_BETA = 1.5, 9.4  # the shortest kernel for 94 dB with that transition
_ENVELOPE_DEGREE = 3
_DETUNINGS = np.linspace(-_STOPPED, _STOPPED, 21)
_STRONG = 0.3  # hum is strong above this share of the differenced signal's power


def lines_of(frequencies: tuple[float, ...], rate: float) -> tuple[float, ...]:
    """Return the frequencies and their harmonics, up to the Nyquist frequency."""
    harmonics = {k * one for one in frequencies for k in range(1, HARMONICS + 1)}
    return tuple(sorted(one for one in harmonics if one <= rate / 2 + _STOPPED))


def stop_bands(lines: tuple[float, ...], rate: float) -> list[tuple[float, float | None]]:
    """Return each stop band's edges, with None for the Nyquist frequency.

    Bands whose transition bands overlap are merged.
    """
    bands: list[list[float]] = []
    for line in lines:
        if bands and line - _STOPPED < bands[-1][1] + 2 * FLANK:
            bands[-1][1] = line + _STOPPED
        else:
            bands.append([line - _STOPPED, line + _STOPPED])
    return [(low, high if high + FLANK < rate / 2 else None) for low, high in bands]


def reach_at(rate: float) -> int:
    return round(_REACH_SECONDS * rate)


@dataclass(frozen=True)
class Notched(SameLength):
    rate: float
    lines: tuple[float, ...]

    def read(self, start: int, stop: int) -> Samples:
        return convolve_valid(self.read_around(start, stop), _kernel(self.rate, self.lines))

    def read_around(self, start: int, stop: int) -> Samples:
        """Read a span unfiltered, with half a kernel's length added on each side.

        Beyond the signal's ends the EEG is reflected, but the hum is extrapolated. Reflecting the
        hum would break its phase, and the filter would ring at the hum's full amplitude.
        """
        reach, samples = reach_at(self.rate), self.samples
        if samples <= reach:  # too short to extrapolate the hum, so it is subtracted instead
            values = self.signal.read(0, samples)
            rest = values - self._hum(values)[:, samples - 1 :]
            padded = np.pad(rest, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
            return padded[:, start : stop + 2 * reach].astype(np.float32)
        values = read_reflected(self.signal, start - reach, stop + reach)
        if (before := reach - start) > 0:
            values[:, :before] += self._beyond(self.signal.read(0, reach + 1))[:, before:0:-1]
        if (after := stop + reach - samples) > 0:
            last = self.signal.read(samples - reach - 1, samples)
            values[:, -after:] += self._beyond(last[:, ::-1])[:, 1 : after + 1]
        return values

    def _beyond(self, inward: Samples) -> Matrix:
        """Return what to add to a reflected end so that its hum continues in phase.

        `inward` runs from the end into the signal, and the result runs from the end outwards.
        """
        end, hum = inward.shape[1] - 1, self._hum(inward)
        return np.asarray(hum[:, end::-1] + hum[:, end:] - 2 * hum[:, [end]])

    def _hum(self, stretch: Samples) -> Matrix:
        """Return the fitted hum over a stretch, preceded by its extrapolation of equal length.

        It is fitted to first differences, so that offsets and large slow waves do not affect it.
        """
        steps = np.diff(stretch.astype(np.float64))
        fit, course = _hum_model(self.rate, self._tuned(steps), stretch.shape[1])
        return np.asarray(steps @ fit @ course)

    def _tuned(self, steps: Matrix) -> tuple[float, ...]:
        """Return the lines' measured frequencies if the hum is strong, or else the nominal ones."""
        samples, first = steps.shape[1], self.lines[0]
        tapered = steps * np.hanning(samples)
        probes = np.exp(2j * np.pi * np.outer(np.arange(samples) / self.rate, first + _DETUNINGS))
        power = np.square(np.abs(tapered @ probes)).sum(axis=0)
        if 3 * power.max() <= _STRONG * samples * np.square(tapered).sum():
            return self.lines
        factor = 1 + _DETUNINGS[power.argmax()] / first
        return tuple(one if _is_at_top(one, self.rate) else one * factor for one in self.lines)


def _is_at_top(line: float, rate: float) -> bool:
    """Return whether a line is too near the Nyquist frequency to be separated from its alias."""
    return line + 2 * _STOPPED > rate / 2


@lru_cache(maxsize=8)
def _hum_model(rate: float, lines: tuple[float, ...], samples: int) -> tuple[Matrix, Matrix]:
    """Return two matrices: from a stretch's differences to weights, and from weights to hum."""
    degree = min(_ENVELOPE_DEGREE + 2 * _is_at_top(lines[0], rate), int(8 * samples / rate))
    positions = np.arange(1 - samples, samples)
    course = waves(positions / rate, lines, 2 * positions / samples - 1, degree)
    steps = np.diff(course[samples - 1 :], axis=0)
    drift = np.vander(np.linspace(-1, 1, samples - 1), degree + 1)
    fit = np.linalg.pinv(np.hstack([steps, drift]), rcond=1e-6)[: course.shape[1]]
    return fit.T, course.T


@lru_cache(maxsize=8)
def _kernel(rate: float, lines: tuple[float, ...]) -> Matrix:
    reach = reach_at(rate)
    positions = np.arange(-reach, reach + 1)

    def below(hertz: float) -> Matrix:
        lowpass = np.sinc(2 * hertz / rate * positions) * np.kaiser(len(positions), _KAISER_BETA)
        return np.asarray(lowpass / lowpass.sum())

    everything = (positions == 0).astype(float)
    kernel = everything.copy()
    for low, high in stop_bands(lines, rate):
        kernel -= (below(high + FLANK / 2) if high else everything) - below(low - FLANK / 2)
    return np.asarray(kernel)
