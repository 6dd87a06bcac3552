"""Damage in the cache is noticed, told and mended. Listing and clearing touch only what is ours."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from typer.testing import CliRunner

import mibuilder
from mibuilder import BuildError, InputError
from mibuilder.cli.main import app
from mibuilder.core.files import sha256_of_file
from mibuilder.pipeline.cache import dependencies
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.worker.job import Job
from mibuilder.sources.catalog.physionetmi import PhysionetMI
from tests.support import commands
from tests.support.lab import build, contents, flip_a_byte
from tests.support.recordings import write_edf, write_recipe
from tests.support.server import serving

CACHE, OUT = Path("cache"), Path("out")


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def make_a_folder(path):
    path.unlink()
    path.mkdir()


DAMAGES = [flip_a_byte, truncate, make_a_folder]


@pytest.fixture
def small(tmp_path):
    write_edf(tmp_path / "lab/recordings/A/1.edf")
    return write_recipe(tmp_path / "lab", ["trials", "align"])


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Build one simulated subject from a loopback mirror, and return the names it fetched."""
    names = [f"S001/S001R{run:02d}.edf" for run in (4, 8, 12)]
    for seed, name in enumerate(names):
        write_edf(tmp_path / "host" / name, seed=seed)
    hashes = contents(tmp_path / "host")
    monkeypatch.setattr(PhysionetMI, "published_hash", lambda _, file: hashes[file])
    files = {f"files/eegmmidb/1.0.0/{n}": (tmp_path / "host" / n).read_bytes() for n in names}
    with serving(files) as server:

        def run():
            server.requests.clear()
            changes = ["cleaning=[trials]", "curation=none", f"source.mirror={server.url}"]
            options = {"subjects": 1, "labels": "left_hand,right_hand", "report": False}
            build("physionetmi", set=changes, cache=CACHE, **options)
            return [Path(name).name for name, _ in server.requests]

        yield run


@pytest.mark.parametrize("damage", [*DAMAGES, Path.unlink])
def test_each_damaged_file_of_a_unit_is_made_again_and_told(small, damage, caplog):
    expected = contents(build(small, cache=CACHE, report=False).path)
    [entry] = CACHE.glob("units/*/*")
    files = contents(entry)
    assert len(files) >= 6
    for name in files:
        shutil.rmtree(OUT)
        damage(entry / name)
        caplog.clear()
        assert build(small, cache=CACHE, report=False).cleaned == 1
        assert (contents(OUT), contents(entry)) == (expected, files)
        assert caplog.messages == [f"{entry.absolute()} is damaged, so it is cleaned again."]


def test_a_file_in_the_place_of_a_unit_is_replaced(small):
    expected = contents(build(small, cache=CACHE).path)
    [entry] = CACHE.glob("units/*/*")
    shutil.rmtree(entry)
    entry.touch()
    assert contents(build(small, "again", cache=CACHE).path) == expected


def test_a_shard_damaged_through_its_link_is_made_again_and_the_command_says_so(small):
    arguments = ("build", small, "--out", OUT, "--cache", CACHE, "--workers", 1, "--no-report")
    assert commands.messages(commands.run(*arguments)) == []
    expected = contents(OUT)
    flip_a_byte(next(OUT.glob("data/train/*")))
    folder, unit = commands.messages(commands.run(*arguments))
    assert folder.startswith("out is damaged, so it is written again: data/train/")
    assert unit.endswith("is damaged, so it is cleaned again.")
    assert contents(OUT) == expected


def change_a_digit(note):
    stamp, sha = note.read_text().split("=")
    note.write_text(f"{stamp}={'1' if sha[0] == '0' else '0'}{sha[1:]}")


@pytest.mark.parametrize("damage", [*DAMAGES, change_a_digit])
def test_a_damaged_hash_note_never_reaches_a_dataset(small, damage, monkeypatch, caplog):
    monkeypatch.setattr("mibuilder.pipeline.cache.store._SETTLED_NANOSECONDS", 0)
    expected = contents(build(small, cache=CACHE).path)
    for note in CACHE.glob("hashes/*"):
        damage(note)
    assert build(small, cache=CACHE).cleaned == 0
    assert contents(OUT) == expected
    assert "is damaged, so it is made again" in caplog.text
    caplog.clear()
    build(small, cache=CACHE)
    assert not caplog.messages


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_download_is_fetched_again_and_told(fetch, damage, caplog):
    assert len(fetch()) == 3
    expected = contents(OUT)
    assert "report.html" not in expected
    damage(next(CACHE.rglob("S001R08.edf")))
    assert fetch() == ["S001R08.edf"]
    assert "S001R08.edf is damaged, so it is downloaded again" in caplog.text
    assert contents(OUT) == expected
    assert fetch() == []


