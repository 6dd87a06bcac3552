import pickle
import shutil

import numpy as np
import pytest

import mibuilder
from mibuilder import InputError
from mibuilder.decoding.checkpoint import read_config, write_config
from tests.decoding.test_train import SPLITS, build


def test_scikit_learn_scores_it_as_training_did(tmp_path):
    from sklearn.metrics import get_scorer

    trained = mibuilder.train(build(tmp_path, SPLITS), "tangent", "out")
    saved = pickle.dumps(mibuilder.load_model("out"))
    shutil.rmtree("out")
    model = pickle.loads(saved)
    X, y, _ = mibuilder.to_arrays("data", "test")
    assert get_scorer("accuracy")(model, X, y) == trained.accuracy["test"]
    assert get_scorer("roc_auc")(model, X, y) > 0.9
    assert (model.classes, model.module) == (["left_hand", "right_hand"], None)
    assert model.predict(X[:0]).shape == (0,)
    X[2, 0, 0] = np.nan
    for wrong, message in [
        (X.mT, r"shape \(rows, 8, 200\).* has the shape \(\d+, 200, 8\)"),
        (X[0], r"pass X\[None\]"),
        ([[1], [1, 2]], r"shape \(rows, 8, 200\)"),
        (X, "Row 2 of X holds NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict_proba(wrong)
    with pytest.raises(InputError, match="already trained"):
        model.fit(X, y)


def test_an_old_checkpoint_that_lacks_a_class_numbers_the_others_as_its_dataset(tmp_path):
    folder = build(tmp_path, "source.labels={T0: left_hand, T1: right_hand, T2: feet}")
    path = mibuilder.train(folder, "tangent").path
    write_config(path, read_config(path).model_copy(update={"format": 1}))
    X, y, _ = mibuilder.to_arrays(folder)
    assert set(y) == {1, 2}
    assert mibuilder.load_model(path).score(X, y) > 0.9


def test_the_module_gives_the_logits_of_the_probabilities_and_gradients(tmp_path):
    torch = pytest.importorskip("torch")
    model = mibuilder.load_model(mibuilder.train(build(tmp_path), epochs=2).path)
    model = pickle.loads(pickle.dumps(model))
    X = mibuilder.to_arrays("data")[0][:5]
    logits = model.module(torch.tensor(X, dtype=torch.float32))
    np.testing.assert_allclose(logits.softmax(dim=1).detach(), model.predict_proba(X), atol=1e-5)
    logits[:, 0].sum().backward()
    assert all(weight.grad is not None for weight in model.module.parameters())
