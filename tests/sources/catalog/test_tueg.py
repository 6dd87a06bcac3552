import shutil

import pytest

import mibuilder
from mibuilder.core.errors import InputError
from mibuilder.formats.edf import EdfFile
from mibuilder.sources.catalog.tueg import Tueg
from mibuilder.sources.local_copy import LocalCopy
from tests.replicas import tueg as replica
from tests.support.bursts import assert_burst, build_replica
from tests.support.loading import columns, rows
from tests.support.windows import symlink


@pytest.fixture
def root(tmp_path):
    return tmp_path / "v2.0.2"


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def places(path):
    source = Tueg(path=path)
    entries = source.listing((), LocalCopy.given(path, source.facts)).entries
    return sorted((entry.subject, entry.session, entry.run) for entry in entries)


def assert_second_minutes_have_the_burst(folder, count):
    built = columns(folder)
    assert sorted(built["onset"]) == [0] * count + [60] * count
    assert built["eeg"].shape[1:] == (19, 60 * 256)
    assert built["measured"].all()
    for eeg in built["eeg"][built["onset"] == 60]:
        assert_burst(eeg, list(built["channels"][0]).index(replica.CHANNEL), 256)


def test_every_montage_layout_and_rate_gives_the_burst_at_its_place(root):
    replica.write(root)
    replica.write(root, replica.name(session="s002_2015_12_30", montage="02_tcp_le"), rate=256)
    replica.write(root, replica.name("aaaaaaab", montage="03_tcp_ar_a", prefix="x_"), rate=400)
    replica.write(root, replica.name("aaaaaaac", montage="04_tcp_le_a"), rate=512)
    assert_second_minutes_have_the_burst(build_replica("tueg-baseline", root), 4)


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_an_invalid_date_and_a_missing_unit_do_no_harm(root, engine):
    replica.write(root, date=b"00.00.00", unit="")
    folder = build_replica("tueg-baseline", root, f"engine={engine}", "splits=none")
    assert_second_minutes_have_the_burst(folder, 1)
    assert rows(folder, "manifest", reason="assumed_unit")


def test_other_channels_and_broken_files_are_recorded_but_no_header_is(root):
    replica.write(root)
    broken = replica.write(root, replica.name(run="t001"))
    broken.write_bytes(broken.read_bytes()[:100_000])
    before = sorted(root.rglob("*"))
    folder = build_replica("tueg-baseline", root, "splits=none")

    left_out = {row["item"] for row in rows(folder, "manifest", level="channel", action="dropped")}
    assert left_out == {
        *(f"EEG {site}-REF" for site in replica.OTHERS),
        *replica.SLOW,
        "EEG FP1-F7",
    }
    assert rows(folder, "manifest", reason="truncated")[0]["recording"] == replica.name(run="t001")
    texts = [str(rows(folder, config)) for config in ("manifest", "trials")]
    texts += [(folder / name).read_text() for name in ("README.md", "build.json")]
    for private in ("Wilhelmina", "JAN-1957", "Age:", "MAR-2014", "17.03.14", "2014-03-17"):
        assert private not in "".join(texts)
    assert sorted(root.rglob("*")) == before


def test_names_that_recur_stay_apart(root):
    touch(
        root,
        replica.name(),
        replica.name(prefix="x_"),
        replica.name(session="s001_2016"),
        replica.name(session="s001_2016", montage="02_tcp_le"),
    )
    assert [place[1:] for place in places(root)] == [
        ("s001_2015", "t000"),
        ("s001_2015", "x_aaaaaaaa_s001_t000"),
        ("s001_2016", "01_tcp_ar_t000"),
        ("s001_2016", "02_tcp_le_t000"),
    ]


@pytest.mark.parametrize("depth", range(7))
def test_any_folder_above_a_file_gives_it_the_same_names(root, depth):
    touch(root, replica.name())
    assert places((root / replica.name()).parents[depth]) == [("aaaaaaaa", "s001_2015", "t000")]


