"""The example in docs/plugins.md, installed as a distribution and run by the command."""

import json
import re
import tomllib
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.support.bursts import BURST, assert_bursts
from tests.support.commands import messages, run
from tests.support.loading import rows

PAGE = (Path(__file__).resolve().parent.parent / "docs/plugins.md").read_text("utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.S))
CHANNELS = {"left_hand": "C4", "right_hand": "C3"}
CURATION = """
from mibuilder.extend import CurationStep

class Note(CurationStep):
    name = "note"

    def apply(self, corpus, log):
        open("curated", "a").write("1")
"""


def install(name, code, groups, version="1.0"):
    info = Path("site", f"{name}.dist-info")
    info.mkdir(parents=True, exist_ok=True)
    Path("site", f"{name}.py").write_text(code)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (info / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
            for group, entries in groups.items()
        )
    )


def install_example(code=BLOCKS["python"], version="1.0"):
    install("my_lab", code, tomllib.loads(BLOCKS["toml"])["project"]["entry-points"], version)


def build(*options, workers=1):
    result = run("build", "lab.yaml", "--out", "out", "--workers", workers, *options)
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(autouse=True)
def _lab(_own_folders, monkeypatch):
    """Two simulated subjects with three trials each, of which the last has a spike."""
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    install_example()
    Path("lab.yaml").write_text(BLOCKS["yaml"] + "splits: none\n")
    Path("recordings").mkdir()
    for seed, subject in enumerate(("ann", "bob")):
        signal = np.random.default_rng(seed).normal(0, 3, (3, 4000))
        BURST.plant(signal[2], 200, 2)
        BURST.plant(signal[0], 200, 8)
        signal[1, 3000] = 180
        raw = mne.io.RawArray(signal * 1e-6, mne.create_info(["C3", "Cz", "C4"], 200, "eeg"))
        raw.set_annotations(mne.Annotations([2, 8, 14], 4, ["L", "R", "L"]))
        raw.save(f"recordings/{subject}_raw.fif")


@pytest.mark.parametrize("workers", [1, 2])
def test_the_example_builds(workers):
    build(workers=workers)
    assert_bursts(Path("out").absolute(), CHANNELS, {"left_hand": 2, "right_hand": 2})
    dropped = rows(Path("out").absolute(), "trials", reason="peak")
    assert [row["onset"] for row in dropped] == [14, 14]


@pytest.mark.parametrize(("what", "name"), [("sources", "my-lab"), ("steps", "reject_peak")])
def test_the_example_is_listed(what, name):
    assert name in [item["name"] for item in json.loads(run("list", what, "--json").stdout)]


def test_changed_code_or_version_is_cleaned_again():
    build()
    assert "Cleaning" not in build().stderr
    install_example(version="1.1")
    assert "Cleaning" in build().stderr
    assert json.loads(Path("out/build.json").read_text())["packages"]["my_lab"] == "1.1"
    install_example(BLOCKS["python"].replace("> self.limit", "> 2 * self.limit"), "1.1")
    build()
    assert len(rows(Path("out").absolute(), "trials", status="kept")) == 6


def test_changed_curation_runs_again_without_cleaning():
    for mark in "12":
        install(
            "notes", CURATION.replace("1", mark), {"mibuilder.curation": {"note": "notes:Note"}}
        )
        result = build("--set", "curation=[note]")
    assert Path("curated").read_text() == "12"
    assert "Cleaning" not in result.stderr


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import absent_package", "absent_package"),
        ("from mibuilder.extend import *\nclass Odd(TrialStep):\n name = 'odd'", "define apply"),
    ],
)
def test_a_broken_plug_in_gives_one_message_and_spares_other_builds(code, cause):
    install("broken", code, {"mibuilder.steps": {"odd": "broken:Odd"}})
    build()
    result = run("build", "lab.yaml", "--set", "cleaning=[trials, odd]")
    [message] = messages(result)
    assert result.returncode == 2
    assert "broken:Odd" in message
    assert cause in message
