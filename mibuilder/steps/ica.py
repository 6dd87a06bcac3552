import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Mask, Matrix, Samples
from mibuilder.dsp.artifacts.iclabel import CLASSES, HIGHEST_HERTZ, LAGS
from mibuilder.dsp.covariance import spanned
from mibuilder.steps.shared.blocks import Block, BlockStep, Rejected
from mibuilder.steps.shared.ica import by_mne, by_picard

_SPARED = ("brain", "other")
_FEWEST_COMPONENTS = 4
_FEWEST_SAMPLES_EACH = 20
_COMMON_SHARE = 1e-3


class Ica(BlockStep):
    """Remove the independent components that ICLabel classifies as artifacts.

    Extended Infomax finds as many components as the signal's rank. Its random seed comes from the
    file's name and the window's start. ICLabel labels each component as `brain`, `muscle`, `eye`,
    `heart`, `line_noise`, `channel_noise` or `other`. The manifest has a row for each, with its
    class and probability. Put this step after a high-pass filter and `average_reference`, and
    before `channels`.

    A component is removed if its class is neither `brain` nor `other`, with a probability above
    0.8. That is the value in SPEED's paper; its code uses 0.7. The paper drops a window that loses
    too many components but gives no limit, and the code has none. Our default limit is half. The
    paper asks for all components; like its code, we fit only as many as the rank.
    `engine: reference` uses MNE's Infomax, as SPEED does, and the default engine uses Picard. A
    minute of EEG does not determine every component, so some differ between the engines, as they
    do between two seeds of one engine.

    ICLabel was trained on 1-100 Hz against the average reference. With another reference, the
    components are found in an average-referenced copy and regressed out of the signal, which keeps
    its reference and is flagged `not_average_referenced`. Under 200 Hz the top of the spectrum is
    missing and ICLabel pads it with a constant, so the recording is flagged `low_rate`. With fewer
    samples than the rank squared a window is flagged `few_samples`, and at the iteration limit
    `not_converged`; both are still cleaned. Under 100 Hz, with a rank under 4, or with under 20
    samples for each component, the signal is left as it is and flagged `step_skipped`.
    """

    name = "ica"
    shortest = 6.0
    probability: float = Field(
        0.8,
        ge=0,
        le=1,
        description="Remove a component if its likeliest class is an artifact, with a probability "
        "above this. SPEED's paper says 0.8, and its code uses 0.7.",
    )
    max_removed: float | None = Field(
        0.5,
        ge=0,
        le=1,
        description="Drop a window if more than this fraction of its components is removed. If the "
        "step comes before `windows`, the whole recording is dropped. `none` sets no limit.",
    )
    max_iterations: int = Field(
        500, ge=1, le=100_000, description="The maximum number of iterations of the solver."
    )

    def load(self) -> None:
        if self.engine == "fast":
            import mibuilder.dsp.artifacts.ica  # noqa: F401
        else:
            import mne_icalabel.iclabel.network.onnx  # noqa: F401

    def clean(self, block: Block) -> Block:
        if not np.isfinite(block.signal).all():
            raise Rejected("not_finite", "it holds NaN or infinite values")
        signal = block.signal - block.signal.mean(axis=1, keepdims=True, dtype=np.float64)
        centred = signal - signal.mean(axis=0)
        rank = len(spanned(centred @ centred.T)[0])
        if obstacle := _obstacle(block, rank):
            block.flag("step_skipped", obstacle)
            return block
        _flag_doubts(block, signal, rank)
        if self.engine == "fast":
            found = by_picard(block, centred, self.max_iterations)
        else:
            found = by_mne(block, centred, rank, self.max_iterations)
        if not found.converged:
            block.flag("not_converged", "its last estimate is used", threshold=self.max_iterations)
        removed = self._judge(block, found.probabilities)
        if not removed.any():
            return block
        sources = found.sources
        patterns = np.linalg.solve(sources @ sources.T, sources @ signal.T).T
        return block.with_signal(block.signal - patterns[:, removed] @ sources[removed])

    def _judge(self, block: Block, probabilities: Samples) -> Mask:
        """Record every component, and return those to remove."""
        classes, scores = np.array(CLASSES)[probabilities.argmax(axis=1)], probabilities.max(axis=1)
        removed: Mask = ~np.isin(classes, _SPARED) & (scores.astype(float) > self.probability)
        for i, name in enumerate(classes.tolist()):
            block.note(
                "component",
                "dropped" if removed[i] else "kept",
                name,
                item=f"IC{i:03}",
                score=scores[i],
                threshold=self.probability,
            )
        share = float(removed.mean())
        block.score("components_removed", removed.sum())
        if self.max_removed is not None and share > self.max_removed:
            detail = f"{removed.sum()} of {len(removed)} components are artifacts"
            raise Rejected("too_many_components", detail, share, self.max_removed)
        return removed


def _obstacle(block: Block, rank: int) -> str | None:
    samples = block.signal.shape[1]
    if block.rate < LAGS:
        return f"ICLabel needs a rate of {LAGS} Hz, and this is {block.rate:g} Hz"
    if rank < _FEWEST_COMPONENTS:
        return f"ICA needs a rank of {_FEWEST_COMPONENTS}, and these channels have {rank}"
    if samples < _FEWEST_SAMPLES_EACH * rank:
        return f"{samples} samples are too few for {rank} components"
    return None


def _flag_doubts(block: Block, signal: Matrix, rank: int) -> None:
    if block.rate < 2 * HIGHEST_HERTZ:
        detail = f"ICLabel reads up to {HIGHEST_HERTZ} Hz, and this ends at {block.rate / 2:g} Hz"
        block.log.flag_recording_once(block.origin, "low_rate", detail)
    if (common := float(signal.mean(axis=0).std() / signal.std())) > _COMMON_SHARE:
        detail = "the components are those of an average-referenced copy"
        block.flag("not_average_referenced", detail, common, _COMMON_SHARE)
    if (samples := signal.shape[1]) < rank**2:
        block.flag("few_samples", f"{rank} components may be poorly separated", samples, rank**2)
