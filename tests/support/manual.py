"""The manual's pages and examples, and a simulated lab in which the examples are followed."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import yaml

from mibuilder.core.vocabulary.montage import TEMPLATES
from tests.support.bids_datasets import planted_raw, write_run
from tests.support.recordings import CAP, CUES, LABELS, add_burst, noise, write_edf

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
RECIPE = {
    "name": "lab",
    "version": "1.0.0",
    "source": {
        "name": "files",
        "path": "recordings",
        "pattern": "{subject}/{session}_{run}.edf",
        "labels": LABELS,
        "license": "cc-by-4.0",
    },
    "cleaning": [{"bandpass": {"low": 8, "high": 30}}, "trials"],
    "splits": {"test": ["S4"]},
}
_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.S | re.M)


def blocks(page):
    """Return the language and the text of each fenced block."""
    return _FENCED.findall(page.read_text("utf-8"))


def prose(page):
    return _FENCED.sub("", page.read_text("utf-8"))


def commands(block):
    """Return the words of each command of a shell block."""
    lines = block.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def whole_recipe(block):
    """Return a YAML block as a recipe; a part of one is set into the lab's."""
    given = yaml.safe_load(block)
    if "name" in given:
        return block
    if "name" not in given.get("source", {}):
        given["source"] = RECIPE["source"] | given.get("source", {})
    return yaml.safe_dump(RECIPE | {"splits": "none"} | given)


def write_lab(folder):
    """Write the files that the examples name."""
    channels = [*CAP, "Channel 1"]
    for subject in range(1, 5):
        for session in (1, 2):
            signal = noise(len(channels), seconds=61, seed=10 * subject + session)
            for onset, code in CUES:
                add_burst(signal, 160, CAP.index("C3" if code == "T2" else "C4"), onset + 1)
            path = folder / "recordings" / f"S{subject}" / f"{session}_1.edf"
            write_edf(path, signal, channels=channels)
    for number in range(12):
        path = folder / "trials/S1" / ("left", "right")[number % 2] / f"{number}.npy"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, noise(3, seconds=7, seed=number))
    classes = [(onset, LABELS[code]) for onset, code in CUES]
    for run in (1, 2):
        write_edf(folder / f"run{run}.edf", channels=TEMPLATES["mi45"], cues=classes, seed=run)
    raw = planted_raw()
    raw.annotations.rename({"T1": "left", "T2": "right"})
    write_run(raw, root=folder / "ds001234")
