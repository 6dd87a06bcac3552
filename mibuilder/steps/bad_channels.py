import numpy as np
from pydantic import Field

from mibuilder.steps.shared.blocks import Block, BlockStep, Rejected
from mibuilder.steps.shared.interpolation import MIN_MEASURED
from mibuilder.steps.shared.prep import FEWEST_COMPARED, PrepResult, judge_channels


class BadChannels(BlockStep):
    """Remove the channels that PREP finds bad, and those that the file marks.

    A channel is bad if it is `flat`, has an unusual amplitude (`deviation`), is too often
    `uncorrelated` with the others, has `high_frequency_noise`, or is `unpredictable` by RANSAC.
    RANSAC predicts each channel from 50 random subsets of a quarter of the channels, and the
    channel is bad if that fails in over 40 % of the 5 s windows. Its random seed comes from the
    file's name and the window's start. It needs 16 channels; if it cannot run, the manifest says
    so. A removed channel is zero until the step `channels` interpolates it.
    """

    name = "bad_channels"
    shortest = 2.0
    uncorrelated_share: float = Field(
        0.05,
        ge=0,
        le=1,
        description="A channel is bad if its correlation with the others is under 0.4 in more than "
        "this share of its seconds.",
    )
    ransac: bool = Field(True, description="Run RANSAC, the slowest of the tests.")
    ransac_correlation: float = Field(
        0.75,
        ge=0,
        le=1,
        description="The correlation that a prediction must reach. SPEED's paper says 0.85, and "
        "its code uses 0.75.",
    )

    def load(self) -> None:
        if self.ransac and self.engine == "fast":
            import mibuilder.dsp.artifacts.ransac  # noqa: F401

    def clean(self, block: Block) -> Block:
        marked = np.array([name in block.marked_bad for name in block.channels])
        for name in np.array(block.channels)[marked].tolist():
            block.note("channel", "dropped", "marked_bad", item=name)
        block = _without(block, marked)

        correlation = self.ransac_correlation if self.ransac else None
        verdict = judge_channels(block, self.engine, self.uncorrelated_share, correlation)
        if len(verdict.findings) == 1:
            block.flag("step_skipped", f"comparing channels needs {FEWEST_COMPARED} live ones")
        elif verdict.skipped:
            block.flag("ransac_skipped", verdict.skipped)
        if block.row is None and (~verdict.bad).sum() < MIN_MEASURED:
            # Labelled data is never dropped for its quality, and too little is left to fix it.
            block.flag(
                "too_many_bad_channels",
                "nearly all fail PREP's tests, so only the flat channels are removed",
            )
            verdict = PrepResult({"flat": verdict.findings["flat"]})
        for i in np.flatnonzero(verdict.bad):
            first, *others = (why for why, found in verdict.findings.items() if found.bad[i])
            found = verdict.findings[first]
            block.note(
                "channel",
                "dropped",
                first,
                f"also {', '.join(others)}" if others else "",
                item=block.channels[i],
                score=found.score[i] if np.isfinite(found.score[i]) else None,
                threshold=found.threshold,
            )
        return _without(block, verdict.bad)


def _without(block: Block, bad: np.ndarray) -> Block:
    if bad.all():
        raise Rejected("too_many_bad_channels", "every channel is bad")
    return block.without(bad)
