"""Rows as MNE `Epochs`."""

from typing import Any

import mne
import numpy as np

from mibuilder.bridges.selection import Selection
from mibuilder.report.description import band_of, mains_of

_VOLTS = 1e-6


def info_of(selection: Selection, in_volts: bool = True) -> Any:
    """Return the rows' `mne.Info`.

    Its channels are in volts if the rows are in microvolts and `in_volts` is set. Otherwise they
    have no unit, and `epochs_of` leaves the values as they are.
    """
    record = selection.record
    info = mne.create_info(record.channels, record.rate, "eeg")
    info.set_montage("colin27_1005", on_missing="ignore", verbose="error")
    info["line_freq"] = mains_of(record)
    with info._unlock():  # MNE's only public way to set a band is to filter
        info["highpass"], info["lowpass"] = band_of(record)
    info["description"] = f"{record.recipe['name']} {record.recipe['version']}"
    if selection.unit != "uV" or not in_volts:
        info["description"] += f": {selection.unit}, so not in volts"
        for channel in info["chs"]:
            channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
    return info


def epochs_of(selection: Selection, metadata: Any, info: Any) -> Any:
    """Return `Epochs` of the rows whose numbers index `metadata`, in the unit of `info`."""
    signals = selection.signals.take(metadata.index.to_numpy(), np.float64)
    if info["chs"][0]["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V:
        signals *= _VOLTS
    return mne.EpochsArray(signals, info, **events_of(selection, metadata), verbose="error")


def events_of(selection: Selection, metadata: Any) -> dict[str, Any]:
    """Return the arguments of `EpochsArray` that describe these rows."""
    record, start = selection.record, selection.start
    codes = metadata["label"].to_numpy() if record.labels else np.zeros(len(metadata), dtype=int)
    names = selection.rows.features["label"].names if record.labels else ["window"]
    # The rows come from many recordings, so event times are made up: one row after another.
    samples = np.arange(len(metadata)) * record.samples + max(0, -round(start * record.rate))
    return {
        "events": np.column_stack([samples, np.zeros_like(codes), codes]),
        "tmin": start,
        "event_id": {name: code for code, name in enumerate(names) if code in codes},
        "metadata": metadata.reset_index(drop=True),
    }
