import shutil
import warnings
from pathlib import Path

import datasets
import numpy as np
import pytest
import yaml

import mibuilder
from mibuilder.store.record import read_record, write_record
from tests.support import sessions
from tests.support.kept import KEPT
from tests.support.recordings import write_edf, write_recipe

LENGTHS = {
    "to_arrays": lambda given: len(given[0]),
    "to_epochs": len,
    "to_loader": lambda loader: sum(len(batch["id"]) for batch in loader),
    "to_braindecode": len,
    "to_moabb": lambda dataset: sum(
        len(run) for one in dataset.get_data().values() for s in one.values() for run in s.values()
    ),
}


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, [one for one in caught if one.filename == __file__]


@pytest.mark.parametrize("name", LENGTHS)
def test_a_bridge_warns_once_of_rows_that_labels_chose_and_its_advice_works(name, pruned, plain):
    bridge, length = getattr(mibuilder, name), LENGTHS[name]
    kept, [warning] = warnings_of(bridge, pruned, "all", config="default")
    assert length(kept) == 80
    assert "exclude 16 trials" in str(warning.message)
    assert 'pass config="unpruned"' in str(warning.message)
    for folder, split, config, rows in (
        (pruned, "all", "unpruned", 96),
        (pruned, "test", "default", 32),
        (plain, "all", "default", 96),
    ):
        given, heard = warnings_of(bridge, folder, split, config=config)
        assert (length(given), heard) == (rows, [])


def test_only_what_is_meant_for_folds_warns_by_default(pruned):
    assert len(warnings_of(mibuilder.to_arrays, pruned)[1]) == 1
    assert warnings_of(mibuilder.to_loader, pruned)[1] == []
    dataset, heard = warnings_of(mibuilder.to_moabb, pruned)
    assert (LENGTHS["to_moabb"](dataset), heard) == (96, [])


def test_loaded_rows_are_told_which_config_to_load(pruned):
    default, unpruned = (datasets.load_dataset(str(pruned), c) for c in ("default", "unpruned"))
    [warning] = warnings_of(mibuilder.to_arrays, default, origin=pruned)[1]
    assert "load the config `unpruned`" in str(warning.message)
    (X, _, _), heard = warnings_of(mibuilder.to_arrays, unpruned, "all", origin=pruned)
    assert heard == []
    np.testing.assert_array_equal(X, mibuilder.to_arrays(pruned, "all", config="unpruned")[0])
    with pytest.raises(mibuilder.InputError, match="loaded already"):
        mibuilder.to_arrays(default, config="unpruned")
    with pytest.raises(mibuilder.InputError, match=r"no config 'trials' with signals.*unpruned"):
        mibuilder.to_arrays(pruned, config="trials")


def test_loaded_rows_warn_without_an_origin(pruned, plain):
    default = datasets.load_dataset(str(pruned))
    for given in ((default,), (default, "all"), (default["train"].shuffle(0).select(range(9)),)):
        [warning] = warnings_of(mibuilder.to_arrays, *given)[1]
        assert "exclude 16 trials" in str(warning.message)
        assert "load the config `unpruned`" in str(warning.message)
    assert len(warnings_of(mibuilder.to_loader, default, "all")[1]) == 1
    others = datasets.load_dataset(str(pruned), "unpruned"), datasets.load_dataset(str(plain))
    for safe in (default["test"], *others):
        assert warnings_of(mibuilder.to_arrays, safe)[1] == []


def test_exclusions_without_labels_are_no_leak_but_copies_that_come_back_are(tmp_path):
    for name, seed in (("1/1", 0), ("1/2", 1), ("2/1", 0), ("2/2", 2), ("2/3", 3)):
        write_edf(tmp_path / f"recordings/{name}.edf", seed=seed)
    recipe = write_recipe(tmp_path, curation=[{"audit_duplicates": {"action": "exclude"}}])
    folder = mibuilder.build(recipe, "out", workers=1, report=False).path
    dataset, heard = warnings_of(mibuilder.to_moabb, folder)
    assert (LENGTHS["to_moabb"](dataset), heard) == (24, [])
    [warning] = warnings_of(mibuilder.to_arrays, folder, config="unpruned")[1]
    assert "holds 6 rows of duplicated recordings" in str(warning.message)
    for config, count in (("default", 0), ("unpruned", 1)):
        rows = datasets.load_dataset(str(folder), config)
        assert len(warnings_of(mibuilder.to_arrays, rows)[1]) == count
    trials = datasets.load_dataset(str(folder), "trials", split="train").to_pandas()
    assert (trials["reason"] == "duplicate").sum() == 6


def test_metadata_gives_each_rows_session_and_run(pruned):
    options = {"config": "unpruned", "metadata": True}
    X, y, table = mibuilder.to_arrays(pruned, "all", **options)
    places = table["subject"] + "/" + table["session"] + "/" + table["run"]
    assert places.tolist() == [id.rpartition("/")[0] for id in table["id"]]
    assert places.value_counts().tolist() == [8] * 12
    [batch] = mibuilder.to_loader(pruned, "all", batch_size=96, **options)
    for name in ("session", "run", "onset"):
        assert list(batch[name]) == table[name].tolist()
    np.testing.assert_array_equal(batch["eeg"], X)
    np.testing.assert_array_equal(batch["label"], y)


def by_id(folder, **options):
    X, _, table = mibuilder.to_arrays(folder, "all", config="unpruned", metadata=True, **options)
    return X[np.argsort(table["id"].to_numpy())]


