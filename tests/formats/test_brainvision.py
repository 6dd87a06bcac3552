import shutil
import unicodedata

import mne
import numpy as np
import pytest

import mibuilder
from mibuilder.formats.readers import companions, open_file
from tests.replicas.formats import write_vhdr
from tests.support.loading import rows
from tests.support.native_files import (
    CUES,
    NAMES,
    RATE,
    assert_as_in_mne,
    assert_planted,
    build,
    edit,
    fault,
    microvolts,
    place,
    planted,
)

MARKERS = [("Stimulus", f"S  {code}", onset * RATE) for onset, code in CUES]
LABELS = {"S  1": "left_hand", "S  2": "right_hand"}


def write(name="a.vhdr", signal=None, markers=MARKERS, **options):
    signal = planted() if signal is None else signal
    return write_vhdr(place(name), signal, RATE, NAMES, markers, **options)


@pytest.mark.parametrize(
    ("kind", "orientation"),
    [
        ("INT_16", "MULTIPLEXED"),
        ("INT_32", "VECTORIZED"),
        ("IEEE_FLOAT_32", "VECTORIZED"),
        ("ASCII", "MULTIPLEXED"),
    ],
)
def test_each_layout_reads_as_in_mne(kind, orientation):
    assert_as_in_mne(write(kind=kind, orientation=orientation))


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "UINT_16"},
        {"kind": "INT_16", "order": ">"},
        {"kind": "ASCII", "orientation": "VECTORIZED"},
    ],
)
def test_layouts_that_mne_lacks_give_what_was_written(options):
    signal = planted() + 3200 * (options["kind"] == "UINT_16") + 60
    file = open_file(write(signal=signal, **options), "fast")
    np.testing.assert_allclose(microvolts(file), signal, atol=0.051)


def test_text_with_decimal_commas_and_names_gives_its_numbers():
    path = write(kind="ASCII", orientation="VECTORIZED")
    lines = path.with_suffix(".eeg").read_text().replace(".", ",").splitlines()
    path.with_suffix(".eeg").write_text("".join(map("{}\t{}\r\n".format, NAMES, lines)))
    edit(path, b"DecimalSymbol=.", b"DecimalSymbol=,\nSkipColumns=1")
    np.testing.assert_allclose(microvolts(open_file(path, "fast")), planted(), atol=0.051)


def test_real_files_read_as_in_mne(real_data):
    paths = sorted((real_data / "formats").rglob("*.vhdr"))
    assert len(paths) == 3
    for path in paths:
        assert_as_in_mne(path)


@pytest.mark.parametrize(
    ("encoding", "stated"),
    [("utf-8-sig", "UTF-8"), ("cp1252", "ANSI"), ("cp1252", "UTF-8"), ("utf-16", "UTF-8")],
)
def test_any_encoding_and_line_ending_gives_the_same(encoding, stated):
    path = write("é.vhdr", markers=[("Comment", "Füße\\1 links", 400)])
    for file in (path, path.with_suffix(".vmrk")):
        text = file.read_text("utf-8").replace("UTF-8", stated).replace("\n", "\r\n")
        file.write_bytes(text.encode(encoding))
    file = open_file(path, "fast")
    assert file.annotations() == [(2, 1 / RATE, "Comment/Füße, links")]
    np.testing.assert_allclose(microvolts(file), planted(), atol=0.051)


def test_a_stray_byte_or_a_raw_comma_code_spoils_no_marker():
    path = write(markers=[("Comment", "Füße\x01 links", 400)])
    edit(path.with_suffix(".vmrk"), b"[Marker Infos]", b"; \x81\xff\n[Marker Infos]")
    assert [event.code for event in open_file(path, "fast").annotations()] == [
        "Comment/Füße, links"
    ]


def test_a_subject_s_name_is_the_same_however_the_disk_stores_its_accents():
    write().parent.rename(unicodedata.normalize("NFD", "recordings/Zoë"))
    decomposed = set(assert_planted(build(".vhdr", LABELS))["subject"])
    shutil.rmtree("recordings")
    write().parent.rename("recordings/Zo\xeb")
    assert set(assert_planted(build(".vhdr", LABELS))["subject"]) == decomposed


def test_a_resolution_with_a_decimal_comma_is_still_a_tenth():
    edit(path := write(), b",0.1,", b",0,1,")
    np.testing.assert_allclose(microvolts(open_file(path, "fast")), planted(), atol=0.051)


