"""PREP's tests of a block's channels, by either engine, for `bad_channels` and the gate."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mibuilder.core.arrays import Mask
from mibuilder.core.settings import Engine
from mibuilder.dsp.artifacts import prep
from mibuilder.dsp.artifacts.prep import PrepTest
from mibuilder.steps.shared.blocks import Block

FEWEST_COMPARED = 4
RANSAC_BAD_SHARE = 0.4
_SHARE_DRAWN, _FEWEST_DRAWN = 0.25, 4
_RANSAC_SECONDS = 5.0


class PrepResult(NamedTuple):
    findings: dict[str, PrepTest]
    """By reason, the most informative first."""
    skipped: str = ""
    """Why RANSAC, though asked for, could not run."""

    @property
    def bad(self) -> Mask:
        return np.asarray(np.any([finding.bad for finding in self.findings.values()], axis=0))


def judge_channels(
    block: Block, engine: Engine, uncorrelated_share: float, ransac_correlation: float | None = None
) -> PrepResult:
    """Without a `ransac_correlation` there is no RANSAC."""
    if engine == "fast":
        return _fast(block, uncorrelated_share, ransac_correlation)
    import mne

    with mne.use_log_level("error"), np.errstate(divide="ignore", invalid="ignore"):
        return _by_pyprep(block, uncorrelated_share, ransac_correlation)


def _fast(block: Block, share: float, ransac: float | None) -> PrepResult:
    measures = block.once("prep", lambda: prep.measure(block.signal, block.rate))
    live = ~measures.flat
    found = {"flat": PrepTest(measures.flat, np.full(len(live), np.nan), None)}
    if live.sum() >= FEWEST_COMPARED:
        found |= {
            why: _spread(one, live) for why, one in prep.findings(measures[live], share).items()
        }
    if ransac is None or (skipped := _why_no_ransac(block, found)):
        return PrepResult(found, "" if ransac is None else skipped)

    from mibuilder.dsp.artifacts.ransac import draw_subsets, predictability

    used = _fit_for_ransac(found)
    subsets = draw_subsets(int(used.sum()), _drawn(live), block.seed)
    correlations = predictability(
        measures.filtered[used],
        block.positions[used],
        subsets,
        block.rate,
        (ransac, RANSAC_BAD_SHARE),
    )
    poor = (correlations < ransac).mean(axis=0)
    unpredictable = PrepTest(poor > RANSAC_BAD_SHARE, poor, RANSAC_BAD_SHARE)
    return PrepResult(found | {"unpredictable": _spread(unpredictable, used)})


def _by_pyprep(block: Block, share: float, ransac: float | None) -> PrepResult:
    from pyprep import NoisyChannels

    def finding(names: list[str], scores: Any, threshold: float | None) -> PrepTest:
        return PrepTest(np.isin(block.channels, names), np.asarray(scores, float), threshold)

    unscored = np.full(len(block.channels), np.nan)
    if not np.ptp(block.signal, axis=1).any():  # pyprep cannot be made without a live channel
        return PrepResult({"flat": finding(list(block.channels), unscored, None)})
    if 100 < block.rate <= prep.LOW_PASS_RATE:  # pyprep would try its low-pass, and fail
        block = replace(block, rate=100.0)
    noisy = NoisyChannels(block.as_raw(), random_state=block.seed)
    found = {"flat": finding(noisy.bad_by_flat, unscored, None)}
    details = noisy._extra_info
    if noisy.n_chans_new >= FEWEST_COMPARED:
        noisy.find_bad_by_deviation(prep.Z_LIMIT)
        noisy.find_bad_by_hfnoise(prep.Z_LIMIT)
        noisy.find_bad_by_correlation(correlation_threshold=prep.CORRELATION_LIMIT, frac_bad=share)
        z = details["bad_by_deviation"]["robust_channel_deviations"]
        found["deviation"] = finding(noisy.bad_by_deviation, z, prep.Z_LIMIT)
        alone = details["bad_by_correlation"]["bad_window_fractions"]
        found["uncorrelated"] = finding(
            noisy.bad_by_correlation + noisy.bad_by_dropout, alone, share
        )
        z = details["bad_by_hf_noise"]["hf_noise_zscores"]
        found["high_frequency_noise"] = finding(noisy.bad_by_hf_noise, z, prep.Z_LIMIT)
    if ransac is None or (skipped := _why_no_ransac(block, found)):
        return PrepResult(found, "" if ransac is None else skipped)
    noisy.find_bad_by_ransac(corr_thresh=ransac, frac_bad=RANSAC_BAD_SHARE)
    poor = details["bad_by_ransac"]["bad_window_fractions"]
    return PrepResult(
        found | {"unpredictable": finding(noisy.bad_by_ransac, poor, RANSAC_BAD_SHARE)}
    )


def _spread(finding: PrepTest, among: Mask) -> PrepTest:
    """Extend a result for some channels to all of them. The others count as good."""
    bad, score = np.zeros(len(among), dtype=bool), np.full(len(among), np.nan)
    bad[among], score[among] = finding.bad, finding.score
    return PrepTest(bad, score, finding.threshold)


def _drawn(live: Mask) -> int:
    return round(_SHARE_DRAWN * int(live.sum()))


def _fit_for_ransac(found: dict[str, PrepTest]) -> Mask:
    return ~(found["flat"].bad | found["deviation"].bad | found["uncorrelated"].bad)


def _why_no_ransac(block: Block, found: dict[str, PrepTest]) -> str:
    live = ~found["flat"].bad
    if live.sum() < 4 * _FEWEST_DRAWN:
        return f"RANSAC needs {4 * _FEWEST_DRAWN} live channels, and there are {live.sum()}"
    if _fit_for_ransac(found).sum() <= _drawn(live):
        return "too few channels pass the other tests for RANSAC to draw from"
    if block.seconds <= _RANSAC_SECONDS:
        return f"RANSAC needs more than {_RANSAC_SECONDS:g} s"
    return ""
