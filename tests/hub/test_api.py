import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import mibuilder
from mibuilder import BuildError, InputError
from mibuilder.hub.api import publish
from mibuilder.store.record import read_record, write_record
from mibuilder.store.verify import verified_release
from tests.support.hub import TOKEN
from tests.support.lab import contents, flip_a_byte
from tests.support.publishable import built, downloaded, recording, second

READER = """
import datasets, json
datasets.config.USE_PARQUET_EXPORT = False
found = {}
for revision in %r:
    for streaming in (False, True):
        rows = datasets.load_dataset("lab/set", revision=revision, streaming=streaming)["train"]
        found[f"{revision} {streaming}"] = [[row["id"], row["eeg"][1][:20]] for row in rows]
print(json.dumps(found))
"""
NO_SOCKET = """
def refuse(event, arguments):
    assert not event.startswith("socket."), event
sys.addaudithook(refuse)
"""


def rows_in(folder):
    rows = [
        row for f in sorted(folder.glob("data/train/*")) for row in pq.read_table(f).to_pylist()
    ]
    return [[row["id"], row["eeg"][1][:20]] for row in rows]


def writes(hub):
    return [request for request in hub.requests if not request.startswith(("GET", "HEAD"))]


def test_each_version_gives_its_own_rows_to_a_reader_without_mibuilder(hub, waits):
    hub.fail("PUT", "drop")
    hub.fail("/commit/", 429)
    publish(built(), "lab/set")
    done = hub.run("publish", second(), "--repo", "lab/set")
    assert (done.returncode, "as v2.0.0 of lab/set" in done.stdout) == (0, True), done.stderr
    read = hub.python(READER % (["v1.0.0", "v2.0.0", "main"],))
    assert read.returncode == 0, read.stderr
    expected = {"v1.0.0": built(), "v2.0.0": second(), "main": second()}
    assert json.loads(read.stdout) == {
        f"{revision} {streaming}": rows_in(folder)
        for revision, folder in expected.items()
        for streaming in (False, True)
    }
    assert rows_in(built()) != rows_in(second())


def test_a_downloaded_release_verifies_and_its_example_names_the_repository(hub):
    before = contents(built())
    result = publish(built(), "lab/set")
    copy = downloaded(hub.repo("lab/set"), "v1.0.0", "copy")
    assert mibuilder.verify(copy).kept == 18
    assert 'load_dataset("lab/set"' in (copy / "README.md").read_text()
    assert result.commit == hub.repo("lab/set").tags["v1.0.0"]
    assert contents(built()) == before
    assert publish(copy, "lab/set").uploaded == ()
    publish(second(), "lab/set")
    example = (copy / "README.md").read_text().split("```python\n")[1].split("```")[0]
    offline = "import datasets\ndatasets.config.USE_PARQUET_EXPORT = False\n"
    ran = hub.python(f"{offline}{example}print(rows[0]['eeg'][1][:20].tolist(), rows.num_rows)")
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.endswith(f"{rows_in(built())[0][1]} {len(rows_in(built()))}\n")


def test_a_new_version_sends_only_new_shards_in_one_commit(hub):
    publish(built(), "lab/set")
    repo, hub.uploaded = hub.repo("lab/set"), []
    publish(second(), "lab/set")
    old, new = contents(built()), contents(second())
    assert sorted(hub.uploaded) == sorted(new[n] for n in new.keys() - old.keys())
    assert any(name.startswith("data/") for name in new.keys() & old.keys())
    assert repo.history[1:] == [repo.tags["v1.0.0"], repo.tags["v2.0.0"]]
    assert repo.files().keys() == {*new, ".gitattributes"}
    assert repo.files()[".gitattributes"] == repo.files(repo.history[0])[".gitattributes"]


def test_publishing_again_writes_nothing_even_after_a_later_version(hub):
    publish(built(), "lab/set")
    publish(second(), "lab/set")
    hub.requests.clear()
    assert "already published" in str(publish(built(), "lab/set"))
    assert not writes(hub)