def bytes_below(folder, pattern="*"):
    return sum(path.stat().st_size for path in folder.rglob(pattern) if path.is_file())


def parts():
    return {(part.kind, part.source): part for part in mibuilder.list_cache(CACHE).parts}


def test_the_list_tells_size_from_what_deleting_frees(small, fetch):
    fetch()
    shutil.rmtree(OUT)
    build(small, cache=CACHE)
    found = parts()
    own, fetched = found["cleaned", "files"], found["cleaned", "physionetmi"]
    assert (own.count, own.bytes - own.freed_bytes) == (1, bytes_below(OUT / "data"))
    assert (fetched.count, fetched.freed_bytes) == (3, fetched.bytes)
    downloads = found["downloads", "physionetmi"]
    assert (downloads.count, downloads.bytes) == (3, bytes_below(CACHE / "downloads"))
    assert sum(part.bytes for part in found.values()) == bytes_below(CACHE)


def test_clearing_keeps_datasets_and_downloads_unless_asked(fetch):
    fetch()
    dataset, downloads = contents(OUT), contents(CACHE / "downloads")
    mibuilder.clear_cache(CACHE)
    assert contents(CACHE) == {f"downloads/{name}": sha for name, sha in downloads.items()}
    assert mibuilder.verify(OUT).kept == 18
    mibuilder.clear_cache(CACHE, downloads=True)
    assert list(CACHE.rglob("*")) == [CACHE / "scratch"]
    assert contents(OUT) == dataset


KILLED = """
import os, sys
from mibuilder.models.networks.state import State, write_state
from mibuilder.pipeline.cache.store import Cache
cache = Cache.at("cache")
write_state(cache.root / "training" / ("a" * 64) / f"{'b' * 32}.safetensors", State())
with cache.scratch() as scratch:
    (scratch / "half").write_bytes(bytes(1000))
    os._exit(0)
"""


def test_what_a_killed_training_left_is_listed_and_cleared():
    pytest.importorskip("safetensors")
    subprocess.run([sys.executable, "-c", KILLED], check=True)
    assert parts() == parts()
    assert (parts()["training", ""].count, parts()["leftovers", ""].bytes) == (1, 1000)
    mibuilder.clear_cache(CACHE)
    assert list(CACHE.rglob("*")) == [CACHE / "scratch"]


FOREIGN = [
    "thesis.pdf",
    "downloads/MNE-eegbci-data/files/eegmmidb/1.0.0/S001/S001R01.edf",
    "downloads/MNE-eegbci-data/files/eegmmidb/1.0.0/.my.lock",
    "downloads/.film.part",
    "scratch/build-2024/results.csv",
    "scratch/build-202401011230/results.csv",
    "units/ab/notes.txt",
    f"units/ab/{'ab' * 32}/index.json",
    f"hashes/{'a' * 32}",
    f"training/{'a' * 64}/model.safetensors",
]


def write_foreign():
    for name in FOREIGN:
        (CACHE / name).parent.mkdir(parents=True, exist_ok=True)
        (CACHE / name).write_text("[1, 2]")
    return contents(CACHE)


def test_a_wrong_folder_is_left_as_it_was():
    before = write_foreign(), sorted(CACHE.rglob("*"))
    assert not mibuilder.list_cache(CACHE).parts
    assert "nothing to clear" in str(mibuilder.clear_cache(CACHE, downloads=True))
    assert (contents(CACHE), sorted(CACHE.rglob("*"))) == before
    with pytest.raises(InputError, match="does not exist"):
        mibuilder.clear_cache("mistyped")


def test_other_files_among_ours_outlive_a_build_and_a_clearing(fetch):
    foreign = write_foreign()
    fetch()
    entry = next(CACHE.glob("units/*/*/signal.parquet")).parent
    shutil.copy(CACHE / "thesis.pdf", entry)
    foreign[f"{entry.relative_to(CACHE).as_posix()}/thesis.pdf"] = foreign["thesis.pdf"]
    mibuilder.clear_cache(CACHE, downloads=True)
    assert contents(CACHE) == foreign


def test_nothing_is_cleared_at_any_stage_of_a_running_build(lab):
    build(lab, "first", subjects="A", cache=CACHE)
    refused = []

    def try_to_clear(stage, done, total):
        if stage != "Hashing":
            with pytest.raises(BuildError, match="nothing was deleted"):
                mibuilder.clear_cache(CACHE)
            refused.append(stage)

    assert build(lab, cache=CACHE, progress=try_to_clear).cleaned == 2
    assert len(refused) >= 3


