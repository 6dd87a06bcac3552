"""Measure speed@1: two workers against one, and memory for 24 hours against 10 minutes."""

import shutil
import tempfile
from pathlib import Path

from measurement import MIBUILDER, Cost, arguments, median, run

RECIPE = """
name: scaling
source: {name: files, pattern: "{subject}.edf", mains: 50}
cleaning: speed@1
"""
COPIES = 16


def write_repeated(real: Path, target: Path, seconds: int) -> None:
    """Repeat the first three minutes of an EDF file whose records last one second."""
    data = real.read_bytes()
    header, records = int(data[184:192]), int(data[236:244])
    size = (len(data) - header) // records
    target.parent.mkdir(exist_ok=True)
    with target.open("wb") as file:
        file.write(data[:236] + f"{seconds:<8}".encode() + data[244:header])
        for start in range(0, seconds, 180):
            file.write(data[header : header + size * min(180, seconds - start)])


def build(work: Path, folder: str, workers: int) -> Cost:
    places = ["--data", work / folder, "--out", work / "b/out", "--cache", work / "b/cache"]
    cost = run([*MIBUILDER, "build", work / "recipe.yaml", *places, "--workers", workers])
    shutil.rmtree(work / "b")
    return cost


def main() -> None:
    given = arguments(__doc__, repeats=1)
    real = sorted((given.data / "eegmat").glob("*.edf"))
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        (work / "recipe.yaml").write_text(RECIPE)
        write_repeated(real[0], work / "short/a.edf", 600)
        write_repeated(real[0], work / "day/a.edf", 86_400)
        for copy in range(COPIES):
            write_repeated(real[copy % len(real)], work / f"corpus/{copy}.edf", 1800)
        build(work, "short", 1)  # compiles
        one, two = (
            median([build(work, "corpus", n) for _ in range(given.repeats)]) for n in (1, 2)
        )
        print(f"8 hours, one worker  {one}\n8 hours, two workers {two}")
        print(f"two workers are {one.seconds / two.seconds:.2f} times as fast", flush=True)
        short, day = build(work, "short", 1), build(work, "day", 1)
    print(f"10 minutes {short}\n24 hours   {day}")
    print(f"a day takes {day.megabytes / short.megabytes:.2f} times the memory")


if __name__ == "__main__":
    main()
