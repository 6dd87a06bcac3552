"""Build simulated files from the sources' real event tables, and check the trials against them.

TABLES holds a clone of github.com/nemarDatasets/ID for each source, under its ID. The signals are
simulated. Each trial of a table must come out at its time, with its class and its planted burst.
"""

import argparse
import importlib
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))


def main() -> int:
    from tests.support.real_tables import compare_with_tables

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path, metavar="TABLES")
    parser.add_argument("sources", nargs="*", help="all that have tables by default")
    parser.add_argument("--subjects", type=int, nargs="+", default=[1])
    chosen, failures = parser.parse_args(), 0
    every = sorted(path.stem for path in (ROOT / "tests/replicas").glob("[a-z]*.py"))
    for name in chosen.sources or every:
        replica = importlib.import_module(f"tests.replicas.{name.replace('-', '_')}")
        tables = chosen.tables / getattr(replica, "DEPOSIT", "none")
        if not tables.is_dir():
            if chosen.sources or hasattr(replica, "DEPOSIT"):
                print(f"{name}: not compared, since {tables} is missing")
                failures += 1
            continue
        total: Counter[str] = Counter()
        for subject in chosen.subjects:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    total += compare_with_tables(replica, tables, subject, Path(folder))
                except AssertionError as error:
                    print(f"{name}, subject {subject}: WRONG: {error}")
                    failures += 1
        print(f"{name}: " + ", ".join(f"{count} {what}" for what, count in total.most_common()))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
