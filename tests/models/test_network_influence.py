import numpy as np
import pytest

torch = pytest.importorskip("torch")

from mibuilder.models.decoder import Task, Training  # noqa: E402
from mibuilder.models.examples import Examples  # noqa: E402
from mibuilder.models.influence import last_layer, networks  # noqa: E402

TASK = Task(("C3", "C4"), 450, 128.0, ("left_hand", "right_hand"))


@pytest.fixture(scope="module", params=list(networks.NETWORKS))
def fitted(request, tmp_path_factory):
    file = tmp_path_factory.mktemp("simulated") / "signals"
    np.random.default_rng(0).normal(size=(8, 2, 450)).astype(np.float32).tofile(file)
    train = Examples(file, (2, 450), np.arange(8), np.arange(8) % 2, np.zeros(8, int))
    network = networks.NETWORKS[request.param]
    return request.param, train, network.fit(TASK, train, None, Training(epochs=1)).tensors


def test_gradients_equal_autograd_one_trial_at_a_time(fitted):
    model, train, tensors = fitted
    module = networks.NETWORKS[model].trained(TASK, tensors)
    layer = last_layer.last_layer(module)
    (batch,) = last_layer.gradients(module, train, 8)
    for index, (x, y) in enumerate(train.batches(1)):
        loss = torch.nn.functional.cross_entropy(module(torch.tensor(x)), torch.tensor(y))
        weight, bias = torch.autograd.grad(loss, [layer.weight, layer.bias])
        found = torch.outer(batch.errors[index], batch.inputs[index])
        np.testing.assert_allclose(found, torch.column_stack([weight.flatten(1), bias]), atol=1e-4)


@pytest.mark.parametrize("score", networks.SCORES)
def test_scores_ignore_batch_size_and_leave_tensors_alone(fitted, score):
    model, train, tensors = fitted
    before = {name: value.copy() for name, value in tensors.items()}
    small, large = (
        networks.fitted_scores(model, score, TASK, train, tensors, validation=train, batch=size)
        for size in (3, 8)
    )
    assert small.shape == (8,)
    assert small.std() > 0
    np.testing.assert_allclose(small, large, rtol=1e-3, atol=1e-5)
    np.testing.assert_equal(tensors, before)
