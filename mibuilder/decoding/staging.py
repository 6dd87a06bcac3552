"""Copy a dataset's signals to an uncompressed scratch file, for training on shuffled batches.

Signals come out of Arrow's buffers the same way as for `to_loader`. Both need an uncompressed copy,
because Parquet cannot be read one trial at a time. The loader memory-maps its copy, so the process
grows to the size of the dataset. Training reads this one in batches, and deletes it afterwards.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from mibuilder.bridges.signals import blocks_of
from mibuilder.core.arrays import Indices
from mibuilder.models.examples import Examples
from mibuilder.store.parquet import read_groups
from mibuilder.store.record import BuildRecord

_RUN = ("subject", "session", "recording", "run")


class Staged(NamedTuple):
    splits: dict[str, Examples]
    """The trials of each split. All splits share one file."""
    subjects: list[str]
    """The name of each number in `Examples.subjects`."""
    measured: list[float]
    """For each channel, the share of training trials in which it was not interpolated."""
    runs: Indices
    """For each row of the file, its run's number, in the dataset's order."""

    def of_classes(self, labels: Sequence[str], classes: Sequence[str]) -> Self:
        """Number the dataset's labels as `classes`, and leave the other classes' trials out."""
        numbers = np.array([classes.index(label) if label in classes else -1 for label in labels])
        renumbered = {s: replace(e, labels=numbers[e.labels]) for s, e in self.splits.items()}
        known = {split: examples[examples.labels >= 0] for split, examples in renumbered.items()}
        return self._replace(splits={split: own for split, own in known.items() if own})


def stage(folder: Path, record: BuildRecord, scratch: Path, on_file: Callable[[], None]) -> Staged:
    """Write the scratch file. Labels are numbered as in the dataset."""
    subjects, splits = list(record.subjects), {}
    numbers = {name: number for number, name in enumerate(subjects)}
    columns = [*_RUN, "measured", *(["label"] if record.labels else [])]
    measured, shape = np.zeros(len(record.channels)), (len(record.channels), record.samples)
    path, runs, run_numbers = scratch / "rows", list[int](), dict[tuple[str, ...], int]()
    with path.open("wb") as file:
        for split, names in record.configs["default"].items():
            labels, people, first = [], [], len(runs)
            for name in names:
                for group in read_groups(folder / name, ["eeg", *columns]):
                    file.writelines(block.data for block in blocks_of(group["eeg"], shape))
                    rows = group.select(columns).to_pydict()
                    labels += rows.get("label", [-1] * len(group))
                    people += [numbers[subject] for subject in rows["subject"]]
                    for run in zip(*(rows[column] for column in _RUN), strict=True):
                        runs.append(run_numbers.setdefault(run, len(run_numbers)))
                    measured += np.sum(rows["measured"], axis=0) * (split == "train")
                on_file()
            places = np.arange(first, len(runs))
            splits[split] = Examples(path, shape, places, np.array(labels), np.array(people))
    shares = measured / max(1, len(splits.get("train", ())))
    return Staged(splits, subjects, shares.round(3).tolist(), np.array(runs))
