"""The SPEED cleanings against plain calls of the field's libraries, and the reference engine.

Both engines build the same real recordings in this process, on one core, from file to Parquet and
report, after a first build that takes imports and compilation out. The plain calls read and clean
them, and write nothing. With ICA, a second seed of the reference shows how far the method agrees
with itself.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from measurement import arguments
from speed_plain import clean_recording
from threadpoolctl import threadpool_info, threadpool_limits

import mibuilder
from mibuilder.steps.shared.blocks import Block
from mibuilder.store.parquet import read_rows, read_signals
from mibuilder.store.record import read_record

SETS = {
    "eegmat": ("Subject*_1.edf", 50, 19),
    "eegmmidb": ("S0*/S0*R04.edf", 60, 64),
}
# Each library reads these as it loads. ONNX Runtime, which only the reference uses, has none.
AVX2_ONLY = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
    "ARROW_USER_SIMD_LEVEL": "AVX2",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX512F,-AVX512VL,-AVX512BW,-AVX512DQ",
}


class Result(NamedTuple):
    seconds: float
    found: int
    signals: dict[str, np.ndarray]
    bad: set[tuple[str, str]]


def build(work: Path, files: list[Path], mains: int, cleaning: str, engine: str) -> Result:
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    for file in files:
        (work / file.name).symlink_to(file)
    source = f'{{name: files, path: ., pattern: "{{subject}}.edf", mains: {mains}}}'
    (work / "r.yaml").write_text(
        f"name: x\nsource: {source}\ncleaning: {cleaning}\nengine: {engine}"
    )
    started = time.process_time()
    built = mibuilder.build(work / "r.yaml", work / "out", cache=work / ".cache", workers=1)
    seconds = time.process_time() - started

    record, signals = read_record(built.path), {}
    shards = (built.path / name for names in record.configs["default"].values() for name in names)
    for windows, rows in read_signals(shards, ["id"]):
        signals |= dict(zip(rows["id"], windows, strict=True))
    manifest = read_rows(built.path / record.table("manifest"))
    bad = {(r["id"], r["item"]) for r in manifest if r["step"] == "bad_channels" and r["item"]}
    return Result(seconds, built.found, signals, bad)


def agreement(one: Result, other: Result, channels: int) -> str:
    shared = one.signals.keys() & other.signals.keys()
    differing = sum(id in shared for id, _ in one.bad ^ other.bad)
    correlations = [
        np.corrcoef(a, b)[0, 1]
        for id in shared
        for a, b in zip(one.signals[id], other.signals[id], strict=True)
    ]
    return (
        f"windows kept {len(one.signals)} and {len(other.signals)} of {one.found}, {len(shared)} "
        f"by both; channels judged alike {1 - differing / (channels * len(shared)):.2%}; "
        f"median correlation {np.median(correlations):.6f}"
    )


def plain_calls(files: list[Path], mains: int) -> tuple[float, int]:
    """Return the seconds that they take, and the windows that they keep."""
    with threadpool_limits(1):
        started = time.process_time()
        kept = sum(len(clean_recording(file, mains)) for file in files)
        return time.process_time() - started, kept


def compare(work: Path, name: str, given: argparse.Namespace) -> None:
    pattern, mains, channels = SETS[name]
    files, cleaning = sorted((given.data / name).glob(pattern))[: given.files], given.cleaning
    runs = [build(work, files, mains, cleaning, "fast") for _ in range(given.repeats)]
    fast, seconds = runs[0], statistics.median(run.seconds for run in runs)
    print(f"{cleaning} on {name}: {1e3 * seconds / fast.found:.0f} ms a window", flush=True)

    def against(what: str, slow: float) -> None:
        print(f"  {what}: {1e3 * slow / fast.found:.0f} ms, {slow / seconds:.1f} times", flush=True)

    if "ica" not in cleaning:
        slow, kept = plain_calls(files, mains)
        against(f"plain calls, which keep {kept} of {fast.found} windows", slow)
    reference = build(work, files, mains, cleaning, "reference")
    against("the reference engine", reference.seconds)
    print(f"  the two engines: {agreement(fast, reference, channels)}", flush=True)
    if "ica" in cleaning and not given.one_seed:
        seed = Block.seed.fget
        with patch.object(Block, "seed", property(lambda block: seed(block) ^ 1)):
            again = build(work, files, mains, cleaning, "reference")
        print(f"  two seeds of the reference: {agreement(again, reference, channels)}", flush=True)


def instruction_sets() -> str:
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    kernels = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool}
    compiled_for = os.environ.get("NUMBA_CPU_NAME", "this processor")
    return f"NumPy: {' '.join(found)}; OpenBLAS: {' '.join(kernels)}; numba: {compiled_for}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cleaning", default="speed@1", choices=["speed@1", "speed-ica@1"])
    parser.add_argument("--files", type=int, default=8, help="the most recordings of each set")
    parser.add_argument("--only", choices=list(SETS), help="one set of recordings")
    parser.add_argument("--one-seed", action="store_true", help="run the reference ICA only once")
    parser.add_argument("--avx2", action="store_true", help="use no instructions beyond AVX2")
    given = arguments(parser)
    if given.avx2 and not AVX2_ONLY.items() <= os.environ.items():
        sys.exit(subprocess.call([sys.executable, *sys.argv], env=os.environ | AVX2_ONLY))
    print(instruction_sets(), flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        work, first = Path(temporary) / "work", [given.data / "eegmat/Subject00_1.edf"]
        if "ica" not in given.cleaning:
            plain_calls(first, 50)
        for engine in ("fast", "reference"):
            build(work, first, 50, given.cleaning, engine)
        for name in [given.only] if given.only else SETS:
            compare(work, name, given)


if __name__ == "__main__":
    main()
