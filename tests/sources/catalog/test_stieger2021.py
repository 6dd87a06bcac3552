import hashlib
import json
from urllib.parse import urlsplit

import numpy as np
import pytest

from mibuilder.core.errors import InputError
from tests.replicas import stieger2021 as replica
from tests.support.bursts import UNALIGNED, assert_bursts, build_replica
from tests.support.loading import columns, rows
from tests.support.server import serving


def build(data, *changes, **options):
    return build_replica("stieger2021", data, *UNALIGNED, *changes, **options)


def reasons(folder, **equal):
    return [row["reason"] for row in rows(folder, "manifest", **equal)]


INDEX = "v2/articles/13123148/files?page=1&page_size=1000"


def test_short_and_flagged_trials_are_built_too(tmp_path):
    replica.write(tmp_path)
    out = build(tmp_path)
    found = assert_bursts(out, replica.CHANNELS, replica.COUNTS)
    np.testing.assert_allclose(found["onset"], [2, 10.2, 16.68, 23.68])
    np.testing.assert_allclose(found["task_seconds"], [5.2, 3.48, 4, 8.04], rtol=1e-6)
    flagged = rows(out, "manifest", reason="marked_artifact")
    assert [row["id"] for row in flagged] == [found["id"][2]]
    assert "unexpected_channels" not in reasons(out)


def test_a_trial_that_would_reach_into_the_next_is_dropped(tmp_path):
    replica.write(tmp_path, trials=[replica.Trial("rest", 0.96), *replica.TRIALS])
    out = build(tmp_path)
    assert_bursts(out, replica.CHANNELS, replica.COUNTS)
    (dropped,) = rows(out, "manifest", level="trial", action="dropped")
    assert (dropped["id"], dropped["step"]) == ("stieger2021-1/1/0/t2000", "trials")


def test_a_step_at_a_join_leaves_no_trace(tmp_path):
    signals = []
    for step in (0, 5000):
        replica.write(tmp_path, step=step)
        signals.append(columns(build(tmp_path, "cleaning.trials.start=-2", out=f"o{step}"))["eeg"])
    assert len(signals[1]) == 4
    np.testing.assert_allclose(signals[1], signals[0], atol=0.5)


@pytest.mark.parametrize(
    ("noisy", "names"), [(8.0, {"F3"}), (8, {"F3"}), ([10.0, 58.0, 59.0], {"Fz", "O1"})]
)
def test_noisy_channels_are_marked_bad(tmp_path, noisy, names):
    replica.write(tmp_path, noisy=noisy)
    marks = rows(build(tmp_path), "manifest", reason="marked_bad", action="flagged")
    assert {row["item"] for row in marks} == names


def test_a_file_is_loaded_once(tmp_path, monkeypatch):
    from moabb.datasets import stieger2021
    from scipy.io import loadmat

    loads = []
    monkeypatch.setattr(stieger2021, "loadmat", lambda **given: loads.append(1) or loadmat(**given))
    replica.write(tmp_path)
    build(tmp_path)
    assert len(loads) == 1


def test_a_local_copy_builds_its_sessions_and_flags_their_count(tmp_path):
    for session in (2, 10):
        replica.write(tmp_path, session=session)
    out = build(tmp_path)
    assert columns(out)["session"].tolist() == ["2"] * 4 + ["10"] * 4
    (flag,) = rows(out, "manifest", reason="unexpected_sessions")
    assert flag["subject"] == "stieger2021-1"
    assert "2, 10" in flag["detail"]


def test_a_whole_subject_in_mnes_folder_is_not_flagged_and_needs_no_host(tmp_path, monkeypatch):
    for session in range(1, 8):
        replica.write(tmp_path / "mne", session=session, trials=replica.TRIALS[1:3])
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "mne"))
    with serving({}) as server:
        out = build(None, f"source.mirror={server.url}", subjects="1")
    assert server.requests == []
    assert len(set(columns(out)["session"])) == 7
    assert "unexpected_sessions" not in reasons(out)


def test_a_truncated_file_is_dropped(tmp_path):
    replica.write(tmp_path)
    path = replica.write(tmp_path, session=2)
    path.write_bytes(path.read_bytes()[:-100_000])
    assert reasons(build(tmp_path), level="recording", action="dropped") == ["unreadable"]


def test_a_missing_subject_names_a_path(tmp_path):
    replica.write(tmp_path)
    with pytest.raises(InputError, match=r"Stieger2021-data.S3_Session_1\.mat is missing"):
        build(tmp_path, subjects="3")


def test_the_hosts_list_says_what_to_fetch_and_its_hash_is_checked(tmp_path):
    from moabb.datasets.stieger2021 import BASE_URL

    content = replica.write(tmp_path / "host", 5).read_bytes()
    index = [
        {"name": "S5_Session_1.mat", "id": 77, "supplied_md5": hashlib.md5(content).hexdigest()},
        {"name": "S6_Session_1.mat", "id": 78, "supplied_md5": "0" * 32},
    ]
    address = urlsplit(BASE_URL).path.lstrip("/") + "77"
    files = {INDEX: json.dumps(index).encode(), address: content}
    with serving(files, faults=[None, "wrong"]) as server:
        out = build(None, f"source.mirror={server.url}", subjects="5")
    assert [name for name, _ in server.requests] == [INDEX, address, address]
    assert_bursts(out, replica.CHANNELS, replica.COUNTS)
