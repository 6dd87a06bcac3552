import json
import shutil

import pytest

from mibuilder.server.root import Root, require_root
from tests.support.lab import flip_a_byte
from tests.support.registry import SET, plant, shard_of
from tests.support.windows import symlink


def reword(path):
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"rate": 1.0}))


FAULTS = {
    "bad JSON": ("build.json", lambda path: path.write_text("{"), "it is not JSON"),
    "other JSON": ("build.json", lambda path: path.write_text("[]"), "is damaged"),
    "no text": ("build.json", lambda path: path.write_bytes(b"\xff\xfe\x00"), "is damaged"),
    "broken seal": ("build.json", reword, "was changed after"),
    "missing file": ("{shard}", lambda path: path.unlink(), "is missing"),
    "changed file": ("{shard}", flip_a_byte, "does not match"),
    "short file": ("{shard}", lambda path: path.write_bytes(b"PAR1"), "does not match"),
    "changed card": ("README.md", flip_a_byte, "does not match"),
}


@pytest.mark.parametrize(("name", "spoil", "said"), FAULTS.values(), ids=FAULTS)
def test_a_damaged_folder_is_shown_refused_alone_and_served_once_mended(
    registry, name, spoil, said
):
    folder = registry.root / "lab/set"
    shard, commit = shard_of(folder), registry.commit()
    whole = (path := folder / name.format(shard=shard)).read_bytes()
    spoil(path)
    catalogue = registry.ask("/").body.decode()
    assert said in catalogue.partition('id="damaged"')[2]
    assert str(registry.root) not in catalogue
    for revision in ("main", commit):
        reply = registry.ask(f"/datasets/lab/set/resolve/{revision}/{shard}")
        assert reply.refusal == (409, "RevisionNotFound")
        assert said in reply.headers["X-Error-Message"]
    assert registry.ask("/datasets/lab/other/resolve/main/" + shard).status == 200
    assert [entry["id"] for entry in registry.ask("/api/datasets").json()] == ["lab/other"]
    path.write_bytes(whole)
    assert registry.ask(SET + shard).body == (folder / shard).read_bytes()
    assert registry.commit() == commit


@pytest.mark.parametrize("name", ["config.json", "model.safetensors", "README.md"])
def test_a_damaged_checkpoint_is_refused(registry, name):
    flip_a_byte(registry.root / "lab/decoder" / name)
    assert registry.ask("/lab/decoder/resolve/main/model.safetensors").status == 409


def test_new_content_has_a_new_commit_and_the_old_one_is_gone(registry):
    plant(folder := registry.root / "lab/set", "file.bin", b"old")
    old = registry.commit()
    plant(folder, "file.bin", b"new")
    for path in (f"/datasets/lab/set/resolve/{old}/file.bin", f"/api/datasets/lab/set/tree/{old}"):
        assert registry.ask(path).refusal == (404, "RevisionNotFound")
    assert registry.ask(f"/datasets/lab/set/resolve/{registry.commit()}/file.bin").body == b"new"


def test_a_commit_depends_on_content_alone(registry):
    assert registry.commit("lab/set") == registry.commit("lab/other")


def test_folders_come_and_go_without_a_restart(registry):
    assert registry.ask("/api/datasets/new/one").refusal == (404, "RepoNotFound")
    (registry.root / "new").mkdir()
    shutil.move(registry.root / "lab/set", registry.root / "new/one")
    assert registry.ask("/api/datasets/new/one").status == 200
    assert registry.ask("/api/datasets/lab/set").refusal == (404, "RepoNotFound")


def test_other_folders_are_passed_over_without_a_word(registry, caplog):
    for record in ("config.json", "build.json", "release.json"):
        (folder := registry.root / "tools" / record.removesuffix(".json")).mkdir(parents=True)
        (folder / record).write_text('{"target": "es6"}')
        (folder / "README.md").write_text("We use mibuilder.\n")
        (folder / "model.safetensors").write_bytes(b"another library's")
    (registry.root / "lab/empty").mkdir()
    (registry.root / "notes.txt").write_text("")
    (registry.root / "venv/lib").mkdir(parents=True)
    symlink(registry.root / "venv/lib64", "lib")
    symlink(registry.root / "shortcut", "tools")
    symlink(registry.root / "loop", "loop")
    catalogue = registry.ask("/").body
    assert b"2 datasets and 1 checkpoint" in catalogue
    assert b"damaged" not in catalogue
    assert caplog.text == ""


def test_a_dataset_outside_any_organisation_is_named_on_the_terminal(registry, caplog):
    shutil.move(registry.root / "lab/other", registry.root / "stray")
    require_root(Root(registry.root))
    assert "stray is not served: it has no ORG. Move it to ORG/stray." in caplog.text


def test_a_linked_organisation_is_named_on_the_terminal_only(registry, built, caplog):
    symlink(registry.root / "theirs", built / "root/lab")
    assert b"theirs" not in registry.ask("/").body
    assert caplog.text.count("theirs is not served: it is a symbolic link") == 1


def test_a_dataset_is_no_checkpoint_and_the_reverse(registry):
    for path in ("/api/models/lab/set", "/api/datasets/lab/decoder"):
        assert registry.ask(path).refusal == (404, "RepoNotFound")
