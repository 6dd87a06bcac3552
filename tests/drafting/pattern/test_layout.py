from itertools import product

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mibuilder.drafting.pattern.layout import infer_layout
from mibuilder.drafting.pattern.subjects import lookalikes
from mibuilder.sources.local.pattern import compile_pattern

NAMES = ("alice", "bob", "zoë")
CODES = ("S01", "S02", "S03")


def divided(files, clutter=()):
    """Return the layout and each file's fields, having checked that it matches exactly once."""
    layout = infer_layout(files, clutter)
    fields = {}
    for file in set(files) - set(layout.unmatched):
        [match] = filter(None, (compile_pattern(one).fullmatch(file) for one in layout.patterns))
        fields[file] = match.groupdict()
    return layout, fields


@pytest.mark.parametrize(
    ("form", "people", "others"),
    [
        ("{0}/{0}R{1}.edf", ("S001", "S002"), [("04", "08", "12")]),
        ("{0}R{1}.edf", ("S001", "S002"), [("04", "08")]),
        ("{0}/ses-{1}/run{2}.vhdr", ("sub-01", "sub-02"), ["12", "12"]),
        ("{0}_1.edf", ("Subject00", "Subject01"), []),
        ("{0}_day{1}_{2}.csv", NAMES, ["12", ("left", "right")]),
        ("{0}_day{1}_{2}.csv", ("alice",), ["12", ("left", "right")]),
        ("{0}_{1}.edf", ("alice",), ["123"]),
        ("{0}.edf", NAMES, []),
        ("{0}.edf", ("my rec {1}",), []),
        ("rec_{0}_run{1}.edf", ("01", "02"), ["12"]),
        ("{0}_{1}.edf", ("01", "02"), [("rest", "task")]),
        ("task{1}_{0}_raw.edf", NAMES, ["3"]),
        ("task{1}_{0}_raw.edf", NAMES, ["37"]),
        ("{0}.md.csv", ("s01",), []),
        ("later/{0}/1.txt", ("S02",), []),
        ("March 2{1}/{0}.edf", CODES, ["28"]),
        ("{1}/{0}.edf", CODES, [("fast", "slow")]),
        ("{1}/{0}.edf", NAMES, [("left", "right")]),
        ("{1}/{0}.edf", "ann bob cy di ed flo gus hal".split(), [("fast", "slow")]),
        ("day{1}/{0}.edf", NAMES, ["12"]),
        ("{0}/s{1}.edf", NAMES, ["12"]),
        ("{0}/{1}.edf", ("01", "02", "03"), [("fast", "slow")]),
        ("{0}_{1}.edf", NAMES, [("fast", "slow")]),
        ("{0}/run {1}.edf", ("Anna Müller", "Anna Schmidt", "José {x}", "J. R. Smith"), ["12"]),
        ("{0}_{1}.edf", ("Anna Müller", "van_der_berg", "bob"), ["12"]),
        ("{0}_{1}.edf", CODES, [("rest", "motor_imagery", "eyes_open_2")]),
        ("{0}{1}.gdf", ("A01", "A02"), ["TE"]),
        ("{0}0{1}.gdf", ("B01", "B02"), [("1T", "2T", "4E")]),
        ("{0}{1}.edf", NAMES, ["123"]),
        ("{0}Day{1}.edf", NAMES, ["12"]),
        ("{0}.{1}.edf", NAMES, [("pre", "post")]),
        ("2021-03-0{1}_{0}.edf", NAMES, ["12"]),
        ("{0}_day{1}/run{2}.edf", CODES, ["12", "12"]),
        ("sess0{1}_{0}_EEG_MI.edf", ("subj01", "subj02"), ["12"]),
        ("exp{1}_{0}_{2}.edf", NAMES, ["12", "12"]),
        ("{{raw}}/{0}/run{1}.{2}", CODES, ["12", ("edf",)]),
        ("edf/000/{0}/s00{1}_2015/{0}_s00{1}_t00{2}.edf", ("aaaaaaaa", "aaaaaaab"), ["12", "01"]),
        ("{0}/{1}", CODES, [("a.edf", "b.EDF", "c.bdf", "d.vhdr")]),
        ("{0}.{1}", CODES, [("edf", "bdf")]),
        ("R{1}_{0}.edf", CODES, [("04", "08")]),
        ("S{1}/{0}.edf", ("P01", "P02", "P03"), ["12"]),
        ("{0}_P{1}.edf", CODES, ["12"]),
        ("T{1}_{0}.edf", NAMES, ["12"]),
        ("V{1}/{0}.edf", NAMES, ["12"]),
        ("{1}_{0}.edf", NAMES, [("links", "rechts")]),
        ("{0}/day{1}_run{2}.edf", ("TokenKind 1", "TokenKind 2"), ["12", "12"]),
    ],
)
def test_one_pattern_gives_each_file_its_person(form, people, others):
    truth = {form.format(*parts): parts[0] for parts in product(people, *others)}
    layout, fields = divided(list(truth))
    assert len(layout.patterns) == 1
    assert {file: own["subject"] for file, own in fields.items()} == truth


@pytest.mark.parametrize(
    "truth",
    [
        {"patients/P01/a.edf": "P01", "patients/P02/a.edf": "P02", "controls/C01/a.edf": "C01"},
        {"Berlin/ann/1.edf": "ann", "Berlin/bob/1.edf": "bob", "Paris/cy/1.edf": "cy"},
        {"001_ann.edf": "ann", "002_ann.edf": "ann", "003_bob.edf": "bob"},
        {"S01/run1.edf": "S01", "S01/ses2/run1.edf": "S01", "S02/run1.edf": "S02"},
        {"ann/x.edf": "ann", "bob/x.edf": "bob", "cy/old/foo.edf": "cy", "cy/old/bar.edf": "cy"},
    ],
)
def test_people_are_found_below_groups_and_at_mixed_depths(truth):
    _, fields = divided(list(truth))
    assert {file: own["subject"] for file, own in fields.items()} == truth


