import json

import pytest

from mibuilder.core.errors import InputError
from mibuilder.sources.facts import Facts
from mibuilder.sources.local_copy import LocalCopy, mne_data
from tests.replicas import liu2024
from tests.support.bursts import UNALIGNED, assert_bursts, build_replica
from tests.support.server import serving
from tests.support.zips import contents

FACTS = Facts(title="", summary="", license="", folders=("MNE-x/v1", "old"), mne_setting="X")
OWN = "MNE_DATASETS_X_PATH"


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """The path of MNE's settings file in an empty home."""
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path / "home"))
    monkeypatch.delenv("MNE_DATA")
    (tmp_path / "home" / ".mne").mkdir(parents=True)
    return tmp_path / "home" / ".mne" / "mne-python.json"


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


@pytest.mark.parametrize(
    ("in_file", "in_environment", "expected"),
    [
        ({"MNE_DATA": "a"}, {}, "a"),
        ({}, {"MNE_DATA": "a"}, "a"),
        ({"MNE_DATA": "a"}, {"MNE_DATA": "b"}, "b"),
        ({OWN: "a"}, {"MNE_DATA": "b"}, "a"),
        ({OWN: "a"}, {OWN: "b"}, "b"),
        ({"MNE_DATASETS_OTHER_PATH": "a", "MNE_DATA": "b"}, {}, "b"),
    ],
)
def test_settings_rank_as_in_mne(settings, monkeypatch, in_file, in_environment, expected):
    import mne

    settings.write_text(json.dumps(in_file))
    for key, value in in_environment.items():
        monkeypatch.setenv(key, value)
    assert str(mne_data("X")) == expected == mne.get_config(OWN, mne.get_config("MNE_DATA"))


def test_without_settings_the_usual_folder_is_named_and_nothing_is_made(settings, tmp_path):
    assert mne_data("X") == tmp_path / "home" / "mne_data"
    assert list((tmp_path / "home").rglob("*")) == [settings.parent]


@pytest.mark.parametrize("text", ["{", "[1]"])
def test_damaged_settings_are_named(settings, text):
    settings.write_text(text)
    with pytest.raises(InputError, match=r"mne-python\.json is damaged"):
        mne_data()


@pytest.mark.parametrize("given", ["", "MNE-x", "MNE-x/v1"])
def test_any_folder_on_the_way_to_the_files_can_be_given(tmp_path, given):
    file = touch(tmp_path / "MNE-x/v1/s1/a.edf")
    copy = LocalCopy.given(tmp_path / given, FACTS)
    assert copy.path("s1/a.edf") == file
    assert copy.path("s2/a.edf") == tmp_path / "MNE-x/v1/s2/a.edf"
    assert not copy.may_download


def test_files_are_found_in_every_root_and_new_ones_go_to_our_own(tmp_path, monkeypatch):
    monkeypatch.setenv(OWN, str(tmp_path / "mne"))
    places = {"a.edf": "mne/MNE-x/v1", "b.edf": "mne/old", "c.edf": "ours/MNE-x/v1"}
    files = [touch(tmp_path / folder / name) for name, folder in places.items()]
    touch(tmp_path / "mne/old/._b.edf")
    copy = LocalCopy.cached(tmp_path / "ours", "x", FACTS)
    assert [copy.path(name) for name in copy.glob("*.edf")] == files
    assert copy.path("d.edf") == tmp_path / "ours/MNE-x/v1/d.edf"


@pytest.mark.parametrize("key", ["MNE_DATA", "MNE_DATASETS_LIU2024_PATH"])
def test_a_build_reuses_mnes_files_and_writes_none_of_its_settings(settings, tmp_path, key):
    liu2024.write(theirs := tmp_path / "home" / "recordings")
    settings.write_text(json.dumps({key: str(theirs)}))
    before = contents(tmp_path / "home")
    with serving({}) as server:
        out = build_replica("liu2024", None, *UNALIGNED, f"source.mirror={server.url}", subjects=1)
    assert_bursts(out, liu2024.CHANNELS, liu2024.COUNTS)
    assert server.requests == []
    assert contents(tmp_path / "home") == before
