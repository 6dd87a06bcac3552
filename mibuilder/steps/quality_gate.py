from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.dsp.artifacts.prep import amplitude_shares, coarseness
from mibuilder.dsp.filters import band_kernel, filter_whole, notch_kernel, usable_edge
from mibuilder.steps.shared.blocks import Block, BlockStep, Rejected
from mibuilder.steps.shared.prep import judge_channels

_Limit = Annotated[float, Field(gt=0, le=1)]
_UNCORRELATED_SHARE = 0.01
_FEWEST_VALUES = 100
_MOST_AT_THE_RAILS = 0.05
_NOTCH_REACH = 1.0


class QualityGate(BlockStep):
    """Drop windows of poor quality, by the SPEED pipeline's four measures. It changes no signal.

    The first measure is the fraction of bad channels. A channel is bad if it fails the PREP
    pipeline's tests (without RANSAC), has fewer than 100 distinct values, or is clipped for over 5
    % of the time. The other three measures (`oha`, `thv` and `chv`) are computed on the good
    channels, after a notch and a band-pass filter. A window is kept if all four are below their
    limits. This follows SPEED's code; its paper states the rule the wrong way round.
    """

    name = "quality_gate"
    takes = ("windows",)
    needs_mains = True
    shortest = 2.0
    min_channels: int = Field(10, ge=1, description="The fewest channels that a window may have.")
    bad_ratio: _Limit = Field(0.8, description="Limit on the fraction of bad channels.")
    oha: _Limit = Field(
        0.8,
        description="Overall high amplitude: limit on the fraction of samples whose absolute value "
        "exceeds `oha_microvolts`.",
    )
    thv: _Limit = Field(
        0.5,
        description="Time points of high variance: limit on the fraction of time points whose "
        "standard deviation across channels exceeds `thv_microvolts`.",
    )
    chv: _Limit = Field(
        0.5,
        description="Channels of high variance: limit on the fraction of channels whose standard "
        "deviation over time exceeds `chv_microvolts`.",
    )
    oha_microvolts: PositiveFloat = Field(40, description="The threshold for `oha`, in µV.")
    thv_microvolts: PositiveFloat = Field(40, description="The threshold for `thv`, in µV.")
    chv_microvolts: PositiveFloat = Field(80, description="The threshold for `chv`, in µV.")
    low: float = Field(
        0.5,
        ge=0.01,
        lt=10,
        description="The band-pass's lower edge in Hz. SPEED's paper says 1, and its code uses "
        "0.5.",
    )
    high: float = Field(
        100,
        ge=10,
        description="The band-pass's upper edge in Hz, omitted if the sampling rate is too low for "
        "it.",
    )

    def clean(self, block: Block) -> Block:
        count = len(block.channels)
        if count < self.min_channels:
            raise Rejected("too_few_channels", f"it has {count} channels", count, self.min_channels)
        good = ~self._bad_channels(block)
        limits = self.oha_microvolts, self.thv_microvolts, self.chv_microvolts
        shares = amplitude_shares(self._filtered(block, good), *limits)
        for name, share in shares._asdict().items():
            block.score(name, share)
        for reason, share, limit, what in (
            ("high_amplitude", shares.oha, self.oha, "samples are large"),
            ("high_time_variance", shares.thv, self.thv, "time points vary widely across channels"),
            ("high_channel_variance", shares.chv, self.chv, "channels vary widely"),
        ):
            if share >= limit:
                raise Rejected(reason, f"{share:.0%} of its {what}", share, limit)
        return block

    def _bad_channels(self, block: Block) -> Mask:
        coarse = block.once("coarseness", lambda: coarseness(block.signal, _FEWEST_VALUES))
        values, at_the_rails = coarse.T
        clipped = (at_the_rails > _MOST_AT_THE_RAILS) & (values > 1)
        bad = (values < _FEWEST_VALUES) | clipped
        bad |= judge_channels(block, self.engine, _UNCORRELATED_SHARE).bad
        block.score("bad_ratio", ratio := float(bad.mean()))
        if ratio >= self.bad_ratio:
            reason = "clipped" if clipped.sum() > bad.sum() / 2 else "too_many_bad_channels"
            raise Rejected(
                reason, f"{bad.sum()} of {len(bad)} channels are bad", ratio, self.bad_ratio
            )
        return np.asarray(bad)

    def _filtered(self, block: Block, good: Mask) -> np.ndarray:
        nyquist = block.rate / 2
        mains = block.mains if block.mains and block.mains + _NOTCH_REACH < nyquist else None
        low, high = usable_edge(block.rate, self.low), usable_edge(block.rate, self.high)
        if self.engine == "fast":
            kernel = _kernel(block.rate, mains, low, high)
            whole = block.once((mains, low, high), lambda: filter_whole(block.signal, kernel)[0])
            return whole if good.all() else whole[good]
        from mne.filter import filter_data, notch_filter

        signal = block.signal[good].astype(np.float64)
        if mains:
            signal = notch_filter(signal, block.rate, mains, verbose="error")
        return np.asarray(filter_data(signal, block.rate, low, high, verbose="error"))


@lru_cache(maxsize=8)
def _kernel(rate: float, mains: float | None, low: float | None, high: float | None) -> Matrix:
    band = band_kernel(rate, low, high)
    return np.convolve(band, notch_kernel(rate, mains)) if mains else band
