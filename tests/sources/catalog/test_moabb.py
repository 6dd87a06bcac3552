"""Simulated replicas of three classes, read by MOABB's own loaders."""

import json
import logging
import os
import shutil
import ssl
import sys
import zipfile
from contextlib import nullcontext
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.io import savemat

import mibuilder
from mibuilder.core.errors import BuildError, InputError
from mibuilder.sources.catalog.moabb import _cues
from mibuilder.sources.moabb.classes import facts_of
from mibuilder.sources.moabb.sandbox import (
    Connection,
    WantsDownload,
    contained,
    keep_new_files,
    new_files,
    real_file,
)
from tests.support.amplifier import as_recorded
from tests.support.bursts import BURST, UNALIGNED, assert_bursts, build_replica
from tests.support.loading import rows
from tests.support.server import serving
from tests.support.windows import without_links

CHANNELS = {"left_hand": "C4", "right_hand": "C3", "passive": "Cz"}
DREYER = "MNE-dreyer2023-data"
KAYA = "MNE-kaya2018-data/CLA-SubjectA-160108-3St-LRHand.mat"
TRIANA = {
    "imagery_sit_to_stand": "Cz",
    "idle_sitting": "C3",
    "imagery_stand_to_sit": "FC1",
    "idle_standing": "C4",
}
CLEAN_MI = ("cleaning=clean-mi@1", *UNALIGNED, "cleaning.reject_amplitude=none")
KAYA_COUNTS = dict.fromkeys(CHANNELS, 1)


def recipe(dataset, **options):
    source = json.dumps({"name": "moabb", "dataset": dataset, **options})
    Path("r.yaml").write_text(
        f"name: r\nversion: 0.1.0\nsource: {source}\nsplits: none\n"
        "cleaning: [trials: {start: 0, duration: 3}]\n"
    )
    return "r.yaml"


def write_dreyer(root):
    from mne_bids import BIDSPath, write_raw_bids

    for seed, task in enumerate(("R1acquisition", "R2acquisition")):
        signal = np.random.default_rng(seed).normal(0, 3, (4, 512 * 16))
        BURST.plant(signal[2], 512, 2)
        BURST.plant(signal[0], 512, 9)
        info = mne.create_info(["C3", "Cz", "C4", "EOG1"], 512, "eeg")
        raw = mne.io.RawArray(as_recorded(signal, 512, 50, seed) * 1e-6, info)
        raw.set_annotations(mne.Annotations([1, 2, 9], 0, ["768", "769", "770"]))
        path = BIDSPath(subject="01", task=task, datatype="eeg", root=root / DREYER)
        codes = {code: int(code) for code in ("768", "769", "770")}
        write_raw_bids(raw, path, event_id=codes, format="EDF", allow_preload=True)
    with zipfile.ZipFile(root / DREYER / "sub-01.zip", "w") as archive:
        for file in (root / DREYER / "sub-01").rglob("*.*"):
            archive.write(file, file.relative_to(root / DREYER))
    (root / DREYER / "dreyer2023_manifest.tsv").write_text(
        "filename\turl\n"
        + "".join(f"sub-{n:02d}.zip\thttps://osf.io/download/s{n}/\n" for n in range(1, 88))
    )
    return root


def write_kaya(root):
    signal, marker = np.random.default_rng(0).normal(0, 3, (22, 4000)), np.zeros(4000)
    for code, (column, cue) in enumerate([(5, 2), (4, 7), (19, 12)], start=1):
        BURST.plant(signal[column], 200, cue)
        marker[cue * 200 : cue * 200 + 200] = code
    (root / KAYA).parent.mkdir(parents=True)
    savemat(
        root / KAYA,
        {"o": {"data": as_recorded(signal, 200, 50).T, "marker": marker, "sampFreq": 200}},
    )
    return root


def write_triana(root):
    """Return the files of subject 1, by their paths at the host."""
    folder = root / "MNE-trianaguzman2024-data/sub-001/eeg"
    folder.mkdir(parents=True)
    stem = f"{folder}/sub-001_task-sitstand"
    names = "F3 Fz F4 FC5 FC1 FC2 FC6 C3 Cz C4 CP5 CP1 CP2 CP6 P3 Pz P4".split(" ")
    signal, events = np.random.default_rng(0).normal(0, 3, (17, 250 * 40)), ""
    for code, channel in enumerate(TRIANA.values(), start=1):
        BURST.plant(signal[names.index(channel)], 250, onset := 8 * code - 2.996)
        events += f"{onset:.3f}\t0\t{round(onset * 250)}\t{code}\n".replace(".", ",")
    raw = mne.io.RawArray(as_recorded(signal, 250, 60) * 1e-6, mne.create_info(names, 250, "eeg"))
    raw.export(f"{stem}_eeg.set")
    Path(f"{stem}_events.tsv").write_text("onset\tduration\tsample\tvalue\n" + events)
    Path(f"{stem}_eeg.json").write_text('{"PowerLineFrequency": 60}')
    channels = "".join(f"{name}\tEEG\tuV\n" for name in names)
    Path(f"{stem}_channels.tsv").write_text("name\ttype\tunits\n" + channels)
    return {
        f"openneuro.org/ds005342/sub-001/eeg/{path.name}": path.read_bytes()
        for path in folder.iterdir()
    }


