"""What the benchmarks share: the real recordings, and the time and memory of a whole process."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

MIBUILDER = [sys.executable, "-m", "mibuilder"]
SUBJECTS = range(1, 17)
LEFT_RIGHT_RUNS = (4, 8, 12)
FOUR_STEPS = (
    "[{bandpass: {low: 8, high: 30}}, {resample: {rate: 250}}, "
    "{trials: {start: 0, duration: 4}}, {channels: {template: mi45}}]"
)


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:6.2f} s {self.megabytes:6.0f} MB"


def arguments(about: str | argparse.ArgumentParser | None, repeats: int = 3) -> argparse.Namespace:
    """Parse the common options, given a description or a parser that has further ones."""
    is_parser = isinstance(about, argparse.ArgumentParser)
    parser = about if is_parser else argparse.ArgumentParser(description=about)
    parser.add_argument(
        "data",
        type=Path,
        nargs="?",
        default=os.environ.get("MIBUILDER_TEST_DATA"),
        help="the folder of real recordings (default: MIBUILDER_TEST_DATA)",
    )
    parser.add_argument("--repeats", type=int, default=repeats)
    given = parser.parse_args()
    if given.data is None or not given.data.is_dir():
        parser.error("name the folder of real recordings; docs/figures.md lists its contents")
    given.data = given.data.resolve()
    return given


def run(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Cost:
    """Return the wall time, and the peak of the resident memory of all its processes together."""
    with tempfile.TemporaryFile() as output:
        started = time.perf_counter()
        process = psutil.Popen(
            list(map(str, command)),
            stdout=output,
            stderr=output,
            env={**os.environ, **(environment or {})},
        )
        peak, family, looks = 0, [process], 0
        while True:
            try:
                if looks % 5 == 0:  # listing the children costs far more than reading them
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                looks = -1  # one has just ended: list them again
            looks += 1
            if process.poll() is not None:
                break
            time.sleep(0.01)
        seconds = time.perf_counter() - started
        if process.returncode:
            output.seek(0)
            sys.stderr.buffer.write(output.read())
            raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(seconds, peak / 1e6)


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(*(statistics.median(values) for values in zip(*costs, strict=True)))


def physionet_options(data: Path) -> list[object]:
    """The options that build the 720 left and right hand trials of subjects 1 to 16."""
    return ["--data", data / "eegmmidb", "--subjects", "1-16", "--labels", "left_hand,right_hand"]
