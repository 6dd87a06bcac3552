import numpy as np
import pytest

import mibuilder
from tests.support.loading import columns, rows


def assert_engines_agree(recipe, settings, **options):
    folders = [
        mibuilder.build(
            recipe, engine, set=settings | {"engine": engine}, workers=1, **options
        ).path
        for engine in ("fast", "reference")
    ]
    fast, reference = (columns(folder, "unpruned") for folder in folders)
    for column in ("id", "label", "measured"):
        np.testing.assert_array_equal(fast[column], reference[column])
    assert 0 < np.abs(fast["eeg"] - reference["eeg"]).max() < 0.02 * fast["eeg"].std()
    decisions = [
        [(d["subject"], d["id"], d["item"], d["reason"]) for d in rows(folder, "manifest")]
        for folder in folders
    ]
    assert decisions[0] == decisions[1]


@pytest.mark.parametrize("mean", ["euclidean", "riemannian"])
def test_the_engines_agree_on_the_demo_and_its_faults(mean):
    assert_engines_agree("demo", {"cleaning.align.mean": mean, "splits": "none"}, subjects="2,3")


def test_the_engines_agree_on_real_recordings(real_data):
    options = {"data": real_data / "eegmmidb", "subjects": "4", "labels": "left_hand,right_hand"}
    assert_engines_agree("physionetmi", {"splits": "none"}, **options)
