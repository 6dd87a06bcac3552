"""Peak memory of one worker on simulated files of real length, compressed."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measurement import MIBUILDER, run
from scipy.io import loadmat, savemat

import mibuilder
from mibuilder.formats.matlab import decoded_bytes

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.replicas import (
    bnci2015_004,
    cho2017,
    grossewentrup2009,
    shin2017a,
    stieger2021,
    weibo2014,
)
from tests.support.matlab import compress


def two_stieger_sessions(root: Path) -> Path:
    first = compress(stieger2021.write(root, trials=(list(stieger2021.TRIALS) * 450)[:450]))
    os.link(first, first.with_name("S1_Session_2.mat"))  # saves disk space; it is still read twice
    return first


def long_munich_subject(root: Path) -> Path:
    """Repeat the replica's 28 s to the real 50 minutes, with their cues."""
    header, data = grossewentrup2009.write(root)
    eeg, values, times = loadmat(header, simplify_cells=True)["EEG"], data.read_bytes(), 108
    events = [
        (event["type"], event["latency"] + i * eeg["pnts"], 0.0)
        for i in range(times)
        for event in eeg["event"]
    ]
    eeg["event"] = np.array(events, [(key, object) for key in ("type", "latency", "duration")])
    places = [tuple(place.values()) for place in eeg["chanlocs"]]
    eeg["chanlocs"] = np.array(places, [(key, object) for key in eeg["chanlocs"][0]])
    savemat(header, {"EEG": eeg | {"pnts": times * eeg["pnts"]}}, appendmat=False)
    with data.open("wb") as file:
        file.writelines([values] * times)
    return data


def lengthened(path: Path, variable: str, field: str, samples: int) -> Path:
    """Repeat each struct's signal to its real length. Its few cues stay as they are."""
    structs = loadmat(path, simplify_cells=True)[variable]
    for struct in structs:
        struct[field] = np.resize(struct[field], (samples, struct[field].shape[1])).astype(float)
    savemat(path, {variable: np.array(structs, object)}, do_compression=True)
    return path


WRITERS = {
    "grossewentrup2009": long_munich_subject,
    "shin2017a": lambda root: lengthened(shin2017a.write(root), "cnt", "x", 120_000),
    "bnci2015-004": lambda root: lengthened(bnci2015_004.write(root)[0], "data", "X", 700_000),
    "stieger2021": two_stieger_sessions,
    "cho2017": lambda root: compress(cho2017.write(root, count=100)),
    "weibo2014": lambda root: compress(weibo2014.write(root, order=weibo2014.ORDER * 40)),
}


def fits(source: str, folder: Path) -> bool:
    data, out = folder / "data", folder / "out"
    file = WRITERS[source](data)
    arrays = (decoded_bytes(file) if file.suffix == ".mat" else file.stat().st_size) / 1e6
    print(f"{source}: a file has {file.stat().st_size / 1e6:.0f} MB, and {arrays:.0f} MB decoded")
    estimated = mibuilder.build(source, out, data=data, dry_run=True).worker_bytes / 1e6
    cost = run(
        [*MIBUILDER, "build", source, "--data", data, "--out", out, "--workers", 1],
        {"MIBUILDER_CACHE": str(folder / "cache")},
    )
    limit = 1.5 * arrays + 500
    print(f"  The build: {cost}, {cost.megabytes / arrays:.2f} times the decoded arrays")
    print(f"  The limit is {limit:.0f} MB, and --dry-run estimates {estimated:.0f} MB")
    return cost.megabytes <= min(limit, estimated)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", nargs="+", choices=WRITERS, default=list(WRITERS))
    failures = 0
    for source in parser.parse_args().sources:
        with tempfile.TemporaryDirectory() as scratch:
            failures += not fits(source, Path(scratch))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
