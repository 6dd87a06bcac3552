"""Accuracy across subjects when Euclidean alignment is fitted on a subject's first trials only.

The task is left against right hand on PhysioNet's subjects 1 to 16, leaving one subject out. In
every variant, a subject is scored on the trials after their first run. Nothing is tuned.
"""

import tempfile
from pathlib import Path

import datasets
import numpy as np
from measurement import arguments
from pyriemann.estimation import Covariances
from pyriemann.geometry.tangentspace import tangent_space
from sklearn.linear_model import LogisticRegression

import mibuilder

VARIANTS = {
    "all 45 trials": [],
    "the first run, 15 trials": ["cleaning.align.calibration_run=first"],
    "the first 5 trials": ["cleaning.align.calibration_trials=5"],
    "no alignment": ["cleaning.align=none"],
}


def accuracies(data: Path, work: Path, changes: list[str]) -> np.ndarray:
    """Return each held-out subject's accuracy in percent."""
    built = mibuilder.build(
        "physionetmi",
        work / "out",
        data=data / "eegmmidb",
        subjects="1-16",
        labels="left_hand,right_hand",
        set=[*changes, "curation=none", "splits=none"],
        cache=work / "cache",
        report=False,
    )
    assert built.kept == built.found, "The variants must hold the same trials."
    X, y, table = mibuilder.to_arrays(built.path, metadata=True)
    assert y is not None
    # At the identity, so that no held-out trial shapes the features.
    features = tangent_space(Covariances("oas").transform(X), np.eye(X.shape[1]))
    is_later = ~table["recording"].str.endswith("R04.edf").to_numpy()
    found = []
    for subject in sorted(set(table["subject"])):
        own = (table["subject"] == subject).to_numpy()
        model = LogisticRegression(C=0.1, max_iter=1000).fit(features[~own], y[~own])
        found.append(100 * model.score(features[own & is_later], y[own & is_later]))
    return np.array(found)


def main() -> None:
    data = arguments(__doc__).data
    datasets.disable_progress_bars()
    results: list[np.ndarray] = []
    with tempfile.TemporaryDirectory() as work:
        datasets.config.HF_DATASETS_CACHE = Path(work) / "loaded"
        for name, changes in VARIANTS.items():
            results.append(accuracies(data, Path(work), changes))
            change = results[-1] - results[0]
            error = change.std(ddof=1) / np.sqrt(len(change))
            mean = results[-1].mean()
            print(f"{name:26} {mean:5.1f} %  {change.mean():+5.1f} ± {error:.1f}", flush=True)


if __name__ == "__main__":
    main()
