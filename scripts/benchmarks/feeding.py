"""Rows per second in shuffled batches of 64, against a NumPy memory map and plain pyarrow."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import datasets
import numpy as np
import pyarrow.parquet as pq
import torch
from torch.utils.data import DataLoader

import mibuilder
from mibuilder.store.record import read_record

BATCH = 64
Epoch = Callable[[], Iterable[object]]


def from_disk(folder: Path, scratch: Path) -> dict[str, Epoch]:
    options = {"split": "all", "config": "unpruned"}
    np.save(scratch / "signals.npy", mibuilder.to_arrays(folder, **options)[0].astype(np.float32))
    mapped, random = np.load(scratch / "signals.npy", mmap_mode="r"), np.random.default_rng(0)

    def batches() -> list[np.ndarray]:
        return np.split(random.permutation(len(mapped)), range(BATCH, len(mapped), BATCH))

    loader = mibuilder.to_loader(folder, batch_size=BATCH, shuffle=True, **options)
    runs = mibuilder.to_braindecode(folder, **options)
    rows = datasets.load_dataset(str(folder), "unpruned", split="all")
    rows = rows.select_columns(["eeg", "label"])
    arrays, shape = rows.with_format("numpy"), rows.features["eeg"].shape
    values = (chunk.storage.flatten().flatten().to_numpy() for chunk in rows.data["eeg"].chunks)
    views = [row for chunk in values for row in chunk.reshape(-1, *shape)]
    return {
        "NumPy memory map": lambda: (mapped[indices] for indices in batches()),
        "to_loader": lambda: loader,
        "to_braindecode": lambda: DataLoader(runs, BATCH, shuffle=True),
        "datasets, torch format": lambda: DataLoader(rows.with_format("torch"), BATCH, True),
        "datasets, numpy format": lambda: (arrays[indices] for indices in batches()),
        "datasets, views of Arrow": lambda: (
            np.stack([views[index] for index in indices]) for indices in batches()
        ),
    }


def streamed(folder: Path) -> dict[str, Epoch]:
    splits = read_record(folder).configs["unpruned"]
    files = [str(folder / file) for names in splits.values() for file in names]
    options = {"config": "unpruned", "batch_size": BATCH, "shuffle": True, "streaming": True}
    rows = datasets.load_dataset("parquet", data_files=files, split="train", streaming=True)
    rows = rows.select_columns(["eeg", "label"])
    return {
        "pyarrow": lambda: (pq.ParquetFile(file).read(use_threads=False) for file in files),
        "to_loader, streaming": lambda: mibuilder.to_loader(folder, "all", **options),
        "datasets, torch format": lambda: DataLoader(rows.shuffle().with_format("torch"), BATCH),
        "datasets, numpy format": lambda: rows.with_format("numpy").shuffle().iter(BATCH),
        "the same, not shuffled": lambda: rows.with_format("numpy").iter(BATCH),
    }


def compare(epochs: Mapping[str, Epoch], rows: int, repeats: int) -> None:
    """Time the loaders in turn, after a round of warm-up. The first loader is the baseline."""
    seconds: dict[str, list[float]] = {name: [] for name in epochs}
    for _ in range(repeats + 1):
        for name, epoch in epochs.items():
            started = time.process_time()
            for _ in epoch():
                pass
            seconds[name].append(time.process_time() - started)
    rates = {name: rows / statistics.median(times[1:]) for name, times in seconds.items()}
    for name, rate in rates.items():
        print(f"{name:26} {rate:8,.0f} rows/s {rate / next(iter(rates.values())):6.2f}", flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path, help="a folder of labelled trials that build wrote")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    datasets.disable_progress_bars()
    torch.set_num_threads(1)
    counts = read_record(given.dataset).counts
    with tempfile.TemporaryDirectory() as scratch:
        for epochs in (from_disk(given.dataset, Path(scratch)), streamed(given.dataset)):
            compare(epochs, counts.kept + counts.excluded, given.repeats)


if __name__ == "__main__":
    main()