def test_a_build_waits_for_a_clearing_to_end(monkeypatch):
    cache, order, waits = Cache.at(CACHE), [], threading.Event()
    monkeypatch.setattr("mibuilder.pipeline.cache.store.time.sleep", lambda _: waits.set())

    def work():
        with cache.scratch():
            order.append("built")
            waits.set()

    with cache.alone():
        (thread := threading.Thread(target=work)).start()
        waits.wait()
        order.append("cleared")
    thread.join()
    assert order == ["cleared", "built"]


def test_the_commands_list_as_text_and_json_and_clear(small):
    def run(*arguments):
        return CliRunner().invoke(app, ["cache", *arguments], catch_exceptions=False).stdout

    assert json.loads(run("list", "--json")) == []
    build(small)
    first = json.loads(run("list", "--json"))[0]
    assert (first["kind"], first["source"], first["count"]) == ("cleaned", "files", 1)
    assert 0 < first["freed_bytes"] < first["bytes"]
    assert "dataset folders link to the same files" in run("list")
    assert "which freed" in run("clear")
    assert "holds nothing" in run("list")


def test_only_the_units_of_other_code_are_stale(small, fetch, monkeypatch):
    fetch()
    usable = set(CACHE.glob("units/*/*"))
    assert "nothing stale" in str(mibuilder.clear_cache(CACHE, stale=True))
    with monkeypatch.context() as earlier:
        earlier.setattr(dependencies, "_hash", lambda *_: "earlier code")
        expected = contents(build(small, "earlier", cache=CACHE).path)
    with monkeypatch.context() as released:  # it did not record its code
        released.setattr(Job, "__post_init__", lambda job: setattr(job, "code", ()))
        build(small, "released", cache=CACHE)
    stale = set(CACHE.glob("units/*/*")) - usable
    assert len(stale) == 2
    listed = mibuilder.list_cache(CACHE)
    assert sum(part.stale_bytes for part in listed.parts) == sum(map(bytes_below, stale))
    assert "cache clear --stale" in str(listed)
    others = {name for name in contents(CACHE) if not any(e.name in name for e in stale)}

    result = CliRunner().invoke(app, ["cache", "clear", "--stale", "--cache", str(CACHE)])
    assert result.output.startswith("Cleared 2 stale units")
    assert set(contents(CACHE)) == others
    assert contents(Path("earlier")) == expected
    with pytest.raises(InputError, match="downloads never go stale"):
        mibuilder.clear_cache(CACHE, stale=True, downloads=True)


def test_another_split_reads_no_signal_again_but_damage_is_noticed(small, monkeypatch):
    write_edf(small.parent / "recordings/B/1.edf", seed=1)
    build(small, cache=CACHE)
    read = []
    monkeypatch.setattr(
        "mibuilder.pipeline.cache.store.sha256_of_file",
        lambda path: read.append(path.suffix) or sha256_of_file(path),
    )
    for held_out, out in (("A", "out"), ("B", "out"), ("A", "other")):
        assert build(small, out, cache=CACHE, set={"splits": {"test": [held_out]}}).cleaned == 0
    assert read and ".parquet" not in read

    shard = next(CACHE.glob("units/*/*/signal.parquet"))
    before = shard.stat()
    flip_a_byte(shard)
    os.utime(shard, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert build(small, cache=CACHE).cleaned == 1


def test_the_units_of_a_changed_or_uninstalled_plug_in_are_stale(small, monkeypatch):
    (info := Path("site/same-1.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text("Name: same\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[mibuilder.steps]\nsame = same:Same\n")
    code = "from mibuilder.extend import TrialStep\nclass Same(TrialStep):\n name = 'same'\n"
    (module := Path("site/same.py")).write_text(code + " def apply(s, trials, _): return trials\n")
    monkeypatch.setenv("PYTHONPATH", str(module.parent.absolute()))

    def is_stale():
        parts = json.loads(commands.run("cache", "list", "--json", "--cache", CACHE).stdout)
        return any(part["stale_bytes"] for part in parts)

    commands.run("build", small, "--cache", CACHE, "--no-report", "--set", "cleaning=[trials,same]")
    assert not is_stale()
    module.write_text(module.read_text() + "# changed")
    assert is_stale()
    assert any(part.stale_bytes for part in mibuilder.list_cache(CACHE).parts)  # it has no plug-in