@pytest.mark.parametrize(
    ("change", "recipe_only", "message"),
    [
        ("cleaning.trials.start=1", (False, False), "its rows differ"),
        (
            "description=Reworded",
            (False, False),
            r"only the files that describe them differ \(README.md, build.json",
        ),
        ("cleaning.trials.start=1", (True, True), "rows that it describes differ"),
        ("description=Reworded", (True, True), "only the files that describe them differ"),
        ("name=lab", (False, True), "it holds signals"),
        ("name=lab", (True, False), "it is signal-free"),
    ],
)
def test_other_content_under_a_published_version_is_refused(hub, change, recipe_only, message):
    publish(built(), "lab/set", recipe_only=recipe_only[0])
    hub.requests.clear()
    with pytest.raises(InputError, match=f"v1.0.0, and .*{message}.* raise `version`"):
        publish(built(change), "lab/set", recipe_only=recipe_only[1])
    assert not writes(hub)


@pytest.mark.parametrize("recipe_only", [False, True])
def test_a_newer_format_of_the_published_rows_is_not_called_other_rows(hub, recipe_only):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mibuilder.store.columns._list", lambda of: {"feature": of, "_type": "List"})
        options = {"subjects": "a,b,c", "workers": 1, "report": False}
        old = mibuilder.build(recording().parents[2] / "lab.yaml", "old", **options).path
    write_record(old, read_record(old).model_copy(update={"format": 1}))
    publish(old, "lab/set", recipe_only=recipe_only)
    with pytest.raises(InputError, match=r"rows are the same as in .* newer format"):
        publish(built(), "lab/set", recipe_only=recipe_only)
    with pytest.raises(InputError, match="its rows differ"):
        publish(built("cleaning.trials.start=1"), "lab/set", recipe_only=recipe_only)
    publish(built(), "lab/new", recipe_only=recipe_only)
    with pytest.raises(InputError, match="their rows were not compared"):
        publish("old", "lab/new", recipe_only=recipe_only)


def test_an_earlier_version_does_not_take_main_back(hub):
    publish(second(), "lab/set")
    with pytest.raises(InputError, match=r"is at v2\.0\.0"):
        publish(built(), "lab/set")
    assert publish(built("version=10.0.0"), "lab/set").tag == "v10.0.0"


@pytest.mark.parametrize(
    "theirs",
    [
        {"data/train-00000-of-00001-0123456789abcdef.parquet": b"rows"},
        {"README.md": b"---\nlicense: mit\n---\n# A year's work\n"},
        {"build.json": b'{"generator": "make", "outputs": {}}'},
    ],
)
def test_a_repository_that_somebody_else_filled_is_left_alone(hub, theirs):
    hub.create("lab/set").write(theirs)
    with pytest.raises(InputError, match=f"did not write: {next(iter(theirs))}"):
        publish(built(), "lab/set")
    assert not writes(hub)


def test_a_repository_made_in_the_browser_is_used_but_a_later_addition_is_not_removed(hub):
    hub.create("lab/set").write({"README.md": b"---\nlicense: cc-by-4.0\n---\n"})
    publish(built(), "lab/set")
    hub.repo("lab/set").write({"paper.pdf": b"%PDF"})
    with pytest.raises(InputError, match=r"did not write: paper\.pdf\."):
        publish(second(), "lab/set")


def test_private_never_lands_in_a_public_repository(hub):
    assert "(private)" in str(publish(built(), "lab/new", private=True))
    assert "(private)" in str(publish(second(), "lab/new"))
    assert hub.repo("lab/new").private
    hub.create("lab/open")
    hub.fail("/api/repos/create", lambda: hub.create("lab/raced"))
    for name in ("lab/open", "lab/raced"):
        with pytest.raises(InputError, match="is public"):
            publish(built(), name, private=True)
        assert not hub.repo(name).objects


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_folder_that_fails_verification_goes_nowhere(hub, dry_run):
    flip_a_byte(next(Path(shutil.copytree(built(), "damaged")).glob("data/*/*")))
    Path(shutil.copytree(built(), "cluttered"), "patients.csv").write_text("names")
    for folder in ("damaged", "cluttered"):
        with pytest.raises(InputError, match="fails verification"):
            publish(folder, "lab/set", dry_run=dry_run)
    assert not hub.requests