def state(root):
    return {path: path.stat().st_mtime_ns for path in [root, *root.rglob("*")]}


@pytest.fixture(scope="module")
def dreyer(tmp_path_factory):
    return write_dreyer(tmp_path_factory.mktemp("dreyer"))


@pytest.fixture(params=["symbolic links", "hard links", "copies"])
def links(request):
    """Windows allows symbolic links only in Developer Mode, and hard links within one drive."""
    with nullcontext() if "symbolic" in request.param else without_links(request.param == "copies"):
        yield


@pytest.mark.parametrize(
    ("inside", "links"), [("", "symbolic links"), (DREYER, "hard links")], indirect=["links"]
)
def test_dreyer_builds_and_says_that_it_is_not_reviewed(dreyer, inside, links):
    before = state(dreyer)
    summary = mibuilder.build(recipe("Dreyer2023"), "out", data=dreyer / inside, workers=1)
    found = assert_bursts(summary.path, CHANNELS, {"left_hand": 2, "right_hand": 2})
    assert set(found["subject"]) == {"dreyer2023-01"}
    assert found["onset"].tolist() == [2, 9, 2, 9]
    assert found["recording"][2].endswith("sub-01_task-R2acquisition_eeg.edf")
    assert len(rows(summary.path, "manifest", reason="not_reviewed", action="flagged")) == 1
    assert "reviewed" in str(summary)
    assert "has not reviewed" in (summary.path / "README.md").read_text()
    inputs = json.loads((summary.path / "build.json").read_text())["inputs"]["dreyer2023"]
    assert sum(name.endswith(("_eeg.edf", "_events.tsv")) for name in inputs) == 4
    assert state(dreyer) == before


def test_dreyer_and_kaya_go_through_the_imagery_cleaning(dreyer, tmp_path):
    changes = (*CLEAN_MI, "cleaning.mend_channels=none")
    folder = build_replica(recipe("Dreyer2023"), dreyer, *changes, "cleaning.channels=none")
    assert_bursts(folder, CHANNELS, {"left_hand": 2, "right_hand": 2})
    folder = build_replica(recipe("Kaya2018"), write_kaya(tmp_path), *changes, out="kaya")
    assert_bursts(folder, CHANNELS, KAYA_COUNTS)
    mibuilder.verify(folder)


@pytest.mark.parametrize("lacking", ["eeg.set", "events.tsv"])
def test_a_404_that_the_loader_skips_fails_the_build_and_the_next_succeeds(tmp_path, lacking):
    files = write_triana(tmp_path)
    with serving({name: data for name, data in files.items() if lacking not in name}) as server:
        file = recipe("TrianaGuzman2024", mirror=server.url, subjects=1)
        with pytest.raises(BuildError, match=f"Cannot download .*{lacking} answered .* 404"):
            build_replica(file, None)
        server.files = files
        folder = build_replica(file, None, *CLEAN_MI, "cleaning.mend_channels=none")
    found = assert_bursts(folder, TRIANA, dict.fromkeys(TRIANA, 1))
    assert found["onset"] == pytest.approx([5.004, 13.004, 21.004, 29.004])
    mibuilder.verify(folder)


