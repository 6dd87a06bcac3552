import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mibuilder
from mibuilder.core.errors import InputError
from mibuilder.store.record import read_record, write_record
from tests.support import commands
from tests.support.lab import contents, flip_a_byte


def reseal(folder, edit=lambda record: None):
    """Make every hash agree with the files, so that only their meaning is wrong."""
    record = read_record(folder)
    edit(record)
    record.outputs = {name: contents(folder)[name] for name in record.outputs}
    write_record(folder, record)


def test_the_command_passes_a_whole_folder_and_names_a_damaged_file(folder):
    (folder / ".gitattributes").write_text("from the Hub")
    assert commands.run("verify", folder).returncode == 0
    flip_a_byte(folder / "alignment.parquet")
    result = commands.run("verify", folder)
    assert result.returncode == 2
    assert "alignment.parquet does not match" in result.stderr


@pytest.mark.parametrize("damage", [flip_a_byte, Path.unlink, lambda path: path.write_bytes(b"")])
def test_damage_to_any_file_is_found(folder, damage):
    for name in contents(folder):
        original = (folder / name).read_bytes()
        damage(folder / name)
        with pytest.raises(InputError, match=name):
            mibuilder.verify(folder)
        (folder / name).write_bytes(original)


def test_a_stray_file_is_found(folder):
    (folder / "data/train/more.parquet").touch()
    with pytest.raises(InputError, match=r"more\.parquet is not part"):
        mibuilder.verify(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": 250}, "changed after"),
        ({"format": 99}, "Upgrade"),
        ({"outputs": {"../x": ""}}, "outputs is wrong"),
    ],
)
def test_an_edited_record_is_refused(folder, change, message):
    path = folder / "build.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        mibuilder.verify(folder)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: setattr(r.counts, "found", 37), "36 rows"),
        (lambda r: setattr(r.counts, "kept", 28), "count of kept"),
        (lambda r: setattr(r.counts.splits["test"], "dropped", 1), "count of dropped"),
        (lambda r: setattr(r.counts.splits["test"], "found", 1), "test do not add up"),
        (lambda r: setattr(r.counts.splits["test"], "subjects", 2), "subjects in test"),
        (lambda r: r.counts.splits["test"].labels.update(left_hand=7), "each class in test"),
        (lambda r: setattr(r.counts.recordings, "found", 9), "recordings do not add up"),
        (lambda r: r.counts.losses.pop(), "reasons for removed rows"),
        (lambda r: r.subjects.update({"files-C": "train"}), "not disjoint"),
        (lambda r: r.labels.reverse(), "shape or classes of label"),
        (lambda r: setattr(r, "samples", 1000), "shape or classes of eeg"),
        (lambda r: r.configs["default"]["train"].pop(), "does not list the files"),
        (lambda r: r.configs.pop("trials"), "trials has no files"),
    ],
)
def test_a_false_record_is_found_although_its_hashes_hold(folder, edit, message):
    reseal(folder, edit)
    with pytest.raises(InputError, match=message):
        mibuilder.verify(folder)


def first_row_with(**values):
    return lambda rows: [rows[0] | values, *rows[1:]]


@pytest.mark.parametrize(
    ("file", "edit", "message"),
    [
        ("trials-*", first_row_with(split="test"), "not disjoint: files-A"),
        ("trials-*", first_row_with(status="dropped"), "without a reason"),
        ("trials-*", lambda rows: [*rows, rows[0]], "appears twice"),
        ("manifest-*", lambda rows: rows[1:], "manifest has 7 rows"),
        ("data/test/*", first_row_with(subject="files-A"), "as kept, but the trials table"),
        ("data/test/*", first_row_with(label=1), "not its label_name"),
        ("data/test/*", lambda rows: rows[1:], "no file holds it"),
        ("data/test/*", lambda rows: [*rows, rows[0]], "as kept, but the trials table"),
    ],
)
def test_false_rows_are_found_although_their_hashes_hold(folder, file, edit, message):
    path = next(folder.glob(file))
    table = pq.read_table(path)
    pq.write_table(pa.Table.from_pylist(edit(table.to_pylist()), table.schema), path)
    reseal(folder)
    with pytest.raises(InputError, match=message):
        mibuilder.verify(folder)


def test_test_rows_leaked_into_train_are_found(folder):
    next(folder.glob("data/train/*")).write_bytes(next(folder.glob("data/test/*")).read_bytes())
    reseal(folder)
    with pytest.raises(InputError, match=r"data/train/\S+ holds files-C"):
        mibuilder.verify(folder)
