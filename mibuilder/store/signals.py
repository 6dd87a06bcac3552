"""Reading the signal rows of a dataset folder, a row group at a time."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mibuilder.core.arrays import Samples
from mibuilder.store.parquet import read_groups


def read_signals(
    files: Iterable[Path], columns: Sequence[str]
) -> Iterator[tuple[Samples, dict[str, list[Any]]]]:
    """Yield read-only (rows, channels, samples) signals, with the other columns asked for."""
    for file in files:
        for group in read_groups(file, ["eeg", *columns]):
            channels = group["eeg"].combine_chunks().flatten()
            values = channels.flatten().to_numpy()
            signals = values.reshape(len(group), len(channels) // len(group), -1)
            yield signals, {name: group[name].to_pylist() for name in columns}