@pytest.mark.parametrize(
    ("dataset", "package"), [("Tavakolan2017", "BCI2kReader"), ("Wu2020", "curryreader")]
)
def test_a_missing_reader_is_named_before_any_download(dataset, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with serving({}) as server, pytest.raises(InputError, match=f"`pip install {package}`"):
        build_replica(recipe(dataset, mirror=server.url, subjects=1), None)
    assert not server.requests


def test_a_reader_that_mne_lacks_is_no_fault_of_the_file(tmp_path, monkeypatch):
    def load(*_):
        mne.utils._soft_import("absent_reader", "reading")

    monkeypatch.setattr("moabb.datasets.Kaya2018._get_single_subject_data", load)
    with pytest.raises(InputError, match=r"Install it with `pip install absent.reader`"):
        build_replica(recipe("Kaya2018"), write_kaya(tmp_path))


def test_a_file_that_the_loader_skips_is_recorded(tmp_path, monkeypatch):
    from moabb.datasets import kaya2018

    load = kaya2018.Kaya2018._get_single_subject_data

    def skipping(*arguments):
        logging.getLogger(kaya2018.__name__).warning("Failed to load %s: %s", "b.mat", "cut")
        return load(*arguments)

    monkeypatch.setattr(kaya2018.Kaya2018, "_get_single_subject_data", skipping)
    folder = build_replica(recipe("Kaya2018"), write_kaya(tmp_path))
    dropped = rows(folder, "manifest", level="recording", reason="unreadable")
    assert [row["recording"] for row in dropped] == ["b.mat"]
    assert_bursts(folder, CHANNELS, KAYA_COUNTS)


def test_a_missing_subject_names_its_file(dreyer):
    with pytest.raises(InputError, match=rf"{DREYER}/sub-02\.zip is missing"):
        build_replica(recipe("Dreyer2023"), dreyer, subjects=2)


def test_a_copy_that_is_not_unpacked_is_left_so(dreyer, tmp_path):
    copy = shutil.copytree(dreyer, tmp_path / "copy", ignore=shutil.ignore_patterns("sub-01"))
    before = state(copy)
    with pytest.raises(InputError, match=r"sub-01/eeg/.* is missing"):
        build_replica(recipe("Dreyer2023"), copy, subjects=1)
    assert state(copy) == before


def test_the_users_settings_are_not_written(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for key in ("HOME", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(key, str(home))
    monkeypatch.delenv("MNE_DATA")
    folder = build_replica(recipe("Kaya2018"), write_kaya(tmp_path / "data"))
    assert "MNE_DATA" not in os.environ
    assert not list(home.iterdir())
    assert_bursts(folder, CHANNELS, KAYA_COUNTS)


def test_a_truncated_file_is_dropped(tmp_path):
    os.truncate(write_kaya(tmp_path) / KAYA, 5000)
    with pytest.raises(InputError, match="unreadable"):
        build_replica(recipe("Kaya2018"), tmp_path)


@pytest.mark.parametrize("by_stim", [False, True])
def test_the_interval_start_is_added_once_as_in_moabbs_epochs(by_stim):
    from moabb.datasets import Yang2025

    dataset, signal = Yang2025(), np.zeros((2, 2000))
    signal[1, 300] = dataset.event_id["right_hand"]
    info = mne.create_info(["C3", "STI"], 100, ["eeg", "stim" if by_stim else "misc"])
    raw = mne.io.RawArray(signal, info, first_samp=700)
    raw.set_annotations(None if by_stim else mne.Annotations([3], 0, ["right_hand"]))
    [cue] = _cues(raw, dataset)
    [theirs] = dataset._create_process_pipeline().transform(raw).annotations
    assert (cue.onset, cue.label, cue.task_seconds) == (4.5, "right_hand", 4)
    assert cue.onset == theirs["onset"] - raw.first_time


def test_downloads_go_to_our_cache_once(dreyer):
    route = "v1/resources/8tdk5/providers/osfstorage/s1"
    files = {
        "download/p5av2/": (dreyer / DREYER / "dreyer2023_manifest.tsv").read_bytes(),
        route: (dreyer / DREYER / "sub-01.zip").read_bytes(),
    }
    with serving(files) as server:
        file = recipe("Dreyer2023", mirror=server.url, subjects=1)
        assert mibuilder.build(file, dry_run=True).downloads
        assert not server.requests
        build_replica(file, None)
        folder = build_replica(file, None, out="again")
    assert [name for name, _ in server.requests] == list(files)
    assert_bursts(folder, CHANNELS, {"left_hand": 2, "right_hand": 2})
    assert not list(Path(os.environ["MNE_DATA"]).iterdir())


def test_mne_data_is_reused_by_two_workers(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(write_dreyer(write_kaya(tmp_path / "mne"))))
    with serving({}) as server:
        sources = [
            {"name": "moabb", "dataset": name, "mirror": server.url}
            for name in ("Kaya2018", "Dreyer2023A")
        ]
        Path("pool.yaml").write_text(
            f"name: p\nversion: 0.1.0\nsources: {json.dumps(sources)}\nsplits: none\ncleaning: "
            "[resample: {rate: 200}, trials: {duration: 3}, channels: {template: [C3, Cz, C4]}]"
        )
        folder = mibuilder.build("pool.yaml", "out", subjects=1, workers=2).path
    assert not server.requests
    found = assert_bursts(folder, CHANNELS, {"left_hand": 3, "right_hand": 3, "passive": 1})
    assert set(found["subject"]) == {"kaya2018-01", "dreyer2023-01"}


@pytest.mark.parametrize("fault", [503, "drop", "html"])
def test_a_network_fault_fails_the_build_and_the_next_succeeds(fault, tmp_path):
    files = {"files/9636466": (write_kaya(tmp_path) / KAYA).read_bytes()}
    with serving(files, faults=[fault]) as server:
        file = recipe("Kaya2018", mirror=server.url, subjects=1)
        with pytest.raises(BuildError, match="Cannot download Kaya2018 subject 01"):
            build_replica(file, None)
        assert_bursts(build_replica(file, None), CHANNELS, KAYA_COUNTS)


def test_tls_is_verified_unless_the_recipe_opts_out(tmp_path):
    import trustme

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    files = {"files/9636466": (write_kaya(tmp_path) / KAYA).read_bytes()}
    with serving(files, tls=context) as server:
        file = recipe("Kaya2018", mirror=server.url, subjects=1)
        with pytest.raises(BuildError, match="verify_tls: false"):
            build_replica(file, None)
        assert_bursts(build_replica(file, None, "source.verify_tls=false"), CHANNELS, KAYA_COUNTS)


def test_a_loader_that_overwrites_a_file_changes_only_its_own_view(tmp_path, links):
    before = (write_kaya(tmp_path) / KAYA).read_bytes()
    with contained([tmp_path], "kaya") as view:
        (view / KAYA).write_bytes(b"new")
        assert (view / KAYA).read_bytes() == b"new"
    assert (tmp_path / KAYA).read_bytes() == before


def test_a_file_that_a_loader_renames_is_no_download_and_one_that_it_changes_is(tmp_path, links):
    real = write_kaya(tmp_path) / KAYA
    before = real.read_bytes()
    with contained([tmp_path], "kaya") as view:
        renamed = (view / KAYA).rename(view / "renamed.mat")
        assert (real_file(renamed), new_files(view)) == (real, [])
        with renamed.open("ab") as file:
            file.write(b"more")
        assert (renamed.read_bytes(), new_files(view)) == (before + b"more", [renamed])
    with contained([tmp_path], "kaya") as view:
        sys.audit("_winapi.CopyFile2", "new.mat", str(view / KAYA), 0)
        assert not (view / KAYA).exists()
    assert real.read_bytes() == before


def test_an_archive_unpacks_over_files_that_the_copy_has(tmp_path, links):
    from moabb.datasets.utils import safe_extract_zip

    before = (write_kaya(tmp_path) / KAYA).read_bytes()
    with contained([tmp_path], "kaya") as view, zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr(KAYA, "new")
        safe_extract_zip(archive, view)
        assert (view / KAYA).read_text() == "new"
    assert (tmp_path / KAYA).read_bytes() == before


def test_no_library_reaches_a_server_without_leave(tmp_path):
    from urllib.request import urlopen

    import requests

    with serving({"a": b"a"}) as server:
        for get in (requests.get, urlopen):
            with contained(), pytest.raises(WantsDownload):
                get(f"{server.url}/a")
        assert not server.requests
        with contained([tmp_path], network=Connection(True, None)):
            assert requests.get(f"{server.url}/a").content == b"a"


def test_a_hosts_index_is_remembered_for_calls_without_network(tmp_path):
    import requests

    with serving({"index": b"[1]"}) as server:
        with contained([tmp_path], network=Connection(True, None)) as view:
            requests.get(f"{server.url}/index")
            keep_new_files(view, tmp_path)
        with contained([tmp_path]):
            assert requests.get(f"{server.url}/index").json() == [1]
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Dryer2023", "Did you mean 'Dreyer2023'"),
        ("utils", "MOABB does not have"),
        ("FakeDataset", "MOABB does not have"),
        ("BNCI2014_009", "paradigm is p300"),
        ("BNCI2015_004", "name: bnci2015-004"),
    ],
)
def test_other_names_are_refused(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build_replica(recipe(name), tmp_path)


def test_names_and_licences_are_mapped_only_where_clear():
    assert facts_of("Chang2025").labels == ("left_hand", "right_hand", "hands")
    assert facts_of("Zuo2025").labels == ("left_leg", "right_leg")


def test_mains_takes_the_place_of_moabbs_frequency(dreyer):
    changes = ("source.mains=60", "cleaning.notch={}")
    folder = build_replica(recipe("Dreyer2023"), dreyer, *changes)
    assert facts_of("Dreyer2023").mains == 50
    assert rows(folder, "manifest", reason="stored_hum")  # the replica hums at 50 Hz
    folder = build_replica(recipe("Dreyer2023"), dreyer, changes[1], out="own")
    assert not rows(folder, "manifest", reason="stored_hum")
