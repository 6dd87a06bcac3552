"""The card's code example, which finds and loads its own dataset wherever the folder is."""

import json
import re
from collections.abc import Iterator

from mibuilder.report.cards.markdown import code
from mibuilder.store.record import RECORD, BuildRecord

_DEPTHS = 7
_OPENING = "```python\nfrom datasets import load_dataset\n"
# These patterns span lines, so they cannot match a user's text, which is put on one line.
_EXAMPLE = re.compile(
    rf"(?<={_OPENING})(?:from pathlib .*\n\n#.*\nrecords = .*\nfound = .*\nfolder = .*\n)?"
    r"(?P<calls>rows = load_dataset\(.*\n(?:(?!```).*\n)*)"
)
_CALL = re.compile(
    r'load_dataset\((?:(?P<folder>folder)|"[^"]*")(?P<rest>.*?, split="\w+")'
    r'(?P<revision>, revision="[^"]*")?\)'
)


def example(record: BuildRecord) -> str:
    """Return an example that finds its dataset folder by the build's key.

    The card cannot give a path: the folder may be moved, and a build must have the same bytes
    wherever it is written. `load_dataset(".")` would load any Parquet files if run in the wrong
    place. The search goes depth by depth because, unlike `rglob`, that follows links and finds a
    nearby folder without walking a whole home directory.
    """
    split = next(iter(record.configs["default"]))
    label = ', rows[:32]["label"]' if record.labels else ""
    is_own = f'b"{record.key[:12]}" in r.read_bytes()'
    lines = [
        "from datasets import load_dataset",
        "from pathlib import Path",
        "",
        "# This finds the dataset in or below the working directory. Otherwise, put in its path.",
        f'records = (r for n in range({_DEPTHS}) for r in Path.cwd().glob("*/" * n + "{RECORD}"))',
        f"found = (str(r.parent) for r in records if r.is_file() and {is_own})",
        'folder = next(found, "path/to/the/dataset")',
        f'rows = load_dataset(folder, split="{split}").with_format("numpy")',
        f'print(rows[:32]["eeg"].shape{label})',
    ]
    if record.counts.excluded_by_labels:
        split = next(iter(record.configs["unpruned"]))
        lines += [
            "",
            "# For cross-validation, make your folds of these rows instead.",
            f'for_folds = load_dataset(folder, "unpruned", split="{split}").with_format("numpy")',
        ]
    return code("\n".join(lines), "python")


def batches_section(record: BuildRecord) -> Iterator[str]:
    """Yield the card's section on fast ways to get batches with `datasets` alone."""
    columns = ["eeg", "label"] if record.labels else ["eeg"]
    labels = ", labels[chosen]" if record.labels else ""
    shape = f"{len(record.channels)}, {record.samples}"
    lines = [
        "import numpy as np",
        "",
        "",
        "def shuffled_batches(rows, size=64):",
        f'    table = rows.select_columns({json.dumps(columns)}).with_format("arrow")[:]',
        '    values = (one.storage.flatten().flatten().to_numpy() for one in table["eeg"].chunks)',
        f"    eeg = [row for chunk in values for row in chunk.reshape(-1, {shape})]",
        *['    labels = table["label"].to_numpy()'] * bool(record.labels),
        "    for chosen in np.split(np.random.permutation(len(eeg)), range(size, len(eeg), size)):",
        f"        yield np.stack([eeg[i] for i in chosen]){labels}",
        "",
        "",
        "def streamed_batches(rows, size=64):",
        f'    return rows.select_columns({json.dumps(columns)}).with_format("numpy").iter(size)',
    ]
    yield "## Batches for training"
    yield (
        "`datasets` is slow at converting rows one at a time. Give the `rows` above to "
        "`shuffled_batches`, which copies each batch straight from the files of its cache. To "
        "avoid the cache, add `streaming=True` to `load_dataset`, leave out the `print` (a stream "
        "cannot be indexed) and use `streamed_batches`. Its rows come one subject after another, "
        "unless you give it `rows.shuffle()`, which is slower and mixes about 1,000 rows at a time."
    )
    yield code("\n".join(lines), "python")


def renamed(card: str, repository: str, revision: str = "") -> str:
    """Return the card with its example loading from a Hub repository. Older cards work too."""
    name = json.dumps(repository, ensure_ascii=False)

    def call(found: re.Match[str]) -> str:
        # An older card gets no revision added, because it may already be published without one.
        is_pinned = revision and (found["folder"] or found["revision"])
        pinned = f", revision={json.dumps(revision)}" if is_pinned else ""
        return f"load_dataset({name}{found['rest']}{pinned})"

    def calls(found: re.Match[str]) -> str:
        return _CALL.sub(call, found["calls"])

    return _EXAMPLE.sub(calls, card, count=1)
