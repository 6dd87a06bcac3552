"""Simulated structs in the format of Graz's BNCI files."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import savemat

from tests.support.bursts import BURST


class Protocol(NamedTuple):
    folder: str
    columns: str
    rate: int
    classes: dict
    """The burst's channel by the files' own class name, in the order of the codes."""
    cue: float
    """Seconds from the marker to the cue."""
    period: float

    def onsets(self, each):
        return 1 + self.cue + self.period * np.arange(each * len(self.classes))

    def struct(self, each, seed):
        """A run with `each` trials of every class."""
        rng, names, onsets = np.random.default_rng(seed), self.columns.split(), self.onsets(each)
        codes = rng.permutation(np.arange(len(onsets)) % len(self.classes))
        samples = round((2 + self.period * len(onsets)) * self.rate)
        # A shared part makes neighbours correlate, as they do on a head.
        signal = rng.normal(0, 2, (samples, len(names))) + rng.normal(0, 8, (samples, 1))
        for onset, code in zip(onsets, codes, strict=True):
            channel = names.index(list(self.classes.values())[code])
            BURST.plant(signal[:, channel], self.rate, onset)
        return {
            "X": signal,
            "fs": self.rate,
            "trial": np.rint((onsets - self.cue) * self.rate).astype(np.int32) + 1,
            "y": (codes + 1).astype(np.uint8),
            "classes": np.array(list(self.classes), dtype=object),
            "artifacts": np.zeros(len(codes), dtype=np.uint8),
            "age": 25,
            "gender": "female",
        }

    def save(self, root, name, structs):
        path = Path(root, "MNE-bnci-data/~bci/database", self.folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        savemat(path, {"data": np.array(structs, dtype=object)})
        return path
