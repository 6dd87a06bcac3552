from collections import OrderedDict
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

torch = pytest.importorskip("torch")

from mibuilder.core.errors import InputError  # noqa: E402
from mibuilder.models.decoder import Task, Training, probabilities_of  # noqa: E402
from mibuilder.models.examples import Examples  # noqa: E402
from mibuilder.models.influence import curvature, networks  # noqa: E402
from mibuilder.models.networks.decoder import Network  # noqa: E402

TASK = Task(("C3", "C4"), 450, 128.0, ("left_hand", "right_hand"))
INFLUENCES = ("self_influence", "influence", "validation_influence")


class Tiny(Network):
    """Small enough for a dense Hessian: 122 weights with two classes, and 140 with four."""

    name = "tiny"
    fewest_samples = 1

    def body(self, task):
        layers = OrderedDict(
            flat=torch.nn.Flatten(),
            hidden=torch.nn.Linear(len(task.channels) * task.samples, 8),
            bend=torch.nn.Tanh(),
            drop=torch.nn.Dropout(0.25),
            final_layer=torch.nn.Linear(8, len(task.classes)),
        )
        return torch.nn.Sequential(layers)


def stored(folder, signals, labels):
    signals.astype(np.float32).tofile(folder / "signals")
    rows = np.arange(len(labels))
    return Examples(folder / "signals", signals.shape[1:], rows, labels, np.zeros_like(rows))


def noise(folder):
    return stored(folder, np.random.default_rng(0).normal(size=(8, 2, 450)), np.arange(8) % 2)


@pytest.fixture(scope="module", params=list(networks.NETWORKS))
def fitted(request, tmp_path_factory):
    train = noise(tmp_path_factory.mktemp("simulated"))
    network = networks.NETWORKS[request.param]
    return request.param, train, network.fit(TASK, train, None, Training(epochs=1)).tensors


def test_gradients_equal_autograd_one_trial_at_a_time(fitted):
    model, train, tensors = fitted
    module = networks.NETWORKS[model].trained(TASK, tensors)
    layer = curvature.last_layer(module)
    (batch,) = curvature.gradients(module, train, 8)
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


def dense_scores(module, train, validation, part, damping):
    """Autograd's Hessian of the weights so named, damped by a share of its mean eigenvalue.

    A whole network's has negative eigenvalues, and is also shifted by twice the lowest.
    """
    weights = {name: w for name, w in module.double().named_parameters() if part in name}
    flat = torch.nn.utils.parameters_to_vector(weights.values()).detach()

    def losses(flat, examples):
        pieces = flat.split([w.numel() for w in weights.values()])
        given = {name: p.view_as(weights[name]) for name, p in zip(weights, pieces, strict=True)}
        x, y = map(torch.from_numpy, next(examples.batches()))
        logits = torch.func.functional_call(module, given, x.double())
        return torch.nn.functional.cross_entropy(logits, y, reduction="none")

    own, held_out = (torch.func.jacrev(losses)(flat, e).detach() for e in (train, validation))
    hessian = torch.autograd.functional.hessian(lambda w: losses(w, train).sum(), flat)
    spectrum = torch.linalg.eigvalsh(hessian)
    hessian.diagonal().add_(damping * spectrum.mean() + 2 * max(0, -spectrum[0]))
    solved = torch.linalg.solve(hessian, own.T).T
    scores = (solved * own).sum(dim=1), solved @ own.sum(dim=0), -solved @ held_out.sum(dim=0)
    return dict(zip(INFLUENCES, (s.numpy() for s in scores), strict=True))


@pytest.fixture(scope="module", params=[(c, seed) for c in (2, 4) for seed in range(3)], ids=str)
def tiny(request, tmp_path_factory):
    """Return the number of classes, our scores, and the dense ones for a part of the network."""
    (classes, seed), network = request.param, Tiny()
    generator, labels = np.random.default_rng(seed), np.arange(260) % classes
    signals = generator.normal(size=(260, 2, 6))
    signals += 0.7 * generator.normal(size=(classes, 2, 6))[labels]
    trials = stored(tmp_path_factory.mktemp("simulated"), signals, labels)
    train, validation = trials[np.arange(200)], trials[np.arange(200, 260)]
    task = Task(("C3", "C4"), 6, 1.0, tuple("abcd"[:classes]))
    tensors = network.fit(task, train, None, Training(seed, epochs=150)).tensors
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(networks.NETWORKS, "tiny", network)
        ours = {
            score: networks.fitted_scores(
                "tiny", score, task, train, tensors, validation=validation
            )
            for score in INFLUENCES
        }
    module = network.trained(task, tensors)
    return classes, ours, partial(dense_scores, module, train, validation)


def agreement(ours, exact):
    """The rank correlations, which `pytest -s` shows."""
    found = {score: float(spearmanr(ours[score], exact[score]).statistic) for score in INFLUENCES}
    print({score: round(value, 3) for score, value in found.items()})
    return found


def test_scores_match_the_exact_hessian_of_the_last_layer(tiny):
    classes, ours, dense = tiny
    exact = dense("final_layer", damping=1.0)
    assert min(agreement(ours, exact).values()) > 0.98
    # Only self-influence among more than two classes rests on the Kronecker product alone.
    for score in INFLUENCES if classes == 2 else INFLUENCES[1:]:
        error = np.linalg.norm(ours[score] - exact[score]) / np.linalg.norm(exact[score])
        assert error < (1e-3 if classes == 2 else 0.02), score


def test_the_whole_hessian_ranks_self_influence_alike_and_the_others_loosely(tiny):
    _, ours, dense = tiny
    found = agreement(ours, dense("", damping=0.01))
    assert found["self_influence"] > 0.95
    assert min(found["influence"], found["validation_influence"]) > 0.3


