from pathlib import Path

import pytest
from filelock import FileLock, Timeout

import mibuilder
from mibuilder.core.errors import InputError
from mibuilder.core.scratch import scratch_folder
from mibuilder.store import folder as folders
from tests.support.lab import build, contents, names_in
from tests.support.windows import symlink


@pytest.mark.parametrize("name", ["notes.txt", "README.md", "build.json", ".git/HEAD"])
def test_someone_elses_folder_is_refused_before_any_work(lab, name):
    (file := Path("out", name)).parent.mkdir(parents=True)
    file.write_text('{"format": 1}')
    with pytest.raises(InputError, match="mibuilder"):
        build(lab, cache="cache")
    assert (list(contents(Path())), file.read_text()) == ([f"out/{name}"], '{"format": 1}')


def test_a_file_saved_into_a_dataset_is_never_lost(lab, folder):
    notes = folder / "data" / "notes.txt"
    for progress in (lambda *_: notes.write_text("mine"), None):  # during a build, then before one
        with pytest.raises(InputError, match=r"data/notes\.txt"):
            build(lab, set=["splits=none"], progress=progress)
        assert notes.read_text() == "mine"


@pytest.mark.parametrize(
    ("out", "cache", "message"),
    [
        (".", "../cache", "working directory"),
        ("file", "cache", "is a file"),
        ("file/out", "cache", "is a file"),
        ("out", "file/cache", "is a file"),
        ("out", "out/cache", "lies inside"),
    ],
)
def test_places_that_cannot_work_are_refused(lab, out, cache, message):
    Path("file").touch()
    with pytest.raises(InputError, match=message):
        build(lab, out, cache=cache)
    assert names_in() == ["file"]


def test_a_link_to_a_dataset_stays_a_link(lab, folder):
    symlink(Path("link"), folder)
    build(lab, "link", set=["curation=none"])
    assert Path("link").is_symlink()
    assert mibuilder.verify(folder).kept == 35


def test_a_folder_is_replaced_where_the_system_cannot_exchange(lab, folder, monkeypatch):
    monkeypatch.setattr(folders, "_exchange", lambda *_: False)
    build(lab, set=["curation=none"])
    assert (mibuilder.verify(folder).kept, names_in()) == (35, ["out"])


def test_a_dataset_that_a_killed_build_moved_aside_comes_back(folder):
    before = contents(folder)
    (killed := Path(f".out.building-{'0' * 12}")).mkdir()
    (killed / "in-use.lock").touch()
    folder.rename(killed / "previous")
    folders.recover(folder)
    assert (contents(folder), names_in()) == (before, ["out"])


def test_files_of_a_build_that_is_replaced_meanwhile_are_not_foreign(lab, folder, monkeypatch):
    other, walk = build(lab, "other", set=["splits=none"]).path, folders.files_in

    def walk_then_swap(path):
        found = walk(path)
        if other.exists():
            folder.rename("gone")
            other.rename(folder)
        return found

    monkeypatch.setattr(folders, "files_in", walk_then_swap)
    assert build(lab).kept == 29


def test_scratch_is_cleared_only_when_nobody_holds_it():
    Path(f"job-{'0' * 12}").mkdir()
    with scratch_folder(Path(), "job-") as first, scratch_folder(Path(), "job-") as second:
        assert set(Path().iterdir()) == {first, second}
    assert not names_in()


def test_scratch_that_is_cleared_before_it_is_locked_is_made_again(monkeypatch):
    acquire, faults = FileLock.acquire, [FileNotFoundError(), Timeout("lock")]

    def lose_the_race(lock, *arguments, **options):
        if faults:
            raise faults.pop()
        return acquire(lock, *arguments, **options)

    monkeypatch.setattr(FileLock, "acquire", lose_the_race)
    with scratch_folder(Path(), "job-") as scratch:
        assert (scratch.is_dir(), faults) == (True, [])