OTHER_LAYOUTS = {
    "edf/03_tcp_ar_a/001/00000123/s001_2010_02_03/00000123_s001_t000.edf": (
        "00000123 s001_2010_02_03 t000"
    ),
    "edf/01_tcp_ar/004/00000456/s002_2006_04_12/00000456_s002.edf": (
        "00000456 s002_2006_04_12 00000456_s002"
    ),
    "edf/eval/abnormal/01_tcp_ar/007/00000789/s004_2013_08_15/00000789_s004_t001.edf": (
        "00000789 s004_2013_08_15 t001"
    ),
    "edf/train/normal/01_tcp_ar/aaaaaaab_s001_t000.edf": "aaaaaaab s001 t000",
    "edf/02_tcp_le/aaaaaaab_s002_t003.edf": "aaaaaaab s002 t003",
    "edf/train/aaaaaaac/aaaaaaac_00000001.edf": "aaaaaaac 00000001 aaaaaaac_00000001",
    "edf/eval/007/bckg_007_a_.edf": "007 a bckg_007_a_",
    "edf/eval/007/pled_007_a_2.edf": "007 a pled_007_a_2",
}


@pytest.mark.parametrize(
    ("file", "place"),
    [
        *OTHER_LAYOUTS.items(),
        ("edf/dev/aaaaaaad/s001_2002/02_tcp_le/aaaaaaad_s001_t000.edf", "aaaaaaad s001_2002 t000"),
        (
            "00_epilepsy/aaaaaaae/s003_2013/01_tcp_ar/aaaaaaae_s003_t000.edf",
            "aaaaaaae s003_2013 t000",
        ),
    ],
)
def test_release_1_and_the_subsets_name_the_patient_from_any_folder(root, file, place):
    touch(root, file, file.replace(".edf", ".csv"))
    assert places(root) == places((root / file).parent) == [tuple(place.split())]


def test_other_layouts_give_unlabelled_windows_with_unique_ids(root):
    for file in list(OTHER_LAYOUTS)[::3]:
        replica.write(root, file)
    folder = build_replica("tueg-baseline", root)
    assert_second_minutes_have_the_burst(folder, 3)
    assert len({row["id"] for row in rows(folder, "trials")}) == 6


def test_a_release_1_run_in_two_montages_stays_apart(root):
    file = next(iter(OTHER_LAYOUTS))
    touch(root, file, file.replace("03_tcp_ar_a", "01_tcp_ar"))
    assert [run for *_, run in places(root)] == ["01_tcp_ar_t000", "03_tcp_ar_a_t000"]


def test_other_layouts_beside_release_2_are_left_out_and_flagged(root):
    replica.write(root)
    touch(root / "subsets", *OTHER_LAYOUTS)
    folder = build_replica("tueg-baseline", root, "splits=none")
    assert len(rows(folder, "trials")) == 2
    assert rows(folder, "manifest", reason="other_layout")[0]["detail"].startswith("8 files")


def test_links_are_followed_but_not_in_a_circle(root, tmp_path):
    touch(tmp_path / "disk", replica.name())
    root.mkdir()
    symlink(root / "edf", tmp_path / "disk/edf")
    symlink(root / "edf/000/again", root / "edf/000")
    symlink(root / "edf/top", root)
    assert len(places(root)) == 1


def test_two_releases_side_by_side_are_refused(root):
    touch(root, replica.name())
    shutil.copytree(root, root.with_name("v2.0.1"))
    with pytest.raises(InputError, match=r"twice, as v2\.0\.1/.* and v2\.0\.2/"):
        build_replica("tueg", root.parent)


@pytest.mark.parametrize("data", [None, "."])
def test_without_a_copy_it_says_how_to_get_one(data):
    with pytest.raises(InputError, match=r"help@nedcdata\.org.*rsync .*tuh_eeg/v2\.0\.2/"):
        build_replica("tueg", data)


def test_a_dry_run_opens_no_recording(root, monkeypatch):
    touch(root, replica.name(), replica.name("aaaaaaab"), "DOCS/readme.txt")
    (root / replica.name()).write_bytes(b"0" * 1000)
    monkeypatch.setattr(EdfFile, "__init__", lambda *_: pytest.fail("a header was read"))
    estimate = mibuilder.build("tueg", data=root, dry_run=True)
    assert (estimate.subjects, len(estimate.files)) == (2, 2)