def test_files_that_verification_tolerates_stay_at_home(hub):
    folder = Path(shutil.copytree(built(), "copy"))
    (folder / ".cache").mkdir()
    for name in (".DS_Store", ".gitattributes", ".git-credentials", ".cache/token"):
        (folder / name).write_text("private")
    publish(folder, "lab/set")
    files = hub.repo("lab/set").files()
    assert files.keys() == {*contents(built()), ".gitattributes"}
    assert b"private" not in files.values()


@pytest.mark.parametrize("moment", ["/api/repos/create", "/preupload/", "/batch", "/commit/"])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_rebuild_during_the_upload_gives_the_verified_release_or_none(hub, moment, in_place):
    folder = Path(shutil.copytree(built(), "copy"))

    def rebuild():
        if in_place:
            return [flip_a_byte(path) for path in folder.rglob("*.*")]
        shutil.rmtree(folder)
        return shutil.copytree(second(), folder)

    hub.fail(moment, rebuild)
    if moment == "/commit/":
        publish(folder, "lab/set")
        assert mibuilder.verify(downloaded(hub.repo("lab/set"), "v1.0.0", "got")).kept == 18
    else:
        with pytest.raises(BuildError, match="changed while it was being published"):
            publish(folder, "lab/set")
        assert len(hub.repo("lab/set").history) == 1


def test_a_dry_run_lists_the_files_without_a_repository_a_token_or_a_socket(hub):
    done = hub.run("publish", built(), "--dry-run", prelude=NO_SOCKET, HF_TOKEN=None)
    assert (done.returncode, done.stderr) == (0, "")
    listed = [line.split()[0] for line in done.stdout.splitlines() if line.startswith("  ")]
    assert listed == sorted(contents(built()))


@pytest.mark.parametrize("repo", [None, "set", "a/b/c", "a/b--c", f"https://x:{TOKEN}@hub/a/b"])
def test_a_real_publish_needs_a_repositorys_name(hub, repo):
    with pytest.raises(InputError, match="ORG/NAME") as refusal:
        publish(built(), repo)
    assert TOKEN not in str(refusal.value)


def test_a_signal_free_release_has_no_signal_and_can_itself_be_published(hub):
    folder = built("source.license=cc-by-nd-4.0")
    listed = publish(folder, "lab/set", recipe_only=True, dry_run=True).files
    publish(folder, "lab/set", recipe_only=True)
    copy = downloaded(hub.repo("lab/set"), "v1.0.0", "copy")
    assert {*verified_release(copy).outputs, "release.json"} == set(listed)
    assert not any("eeg" in pq.read_schema(file).names for file in copy.rglob("*.parquet"))
    assert publish(folder, "lab/set", recipe_only=True).uploaded == ()
    assert publish(copy, "lab/set").uploaded == ()
    publish(copy, "lab/mirror")
    mirror = downloaded(hub.repo("lab/mirror"), "v1.0.0", "mirror")
    assert verified_release(mirror).built == verified_release(copy).built
    assert "lab/set" not in (mirror / "README.md").read_text()


def test_going_signal_free_removes_the_shards_and_says_that_history_keeps_them(hub):
    publish(built(), "lab/set")
    assert "still hold signals" in str(publish(second(), "lab/set", recipe_only=True))
    verified_release(downloaded(hub.repo("lab/set"), "main", "copy"))


def test_real_recordings_reach_a_reader_unchanged(hub, real_data):
    options = {"data": real_data / "eegmmidb", "subjects": "1-2", "labels": "left_hand,right_hand"}
    changes = ["splits=none", "curation=none"]
    folder = mibuilder.build("physionetmi", "out", set=changes, workers=1, **options).path
    tag = publish(folder, "lab/set").tag
    read = hub.python(READER % ([tag],))
    assert list(json.loads(read.stdout).values()) == [rows_in(folder)] * 2