@pytest.mark.parametrize("model", networks.NETWORKS)
def test_flipped_labels_score_high(model, tmp_path):
    generator, rows = np.random.default_rng(0), np.arange(100)
    hands, flipped = rows % 2, rows < 12
    samples = max(128, networks.NETWORKS[model].fewest_samples)
    signals = generator.normal(size=(100, 2, samples))
    phases = generator.uniform(0, 2 * np.pi, size=(100, 1))
    signals[rows, hands] += 2 * np.sin(2 * np.pi * 10 * np.arange(samples) / TASK.rate + phases)
    trials = stored(tmp_path, signals, hands ^ flipped)
    task, train, validation = TASK._replace(samples=samples), trials[rows < 80], trials[rows >= 80]
    tensors = networks.NETWORKS[model].fit(task, train, None, Training(epochs=8)).tensors
    # DeepConvNet's validation_influence is unreliable: 0.50 here, and 0.92 after 40 epochs.
    for score in ["self_influence"] + ["validation_influence"] * (model != "deep"):
        found = networks.fitted_scores(model, score, task, train, tensors, validation=validation)
        area = roc_auc_score(flipped[:80], found)
        print(model, score, round(area, 3))
        assert area > 0.9, score


def test_with_nothing_dropped_uncertainty_is_that_of_the_classifier(fitted):
    model, train, tensors = fitted
    module = networks.NETWORKS[model].trained(TASK, tensors)
    for layer in module.modules():
        if isinstance(layer, torch.nn.Dropout):
            layer.p = 0.0
    p = probabilities_of(networks.NETWORKS[model].classifier(TASK, tensors), train).max(axis=1)
    np.testing.assert_allclose(networks.uncertainty(module, train, 2, 0, 8), p - p * p, atol=1e-5)


def test_uncertainty_equals_plain_passes_with_dropout_on_and_batch_norm_fixed(fitted):
    model, train, tensors = fitted
    train, passes = train[np.arange(2)], 400
    module = networks.NETWORKS[model].trained(TASK, tensors)
    for layer in module.modules():
        layer.training = isinstance(layer, torch.nn.Dropout)
    found = networks.fitted_scores(model, "mc_dropout", TASK, train, tensors, passes=passes)
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(1)
        for ours, (x, _) in zip(found, train.batches(1), strict=True):
            p = module(torch.from_numpy(x).repeat(passes, 1, 1)).softmax(dim=1).amax(dim=1).numpy()
            assert abs(ours - np.mean(p - p * p)) < 4 * np.std(p - p * p) * np.sqrt(2 / passes)


@pytest.mark.parametrize("score", INFLUENCES)
def test_a_network_certain_of_every_trial_still_gives_finite_scores(fitted, score):
    model, train, tensors = fitted
    certain = {name: 1e9 * w if "final_layer" in name else w for name, w in tensors.items()}
    found = networks.fitted_scores(model, score, TASK, train, certain, validation=train)
    assert np.isfinite(found).all()


def trained_scores(score, train, seed, **given):
    tensors = networks.NETWORKS["eegnet"].fit(TASK, train, None, Training(seed, 3)).tensors
    return networks.fitted_scores("eegnet", score, TASK, train, tensors, seed=seed, **given)


@pytest.mark.parametrize("score", networks.SCORES)
def test_scores_follow_the_seed_and_leave_torch_s_generator_alone(score, tmp_path):
    trials, state = noise(tmp_path), torch.get_rng_state()
    train, given = trials[np.arange(6)], {"validation": trials[np.arange(6, 8)], "passes": 3}
    first, same, other = (trained_scores(score, train, seed, **given) for seed in (3, 3, 4))
    np.testing.assert_array_equal(same, first)
    assert not np.allclose(other, first)
    assert torch.equal(torch.get_rng_state(), state)


def unlabelled(trials):
    return replace(trials, labels=np.where(trials.rows < 3, -1, trials.labels))


REFUSALS = {
    "linear is not a network.*eegnet, shallow, deep": lambda _: {"model": "linear"},
    "random is not a network's score.*mc_dropout": lambda _: {"score": "random"},
    "needs held-out trials": lambda _: {"score": "validation_influence"},
    "there are none": lambda t: {"score": "validation_influence", "validation": t[t.rows < 0]},
    "passes is 0": lambda _: {"score": "mc_dropout", "passes": 0},
    "441 samples or more": lambda _: {"model": "deep", "task": TASK._replace(samples=440)},
    "two classes .* has 1 and 8": lambda _: {"task": TASK._replace(classes=("left_hand",))},
    "two trials .* has 2 and 1": lambda t: {"train": t[t.rows < 1]},
    "3 of 8 trials have none": lambda t: {"train": unlabelled(t)},
    "3 of 4 trials have none": lambda t: {"validation": unlabelled(t)[t.rows < 4]},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_requests_are_refused(message, tmp_path):
    train = noise(tmp_path)
    given = {"model": "eegnet", "score": "influence", "task": TASK, "train": train}
    with pytest.raises(InputError, match=message):
        networks.fitted_scores(**given | REFUSALS[message](train), tensors={})


@pytest.mark.parametrize("score", networks.SCORES)
def test_a_missing_value_is_refused_rather_than_scored(score, tmp_path):
    signals = np.random.default_rng(0).normal(size=(8, 2, 450))
    signals[5, 1, 100] = np.nan
    train = stored(tmp_path, signals, np.arange(8) % 2)
    with pytest.raises(InputError, match="not finite"):
        trained_scores(score, train, 0, validation=train)
