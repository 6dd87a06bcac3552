import pytest

from mibuilder.sources.local.pattern import compile_pattern, walk
from tests.support.windows import symlink


@pytest.mark.parametrize(
    ("pattern", "path", "fields"),
    [
        ("{subject}/{session}_{run}.edf", "a_b/1_2.edf", ("a_b", "1", "2")),
        ("{subject}/{subject}R{run}.edf", "SR1/SR1R04.edf", ("SR1", "04")),
        ("{subject}/{subject}R{run}.edf", "S1/S2R04.edf", None),
        ("./*/{subject} (1).edf", "x/Zoë (1).edf", ("Zoë",)),
        ("{subject}.edf", "a/b.edf", None),
        ("{subject}.edf", "a.edf.event", None),
        ("{subject}.edf", "a_edf", None),
        ("{subject}.edf", "a.EDF", ("a",)),
        ("{subject}.FIF.gz", "a.fif.GZ", ("a",)),
        ("s{subject}.edf", "S1.edf", None),
        ("{subject}\\{run}.edf", "a/b.edf", ("a", "b")),
        ("s\xe9ance/{subject}.edf", "se\u0301ance/a.edf", ("a",)),
        ("se\u0301ance/{subject}.edf", "s\xe9ance/a.edf", ("a",)),
    ],
)
def test_fields_match_any_text_within_one_name(pattern, path, fields):
    match = compile_pattern(pattern).fullmatch(path)
    assert (match and match.groups()) == fields


@pytest.mark.parametrize("pattern", ["{subject}\run.edf", "C:\\data\\{subject}.edf"])
def test_a_windows_path_that_cannot_work_is_explained(pattern):
    with pytest.raises(ValueError, match="/ between folders"):
        compile_pattern(pattern)


def test_walking_skips_hidden_files_and_circular_links(tmp_path):
    (folder := tmp_path / "root/S1").mkdir(parents=True)
    (folder / "a.edf").touch()
    (folder / "._a.edf").touch()
    symlink(folder / "up", folder.parent)
    assert dict(walk(folder.parent)) == {"": set(), "S1/": {"a.edf"}}
