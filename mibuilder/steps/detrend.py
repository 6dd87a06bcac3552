import io
from contextlib import redirect_stdout

import numpy as np

from mibuilder.dsp.artifacts.trend import OUTLIER_DEVIATIONS, PASSES, remove_trend
from mibuilder.steps.shared.blocks import Block, BlockStep


class Detrend(BlockStep):
    """Remove each channel's linear trend, with a fit that is robust to outliers."""

    name = "detrend"
    takes = ("recordings", "windows", "trials")
    shortest = 0.1

    def clean(self, block: Block) -> Block:
        if self.engine == "fast":
            return block.with_signal(remove_trend(block.signal))
        from meegkit.detrend import detrend

        samples = block.signal.T.astype(np.float64)
        with redirect_stdout(io.StringIO()):  # it prints when a channel is all outliers
            residual = detrend(samples, order=1, threshold=OUTLIER_DEVIATIONS, n_iter=PASSES)[0]
        return block.with_signal(residual.T)
