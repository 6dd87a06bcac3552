"""Steps that misbehave on purpose, installed as another package would install them."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibuilder.steps.base import TrialStep


class Faulty(TrialStep):
    """Do what the variable FAULT names."""

    name = "faulty"

    def apply(self, trials, log):
        first, *rest = trials.rows
        match os.environ.get("FAULT"):
            case "loses":
                return trials.select(np.arange(len(trials)) > 0)
            case "keeps what it drops":
                log.drop_row(first, "planted")
            case "invents":
                return replace(trials, rows=(first._replace(id="invented"), *rest))
            case "relabels":
                return replace(trials, rows=(first._replace(label=rest[0].label), *rest))
            case "overflows":
                return replace(trials, signal=trials.signal * np.inf)
            case "scores oddly":
                log.score("odd", trials.rows[:2], [np.nan, np.inf])
            case "stalls" if trials.origin.subject != "files-A":
                Path(f"worker-{os.getpid()}").touch()
                time.sleep(600)
        return trials
