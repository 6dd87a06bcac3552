import numpy as np
import pytest
from moabb import evaluations
from moabb.paradigms import FilterBankLeftRightImagery, LeftRightImagery, MotorImagery
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.pipeline import make_pipeline

import mibuilder
from tests.support import sessions
from tests.support.recordings import write_recipe

PIPELINES = {"mdm": make_pipeline(Covariances("oas"), MDM("logeuclid"))}


def scores(kind, dataset, **options):
    evaluation = getattr(evaluations, f"{kind}Evaluation")
    return evaluation(LeftRightImagery(), [dataset], hdf5_path=".", **options).process(PIPELINES)


@pytest.mark.parametrize("kind", ["WithinSession", "CrossSession", "CrossSubject"])
def test_each_evaluation_finds_the_planted_classes(kind, pruned):
    table = scores(kind, mibuilder.to_moabb(pruned), random_state=0)
    expected = [(f"files-{n}", day) for n in (1, 2, 3) for day in ("day1", "day2")]
    assert sorted(zip(table["subject"], table["session"], strict=True)) == expected
    assert table["score"].min() > 0.9


@pytest.mark.parametrize("name", ["plain", "pruned"])
def test_a_stock_paradigm_gets_the_stored_numbers(name, request):
    folder = request.getfixturevalue(name)
    X, _, table = mibuilder.to_arrays(folder, "all", config="unpruned", metadata=True)
    table = table.sort_values(["subject", "session", "run", "onset"])
    dataset = mibuilder.to_moabb(folder)
    for paradigm in (LeftRightImagery(), MotorImagery(tmax=1)):
        found, labels, metadata = paradigm.get_data(dataset)
        np.testing.assert_array_equal(found, X[table.index])
        assert labels.tolist() == table["label_name"].tolist()
        assert metadata.to_numpy().tolist() == table[list(metadata)].to_numpy().tolist()
    epochs, labels, _ = LeftRightImagery().get_data(dataset, ["files-1"], return_epochs=True)
    volts = 1e-6 if name == "plain" else 1
    np.testing.assert_allclose(epochs.get_data(), X[table.index[:32]] * volts)
    assert (epochs.tmin, labels.tolist()) == (0.25, ["left_hand", "right_hand"] * 16)


def test_a_paradigm_may_choose_classes_channels_and_times(plain):
    paradigm = MotorImagery(events=["right_hand"], n_classes=1, channels=["C4", "C3"], tmin=0.5)
    found, labels, _ = paradigm.get_data(mibuilder.to_moabb(plain))
    X, y, _ = mibuilder.to_arrays(plain)
    np.testing.assert_array_equal(found, X[y == 1][:, [10, 8], 80:])
    assert set(labels) == {"right_hand"}


def test_what_the_rows_cannot_give_is_refused(plain):
    dataset = mibuilder.to_moabb(plain)
    for paradigm, options, message in (
        (LeftRightImagery(fmin=8, fmax=12), {}, "asks for 8 to 12 Hz.*hold 8 to 30 Hz"),
        (FilterBankLeftRightImagery(), {}, "not filtered again"),
        (LeftRightImagery(tmax=2), {}, r"asks for 0\.25 to 2\.25 s"),
        (LeftRightImagery(baseline=(-0.5, 0)), {}, r"asks for -0\.25 to"),
        (LeftRightImagery(channels=["C1"]), {}, "no channel C1"),
        (LeftRightImagery(overlap=50), {}, "Leave out `overlap`"),
        (LeftRightImagery(), {"return_raws": True}, "not continuous recordings"),
        (LeftRightImagery(), {"subjects": [1]}, "no subject 1.*files-1"),
    ):
        with pytest.raises(mibuilder.InputError, match=message):
            paradigm.get_data(dataset, **options)


def test_the_default_band_is_not_passed_off_as_that_of_wider_rows(tmp_path, recwarn):
    recipe = write_recipe(tmp_path, sessions.CUT[1:], sessions.write_lab(tmp_path, subjects=[1]))
    folder = mibuilder.build(recipe, "wide", workers=1, report=False).path
    X = mibuilder.to_arrays(folder)[0]
    for band, count in (({}, 1), ({"fmin": None, "fmax": None}, 0)):
        recwarn.clear()
        found = LeftRightImagery(**band).get_data(mibuilder.to_moabb(folder))[0]
        np.testing.assert_array_equal(found, X)
        assert sum("hold 0 to 80 Hz" in str(one.message) for one in recwarn) == count


def test_two_builds_of_one_name_never_share_scores(plain, pruned):
    first, second = mibuilder.to_moabb(plain), mibuilder.to_moabb(pruned)
    assert mibuilder.to_moabb(plain).code == first.code != second.code
    for dataset in (first, second, first):
        assert scores("CrossSession", dataset)["dataset"].tolist() == [dataset.code] * 6
