import shutil
import struct
import sys
import zlib

import h5py
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mibuilder.core.errors import BrokenRecording
from tests.support.damaging import outcomes_under_caps, write_samples
from tests.support.native_files import read_through

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the caps")

HUGE = 2**31 - 1
EXTREMES = [b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\xff" * 4, bytes(4), b"9999", b"1e99", b"-"]
CHANGES = st.lists(
    st.tuples(st.integers(0, 2**16), st.sampled_from(EXTREMES) | st.binary(min_size=1, max_size=4)),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return write_samples(tmp_path_factory.mktemp("samples"))


def copy(path, folder):
    folder.mkdir(exist_ok=True)
    for file in path.parent.glob(f"{path.stem}.*"):
        shutil.copy(file, folder)
    return folder / path.name


def changed(data, changes):
    for at, new in changes:
        at %= len(data)
        data = data[:at] + new + data[at + len(new) :]
    return data


def put(at, new):
    return lambda data: changed(data, [(at, new)])


def swap(old, new):
    return lambda data: data.replace(old, new, 1)


def fif_tag(kind, field, value):
    """Change a tag's size (8), its pointer to the next (12) or its content (16)."""
    start = struct.pack(">iIi", kind, *{200: (3, 4), 201: (4, 4), 300: (4, 128)}[kind])
    return lambda data: changed(data, [(data.index(start) + field, value)])


def fif_skip(data):
    at = data.rindex(struct.pack(">iIi", 300, 4, 128))
    return data[:at] + struct.pack(">iIiii", 301, 3, 4, 0, HUGE) + data[at:]


def packed_zeros(data):
    packer = zlib.compressobj(1)
    parts = [struct.pack("<II", 14, 17 * 2**24), *[bytes(2**24)] * 17]
    packed = b"".join(map(packer.compress, parts)) + packer.flush()
    return data[:128] + struct.pack("<II", 15, len(packed)) + packed


def shape(*sizes):
    return struct.pack("<IIii", 5, 8, *sizes)


def double(value):
    return struct.pack("<d", value)


CLAIMS = [
    ("edf", put(252, b"9999"), "header of 9999 channels"),
    ("edf", put(236, b"99999999"), "promises 1e+08 s"),
    ("edf", put(236, b"1e300   "), "promises 1e+300 s"),
    ("edf", put(244, b"99999999"), "sampling rate"),
    ("edf", put(244, b"0.000001"), "sampling rate"),
    ("edf", put(256 + 216 * 3 + 16, b"1e30    "), "promises 4 s"),
    ("edf", put(256 + 104 * 3, b"-1e300  "), "a range that no amplifier has"),
    ("gdf 1", put(252, struct.pack("<I", HUGE)), "2,147,483,647 channels"),
    ("gdf 1", put(184, struct.pack("<q", 2**60)), "ends inside its header"),
    ("gdf 1", put(-16, struct.pack("<I", HUGE)), "2,147,483,647 events"),
    ("gdf 2", put(252, struct.pack("<H", 9000)), "header of 9000 channels"),
    ("gdf 2", put(236, struct.pack("<q", 2**60)), "promises"),
    ("gdf 2", put(256 + 216 * 2, struct.pack("<I", HUGE)), "sampling rate"),
    ("gdf 2", put(-19, b"\xff\xff\x01"), "table of 131,071 events"),
    ("vhdr", swap(b"Channels=2", b"Channels=2000000000"), "2,000,000,000 channels"),
    ("vhdr", swap(b"Channels=2", b"Channels=64"), "not Ch1 to Ch64"),
    ("vhdr", swap(b"Codepage", b"DataPoints=1e15\nCodepage"), "promises"),
    ("vhdr", swap(b"62500.0", b"1e-9"), "sampling rate"),
    ("set", swap(shape(2, 64), shape(HUGE, HUGE)), "claims more than it holds"),
    ("set", swap(shape(1, 2), shape(1, HUGE)), "claims more than it holds"),
    ("set", put(132, struct.pack("<I", HUGE)), "ends inside one of its variables"),
    ("set", packed_zeros, "100 times as many bytes"),
    ("set", swap(double(2), double(1e9)), "1,000,000,000 channels"),
    ("set", swap(double(16), double(1e12)), "sampling rate"),
    ("epoched set", swap(double(32), double(1e15)), "promises"),
    ("epoched set", swap(double(41), double(1e15)), "far from its epoch"),
    ("fif", fif_tag(200, 16, struct.pack(">i", HUGE)), "2,147,483,647 channels"),
    ("fif", fif_tag(201, 16, struct.pack(">f", 1e12)), "sampling rate"),
    ("fif", fif_tag(300, 8, struct.pack(">i", HUGE)), "shorter than its tags declare"),
    ("fif", fif_tag(300, 12, struct.pack(">i", 36)), "contradict"),
    ("fif", fif_skip, "skipped signal"),
    ("epoched fif", fif_tag(200, 8, struct.pack(">i", HUGE)), "shorter than its tags declare"),
]


def test_a_header_that_claims_too_much_is_refused_under_caps(samples, tmp_path):
    paths = []
    for i, (kind, change, _) in enumerate(CLAIMS):
        paths.append(path := copy(samples[kind], tmp_path / str(i)))
        path.write_bytes(change(path.read_bytes()))
    paths.append(sparse := copy(samples["set 7.3"], tmp_path / "sparse"))
    with h5py.File(sparse, "r+") as file:
        del file["EEG/data"]
        file["EEG"].create_dataset("data", (2**36, 2), "f4", chunks=True)
    causes = [*(cause for *_, cause in CLAIMS), "100 times as many bytes"]
    outcomes = outcomes_under_caps([*paths, *samples.values()])
    assert outcomes[len(paths) :] == ["read"] * len(samples)
    assert [(c, o) for c, o in zip(causes, outcomes, strict=False) if c not in o] == []


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [("edf", ".edf"), ("gdf 1", ".gdf"), ("gdf 2", ".gdf"), ("vhdr", ".vhdr"), ("vhdr", ".vmrk")],
)
@settings(max_examples=150)
@given(changes=CHANGES, kept=st.none() | st.integers(0, 1500))
def test_a_damaged_header_gives_a_recording_or_a_reason(samples, kind, suffix, changes, kept):
    path = copy(samples[kind], samples[kind].parent / "damaged")
    damaged = path.with_suffix(suffix)
    damaged.write_bytes(changed(damaged.read_bytes(), changes)[:kept])
    try:
        events = read_through(path)
    except BrokenRecording as fault:
        reason, detail = fault.args
    else:
        assert all(abs(event.onset) < float("inf") and event.duration >= 0 for event in events)
        return
    assert reason in ("empty", "truncated", "unreadable", "missing_file")
    assert str(path.parent) not in detail


def test_damage_that_reaches_a_library_s_parser_ends_under_caps(samples, tmp_path):
    paths = []

    @settings(max_examples=50)
    @given(CHANGES)
    def damage(changes):
        for kind in ("set", "epoched set", "fif", "epoched fif"):
            paths.append(path := copy(samples[kind], tmp_path / str(len(paths))))
            path.write_bytes(changed(path.read_bytes(), changes))

    damage()
    ends = {outcome.partition(":")[0] for outcome in outcomes_under_caps(paths)}
    assert {"read", "unreadable"} <= ends <= {"read", "unreadable", "truncated", "empty"}
