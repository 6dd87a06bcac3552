import pytest

from mibuilder import InputError
from tests.support.lab import build, write_lab


def test_a_rename_that_is_not_needed_is_flagged_and_one_that_is_is_refused(tmp_path):
    recipe = write_lab(tmp_path)
    built = build(recipe, set={"source.rename": {"Channel 1": "C3"}})
    assert built.kept == 29
    assert "(unused_rename)" in str(built)
    with pytest.raises(InputError, match="Channel 1 matches no channel"):
        build(recipe, set={"source.rename": {"Channel 1": "PO7"}})
