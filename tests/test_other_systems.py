"""What is known to fail on Windows and macOS, simulated on Linux. Neither system was run."""

import ast
import io
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import mibuilder
from mibuilder.cli.main import app
from mibuilder.core import system
from mibuilder.core.scratch import scratch_folder
from mibuilder.core.threads import map_in_threads
from mibuilder.hub.signal_free.writer import write_release
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.executors.local import Processes, single_threaded
from tests.support.kept import KEPT
from tests.support.lab import build, contents, names_in, write_lab
from tests.support.manual import ROOT
from tests.support.windows import as_on_windows, is_forbidden, refusal

RECORDING = "recordings/C/1_1.edf"
UNIX_ONLY = {"fcntl", "grp", "pty", "pwd", "resource", "termios"}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A recipe with a subject whose name is neither in cp1252 nor allowed in a stored file's."""
    recipe = write_lab(tmp_path_factory.mktemp("lab"))
    (recipe.parent / "recordings/A").rename(recipe.parent / "recordings/Łukasz 名")
    return recipe


def write_everything(lab, folder):
    cache = Path(f"{folder}-cache")
    build(lab, folder / "dataset", cache=cache, labels="left_hand", report=False)
    build(lab, folder / "dataset", cache=cache)
    mibuilder.verify(folder / "dataset")
    write_release(folder / "dataset", folder / "release", "lab/set")
    mibuilder.train(folder / "dataset", "tangent", folder / "model", cache=cache)
    mibuilder.predict(folder / "model", lab.parent / RECORDING, folder / "labels.csv")
    mibuilder.clear_cache(cache)
    assert not [path for path in cache.rglob("*") if path.is_file()]
    return contents(folder)


def test_under_windows_rules_every_written_file_has_the_same_bytes(lab):
    expected = write_everything(lab, Path("out"))
    shutil.rmtree("out")
    with as_on_windows():
        assert write_everything(lab, Path("out")) == expected
    assert names_in("out") == ["dataset", "labels.csv", "model", "release"]


def test_a_dataset_that_another_program_has_open_is_kept_and_the_message_says_why(lab):
    before = contents(build(lab, labels="left_hand", report=False).path)
    with as_on_windows():
        with (
            Path("out/README.md").open("rb"),
            pytest.raises(mibuilder.BuildError, match="has one of the files open"),
        ):
            build(lab, report=False)
        assert (contents(Path("out")), names_in()) == (before, ["out"])
        assert build(lab, report=False).cleaned == 0


def test_a_rename_waits_for_a_virus_scanner_but_not_for_another_refusal():
    refusals, tried = [refusal("a", 32), refusal("a", 5)], []

    def rename(target):
        tried.append(target)
        if refusals:
            raise refusals.pop()

    system.patiently(rename, "b")
    assert tried == ["b"] * 3
    refusals.append(PermissionError())
    with pytest.raises(PermissionError):
        system.patiently(rename, "c")


def test_a_working_folder_goes_although_its_lock_cannot_be_deleted_while_held():
    (left := Path("work-0123456789ab")).mkdir()
    (left / "in-use.lock").touch()
    with as_on_windows(), pytest.raises(KeyError), scratch_folder(Path(), "work-") as folder:
        (folder / "half").touch()
        raise KeyError
    assert names_in() == []


def test_the_hash_of_an_old_file_that_just_changed_is_not_remembered(monkeypatch):
    """On Windows `st_ctime` is the time of creation, so it does not show a change."""
    (file := Path("a.edf")).write_bytes(b"1")
    later = time.time_ns() + 60 * 10**9
    os.utime(file, ns=(later, later))
    monkeypatch.setattr(time, "time_ns", lambda: later)
    with as_on_windows():
        Cache.at("cache").file_hash(file)
    assert not Path("cache/hashes").exists()


