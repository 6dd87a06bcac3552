import json
from pathlib import Path

import pytest

import mibuilder
from mibuilder.cli.main import main
from mibuilder.recipe.loading import load_recipe
from tests.support.loading import columns, rows


def test_the_example_builds_with_paths_relative_to_the_recipe(example):
    out = mibuilder.build(example, workers=1, set=["splits=none"]).path
    assert columns(out)["eeg"].shape == (18, 45, 1000)
    excluded = {(row["subject"], row["session"]) for row in rows(out, "trials", status="excluded")}
    assert excluded == {("files-S2", "7")}


def test_a_resolved_recipe_resolves_to_itself(example):
    resolved = load_recipe(example).resolved()
    Path("again.yaml").write_text(json.dumps(resolved))
    assert load_recipe("again.yaml").resolved() == resolved


@pytest.fixture
def refusal(example, tmp_path, monkeypatch, capsys):
    """Run a build that must exit with 2 and change nothing, and return its one message."""

    def contents():
        return {p: p.is_file() and p.read_bytes() for p in Path().rglob("*")}

    def run(*arguments):
        before = contents()
        monkeypatch.setattr("sys.argv", ["mibuilder", "build", *arguments, "--workers", "1"])
        with pytest.raises(SystemExit) as caught:
            main()
        printed = capsys.readouterr()
        assert (caught.value.code, printed.out) == (2, "")
        assert contents() == before
        [message] = printed.err.splitlines()
        return message

    return run


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("cleaning:", "claening:", 11, "Did you mean 'cleaning'?"),
        ("name: files", "name: file", 4, "Did you mean 'files'?"),
        ("low:", "lwo:", 12, "Did you mean 'low'?"),
        ("bandpass", "bandpas", 12, "Did you mean 'bandpass'?"),
        ("left_hand", "left_hnad", 7, "Did you mean 'left_hand'?"),
        ("T2: right_hand", "T2: none", 7, "leave it out"),
        ("T2: right_hand", "T2: ", 7, "source.labels.T2 is empty, but it needs a value"),
        ("S2:", "S9:", 18, "no subject 'S9'"),
        ("high: 30", "high: 100", 12, "sampled at 160 Hz. Use a value below 80."),
        ("high: 30", "high: 30Hz", 12, "plain number"),
        ("high: 30", "high: nan", 12, "finite"),
        ("high: 30}", "high: 30", 12, "not valid YAML"),
        ("path: recordings", "path: recs", 5, "does not exist"),
        ("path: recordings", "path: ~no-such-user/a", 5, "does not exist"),
        ("{run}", "{rn}", 6, "Did you mean 'run'?"),
        (".edf", ".bdf", 6, "matches nothing"),
        ("mains: 50", "alias: ../a", 8, "Use letters"),
        ("mains: 50", "path: again", 8, "appears twice"),
        ("  mains", "\tmains", 8, "no tabs"),
        ("1: C3", "1: C33", 9, "not an electrode"),
        ("my-lab", "../up", 1, "Use letters"),
        ("mi45", "mi54", 15, "Did you mean 'mi45'?"),
        ("align: {by: session}", "drop", 16, "Move it to `curation`"),
        ("align: {by: session}", "trials", 16, "takes recordings"),
        ("auto", "atuo", 19, "or 'auto'"),
        ("test: 0.2", "test: 0.9", 20, "every subject"),
        ("test: 0.2", "test: [S9]", 20, "no subject 'S9'"),
        ("test: 0.2", "test: [S1], train: [1]", 20, "Keep it in one"),
        ("my-lab", "!!python/object/apply:os.mkdir [ran]", 1, "a recipe is data"),
        ("mains: 50", "mains: !include other.yaml", 8, "a recipe is data"),
    ],
)
def test_a_fault_in_the_recipe_is_refused_with_its_line(example, refusal, old, new, line, words):
    example.write_text(example.read_text().replace(old, new))
    message = refusal(str(example))
    assert message.startswith(f"{example}, line {line}: ")
    assert words in message


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--subjects", "9", "no subject '9'"),
        ("--labels", "left", "Did you mean 'left_hand'?"),
        ("--data", "nowhere", "does not exist"),
        ("--set", "low", "KEY=VALUE"),
        ("--set", "cleaning.bandpas.low=4", "Did you mean 'bandpass'?"),
        ("--set", "cleaning.bandpass.high=90", "below 80"),
        ("--set", "cleaning=clean-mi@9", "clean-mi@1"),
        ("--set", "cleaning=none", "must cut"),
        ("--set", "name.x=1", "single value"),
        ("--set", "name=!!python/object/apply:os.mkdir [ran]", "a recipe is data"),
    ],
)
def test_a_fault_in_an_option_is_refused_with_that_option(example, refusal, option, value, words):
    message = refusal(str(example), option, value)
    assert message.startswith(f"{option} {value}: ")
    assert words in message


def test_a_misspelt_recipe_name_suggests_the_built_in_one(refusal):
    assert "Did you mean 'demo'?" in refusal("dmeo")


def test_someone_else_s_folder_is_not_overwritten(refusal):
    assert "lab" in refusal("demo", "--out", "lab")
