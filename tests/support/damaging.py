"""Small simulated files of each format, damaged copies of them, and reading those under caps.

Run as a module, it reads the files that standard input lists and prints what became of each.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import mne
import numpy as np

from mibuilder.core.errors import BrokenRecording
from tests.replicas.formats import write_any_gdf, write_set, write_vhdr
from tests.support.native_files import read_through
from tests.support.recordings import noise, write_edf

_EXTRA_BYTES = 2**29
_PROCESSOR_SECONDS = 60


def write_samples(folder):
    """Return the file to open for each format."""
    names, signal = ["C3", "C4"], noise(2, 4, 16)
    events = [{"type": "go", "latency": at, "epoch": 1.0 + at // 32} for at in (9.0, 41.0)]
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(names, 16, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([1], [1], ["go"]))
    raw.save(folder / "raw.fif", verbose="error")
    mne.make_fixed_length_epochs(raw, verbose="error").save(folder / "a-epo.fif", verbose="error")
    epochs = np.reshape(signal, (2, 32, 2))
    return {
        "edf": write_edf(folder / "a.edf", signal, 16, names, [(1, "go")]),
        "gdf 1": write_any_gdf(folder / "1.gdf", signal, 16, names, [(1, 769, 1)], 1.25),
        "gdf 2": write_any_gdf(folder / "2.gdf", signal, 16, names, [(1, 769, 1)]),
        "vhdr": write_vhdr(folder / "a.vhdr", signal, 16, names, [("Stimulus", "S  1", 9)]),
        "set": write_set(folder / "one.set", signal, 16, names, events),
        "epoched set": write_set(folder / "two.set", epochs, 16, names, events, "fdt"),
        "set 7.3": write_set(folder / "three.set", signal, 16, names, events, "7.3"),
        "fif": folder / "raw.fif",
        "epoched fif": folder / "a-epo.fif",
    }


def outcomes_under_caps(paths):
    """Return `read` or the fault for each file. Any other end fails the calling test."""
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.damaging"],
        input=json.dumps([str(Path(path).resolve()) for path in paths]),
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    outcomes = done.stdout.splitlines()
    assert done.returncode == 0, (paths[len(outcomes)], done.returncode, done.stderr[-2000:])
    return [json.loads(line) for line in outcomes]


def _main():
    import resource

    import psutil
    import pymatreader  # noqa: F401  # so that the cap is on reading, not on loading libraries

    memory = psutil.Process().memory_info().vms + _EXTRA_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    resource.setrlimit(resource.RLIMIT_CPU, (_PROCESSOR_SECONDS, _PROCESSOR_SECONDS))
    warnings.simplefilter("ignore")
    for path in json.load(sys.stdin):
        try:
            read_through(Path(path))
            outcome = "read"
        except BrokenRecording as fault:
            outcome = f"{fault.reason}: {fault.detail}"
        print(json.dumps(outcome), flush=True)


if __name__ == "__main__":
    _main()