ORPHAN = """
import os, sys, types
from mibuilder.core import system
from mibuilder.pipeline.executors import local
system.sys = types.SimpleNamespace(platform="win32")
os.getppid = lambda: int(sys.argv[1])
print(flush=True)
local._exit_with(int(sys.argv[1]))
"""


def test_a_worker_ends_with_its_parent_although_windows_keeps_the_parents_id():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        command = [sys.executable, "-c", ORPHAN, str(parent.pid)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
            try:
                worker.stdout.readline()
                with pytest.raises(subprocess.TimeoutExpired):
                    worker.wait(0.3)
                parent.communicate(b"\n")
                assert worker.wait(30) == 1
            finally:
                worker.kill()


@pytest.mark.parametrize(
    ("word", "typed"),
    [(r"models\left", r"models\left"), (r"C:\My data\a", r'"C:\My data\a"'), ("1,2", '"1,2"')],
)
def test_a_command_in_a_message_can_be_typed_into_the_command_prompt(word, typed):
    with as_on_windows():
        assert system.shell_word(word) == typed


def test_predictions_on_standard_output_have_no_empty_lines(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "utf-8", newline="\r\n"))
    files = KEPT / "checkpoints/tangent", KEPT / "recordings/dan/1_1.edf"
    app(["predict", *map(str, files)], standalone_mode=False)
    sys.stdout.flush()
    assert len(sys.stdout.buffer.getvalue().splitlines()) == 11


def test_what_macos_leaves_in_a_dataset_does_not_stop_a_rebuild(lab):
    folder = build(lab, labels="left_hand", report=False).path
    for name in ("._README.md", "data/.DS_Store"):
        (folder / name).touch()
    assert build(lab, report=False).kept == 29


def test_accelerate_has_one_thread_in_each_thread_that_computes(monkeypatch):
    own = threading.local()
    library = SimpleNamespace(
        BLASGetThreading=lambda: getattr(own, "single", 0),
        BLASSetThreading=lambda value: setattr(own, "single", value),
    )
    monkeypatch.setattr(system, "_accelerate", lambda: library)
    with single_threaded("fast"):
        assert library.BLASGetThreading() == 1
        assert list(map_in_threads(lambda _: library.BLASGetThreading(), range(4), 2)) == [1] * 4
    assert library.BLASGetThreading() == 0


def test_workers_that_are_not_forked_start_with_one_thread_for_accelerate(monkeypatch):
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    monkeypatch.setattr(threading, "active_count", lambda: 2)
    ask = lambda: os.environ.get("VECLIB_MAXIMUM_THREADS")  # noqa: E731
    assert Processes(2).run([ask, ask], lambda: None) == ["1", "1"]


def git(*arguments):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run(["git", *author, *arguments], check=True, capture_output=True)


def test_a_checkout_on_windows_has_the_same_bytes():
    for name in ("tests/released", "recipes", "mibuilder/report/html"):
        shutil.copytree(ROOT / name, f"ours/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / ".gitattributes", "ours")
    before = contents(Path("ours"))
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        git("-C", "ours", *command)
    git("clone", "--config", "core.autocrlf=true", "ours", "theirs")
    assert contents(Path("theirs")).items() >= before.items()
    assert [name for name in before if is_forbidden(name)] == []


def test_no_module_needs_unix_to_be_imported_and_no_test_needs_links_without_a_skip():
    faults = []
    for path in [*(ROOT / "mibuilder").rglob("*.py"), *(ROOT / "tests").rglob("*.py")]:
        text = path.read_text("utf-8")
        if any(f"\n{start} {name}" in text for name in UNIX_ONLY for start in ("import", "from")):
            imports = [node for node in ast.parse(text).body if hasattr(node, "names")]
            names = {getattr(node, "module", node.names[0].name) for node in imports}
            faults += [(path.name, name) for name in names & UNIX_ONLY]
        if ".symlink" + "_to(" in text and path.name not in ("system.py", "windows.py"):
            faults.append((path.name, "use `link_or_copy`, or in a test `symlink`"))
    assert faults == []
