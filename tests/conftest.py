"""Keeps every test on this machine and out of the user's own folders."""

import gc
import ipaddress
import os
import socket
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

# These are read at import, and are inherited by the commands that tests start.
_HOME = tempfile.TemporaryDirectory(prefix="mibuilder-tests-")
os.environ.update(
    HF_HOME=f"{_HOME.name}/huggingface",
    HF_HUB_OFFLINE="1",
    HF_HUB_DISABLE_TELEMETRY="1",
    HF_HUB_DISABLE_XET="1",
    HF_UPDATE_DOWNLOAD_COUNTS="0",
    HF_DATASETS_DISABLE_PROGRESS_BARS="1",
    MIBUILDER_CACHE=f"{_HOME.name}/cache",
    MNE_DATA=f"{_HOME.name}/mne_data",
    _MNE_FAKE_HOME_DIR=_HOME.name,
    MPLBACKEND="agg",
    # Each core has a process of tests, and threads that wait for one another would spin.
    OPENBLAS_NUM_THREADS="1",
    OMP_NUM_THREADS="1",
    NO_PROXY="127.0.0.1,localhost",
)
Path(os.environ["MNE_DATA"]).mkdir()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Hypothesis also draws from the constants of whichever of our modules are imported by then, so
# its examples would depend on the order of the tests. It has no setting for that.
providers.is_local_module_file = lambda path: False

collect_ignore = ["server"] if sys.platform == "win32" else []  # Windows cannot serve

# The slow tests, so that no process is left to run one of their files alone at the end.
_FIRST = (
    "tests/test_",
    "tests/hub/",
    "tests/server/",
    "tests/replay/",
    "tests/pipeline/",
    "tests/models/",
)

# `--quick`: some tests of each stage from a recipe to a prediction. Keep it under a minute.
_QUICK = """
cli/test_main test_home_paths test_released_surface recipe/test_loading drafting/test_misreads
formats/test_edf sources/catalog/test_physionetmi sources/events/test_cues
sources/download/test_transfer steps/test_bandpass steps/test_resample steps/test_trials
steps/test_channels steps/test_align curation/test_drop curation/test_audit_labels
store/test_writer hub/test_licence_gate
""".split()

_resolve, _connect = socket.getaddrinfo, socket.socket.connect


def _require_loopback(host):
    try:
        is_local = host in (None, "", "localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_local = False
    if not is_local:
        raise RuntimeError(f"a test tried to reach {host}; tests use loopback only")


def _resolve_loopback(host, *args, **kwargs):
    _require_loopback(host)
    return _resolve(host, *args, **kwargs)


def _connect_loopback(self, address):
    if self.family in (socket.AF_INET, socket.AF_INET6):
        _require_loopback(address[0])
    return _connect(self, address)


socket.getaddrinfo, socket.socket.connect = _resolve_loopback, _connect_loopback


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the tests of the main paths")


def pytest_configure(config):
    if config.option.quick:  # naming the files saves importing all the others
        config.args = [str(Path(__file__).parent / f"{name}.py") for name in _QUICK]
    from mibuilder.core.allocator import keep_freed_memory
    from mibuilder.sources import deposits

    keep_freed_memory()  # as a build's own workers do
    # No replica has a real file's hash. Without the table, no download falls back to NEMAR either.
    deposits.checksums().clear()
    config.option.loadscopereorder = False  # xdist would run the files of fewest tests last


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector off what is imported: each search of it takes half a second."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(_FIRST))


def pytest_unconfigure():
    _HOME.cleanup()


@pytest.fixture(autouse=True)
def _own_folders(tmp_path):
    """Give each test its own working directory and cache."""
    (work := tmp_path / "work").mkdir()
    # Asking for `monkeypatch` here would undo a test's patches after those of its fixtures.
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(work)
        patch.setenv("MIBUILDER_CACHE", str(tmp_path / "cache"))
        yield


_REAL_DATA = (
    os.environ.get("MIBUILDER_TEST_DATA") and Path(os.environ["MIBUILDER_TEST_DATA"]).resolve()
)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real public recordings."""
    if not _REAL_DATA:
        pytest.skip("MIBUILDER_TEST_DATA does not name a folder of real recordings")
    return _REAL_DATA


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The built demo. Copy it before changing it."""
    import mibuilder

    folder = tmp_path_factory.mktemp("demo")
    return mibuilder.build("demo", folder / "demo", cache=folder / "cache", workers=1).path
