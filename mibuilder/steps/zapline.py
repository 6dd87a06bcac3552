import io
from contextlib import redirect_stdout

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Samples
from mibuilder.dsp.artifacts.zapline import (
    SEGMENT,
    line_prominence,
    remove_component,
    remove_line,
    spectrum_points,
)
from mibuilder.dsp.filters import usable_edge
from mibuilder.steps.shared.blocks import Block, BlockStep

_MAINS_OF_THE_WORLD = (50.0, 60.0)
_LOUD_DECIBELS = 10.0
_LOUD_MICROVOLTS = 0.2
_LOWEST_MAINS = 12.0
_MOST_ADDED = 5


class ZapLine(BlockStep):
    """Remove mains noise by iterative ZapLine, which keeps the EEG at the same frequency.

    It removes one spatial component after another, until the spectrum has no peak at the mains
    frequency. If the peak never goes, these removals are undone and flagged `not_converged`.
    meegkit checks a coarse spectrum, which misses noise that has only one component and stops too
    early at high sampling rates. So up to five more components are removed while a finer spectrum
    still shows the peak. A peak at 50 or 60 Hz that remains 10 dB above the nearby frequencies is
    flagged `line_noise`. A wrong `mains` setting causes that flag too.
    """

    name = "zapline"
    needs_mains = True
    shortest = 2.0
    max_iterations: int = Field(
        100, ge=1, le=1000, description="The maximum number of components to try removing."
    )

    def clean(self, block: Block) -> Block:
        assert block.mains
        if not _can_be_seen(block.mains, block.rate):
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
        fast, rate = self.engine == "fast", block.rate
        iterate = remove_line if fast else _meegkit_iterations
        signal, count = iterate(block.signal, rate, mains, self.max_iterations)
        if count is None:
            detail = f"the spectrum still had a peak after {self.max_iterations} passes"
            block.flag("not_converged", detail, threshold=self.max_iterations)
        removed = count or 0
        for _ in range(min(_MOST_ADDED, len(signal) // 2)):
            if not _stands_out(*line_prominence(signal, rate, mains)):
                break
            signal = (remove_component if fast else _meegkit_pass)(signal, rate, mains)
            removed += 1
        block.score("line_components", removed)
        return block.with_signal(signal) if removed else block


def _can_be_seen(hertz: float, rate: float) -> bool:
    return hertz > _LOWEST_MAINS and usable_edge(rate, hertz) is not None


def _stands_out(decibels: float, microvolts: float) -> bool:
    return decibels > _LOUD_DECIBELS and microvolts > _LOUD_MICROVOLTS


def _flag_what_remains(block: Block, declared: float) -> None:
    for hertz in sorted({declared, *_MAINS_OF_THE_WORLD}):
        if _can_be_seen(hertz, block.rate):
            decibels, microvolts = line_prominence(block.signal, block.rate, hertz)
            if _stands_out(decibels, microvolts):
                hint = "" if hertz == declared else f"; the source says `mains: {declared:g}`"
                detail = f"{microvolts:.1f} µV of mains noise remain at {hertz:g} Hz{hint}"
                block.flag("line_noise", detail, decibels, _LOUD_DECIBELS)


def _meegkit_iterations(
    signal: Samples, rate: float, mains: float, limit: int
) -> tuple[Samples, int | None]:
    from meegkit.dss import dss_line_iter

    if not np.ptp(signal, axis=1).any():
        return signal, 0
    samples, points = signal.T.astype(np.float64), spectrum_points(rate)
    try:
        with redirect_stdout(io.StringIO()):  # it prints a line for each pass
            cleaned, extra = dss_line_iter(samples, mains, rate, nfft=points, n_iter_max=limit)
    except RuntimeError as error:
        if "converge" not in str(error):
            raise
        return signal, None
    return cleaned.T.astype(np.float32), extra + 1 if extra else 0


def _meegkit_pass(signal: Samples, rate: float, mains: float) -> Samples:
    from meegkit.dss import dss_line

    with redirect_stdout(io.StringIO()):
        cleaned = dss_line(signal.T.astype(np.float64), mains, rate)[0]
    return np.asarray(cleaned.T, dtype=np.float32)
