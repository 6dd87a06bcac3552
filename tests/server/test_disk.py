import hashlib
import json
import os
import shutil

import pytest

from mibuilder.core.files import sha256_of_json
from tests.support.registry import SET, plant, shard_of
from tests.support.windows import symlink

SECRET = b"planted by the test, and not to be served"


@pytest.mark.parametrize(
    "path",
    [
        "notes.txt",
        "../notes.txt",
        "../../../notes.txt",
        "%2e%2e/notes.txt",
        "%2E%2E%2Fnotes.txt",
        "%252e%252e%252fnotes.txt",
        "..%5cnotes.txt",
        "%c0%ae%c0%ae/notes.txt",
        "data/../notes.txt",
        "README.md%00notes.txt",
        "README.md/../notes.txt",
        "{absolute}",
    ],
)
def test_no_spelling_reaches_a_file_that_is_not_listed(registry, path):
    for folder in (registry.root / "lab/set", registry.root / "lab", registry.root.parent):
        (folder / "notes.txt").write_bytes(SECRET)
    reply = registry.ask(SET + path.format(absolute=registry.root.parent / "notes.txt"))
    assert reply.refusal == (404, "EntryNotFound")
    assert SECRET not in reply.body


def test_an_unlisted_file_is_in_no_listing_and_harms_nothing(registry):
    (registry.root / "lab/set/notes.txt").write_bytes(SECRET)
    for path in ("/api/datasets/lab/set/tree/main?recursive=1", "/datasets/lab/set"):
        reply = registry.ask(path)
        assert b"README.md" in reply.body
        assert b"notes.txt" not in reply.body


@pytest.mark.parametrize("id", ["../outside", "%2e%2e/outside", "lab/%2e%2e%2f%2e%2e%2foutside"])
def test_a_repository_name_cannot_leave_the_root(registry, id):
    shutil.copytree(registry.root / "lab/set", registry.root.parent / "outside", dirs_exist_ok=True)
    assert registry.ask(f"/datasets/{id}/resolve/main/README.md").status == 404


@pytest.mark.parametrize("linked", ["{shard}", "data", "build.json", "README.md", "", ".."])
def test_a_link_is_not_followed_even_to_the_right_bytes(registry, tmp_path, linked):
    folder = registry.root / "lab/set"
    shard, commit = shard_of(folder), registry.commit()
    assert registry.ask(SET + shard).status == 200
    place = (folder / linked.format(shard=shard)).resolve()
    symlink(place, shutil.move(place, tmp_path / "elsewhere"))
    wanted = linked if linked.endswith((".md", ".json")) else shard
    for revision in (commit, "main"):
        reply = registry.ask(f"/datasets/lab/set/resolve/{revision}/{wanted}")
        assert reply.status == (404 if linked in ("", "..") else 409)


def test_a_linked_repository_is_named_on_the_terminal_only(registry, built, caplog):
    symlink(registry.root / "lab/linked", built / "root/lab/set")
    assert b"lab/linked" not in registry.ask("/").body
    assert "lab/linked is not served: it is a symbolic link" in caplog.text


@pytest.mark.parametrize("name", ["../notes.txt", ".hidden"])
def test_a_sealed_record_cannot_list_a_file_outside_or_hidden(registry, name):
    folder = registry.root / "lab/set"
    (folder / name).write_bytes(SECRET)
    content = json.loads((folder / "build.json").read_bytes())
    del content["seal"]
    content["outputs"][name] = hashlib.sha256(SECRET).hexdigest()
    (folder / "build.json").write_text(json.dumps(content | {"seal": sha256_of_json(content)}))
    assert registry.ask(SET + name).status == 409


def test_a_named_pipe_is_refused_without_waiting_for_a_writer(registry):
    plant(folder := registry.root / "lab/set", "pipe", b"")
    (folder / "pipe").unlink()
    os.mkfifo(folder / "pipe")
    assert "pipe is not a regular file" in registry.ask(SET + "pipe").json()["error"]


@pytest.mark.parametrize("id", ["lab/.set.building-1", ".lab/set"])
def test_hidden_folders_are_not_served(registry, id):
    shutil.copytree(registry.root / "lab/set", registry.root / id)
    assert registry.ask(f"/datasets/{id}/resolve/main/README.md").refusal == (404, "RepoNotFound")
    assert id.encode() not in registry.ask("/").body