@pytest.mark.parametrize(
    "align",
    [{"by": "recording"}, {"by": "subject", "mean": "riemannian"}, {"calibration_trials": 4}],
    ids=str,
)
def test_undone_alignment_equals_an_unaligned_build(align, build_lab, plain):
    folder = build_lab("aligned", [{"align": align}])
    assert by_id(folder).std() < by_id(plain).std() / 3
    np.testing.assert_allclose(by_id(folder, microvolts=True), by_id(plain), atol=1e-3)


def test_every_bridge_undoes_alignment(pruned, plain):
    from moabb.paradigms import LeftRightImagery

    truth = mibuilder.to_arrays(plain)[0][64:]
    asked = {"dataset": pruned, "split": "test", "microvolts": True}
    rows = datasets.load_dataset(str(pruned), split="test").select(range(31, -1, -1))
    for found in (
        mibuilder.to_arrays(rows, origin=pruned, microvolts=True)[0][::-1],
        mibuilder.to_epochs(**asked).get_data() * 1e6,
        next(iter(mibuilder.to_loader(**asked)))["eeg"],
        [signal for signal, _, _ in mibuilder.to_braindecode(**asked)],
        LeftRightImagery().get_data(mibuilder.to_moabb(**asked))[0],
        mibuilder.to_arrays(plain, microvolts=True)[0][64:],
    ):
        np.testing.assert_allclose(found, truth, atol=1e-3)


def test_a_pools_alignment_is_undone_source_by_source(tmp_path):
    sources = [
        sessions.write_lab(tmp_path, name, [1], seed) | {"alias": name, "mains": mains}
        for name, seed, mains in (("north", 1, 50), ("south", 2, 60))
    ]
    template = {"channels": {"template": ["F3", "C3", "C1", "Cz", "C4", "P4"]}}
    for name, later in (("plain", []), ("aligned", ["align"])):
        recipe = {"name": "pool", "sources": sources, "cleaning": [*sessions.CUT, template, *later]}
        (tmp_path / "pool.yaml").write_text(yaml.safe_dump(recipe | {"splits": "none"}))
        mibuilder.build(tmp_path / "pool.yaml", name, workers=1, report=False)
    np.testing.assert_allclose(by_id("aligned", microvolts=True), by_id("plain"), atol=1e-2)
    assert mibuilder.to_epochs("plain").info["line_freq"] is None


def test_a_folder_without_the_way_back_says_so(build_lab, pruned):
    with pytest.raises(mibuilder.InputError, match=r"is standardised.*back to microvolts"):
        mibuilder.to_arrays(build_lab("rescaled", ["standardise"]), microvolts=True)
    shutil.copytree(pruned, "copy", ignore=shutil.ignore_patterns("alignment.parquet"))
    with pytest.raises(mibuilder.InputError, match=r"alignment\.parquet is missing"):
        mibuilder.to_arrays("copy", microvolts=True)
    with pytest.raises(mibuilder.InputError, match="origin="):
        mibuilder.to_arrays(datasets.load_dataset(str(pruned)), microvolts=True)
    record = read_record(pruned)
    record.recipe["cleaning"].append({"a_plugins_step": {}})
    write_record(Path("copy"), record)
    with pytest.raises(mibuilder.InputError, match="changed by a_plugins_step after alignment"):
        mibuilder.to_arrays("copy", microvolts=True)


@pytest.mark.parametrize(
    ("align", "count"), [({"calibration_run": "feedback"}, 8), ({"calibration_trials": 4}, 4)]
)
def test_calibration_rows_are_marked_and_they_alone_are_white(align, count, build_lab):
    folder = build_lab("calibrated", [{"align": align}])
    X, _, table = mibuilder.to_arrays(folder, metadata=True)
    fitted = table[table["calibration"]]
    assert set(fitted["run"]) == {align.get("calibration_run", "calibration")}
    assert set(fitted["onset"]) == {onset for onset, _ in sessions.CUES[:count]}
    assert len(fitted) == 6 * count
    for _, session in fitted.groupby(["subject", "session"]):
        mean = np.mean([np.cov(trial, bias=True) for trial in X[session.index]], axis=0)
        np.testing.assert_allclose(mean, np.eye(19), atol=1e-3)
    [batch] = mibuilder.to_loader(folder, batch_size=96, metadata=True)
    assert batch["calibration"].tolist() == table["calibration"].tolist()
    [warning] = warnings_of(mibuilder.to_moabb, folder)[1]
    assert f"fitted on {6 * count} trials" in str(warning.message)
    trials = datasets.load_dataset(str(folder), "trials", split="train").to_pandas()
    ids = set(trials["id"][trials["calibration"] == 1])
    rows = datasets.load_dataset(str(folder), split="all")
    rest = rows.filter(lambda id: id not in ids, input_columns="id")
    dataset, heard = warnings_of(mibuilder.to_moabb, rest, origin=folder)
    assert (LENGTHS["to_moabb"](dataset), heard) == (96 - 6 * count, [])


def test_epochs_state_the_band_and_the_mains(plain, build_lab):
    info = mibuilder.to_epochs(plain).info
    assert (info["highpass"], info["lowpass"], info["line_freq"]) == (8, 30, 50)
    released = mibuilder.to_epochs(KEPT.with_name("format-1-steps") / "datasets/windows").info
    assert released["line_freq"] == 50
