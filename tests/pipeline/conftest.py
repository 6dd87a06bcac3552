import os
from pathlib import Path

import pytest

from tests.support.lab import write_lab
from tests.support.recordings import write_recipe


@pytest.fixture
def lab(tmp_path):
    return write_lab(tmp_path / "lab")


@pytest.fixture
def faulty(lab, tmp_path, monkeypatch):
    """The lab's recipe with the step of planted.py, here and in the commands that a test starts."""
    (package := tmp_path / "site" / "planted-1.dist-info").mkdir(parents=True)
    (package / "METADATA").write_text("Name: planted\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[mibuilder.steps]\nfaulty = tests.pipeline.planted:Faulty\n"
    )
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setenv("PYTHONPATH", f"{package.parent}{os.pathsep}{Path(__file__).parents[2]}")
    pattern = {"pattern": "{subject}/{session}_{run}.edf"}
    return write_recipe(lab.parent, ["trials", "faulty"], pattern)
