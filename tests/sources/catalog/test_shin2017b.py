import pytest

from tests.replicas import _shin2017
from tests.replicas import shin2017b as replica
from tests.support.bursts import UNALIGNED, assert_bursts, build_replica
from tests.support.loading import rows


@pytest.mark.parametrize("template", ["source", "mi45"])
def test_bursts_are_found_in_the_arithmetic_sessions(tmp_path, template):
    replica.write(tmp_path / "data")
    change = f"cleaning.channels.template={template}"
    out = build_replica("shin2017b", tmp_path / "data", *UNALIGNED, change)
    found = assert_bursts(out, replica.CHANNELS, replica.COUNTS)
    assert found["onset"] == pytest.approx(_shin2017.CUES * 3)
    assert list(found["session"][::2]) == ["1arithmetic", "3arithmetic", "5arithmetic"]


def test_a_person_has_one_name_and_one_split_in_both_sets(tmp_path):
    replica.write(tmp_path / "data", subject=9)
    a, b = (
        {(row["subject"], row["split"]) for row in rows(folder, "trials")}
        for name in ("shin2017a", "shin2017b")
        for folder in [build_replica(name, tmp_path / "data", *UNALIGNED, out=name)]
    )
    assert a == b
    assert [subject for subject, _ in a] == ["shin2017-09"]
