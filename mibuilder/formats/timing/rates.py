"""Determining the sampling rate from the file's header, time stamps and hum, and the recipe.

Stamps of arrival time give rows per second, which is below the sampling rate if rows were lost.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Samples
from mibuilder.core.errors import BrokenRecording
from mibuilder.dsp.hum import rates_with_line
from mibuilder.formats.native import RATES, require_rate

_COMMON = (
    *(100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048),
    *(2400, 2500, 4000, 4096, 4800, 5000, 8000, 8192, 10_000, 16_000, 16_384),
)
_OVER_RADIO = (125, 200, 250, 256)  # the rates of boards that may lose up to half of their rows
_DRIFT = 0.01  # of a headset's clock against a computer's
_DRIFT_OF_STATED = 0.02
_USUAL_LOSS = 0.15
# With more loss the mains line vanishes, and the board may have had another rate.
_MOST_LOSS = 1 / 3
_REGULAR_SHARES = tuple((n - 1) / n for n in range(2, 11))  # left if every nth row is lost


class Measured(NamedTuple):
    """The rows per second that time stamps show."""

    hertz: float
    doubt: float
    """The relative error that jitter and rounding may have caused."""
    is_computed: bool
    """True if the stamps were worked out from a rate, and so cannot drift."""
    shows_losses: bool
    """True if exact stamps or the device's counter show each lost row, so that this is the rate."""
    is_steady: bool
    """False if the rows fall behind irregularly, as they do when some are lost."""
    fits_given: bool = False
    """True if the steps between stamps are whole numbers of periods at the user's rate."""

    def allows(self, rate: float, drift: float = _DRIFT) -> bool:
        return abs(self.hertz / rate - 1) <= drift + self.doubt

    def lost_at(self, rate: float) -> float:
        """Return the share of the samples that are missing at unknown places, at this rate."""
        is_whole = self.shows_losses or self.hertz > rate or self.allows(rate)
        return 0.0 if is_whole else 1 - self.hertz / rate

    @property
    def nominal(self) -> float:
        """Return the rate that the device was set to if no row was lost."""
        common = min(_COMMON, key=lambda rate: abs(self.hertz / rate - 1))
        if self.allows(common, _DRIFT / 5 if self.is_computed else _DRIFT):
            return float(common)
        whole = max(1, round(self.hertz))
        if not self.is_computed or self.allows(whole, 0):
            return float(whole)
        return round(self.hertz, 2)

    @property
    def is_conclusive(self) -> bool:
        """Return whether the stamps alone show the rate."""
        return self.shows_losses or (self.is_steady and self.nominal in _COMMON)


class Clues(NamedTuple):
    """Other evidence of the sampling rate."""

    stated: float | None = None
    """The rate that the file states."""
    given: float | None = None
    """The rate that the user gave."""
    board: float | None = None
    """The lowest rate of the board that was recognised from the columns."""
    signals: Sequence[Samples] = ()
    """Columns that may carry mains hum."""


def settle_rate(measured: Measured | None, clues: Clues) -> float:
    """Return the rate. Fail if it is in doubt, or if the stamps, header and recipe disagree."""
    stated, given = clues.stated, clues.given
    if measured and not RATES[0] <= measured.hertz <= RATES[1]:
        raise BrokenRecording(
            "wrong_rate",
            f"its time stamps show {measured.hertz:.3g} rows a second, too few for raw EEG. "
            "Export every sample, not a summary at intervals",
        )
    claim = stated or given or clues.board
    if (
        measured
        and claim
        and measured.doubt > _DRIFT
        and measured.allows(claim, 2 * measured.doubt)
    ):
        measured = measured._replace(hertz=claim)  # a few late bursts cannot disprove it
    if stated is not None:
        require_rate(stated)
        if (
            measured is None
            or measured.allows(stated, _DRIFT_OF_STATED)
            or (not measured.is_conclusive and 0 < measured.lost_at(stated) < _MOST_LOSS)
        ):
            if given and not math.isclose(given, stated, rel_tol=1e-4):
                raise _contradiction(given, f"it states {stated:g} Hz")
            return stated
        if measured.is_conclusive and not (given and measured.allows(given)):
            raise BrokenRecording(
                "wrong_rate",
                f"it states {stated:g} Hz, but its time stamps show {measured.hertz:.5g} Hz. If it "
                f"lost no samples and they are right, add `rate: {measured.nominal:g}` "
                "to the source",
            )
    if given:
        if measured:
            _require_possible(given, measured, clues)
        require_rate(given)
        return given
    if measured is None:
        raise _unknown("it states no sampling rate, and has no time stamps that show one")
    if clues.board and _may_be(measured, clues.board):
        return clues.board
    return measured.nominal if measured.is_conclusive else _confirmed(measured, clues)


