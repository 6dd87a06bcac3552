from dataclasses import replace

import numpy as np
import pytest

from mibuilder.dsp.artifacts import ica
from mibuilder.dsp.artifacts.ica import extended_infomax, picard


def mixture(channels=6, samples=6000):
    """Return simulated channels, and their sources: three peaked and two flat, largest first."""
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(3, samples)), rng.uniform(-1, 1, (2, samples))])
    sources = (sources - sources.mean(axis=1, keepdims=True)) / sources.std(axis=1, keepdims=True)
    patterns = rng.normal(size=(channels, 5))
    patterns *= [40, 20, 10, 5, 2] / np.linalg.norm(patterns, axis=0)
    return patterns @ sources, sources


@pytest.mark.parametrize("channels", [5, 12])
@pytest.mark.parametrize("seed", [0, 1])
def test_peaked_and_flat_sources_are_found_at_the_true_rank_largest_first(channels, seed):
    signal, sources = mixture(channels)
    found = extended_infomax(signal.astype(np.float32).astype(float), seed, 200)
    assert found.converged
    assert found.matrix.shape == (5, channels)
    assert np.abs(np.diag(np.corrcoef(found.matrix @ signal, sources), 5)).min() > 0.995


def test_the_solution_is_python_picards():
    import picard as library

    start = np.eye(5)
    whitener, expected, _ = library.picard(
        signal := mixture()[0], n_components=5, ortho=False, extended=True, w_init=start
    )
    found = picard(whitener @ signal, start, 200)
    transfer = np.abs(found.matrix @ np.linalg.inv(expected))
    np.testing.assert_allclose(transfer[np.argsort(transfer.argmax(axis=1))], start, atol=3e-3)


def test_stopping_at_the_limit_is_not_called_converged():
    assert not extended_infomax(mixture()[0], 0, 2).converged


@pytest.mark.parametrize("samples", [700, 20_000])
def test_the_quick_loss_changes_no_step_even_when_rounding_decides(monkeypatch, samples):
    signal = mixture(samples=samples)[0]
    white = np.linalg.solve(np.linalg.cholesky(np.cov(signal[:5], bias=True)), signal[:5])
    quick = picard(white, np.eye(5), 60, tolerance=0)
    monkeypatch.setattr(ica, "_LOSS_ROUNDING", np.inf)
    assert quick.matrix.tobytes() == picard(white, np.eye(5), 60, tolerance=0).matrix.tobytes()


@pytest.mark.parametrize("shape", [(4, 8000), (60, 530)])
def test_the_quick_loss_is_close_to_the_exact_one_and_never_decides_a_tie(shape):
    sources = np.float32(np.random.default_rng(0).laplace(size=shape))
    point, signs = ica._measure(np.eye(shape[0]), [sources]), np.ones(shape[0])
    expected = np.log(np.cosh(np.float64(sources))).mean(axis=1)
    np.testing.assert_allclose(point.quick_log_cosh, expected, atol=2e-7, rtol=0)
    np.testing.assert_allclose(point.log_cosh, expected, atol=2e-7, rtol=0)
    rounded = replace(point, quick_log_cosh=point.quick_log_cosh - 5e-8)
    assert not rounded.improves_on(point, signs)
