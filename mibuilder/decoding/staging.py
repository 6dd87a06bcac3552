"""From a dataset folder to the examples of each split."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.models.examples import Examples
from mibuilder.store.record import BuildRecord
from mibuilder.store.signals import read_signals


class Staged(NamedTuple):
    splits: dict[str, Examples]
    subjects: list[str]
    """The name of each number in `Examples.subjects`."""
    measured: list[float]
    """For each channel, the share of training trials in which it was not interpolated."""


def stage(folder: Path, record: BuildRecord, scratch: Path, on_file: Callable[[], None]) -> Staged:
    """Decode the Arrow columns once into a scratch file: shuffled batches then cost only a read.

    Labels keep the dataset's numbers.
    """
    subjects, splits = list(record.subjects), {}
    numbers = {name: number for number, name in enumerate(subjects)}
    columns = ["subject", "measured", *(["label"] if record.labels else [])]
    measured = np.zeros(len(record.channels))
    for split, names in record.configs["default"].items():
        labels, people = [], []
        with (scratch / split).open("wb") as file:
            for name in names:
                for signals, rows in read_signals([folder / name], columns):
                    file.write(signals.data)
                    labels += rows.get("label", [-1] * len(signals))
                    people += [numbers[subject] for subject in rows["subject"]]
                    measured += np.sum(rows["measured"], axis=0) * (split == "train")
                on_file()
        shape = len(record.channels), record.samples
        splits[split] = Examples(
            scratch / split, shape, np.arange(len(labels)), np.array(labels), np.array(people)
        )
    shares = measured / max(1, len(splits.get("train", ())))
    return Staged(splits, subjects, shares.round(3).tolist())