@pytest.mark.parametrize("name", ["a", "renamed", unicodedata.normalize("NFD", "Zoë")])
def test_renamed_files_in_upper_case_build(name):
    for file in list(write().parent.iterdir()):
        file.rename(file.with_name(name + file.suffix.upper()))
    assert_planted(build(".vhdr", LABELS))


def test_a_renamed_header_never_reads_the_recording_that_now_has_its_old_name():
    for file in list(write().parent.iterdir()):
        file.rename(file.with_stem("b"))
    other = write(signal=-planted(), markers=[("Stimulus", "S  9", 1)])
    path = other.with_stem("b")
    assert companions(path, {file.name for file in path.parent.iterdir()}) == ["b.eeg", "b.vmrk"]
    np.testing.assert_allclose(microvolts(open_file(path, "fast")), planted(), atol=0.051)
    path.with_suffix(".vmrk").unlink()
    assert open_file(path, "fast").annotations() == []
    path.with_suffix(".eeg").unlink()
    assert "a.eeg, which is another recording's" in fault(path)


def test_a_second_header_with_its_own_markers_shares_the_signal():
    path = shutil.copy(write(), place("b.vhdr"))
    shutil.copy(place("a.vmrk"), place("b.vmrk"))
    edit(path, b"a.vmrk", b"b.vmrk")
    np.testing.assert_allclose(microvolts(open_file(path, "fast")), planted(), atol=0.051)


def test_a_missing_data_file_s_old_name_is_not_repeated():
    path = write("Jane Doe.vhdr").rename(place("a.vhdr"))
    place("Jane Doe.eeg").unlink()
    assert fault(path).startswith("missing_file")
    assert "Jane" not in fault(path)


def test_a_missing_marker_file_is_named_when_cues_are_needed():
    write().with_suffix(".vmrk").unlink()
    with pytest.raises(mibuilder.InputError, match=r"marker file is missing.*a\.vmrk"):
        build(".vhdr", LABELS)


def test_no_trial_spans_a_new_segment():
    write(markers=[*MARKERS, ("New Segment", "", 6 * RATE)])
    lost = rows(build(".vhdr", LABELS), "trials", status="dropped")
    assert [(row["onset"], row["reason"]) for row in lost] == [(5, "incomplete")]


@pytest.mark.parametrize(
    ("size", "common", "cause"),
    [
        (-3, (), "not whole samples"),
        (16 * 1000, (), "a marker at 11 s, but a.eeg holds 5 s"),
        (16 * 3000, ["DataPoints=3200"], "promises 16 s, but a.eeg holds 15 s"),
    ],
)
def test_a_cut_data_file_is_refused(size, common, cause):
    data = write(common=common).with_suffix(".eeg")
    data.write_bytes(data.read_bytes()[:size])
    assert cause in fault(place("a.vhdr"))


def test_positions_are_mne_s():
    places = ["Ch1=1,-45,0", "Ch2=1,0,0", "Ch3=1,60,51", "Ch4=0,0,0"]
    path = write(more=["[Coordinates]", *places])
    *ours, unplaced = (channel.position for channel in open_file(path, "fast").channels)
    theirs = [channel["loc"][:3] for channel in mne.io.read_raw(path, verbose="error").info["chs"]]
    np.testing.assert_allclose(np.array(ours) * 0.095, theirs[:3], atol=1e-9)
    assert unplaced is None


def test_a_channel_with_a_reference_of_its_own_is_a_pair():
    edit(path := write(), b"Ch4=Pz,,", b"Ch4=Pz,Oz,")
    assert [c.label for c in open_file(path, "fast").channels] == ["C3", "Cz", "C4", "Pz-Oz"]


def test_joins_and_bad_spans_that_mne_exports_as_comments_count():
    info = mne.create_info(NAMES, RATE, "eeg")
    halves = [mne.io.RawArray(x * 1e-6, info, verbose="error") for x in np.hsplit(planted(), [600])]
    raw = mne.concatenate_raws(halves, verbose="error")
    raw.annotations.append([onset for onset, _ in CUES], 2.5, [str(code) for _, code in CUES])
    raw.annotations.append(6, 0.5, "BAD_muscle")
    raw.export(place("a.vhdr"), verbose="error")
    out = build(".vhdr")
    assert [row["reason"] for row in rows(out, "trials") if row["onset"] == 2] == ["incomplete"]
    assert [row["reason"] for row in rows(out, "manifest")].count("marked_artifact") == 1
