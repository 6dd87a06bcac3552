import numpy as np

from mibuilder.dsp.covariance import covariances, riemann_mean, tamed_mean, whitening_pair
from tests.support.trials import MI45, scalp_signal

SIGNAL = scalp_signal(channels=MI45[::6])


def test_covariances_ignore_a_large_offset():
    shifted = SIGNAL + np.float32(1e5)
    expected = [np.cov(np.float64(trial), bias=True) for trial in shifted]
    np.testing.assert_allclose(covariances(shifted), expected, atol=1e-6)


def test_the_tamed_mean_of_ordinary_trials_is_the_plain_mean():
    matrices = covariances(SIGNAL)
    np.testing.assert_allclose(tamed_mean(matrices), matrices.mean(axis=0))


def test_the_riemannian_mean_is_pyriemanns():
    from pyriemann.geometry.mean import mean_riemann

    matrices = covariances(SIGNAL * np.random.default_rng(0).uniform(0.5, 2, (12, 8, 1)))
    np.testing.assert_allclose(riemann_mean(matrices), mean_riemann(matrices), atol=1e-3)


def test_whitening_is_scipys_inverse_square_root():
    from scipy.linalg import sqrtm

    covariance = covariances(SIGNAL)[0]
    matrix, inverse = whitening_pair(covariance)
    np.testing.assert_allclose(inverse, sqrtm(covariance), atol=1e-9)
    np.testing.assert_allclose(matrix @ inverse, np.eye(8), atol=1e-9)
