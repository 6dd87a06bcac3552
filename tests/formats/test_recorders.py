import struct
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

import mibuilder
from mibuilder.drafting.scan.files import look_through
from mibuilder.formats.readers import open_file
from tests.support.native_files import (
    CUES,
    NAMES,
    RATE,
    edit,
    fault,
    microvolts,
    overwrite,
    place,
    planted,
)


def write_neuroscan(width, claimed=0):
    step, signal = (0.1 if width == 2 else 0.001), planted()
    first = 900 + 75 * len(NAMES)
    header, data = bytearray(first), np.rint(signal.T / step).astype(f"<i{width}").tobytes()
    header[:11] = b"Version 3.0"
    struct.pack_into("<H4xH", header, 370, len(NAMES), RATE)
    struct.pack_into("<i18xi", header, 864, claimed, first + len(data))
    for i, name in enumerate(NAMES):
        struct.pack_into(
            "<10s9x2f32xf8xf", header, 900 + 75 * i, name.encode(), i, i % 2, 204.8, step
        )
    marks = [*CUES, (17, 0)]  # the last lies past the end
    table = b"".join(
        struct.pack("<H2xi", code, first + (onset * RATE + 1) * len(NAMES) * width)
        for onset, code in marks
    )
    place("a.cnt").write_bytes(header + data + struct.pack("<Bii", 1, len(table), 0) + table)
    return place("a.cnt")


def write_bci2000(state="StimulusCode"):
    text = (
        f"[ State Vector Definition ]\r\nRunning 1 0 0 0\r\n{state} 8 0 0 3\r\n"
        f"[ Parameter Definition ]\r\nSource int SamplingRate= {RATE}Hz // the rate\r\n"
        f"Source list ChannelNames= 4 {' '.join(NAMES)} // names\r\n"
        "Source floatlist SourceChOffset= 4 0 100 0 0 0 % % // offsets\r\n"
        "Source floatlist SourceChGain= 4 0.1 0.1muV 0.0001mV 0.05 1 % % // gains\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 4 StatevectorLen= 2 DataFormat= int16\r\n"
    states = np.ones(planted().shape[1], dtype=int)
    for onset, code in CUES:
        states[onset * RATE : (onset + 2) * RATE] += code << 3
    counts = np.rint(planted().T / [0.1, 0.1, 0.1, 0.05]) + np.array([0, 100, 0, 0])
    data = np.column_stack([counts, states]).astype("<i2").tobytes()
    header = first.format(len(first.format(0)) + len(text)) + text
    place("a.dat").write_bytes(header.encode() + data)
    return place("a.dat")


def assert_read(path):
    file = open_file(path, "fast")
    assert [(c.label, c.rate) for c in file.channels if c.typed_eeg] == [(n, RATE) for n in NAMES]
    np.testing.assert_allclose(microvolts(file, range(4)), planted(), atol=0.06)
    assert [(e.onset, int(e.code)) for e in file.annotations() if e.code != "0"] == CUES


def test_places_on_neuroscans_screen_are_no_electrode_positions():
    assert [c.position for c in open_file(write_neuroscan(2), "fast").channels] == [None] * 4


@pytest.mark.parametrize("claimed", [0, 16 * RATE])
@pytest.mark.parametrize("width", [2, 4])
def test_neuroscan_is_read_whether_or_not_it_counts_its_samples(width, claimed):
    assert_read(write_neuroscan(width, claimed))


@pytest.mark.parametrize("state", ["StimulusCode", "TargetCode"])
def test_bci2000_is_read_with_its_gains_names_and_cues(state):
    assert_read(write_bci2000(state))


def test_a_header_that_claims_more_than_its_file_holds_is_refused():
    assert fault(write_neuroscan(2, claimed=10**8)).startswith("truncated")
    overwrite(path := write_neuroscan(2), 886, struct.pack("<i", 10**9))
    assert fault(path).startswith("truncated")
    edit(path := write_bci2000(), b"HeaderLen=   ", b"HeaderLen=999")
    assert fault(path).startswith("truncated")


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.nedf", "defusedxml")])
def test_init_names_the_package_of_a_missing_reader(name, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    place(name).write_bytes(b"RIFF" + bytes(20_000))
    with pytest.raises(mibuilder.InputError, match=f"pip install {package}`"):
        mibuilder.init("recordings")


def test_init_tells_recordings_from_other_files_with_their_endings():
    write_bci2000()
    place("b.EEG").write_bytes(b"EEG-1100C V01.00")
    place("c.mff").mkdir()
    for other in ("d.dat", "d.eeg", "d.raw", "d.data"):
        place(other).write_bytes(b"other bytes")
    assert look_through(Path("recordings")).recordings == ["S1/a.dat", "S1/b.EEG", "S1/c.mff"]


def test_openvibes_stream_gets_the_way_to_export_it():
    place("a.ov").write_bytes(bytes(100))
    assert "GDF file writer" in fault(place("a.ov"))
    with pytest.raises(mibuilder.InputError, match="GDF file writer"):
        mibuilder.init("recordings")


@pytest.mark.parametrize("has_segments", [True, False])
def test_ants_pauses_are_joins(has_segments, monkeypatch):
    """Its reader is optional, so a Raw stands in for what that gives."""
    kind = type("RawANT", (mne.io.RawArray,), {})
    raw = kind(planted() * 1e-6, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    marks = [(2, "1")] + [(4, "impedance"), (10, "BAD_disconnection")] * (not has_segments)
    raw.set_annotations(mne.Annotations([at for at, _ in marks], 0, [code for _, code in marks]))
    monkeypatch.setattr(mne.io, "read_raw_ant", lambda *_, **__: raw)
    place("a.cnt").write_bytes(b"RIFF" + bytes(20_000))
    if has_segments:
        place("a.seg").write_text(f"NumberSegments= 3\n4.5e+004 0.8 {6 * RATE}\n4.6 0 {6 * RATE}\n")
    events = [(e.onset, e.code) for e in open_file(place("a.cnt"), "fast").annotations()]
    assert events == [(2, "1"), (4, "boundary"), (10, "boundary")]
    place("a.seg").write_text(f"NumberSegments= 2\n4.5e+004 0.8 {99 * RATE}\n")
    assert "do not fit" in fault(place("a.cnt"))
