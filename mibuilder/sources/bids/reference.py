"""`engine: reference`: comparing our reading of the sidecars with MNE-BIDS's.

MNE-BIDS only cross-checks, since it silently ignores a column named `Status`.
"""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.system import link_or_copy
from mibuilder.formats.mne_raw import blaming_the_file
from mibuilder.formats.readers import companions
from mibuilder.formats.siblings import names_beside
from mibuilder.sources.bids.channels import Flag, name_key
from mibuilder.sources.bids.file import BidsFile
from mibuilder.sources.bids.layout import CHANNELS, EVENTS, kind_of

_STEM = "sub-0_task-0"


def cross_check(file: BidsFile, column: str, flag: Flag) -> None:
    """Flag a recording whose events or bad channels MNE-BIDS reads otherwise, or cannot read."""
    try:
        raw = _read(file)
    except BrokenRecording as fault:
        flag("not_cross_checked", f"MNE-BIDS cannot read it ({fault.detail.partition(':')[0]})")
        return
    bad = {name_key(channel.label) for channel in file.channels if channel.marked_bad}
    if odd := bad ^ set(map(name_key, raw.info["bads"])):
        flag("differs_from_mne_bids", f"only one reading has {some(sorted(odd))} as bad")
    if file.table is None or not file.table.codes(column):
        return
    rate, marks = raw.info["sfreq"], raw.annotations
    theirs: dict[int, list[str]] = {}
    for onset, text in zip(marks.onset - raw.first_time, marks.description, strict=True):
        theirs.setdefault(round(onset * rate), []).append(text)
    # MNE-BIDS names events by `trial_type`, and appends `/` and the value where values differ.
    named = file.table.events("trial_type") if file.table.codes("trial_type") else None
    for event in named or file.table.events(column):
        sample = round(event.onset * rate)
        texts = [text for slip in (-1, 0, 1) for text in theirs.get(sample + slip, ())]
        if 0 <= sample < raw.n_times and not any(
            f"{text}/".startswith(f"{event.code}/") for text in texts
        ):
            flag("differs_from_mne_bids", f"it has no '{event.code}' at {event.onset:g} s")
            return


def _read(file: BidsFile) -> Any:
    """Read from a folder of links and copies, as MNE-BIDS writes lock files next to the data."""
    from mne_bids import BIDSPath, read_raw_bids

    path = file.path.absolute()
    with tempfile.TemporaryDirectory() as root:
        (folder := Path(root, "sub-0", "eeg")).mkdir(parents=True)
        link_or_copy(path, folder / f"{_STEM}_{kind_of(path.name)}")
        for name in companions(path, set(names_beside(path))):
            link_or_copy(path.parent / name, folder / name)
        for table in (t for t in file.sidecars if kind_of(t.name) in (EVENTS, CHANNELS)):
            shutil.copyfile(table, folder / f"{_STEM}_{kind_of(table.name)}")
        with blaming_the_file(folder):
            place = BIDSPath(subject="0", task="0", datatype="eeg", suffix="eeg", root=root)
            return read_raw_bids(place, on_ch_mismatch="rename", verbose="error")
