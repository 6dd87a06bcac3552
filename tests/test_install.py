"""The package works when it is installed somewhere else than the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support.loading import load

ROOT = Path(__file__).resolve().parent.parent


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def copy_of_checkout(tmp_path):
    copy = tmp_path / "checkout"
    for name in ("mibuilder", "recipes", "dataset_cards"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def as_wheel(checkout):
    run(sys.executable, "-m", "build", "--no-isolation", checkout)  # by way of the sdist
    return next((checkout / "dist").glob("*.whl"))


def as_git_url(checkout):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *command, cwd=checkout)
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_an_installed_copy_builds_the_demo(package, copy_of_checkout, tmp_path):
    site = tmp_path / "site"
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "--target",
        site,
        package(copy_of_checkout),
    )
    shutil.rmtree(copy_of_checkout)
    environment = os.environ | {"PYTHONPATH": str(site)}

    where = "from mibuilder.core.files import shipped; print(shipped('dataset_cards'))"
    assert Path(run(sys.executable, "-c", where, env=environment).strip()).is_relative_to(site)
    (command,) = site.glob("*/mibuilder.exe" if sys.platform == "win32" else "bin/mibuilder")
    run(command, "build", "demo", "--subjects", "1-2", env=environment)
    assert load("clean-mi/demo").features["eeg"].shape == (45, 1000)


def test_no_default_dependency_brings_torch():
    from importlib.metadata import requires

    from packaging.requirements import Requirement

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pending, seen = [Requirement(text) for text in project["dependencies"]], set()
    while pending:
        wanted = pending.pop()
        if (key := (wanted.name.lower(), frozenset(wanted.extras))) not in seen:
            seen.add(key)
            needs = map(Requirement, requires(wanted.name) or ())
            extras = [{"extra": extra} for extra in ("", *wanted.extras)]
            pending += [n for n in needs if not n.marker or any(map(n.marker.evaluate, extras))]
    names = {name for name, _ in seen}
    assert "pandas" in names  # so the search does go below the first level
    assert "torch" not in names
