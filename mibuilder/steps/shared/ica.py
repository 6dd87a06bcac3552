"""Finding and labelling independent components, by either engine."""

import logging
from typing import Any, NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.dsp.artifacts.iclabel import autocorrelations, scalp_maps, spectra
from mibuilder.dsp.artifacts.iclabel_network import class_probabilities
from mibuilder.steps.shared.blocks import Block
from mibuilder.steps.shared.mne_raw import as_info


class Components(NamedTuple):
    sources: Matrix
    """(components, samples), largest first."""
    probabilities: Samples
    """(components, classes)."""
    converged: bool


def by_picard(block: Block, centred: Matrix, max_iterations: int) -> Components:
    from mibuilder.dsp.artifacts.ica import extended_infomax

    unmixing = extended_infomax(centred, block.seed, max_iterations)
    # The spectrum that ICLabel reads depends on a source's scale, so take the one that MNE gives.
    sources = centred.std() * unmixing.matrix @ centred
    patterns = np.asarray(np.linalg.pinv(unmixing.matrix), np.float64)
    probabilities = classify(patterns, sources.astype(np.float32), block.positions, block.rate)
    return Components(sources, probabilities, unmixing.converged)


def classify(patterns: Matrix, sources: Samples, positions: Matrix, rate: float) -> Samples:
    """Return ICLabel's (components, classes) probabilities."""
    maps = scalp_maps(patterns, positions)
    return class_probabilities(maps, spectra(sources, rate), autocorrelations(sources, rate))


def by_mne(block: Block, centred: Matrix, rank: int, max_iterations: int) -> Components:
    import mne
    from mne_icalabel.iclabel import iclabel_label_components

    # MNE would warn about the reference and the band. The step checks and records both itself.
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(centred * 1e-6, as_info(block.channels, block.positions, block.rate))
        ica = mne.preprocessing.ICA(
            rank,
            method="infomax",
            fit_params={"extended": True, "verbose": "info"},
            max_iter=max_iterations,
            rng=block.seed,
        )
        passes = _fit_counting_passes(ica, raw)
        probabilities = iclabel_label_components(raw, ica, inplace=False, backend="onnx")
        return Components(ica.get_sources(raw).get_data(), probabilities, passes < max_iterations)


def _fit_counting_passes(ica: Any, raw: Any) -> int:
    """Fit, and count the passes in MNE's log. Its `n_iter_` is the limit even after converging."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        messages.append(str(record.msg))
        return False

    logger = logging.getLogger("mne")
    logger.addFilter(keep)
    try:
        ica.fit(raw)
    finally:
        logger.removeFilter(keep)
    return sum(message.startswith("step ") for message in messages)
