"""Small simulated datasets to publish, built once for all tests that ask."""

import functools
import tempfile
from pathlib import Path

import mibuilder
from tests.support.recordings import write_edf, write_recipe

_HOME = tempfile.TemporaryDirectory(prefix="mibuilder-publishable-")


@functools.cache
def _recipe():
    folder = Path(_HOME.name)
    for seed, subject in enumerate("abcdef"):
        write_edf(folder / f"recordings/{subject}/1.edf", seed=seed)
    cleaning = [{"trials": {"duration": 1}}]
    return write_recipe(folder, cleaning, {"license": "cc-by-4.0"}, version="1.0.0")


@functools.cache
def built(*changes, subjects="a,b,c"):
    """Return the folder of `lab` 1.0.0 with these `--set` changes. Copy it before changing it."""
    out = Path(tempfile.mkdtemp(dir=_HOME.name), "lab")
    options = {"cache": Path(_HOME.name, "cache"), "workers": 1, "report": False}
    return mibuilder.build(_recipe(), out, set=changes, subjects=subjects, **options).path


def second():
    """Return version 2.0.0, which keeps two subjects of the first, loses one and gains three."""
    return built("version=2.0.0", subjects="b,c,d,e,f")


@functools.cache
def trained(dataset):
    out = Path(tempfile.mkdtemp(dir=_HOME.name), "model")
    return mibuilder.train(dataset, "csp-lda", out, cache=Path(_HOME.name, "cache")).path


def recording():
    return _recipe().parent / "recordings/f/1.edf"


def downloaded(repo, revision, folder):
    """Write a revision of a stand-in's repository into a folder."""
    for name, content in repo.files(revision).items():
        (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return Path(folder)
