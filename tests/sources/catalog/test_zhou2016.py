import hashlib
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from urllib.parse import urlsplit

import pytest

from mibuilder.core.errors import BuildError, InputError
from mibuilder.sources.catalog.zhou2016 import Zhou2016
from mibuilder.sources.download import transfer
from mibuilder.sources.local_copy import LocalCopy
from tests.replicas import zhou2016 as replica
from tests.support.bursts import UNALIGNED, assert_bursts, build_replica
from tests.support.loading import rows
from tests.support.server import serving
from tests.support.windows import as_on_windows
from tests.support.zips import contents, zipped

ARCHIVE = "api/records/16534752/files/sub-2.zip/content"


@pytest.fixture
def host(tmp_path):
    """A loopback Zenodo that holds subject 2."""
    from moabb.datasets.Zhou2016 import ZENODO_URL

    replica.write(tmp_path / "host", subject=2)
    body = zipped(contents(tmp_path / "host" / replica.FOLDER, "sub-2/**/*"))
    with serving({ARCHIVE: body}) as server:
        checksum = f"md5:{hashlib.md5(body).hexdigest()}"
        link = {"self": f"{server.url}/{ARCHIVE}"}
        index = {"files": [{"key": "sub-2.zip", "checksum": checksum, "links": link}]}
        server.index = urlsplit(ZENODO_URL).path[1:]
        server.files[server.index] = json.dumps(index).encode()
        yield server


def build_from(host):
    return build_replica("zhou2016", None, *UNALIGNED, f"source.mirror={host.url}", subjects=2)


def test_bursts_are_found_and_nothing_is_written_or_locked_in_the_copy(tmp_path):
    replica.write(data := tmp_path / "data")
    before = {path: path.stat().st_mtime_ns for path in data.rglob("*")}
    out = build_replica("zhou2016", data, *UNALIGNED)
    found = assert_bursts(out, replica.CHANNELS, replica.COUNTS)
    assert found["onset"] == pytest.approx(replica.CUES * 6)
    assert list(found["session"][::3]) == list("001122")
    assert list(found["run"][::3]) == list("010101")
    assert set(found["task_seconds"]) == {5}
    # A lock file that came and went would have changed its folder's time.
    assert {path: path.stat().st_mtime_ns for path in data.rglob("*")} == before


def test_marked_channels_a_short_file_and_an_absent_run_reach_the_manifest(tmp_path):
    first, second, *_ = replica.write(tmp_path / "data", bad=["O1"])
    first.write_bytes(first.read_bytes()[:-20_000])
    second.unlink()
    out = build_replica("zhou2016", tmp_path / "data", *UNALIGNED)
    (dropped,) = rows(out, "manifest", level="recording", action="dropped")
    assert dropped["reason"] == "truncated"
    assert dropped["recording"].endswith(first.name)
    assert {row["item"] for row in rows(out, "manifest", reason="marked_bad")} == {"O1"}
    (flag,) = rows(out, "manifest", reason="unexpected_runs")
    assert flag["detail"] == "found 5 runs, expected 6"


def test_an_edf_and_its_events_are_enough(tmp_path):
    replica.write(data := tmp_path / "data")
    for sidecar in [*data.rglob("*.json"), *data.rglob("*_channels.tsv")]:
        sidecar.unlink()
    assert_bursts(build_replica("zhou2016", data, *UNALIGNED), replica.CHANNELS, replica.COUNTS)


def test_missing_files_are_named(tmp_path):
    replica.write(tmp_path)
    with pytest.raises(InputError, match=r"sub-3.ses-\*.eeg.\*_eeg.edf is missing"):
        build_replica("zhou2016", tmp_path, subjects=3)
    min(tmp_path.rglob("*_events.tsv")).unlink()
    with pytest.raises(InputError, match=r"ses-0_task-imagery_run-0_events\.tsv is missing"):
        build_replica("zhou2016", tmp_path)


def test_the_index_and_the_subjects_archive_are_fetched_once(host):
    # Until the archive is there, its files' names have a *, which Windows forbids.
    with as_on_windows() if sys.platform == "linux" else nullcontext():
        build_from(host)
    assert_bursts(build_from(host), replica.CHANNELS, replica.COUNTS)
    assert [name for name, _ in host.requests] == [host.index, ARCHIVE]


def test_builds_that_do_not_yet_know_the_names_fetch_the_archive_once(host, tmp_path):
    source = Zhou2016(mirror=host.url)
    copy = LocalCopy.cached(tmp_path / "downloads", source.name, source.facts)
    entry = next(e for e in source.listing([], copy).entries if e.subject == "2")
    files = list(entry.files)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: source.fetch(source.parcel(files[0]), files, copy), range(3)))
    assert [name for name, _ in host.requests] == [host.index, ARCHIVE]


def test_an_archive_without_the_published_md5_is_refused(host, monkeypatch):
    monkeypatch.setattr(transfer, "FIRST_PAUSE", 0)
    host.files[ARCHIVE] = zipped({"sub-2/other": b"other"})
    with pytest.raises(BuildError, match="published MD5"):
        build_from(host)


def test_a_damaged_index_is_not_kept(host):
    sound, host.files[host.index] = host.files[host.index], b'{"status": "busy"}'
    with pytest.raises(BuildError, match="did not answer with a list of files"):
        build_from(host)
    host.files[host.index] = sound
    assert_bursts(build_from(host), replica.CHANNELS, replica.COUNTS)


def test_a_half_unpacked_subject_is_completed_from_the_users_archive(host, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(theirs := tmp_path / "host"))
    (theirs / replica.FOLDER / "sub-2.zip").write_bytes(host.files[ARCHIVE])
    for path in theirs.rglob("*_ses-2_*"):
        path.unlink()
    before = contents(theirs)
    assert_bursts(build_from(host), replica.CHANNELS, replica.COUNTS)
    assert host.requests == []
    assert contents(theirs) == before


def test_events_outside_the_signal_or_without_a_time_are_accounted_for(tmp_path):
    replica.write(data := tmp_path / "data")
    table = min(data.rglob("*_events.tsv"))
    # A second value for one class also makes MNE-BIDS rename that class's events.
    table.write_text(table.read_text() + "900\t5\tfeet\t9\nn/a\t5\tleft_hand\t1\n")
    out = build_replica("zhou2016", data, *UNALIGNED)
    assert_bursts(out, replica.CHANNELS, replica.COUNTS)
    (row,) = rows(out, "trials", status="dropped")
    assert (row["onset"], row["label_name"], row["reason"]) == (900, "feet", "incomplete")
    assert [row["score"] for row in rows(out, "manifest", reason="untimed_events")] == [1]
