"""EDF and BDF files as recorders really write them."""

import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibuilder import InputError
from mibuilder.formats.readers import open_file
from tests.support.native_files import (
    CUES,
    NAMES,
    RATE,
    assert_planted,
    build,
    edit,
    fault,
    microvolts,
    overwrite,
    place,
    planted,
)
from tests.support.recordings import noise

FULL = (-(2**23), 2**23 - 1)
PHYSICAL_MINIMA = 256 + 104 * (len(NAMES) + 1)


def eeg(kind=edfio.EdfSignal):
    return [
        kind(values, RATE, label=name, physical_dimension="uV", physical_range=(-100, 100))
        for name, values in zip(NAMES, planted(), strict=True)
    ]


def write(name="a.edf", **options):
    marks = [edfio.EdfAnnotation(onset, 2.5, str(code)) for onset, code in CUES]
    edfio.Edf(eeg(), annotations=marks, **options).write(place(name))
    return place(name)


def pulses():
    line = np.zeros(16 * RATE)
    for onset, code in CUES:
        line[onset * RATE :][:5] = code
    return line


def write_biosemi(status, name="a.bdf"):
    line = edfio.BdfSignal(status, RATE, label="Status", physical_range=FULL)
    edfio.Bdf([*eeg(edfio.BdfSignal), line]).write(place(name))
    return place(name)


@given(
    bdf=st.booleans(),
    rates=st.lists(st.integers(8, 64), min_size=1, max_size=3),
    microsecond=st.integers(0, 999_999),
    marks=st.lists(
        st.tuples(st.integers(0, 2999), st.text("aZ9 üß左+-", min_size=1).filter(str.strip)),
        max_size=4,
    ),
)
def test_whatever_edfio_writes_is_read_back(tmp_path_factory, bdf, rates, microsecond, marks):
    whole, kind = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals = [kind(noise(1, 3, rate)[0], rate, physical_dimension="uV") for rate in rates]
    notes = [edfio.EdfAnnotation(ms / 1000, None, text) for ms, text in marks]
    path = tmp_path_factory.getbasetemp() / "any.edf"
    whole(signals, annotations=notes, starttime=datetime.time(1, 2, 3, microsecond)).write(path)
    file = open_file(path, "fast")
    assert [channel.rate for channel in file.channels] == rates
    for i, signal in enumerate(signals):
        np.testing.assert_allclose(microvolts(file, [i])[0], signal.data, atol=1e-4)
    found = sorted((round(event.onset * 1000, 2), event.code) for event in file.annotations())
    assert found == sorted((ms, text.strip()) for ms, text in marks)


def test_a_start_within_a_second_shifts_no_cue():
    write("a.EDF", starttime=datetime.time(9, 0, 0, 394_000))
    assert_planted(build(".edf"))


@pytest.mark.parametrize(
    ("at", "text"),
    [(236, b" " * 8), (236, b"\0" * 8), (236, b"16\0junk!"), (244, b"\0\0 1,000"), (184, b"0   ")],
)
def test_odd_numbers_in_the_header_change_nothing(at, text):
    overwrite(path := write(), at, text)
    np.testing.assert_allclose(microvolts(open_file(path, "fast")), planted(), atol=0.01)


def test_a_header_with_padding_is_skipped():
    data = (path := write()).read_bytes()
    path.write_bytes(data[:184] + b"2048    " + data[192:1536] + bytes(512) + data[1536:])
    np.testing.assert_allclose(microvolts(open_file(path, "fast")), planted(), atol=0.01)


def test_records_of_another_size_than_the_header_says_are_refused():
    edit(path := write(), b"200     ", b"150     ")
    assert "not a whole number" in fault(path)


def test_an_inverted_range_inverts_the_signal():
    overwrite(path := write(), PHYSICAL_MINIMA, b"100     ")
    overwrite(path, PHYSICAL_MINIMA + 40, b"-100    ")
    np.testing.assert_allclose(microvolts(open_file(path, "fast"))[0], -planted()[0], atol=0.01)


def test_empty_ranges_are_named():
    overwrite(write(), PHYSICAL_MINIMA, b"100     " * 4)
    with pytest.raises(InputError, match="a minimum that equals its maximum"):
        build(".edf")


def test_annotations_come_from_every_signal_in_latin_1_and_with_decimal_commas():
    second = np.frombuffer(b"+3,25\x151,5\x14F\xfc\xdfe\x14".ljust(32 * 16, b"\0"), "<i2")
    extra = edfio.EdfSignal(second / 1, 16, label="placeholder", physical_range=(-32768, 32767))
    edfio.Edf([*eeg(), extra], annotations=[edfio.EdfAnnotation(1, None, "a")]).write(
        place("a.edf")
    )
    edit(path := place("a.edf"), b"placeholder    ", b"EDF Annotations")
    assert sorted(open_file(path, "fast").annotations()) == [(1, 0, "a"), (3.25, 1.5, "Füße")]


def test_a_gap_counts_although_the_header_says_continuous():
    path = write()
    for record in range(15, 9, -1):
        edit(path, b"+%d\x14\x14" % record, b"+%d\x14\x14" % (record + 50))
    assert [piece.start for piece in open_file(path, "fast").pieces([0], ["uV"])] == [0, 60]


def test_stamps_that_only_count_records_make_no_gaps():
    overwrite(path := write(), 244, b"0.25    ")
    assert len(open_file(path, "fast").pieces([0], ["uV"])) == 1


@pytest.mark.parametrize("label", ["TRIG", "Trigger channel", "STI 014", "MARKER", "Event"])
def test_the_usual_trigger_channels_are_found(label):
    edfio.Edf([*eeg(), edfio.EdfSignal(pulses(), RATE, label=label)]).write(place("a.edf"))
    assert open_file(place("a.edf"), "fast").triggers() == [(t, 0, str(c)) for t, c in CUES]


def test_an_analogue_line_gives_no_triggers_and_any_channel_can_be_asked():
    lines = {"Event": planted()[0] * 9, "DC1": pulses()}
    signals = [edfio.EdfSignal(values, RATE, label=label) for label, values in lines.items()]
    edfio.Edf(signals).write(place("a.edf"))
    file = open_file(place("a.edf"), "fast")
    assert file.triggers() == []
    assert file.triggers_on(1) == [(onset, 0, str(code)) for onset, code in CUES]


@pytest.mark.parametrize("name", ["a.bdf", "a.edf"])
def test_biosemi_s_state_and_unconnected_inputs_are_no_part_of_a_code(name):
    write_biosemi(pulses() + 0xFF00 + 0x100000 - 0x800000, name)
    assert_planted(build(name[1:]))


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_a_pause_in_biosemi_s_saving_is_a_join(engine):
    status = pulses()
    status[:RATE] += 0x10000
    status[7 * RATE : 8 * RATE] += 0x10000
    assert open_file(write_biosemi(status), engine).annotations() == [(7, 0, "boundary")]