def test_days_are_sessions_and_the_rest_is_the_run():
    files = [f"{name}_day{day}_{side}.csv" for name in NAMES for day in "12" for side in "LR"]
    _, fields = divided(files)
    assert fields["bob_day2_L.csv"] == {"subject": "bob", "session": "day2", "run": "L"}


@pytest.mark.parametrize(
    "names",
    [
        "eeg1_1 eeg1_2",
        "eeg1_1 eeg1_2 eeg2_1 eeg2_2",
        "rec_01 rec_02 rec_03",
        "1 2 3",
        "test1/1 test2/1 test3/1",
        "task3_ann_raw task3_bob_raw hand7_new",
        "March8/rest March22/rest April2/rest",
        "20s_rest_20s_clench",
    ],
)
def test_a_number_alone_is_no_person(names):
    layout, fields = divided([f"{name}.edf" for name in names.split()])
    assert (layout.certainty, layout.unmatched) == ("absent", [])
    assert not any("subject" in own for own in fields.values())


@pytest.mark.parametrize(
    "form",
    [
        "S0{0}/2_rest-2019-3-22-13-2{1}-4{1}.csv",
        "S0{0}_2019-03-22_13-2{1}-4{1}.csv",
        "S0{0}_x_2019.03.22T13.3{1}.44.04.00.md.csv",
        "S0{0}/170000000{1}.csv",
    ],
)
def test_a_time_of_day_is_no_session(form):
    _, fields = divided([form.format(*parts) for parts in product("12", "123")])
    assert len(fields) == 6
    sessions = {own.get("session") for own in fields.values()}
    assert sessions in ({None}, {"2019-3-22"}, {"2019-03-22"}, {"2019.03.22"})


def test_a_pattern_keeps_clear_of_clutter():
    files = ["S01/a.edf", "S01/b.vhdr", "S02/a.edf"]
    layout, _ = divided(files, ["S01/b.eeg", "S01/b.vmrk", "S02/notes.txt"])
    assert layout.patterns == ["{subject}/{run}.edf", "{subject}/{run}.vhdr"]
    layout, _ = divided([f"{name}_eeg.csv" for name in NAMES], ["alice_log.csv"])
    assert (layout.patterns, layout.strays) == (["{subject}_eeg.csv"], [])


def test_a_file_that_no_pattern_can_take_is_named():
    layout, fields = divided(["S01_1.edf", "S01_2.edf", "S02_1.edf", "S02_2.edf", "test.edf"])
    assert layout.unmatched == ["test.edf"]
    assert {own["subject"] for own in fields.values()} == {"S01", "S02"}


def test_folders_of_one_person_that_no_pattern_can_join_stay_the_subjects():
    folders = [f"{name}{again}" for name in CODES for again in ("", "_retest")]
    layout, fields = divided([f"{folder}/r1.edf" for folder in folders])
    assert {own["subject"] for own in fields.values()} == set(folders)
    assert ["S02", "S02_retest"] in layout.namesakes


def test_files_of_one_person_that_no_pattern_can_join_are_known_as_such():
    layout, _ = divided(["S01.edf", "S02.edf", "S02_retest.edf", "S03.edf"])
    assert (layout.namesakes, layout.certainty) == ([["S02", "S02_retest"]], "guessed")


@pytest.mark.parametrize(
    ("files", "certainty"),
    [
        (["sub-01/a.edf", "sub-02/a.edf"], "stated"),
        (["ann_1.edf", "bob_1.edf"], "guessed"),
        (["S1_P1.edf", "S2_P1.edf", "S1_P2.edf", "S2_P2.edf"], "guessed"),
        (["run1.edf", "run2.edf"], "absent"),
    ],
)
def test_a_guess_is_known_as_one(files, certainty):
    assert infer_layout(files, []).certainty == certainty


def test_other_spellings_of_a_name_are_noticed():
    names = ["S1", "s01", "S10", "Zoë", "zoe", "ann", "ann (1)", "anna", "bob"]
    assert lookalikes(names) == [["S1", "s01"], ["Zoë", "zoe"], ["ann", "ann (1)"]]


_PIECES = ["S01", "S2", "ann", "é", "day1", "7", "_", "-", " ", ".", "{", "}", "*", "\\", "\n", "R"]
_NAME = st.lists(st.sampled_from(_PIECES), min_size=1, max_size=4).map("".join)
_PATH = st.tuples(
    st.lists(_NAME.filter(lambda name: name[0] != "."), min_size=1, max_size=4).map("/".join),
    st.sampled_from([".edf", ".EDF", ".set"]),
).map("".join)


@example(["S01S01day1/S01.edf", "_S01day1S01/S01.edf"])
@given(st.lists(_PATH, min_size=1, max_size=10, unique=True))
def test_any_names_match_once_in_a_place_of_their_own_or_are_named(files):
    layout, _ = divided(files)
    for pattern in map(compile_pattern, layout.patterns):
        places = [match.groups() for file in files if (match := pattern.fullmatch(file))]
        assert len(set(places)) == len(places) > 0
        assert not any(map(pattern.fullmatch, layout.unmatched))
