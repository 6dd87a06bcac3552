"""How `regress_eyes` changes the accuracy from eye movements and from the motor rhythms.

Every accuracy is left against right hand on PhysioNet's subjects 1 to 16, leaving one subject out,
on the trials that all variants keep. The recordings have no EOG, so two variants declare four
frontal electrodes to be EOG.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import datasets
import mne
import numpy as np
from measurement import arguments
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mibuilder

RATE = 200
PAIRS = ("F7 F8", "AF7 AF8", "FT7 FT8", "F5 F6", "T7 T8", "C3 C4", "PO7 PO8")
AS_EOG = {
    "name": "files",
    "pattern": "S{subject}/S{subject}R{run}.edf",
    "labels": {"T1": "left_hand", "T2": "right_hand"},
    "mains": 60,
    "rename": {"Fp1": "EOG1", "Fp2": "EOG2", "F7": "EOG3", "F8": "EOG4"},
}
VARIANTS = {
    "without the step": ["cleaning.regress_eyes=none"],
    "broadband@1": [],
    "four as EOG": [f"source={json.dumps(AS_EOG)}"],
    "four as EOG, by both": [f"source={json.dumps(AS_EOG)}", "cleaning.regress_eyes.by=both"],
}
Rows = dict[str, np.ndarray]


def built(data: Path, work: Path, changes: list[str]) -> Rows:
    """Return the rows in the order of their subjects, runs and onsets, with those as `key`."""
    changes = [*changes, "curation=none", "splits=none"]
    options = {"labels": "left_hand,right_hand", "cache": work / "cache", "report": False}
    out = mibuilder.build("physionetmi-broadband", work / "out", data=data, set=changes, **options)
    loaded = datasets.load_dataset(
        str(out.path), split="train", cache_dir=tempfile.mkdtemp(dir=work)
    )
    rows = loaded.with_format("numpy")[:]
    places = zip(rows["recording"], rows["onset"], strict=True)
    rows["key"] = np.array([f"{Path(name).name} {onset:07.2f}" for name, onset in places])
    return {name: column[np.argsort(rows["key"])] for name, column in rows.items()}


def accuracies(decoder: object, features: np.ndarray, rows: Rows) -> np.ndarray:
    folds = {"groups": rows["subject"], "cv": LeaveOneGroupOut()}
    return 100 * cross_val_score(decoder, features, rows["label"], **folds)


def best_ridge(features: np.ndarray, rows: Rows, standardised: bool) -> np.ndarray:
    """Return the accuracies with the best of four penalties, which is an optimistic estimate."""
    flat = np.float64(features.reshape(len(features), -1))
    total = flat.shape[1] if standardised else flat.var(axis=0).sum()
    scaler = StandardScaler(with_std=standardised)
    decoders = (make_pipeline(scaler, RidgeClassifier(total * k)) for k in (0.01, 0.1, 1, 10))
    return max((accuracies(decoder, flat, rows) for decoder in decoders), key=np.mean)


def rhythms(rows: Rows) -> np.ndarray:
    band = mne.filter.filter_data(np.float64(rows["eeg"]), RATE, 8, 30, verbose="error")
    for subject in np.unique(rows["subject"]):
        own = band[rows["subject"] == subject]
        variances, directions = np.linalg.eigh((own @ own.swapaxes(1, 2)).mean(axis=0))
        real = variances > 1e-8 * variances.max()  # interpolation leaves empty directions
        whitening = directions[:, real] / np.sqrt(variances[real]) @ directions[:, real].T
        band[rows["subject"] == subject] = whitening @ own
    tangent = TangentSpace().fit_transform(Covariances("oas").transform(band))
    return accuracies(LogisticRegression(C=0.1, max_iter=1000), tangent, rows)


def difference(rows: Rows, pair: str) -> np.ndarray | None:
    names = list(rows["channels"][0])
    if not set(pair.split()) <= set(names):
        return None
    left, right = map(names.index, pair.split())
    return rows["eeg"][:, left] - rows["eeg"][:, right]


def means(signal: np.ndarray) -> np.ndarray:
    return signal.reshape(*signal.shape[:-1], 20, -1).mean(axis=-1)


def probes(rows: Rows) -> Iterator[tuple[str, np.ndarray]]:
    slow = means(rows["eeg"])
    yield "slow waves, microvolts", best_ridge(slow, rows, standardised=False)
    yield "slow waves, standardised", best_ridge(slow, rows, standardised=True)
    slow = slow - slow.mean(axis=1, keepdims=True)
    yield "the same, average reference", best_ridge(slow, rows, standardised=True)
    for pair in PAIRS:
        if (trace := difference(rows, pair)) is not None:
            slow = means(trace)
            for subject in np.unique(rows["subject"]):
                slow[rows["subject"] == subject] /= slow[rows["subject"] == subject].std()
            yield f"{pair.replace(' ', ' - ')}, rescaled", best_ridge(slow, rows, standardised=True)
    yield "rhythms", rhythms(rows)


def draw(variants: dict[str, Rows], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(variants), 7), layout="constrained")
    grid = figure.subplots(3, len(variants), sharex=True, sharey="row")
    for column, (name, rows) in zip(grid.T, variants.items(), strict=True):
        for axes, pair in zip(column, ("AF7 AF8", "FT7 FT8", "C3 C4"), strict=True):
            trace = difference(rows, pair)
            for label in np.unique(rows["label_name"]):
                mean = trace[rows["label_name"] == label].mean(axis=0)
                axes.plot(np.arange(len(mean)) / RATE, mean, label=label)
            axes.set(title=f"{pair.replace(' ', ' - ')}, {name}", xlabel="s", ylabel="µV")
    grid[0, 0].legend()
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, help="draw the mean traces by class into this file")
    given = arguments(parser)
    datasets.disable_progress_bars()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for subject in (f"S{number:03}" for number in range(1, 17)):
            (work / "data" / subject).mkdir(parents=True)
            for file in (f"{subject}/{subject}R{run:02}.edf" for run in (4, 8, 12)):
                (work / "data" / file).symlink_to(given.data / "eegmmidb" / file)
        variants = {name: built(work / "data", work, changes) for name, changes in VARIANTS.items()}
    shared = list(set.intersection(*(set(rows["key"]) for rows in variants.values())))
    if given.figure:
        draw(variants, given.figure)
    first: dict[str, np.ndarray] = {}
    for name, rows in variants.items():
        print(f"{name}: {len(rows['key'])} trials kept, {len(shared)} scored")
        scored = np.isin(rows["key"], shared)
        for probe, found in probes({key: column[scored] for key, column in rows.items()}):
            change = found - first.setdefault(probe, found)
            error = change.std(ddof=1) / np.sqrt(len(change))
            line = f"  {probe:30} {found.mean():5.1f} %  {change.mean():+5.1f} ± {error:.1f}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
