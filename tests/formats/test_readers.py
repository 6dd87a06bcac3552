import gzip

import pytest

from tests.replicas.formats import write_any_gdf, write_set, write_vhdr
from tests.support.native_files import NAMES, RATE, fault, place, planted
from tests.support.recordings import write_edf
from tests.support.windows import symlink


@pytest.mark.parametrize(
    ("write", "name", "remedy"),
    [
        (write_any_gdf, "a.edf", "a GDF file, although its name ends in .edf"),
        (write_set, "a.fif", "Rename it to end in .set"),
        (write_vhdr, "a.bdf", "Rename it to end in .vhdr"),
        (lambda path, *_: write_edf(path), "a.gdf", "Rename it to end in .edf"),
    ],
)
def test_another_format_s_content_is_named(write, name, remedy):
    assert remedy in fault(write(place(name), planted(), RATE, NAMES))


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (b"version https://git-lfs.example/spec/v1\n", "git lfs pull"),
        (b"../../.git/annex/objects/Xy/file.edf", "datalad get"),
        (b"\n<!DOCTYPE html>", "a web page"),
        (gzip.compress(b"0", mtime=0), "gzip"),
        (b"SR_RESEARCH_1000FILE", "eye tracker"),
    ],
)
def test_what_is_no_recording_is_named(content, remedy):
    place("a.edf").write_bytes(content)
    assert remedy in fault(place("a.edf"))


@pytest.mark.parametrize("suffix", [".eeg", ".vmrk"])
def test_a_companion_points_to_its_header(suffix):
    path = write_vhdr(place("a.vhdr"), planted(), RATE, NAMES)
    assert ".vhdr file" in fault(path.with_suffix(suffix))


def test_a_link_that_leads_nowhere_is_a_missing_file():
    symlink(place("a.edf"), "gone")
    assert fault(place("a.edf")).startswith("missing_file")
