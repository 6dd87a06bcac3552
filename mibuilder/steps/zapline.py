import io
from contextlib import redirect_stdout

import numpy as np
from pydantic import Field

from mibuilder.core.blocks import Block
from mibuilder.dsp.zapline import SEGMENT, line_prominence, remove_line, spectrum_points
from mibuilder.steps.block_step import BlockStep

_MAINS_OF_THE_WORLD = (50.0, 60.0)
_LOUD_DECIBELS = 10.0
_LOUD_MICROVOLTS = 0.5
_LOWEST_MAINS = 12.0


class ZapLine(BlockStep):
    """Remove mains noise by iterative ZapLine, which spares the EEG at the same frequency.

    It removes one spatial component after another, until the spectrum has no peak at the mains
    frequency. If it does not get there, only the first component is removed and the window is
    flagged `not_converged`. A line at 50 or 60 Hz that still stands 10 dB above its surroundings
    is flagged `line_noise`, which is also how a wrong `mains` shows.
    """

    name = "zapline"
    needs_mains = True
    shortest = 2.0
    max_iterations: int = Field(100, ge=1, le=1000, description="The most components to try.")

    def clean(self, block: Block) -> Block:
        assert block.mains
        if not _LOWEST_MAINS < block.mains < block.rate / 2:
            block.flag("step_skipped", f"{block.mains:g} Hz cannot be seen at {block.rate:g} Hz")
        elif (
            len(block.channels) < 2 or block.signal.shape[1] < spectrum_points(block.rate) + SEGMENT
        ):
            block.flag("step_skipped", "it has too few channels or samples")
        else:
            block = self._without_line(block, block.mains)
        _flag_what_remains(block, block.mains or 0)
        return block

    def _without_line(self, block: Block, mains: float) -> Block:
        remove = remove_line if self.engine == "fast" else _by_meegkit
        signal, count = remove(block.signal, block.rate, mains, self.max_iterations)
        block.score("line_components", 1 if count is None else count)
        if count is None:
            block.flag("not_converged", "one component is removed", threshold=self.max_iterations)
        return block if count == 0 else block.with_signal(signal)


def _flag_what_remains(block: Block, declared: float) -> None:
    for hertz in sorted({declared, *_MAINS_OF_THE_WORLD}):
        if _LOWEST_MAINS < hertz < block.rate / 2:
            decibels, microvolts = line_prominence(block.signal, block.rate, hertz)
            if decibels > _LOUD_DECIBELS and microvolts > _LOUD_MICROVOLTS:
                hint = "" if hertz == declared else f"; the source says `mains: {declared:g}`"
                detail = f"{microvolts:.1f} µV of mains noise remain at {hertz:g} Hz{hint}"
                block.flag("line_noise", detail, decibels, _LOUD_DECIBELS)


def _by_meegkit(
    signal: np.ndarray, rate: float, mains: float, limit: int
) -> tuple[np.ndarray, int | None]:
    from meegkit.dss import dss_line, dss_line_iter

    if not np.ptp(signal, axis=1).any():
        return signal, 0
    samples, points = signal.T.astype(np.float64), spectrum_points(rate)
    with redirect_stdout(io.StringIO()):  # it prints a line for each pass
        try:
            cleaned, extra = dss_line_iter(samples, mains, rate, nfft=points, n_iter_max=limit)
        except RuntimeError as error:
            if "converge" not in str(error):
                raise
            return dss_line(samples, mains, rate, nfft=points)[0].T, None
    return cleaned.T, extra + 1 if extra else 0