def _may_be(measured: Measured, rate: float) -> bool:
    return measured.allows(rate) or measured.lost_at(rate) > 0


def _require_possible(given: float, measured: Measured, clues: Clues) -> None:
    if measured.fits_given and _may_be(measured, given):
        return
    may_be_thinned = any(measured.allows(given * share, _DRIFT / 2) for share in _REGULAR_SHARES)
    is_proven = measured.shows_losses or (
        measured.is_conclusive and measured.doubt < _DRIFT / 5 and not may_be_thinned
    )
    if (is_proven and measured.allows(given)) or (
        given == clues.board and _may_be(measured, given)
    ):
        return
    fitting = [] if measured.shows_losses else _by_hum(measured, clues)
    if is_proven and given not in fitting:
        raise _contradiction(given, f"its time stamps show {measured.nominal:g} Hz")
    if not _may_be(measured, given):
        raise BrokenRecording(
            "wrong_rate",
            f"it has {measured.hertz:.0f} rows a second, more than {given:g} Hz can give. Correct "
            "the source's `rate`. If that is right, rows were saved twice and the file is unusable",
        )
    if len(fitting) == 1 and abs(fitting[0] / given - 1) > _DRIFT:
        raise _contradiction(given, f"its mains hum shows {fitting[0]:g} Hz")


def _confirmed(measured: Measured, clues: Clues) -> float:
    """Return the only rate that fits the stamps, allowing for lost rows. Fail if ambiguous."""
    nominal = measured.nominal
    if len(fitting := _by_hum(measured, clues)) == 1:
        return fitting[0]
    has_rival = any(nominal < rate < nominal / (1 - _USUAL_LOSS) for rate in _COMMON)
    has_rival |= any(nominal < rate <= 2 * nominal for rate in _OVER_RADIO)
    if nominal in _COMMON and (nominal in fitting or not (fitting or has_rival)):
        return nominal
    hum = f" (its mains hum fits {' and '.join(f'{r:g}' for r in fitting)} Hz)" if fitting else ""
    raise _unknown(
        f"about {measured.hertz:.0f} of its rows arrived each second, but some may have been lost, "
        f"so the amplifier's rate is unknown{hum}"
    )


def _by_hum(measured: Measured, clues: Clues) -> list[float]:
    """Return the rates, of those that the stamps allow, at which the signal has a mains line."""
    rates = {*map(float, _COMMON), *filter(None, [clues.given])}
    rates |= {measured.nominal} if measured.is_steady else set()
    possible = [
        r for r in sorted(rates) if _may_be(measured, r) and measured.lost_at(r) < _MOST_LOSS
    ]
    if not possible or not clues.signals:
        return []
    excerpt = np.stack([signal[: round(240 * measured.hertz)] for signal in clues.signals[:32]])
    return rates_with_line(excerpt, possible)


def _unknown(why: str) -> BrokenRecording:
    return BrokenRecording("no_rate", f"{why}. Give it in Hz under the source's `rate` key")


def _contradiction(given: float, evidence: str) -> BrokenRecording:
    return BrokenRecording(
        "wrong_rate", f"the source has `rate: {given:g}`, but {evidence}. Remove that line"
    )
