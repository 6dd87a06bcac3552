"""Computing each recording's statistics for the audits, as its trials pass through cleaning."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from mibuilder.core.records import Motion, Origin, Recording, Row, Trials
from mibuilder.core.unit.summaries import Summary, Trace, append_summary
from mibuilder.dsp import fingerprints
from mibuilder.dsp.hum import without_hum
from mibuilder.dsp.signals import read_chunks

_MOTION_SECONDS = 10


class Summariser:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._motion: dict[Origin, dict[str, float]] = {}

    def note_motion(self, recording: Recording) -> None:
        if recording.motion and recording.motion.signal.samples:
            self._motion[recording.origin] = _variances(recording.motion)

    def passing(self, stream: Iterable[Trials]) -> Iterator[Trials]:
        for _, batches in groupby(stream, key=lambda trials: trials.origin):
            yield from self._recording(batches)

    def _recording(self, batches: Iterable[Trials]) -> Iterator[Trials]:
        rows, measured, covariance = list[Row](), 0, np.zeros(())
        amplitudes, spectra, words = [], [], []
        for trials in batches:
            # Values that are not finite are reported once the cleaning is done.
            with np.errstate(invalid="ignore", over="ignore"):
                amplitudes.append(fingerprints.amplitudes(trials.signal))
                spectra.append(fingerprints.spectra(trials.signal, trials.rate))
                # Strong hum looks alike in unrelated recordings, and would make them seem
                # duplicates.
                eeg = without_hum(trials.signal, trials.rate)
                words.append(fingerprints.words(eeg, trials.rate))
                covariance = covariance + fingerprints.summed_shapes(eeg, trials.rate)
            rows += trials.rows
            measured += int(trials.measured.sum())
            yield trials
        period = words[0].shape[1]
        times = np.add.outer(
            [row.onset for row in rows], np.arange(period) * fingerprints.FRAME_SECONDS
        ).ravel()
        order = np.argsort(times, kind="stable")
        summary = Summary(
            origin=rows[0].origin,
            columns=dict(rows[0].columns or {}),
            rows=len(rows),
            measured=measured / len(rows),
            amplitude=float(np.median(np.concatenate(amplitudes))),
            spectrum=np.median(np.concatenate(spectra), axis=0),
            motion=self._motion.get(rows[0].origin, {}),
            pattern=fingerprints.pattern(np.nan_to_num(covariance, posinf=0, neginf=0)),
        )
        trace = Trace(times[order], np.concatenate(words).ravel()[order], period)
        append_summary(self._folder, summary, trace)


def _variances(motion: Motion) -> dict[str, float]:
    """Return the mean variance within stretches of ten seconds, which leaves out slow drift."""
    total = np.zeros(len(motion.channels))
    for _, chunk in read_chunks(motion.signal, max(2, round(_MOTION_SECONDS * motion.rate))):
        with np.errstate(invalid="ignore"):
            total += chunk.var(axis=1, dtype=float) * chunk.shape[1]
    variances = zip(motion.channels, (total / motion.signal.samples).tolist(), strict=True)
    return {name: variance for name, variance in variances if 0 < variance < np.inf}
