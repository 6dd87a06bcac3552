import pytest

import mibuilder
from mibuilder.core.errors import InputError
from tests.support import commands
from tests.support.lab import WILD, build, flip_a_byte, write_lab


@pytest.fixture
def built(tmp_path):
    recipe = write_lab(tmp_path)
    (tmp_path / "recordings/notes.txt").touch()
    (tmp_path / "recordings/C/3_1.edf").touch()
    return build(recipe)


def test_inspect_repeats_the_builds_summary(built):
    text = commands.run("inspect", built.path).stdout
    assert text == f"{built}\n"
    assert "36 trials found in 7 recordings of 3 subjects: 29 kept, 6 excluded, 1 dropped" in text
    assert "1 recording dropped" in text
    assert "C/3_1.edf" in text
    assert "1 file not used" in text


@pytest.mark.parametrize(
    ("id", "opening", "reasons"),
    [
        (WILD, "dropped by reject_amplitude (amplitude)", {"read", "amplitude"}),
        ("files-B/2/1/t3000", "excluded by drop (listed)", {"read", "listed"}),
        ("files-A/1/1/t3000", "kept", {"read"}),
        ("files-B/1/1/t3000", "kept", {"read"}),
    ],
)
def test_a_story_has_the_decisions_that_bear_on_its_trial_alone(built, id, opening, reasons):
    story = mibuilder.inspect(built.path, id)
    assert str(story).startswith(f"{id}: {opening}.")
    assert sorted(decision["reason"] for decision in story.decisions) == sorted(reasons)


def test_an_unknown_id_is_refused_with_an_example(built):
    result = commands.run("inspect", built.path, "--id", "nobody")
    (message,) = commands.messages(result)
    assert result.returncode == 2
    assert "such as files-A/1/1/t3000" in message


def test_no_story_is_told_from_a_damaged_table(built):
    flip_a_byte(next(built.path.glob("manifest-*")))
    with pytest.raises(InputError, match="damaged"):
        mibuilder.inspect(built.path, WILD)


@pytest.mark.parametrize(
    "examine", [mibuilder.inspect, mibuilder.verify, lambda f: mibuilder.diff(f, f)]
)
@pytest.mark.parametrize(
    ("folder", "message"), [("absent", "not a folder"), (".", "no build.json")]
)
def test_what_is_no_dataset_is_refused(examine, folder, message):
    with pytest.raises(InputError, match=message):
        examine(folder)
