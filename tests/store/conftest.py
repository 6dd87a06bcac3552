import shutil
from pathlib import Path

import pytest

from tests.support.lab import build, write_lab


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    return write_lab(tmp_path_factory.mktemp("lab"))


@pytest.fixture(scope="session")
def built(lab):
    return build(lab, lab.parent / "built", cache=lab.parent / "cache").path


@pytest.fixture
def folder(built):
    """A copy of the built lab that a test may change."""
    return shutil.copytree(built, Path("out"))
