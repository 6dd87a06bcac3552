"""Time and peak memory of a cold build with ten times the recordings."""

import shutil
import tempfile
from pathlib import Path

from measurement import LEFT_RIGHT_RUNS, MIBUILDER, SUBJECTS, arguments, median, run

RECIPE = """
name: scaling
source:
  name: files
  pattern: "{subject}/{run}.edf"
  labels: {T1: left_hand, T2: right_hand}
cleaning: clean-mi@1
curation: clean-mi@2
"""


def link_corpus(data: Path, folder: Path, copies: int) -> Path:
    """Give each real subject `copies` names. Cache keys include the name, so none is reused."""
    for copy in range(copies):
        for subject in (f"S{number:03d}" for number in SUBJECTS):
            (folder / f"{subject}-{copy}").mkdir(parents=True)
            for number in LEFT_RIGHT_RUNS:
                real = data / "eegmmidb" / subject / f"{subject}R{number:02d}.edf"
                (folder / f"{subject}-{copy}/{number}.edf").symlink_to(real)
    return folder


def main() -> None:
    given = arguments(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        (work / "recipe.yaml").write_text(RECIPE)
        corpora = {n: link_corpus(given.data, work / f"times-{n}", n) for n in (1, 10)}
        costs = {copies: [] for copies in corpora}
        for _ in range(given.repeats):
            for copies, corpus in corpora.items():
                places = ["--data", corpus, "--out", work / "b/out", "--cache", work / "b/cache"]
                costs[copies].append(run([*MIBUILDER, "build", work / "recipe.yaml", *places]))
                shutil.rmtree(work / "b")
    small, large = median(costs[1]), median(costs[10])
    print(f" 48 recordings {small}\n480 recordings {large}")
    print(f"time grows {large.seconds / small.seconds:.1f} times")
    print(f"peak memory grows {100 * (large.megabytes / small.megabytes - 1):.0f} %")


if __name__ == "__main__":
    main()
