"""The dense test problems against closed forms."""

import copy
import pickle

import numpy as np
import pytest

from memsolve import gallery


def test_the_kernel_on_a_regular_polygon_has_bessel_eigenvalues():
    from scipy.special import ive

    n, scale = 64, 0.5
    angles = 2 * np.pi * np.arange(n) / n
    A = gallery.gaussian_process_kernel(np.c_[np.cos(angles), np.sin(angles)], length_scale=scale)
    expected = 0.1 + n * ive(np.arange(-n // 2, n // 2), scale**-2)
    np.testing.assert_allclose(np.linalg.eigvalsh(A), np.sort(expected), rtol=1e-10)


def test_drawn_points_follow_the_seed():
    A = gallery.gaussian_process_kernel(40, noise=0.5, rng=1)
    np.testing.assert_array_equal(A, gallery.gaussian_process_kernel(40, noise=0.5, rng=1).T)
    assert np.linalg.eigvalsh(A)[0] >= 0.5
    assert (gallery.gaussian_process_kernel(40, noise=0.5, rng=2) != A).any()


@pytest.mark.parametrize("samples", [None, 5000])
def test_a_sample_covariance_follows_marchenko_and_pastur(samples):
    eigenvalues = np.linalg.eigvalsh(gallery.sample_covariance(400, samples, rng=0))
    ratio = 400 / (samples or 600)
    edges = (1 - ratio**0.5) ** 2, (1 + ratio**0.5) ** 2
    np.testing.assert_allclose(eigenvalues[[0, -1]], edges, rtol=0.12)
    np.testing.assert_allclose([eigenvalues.mean(), eigenvalues.var()], [1, ratio], rtol=0.03)


def test_too_few_samples_give_a_singular_covariance():
    assert np.linalg.matrix_rank(gallery.sample_covariance(10, 4, rng=0)) == 4


@pytest.mark.parametrize(("n", "aspect"), [(64, 0.5), (101, 0.3), (16, 1)])
def test_the_boundary_integral_has_the_eigenfunctions_of_the_ellipse(n, aspect):
    A, t = gallery.boundary_integral(n, aspect=aspect), 2 * np.pi * np.arange(n) / n
    capacity, q = (1 + aspect) / 4, (1 - aspect) / (1 + aspect)
    np.testing.assert_allclose(A @ np.ones(n), -np.log(capacity))
    for k in (1, 2, 5):
        for wave, sign in ((np.cos(k * t), 1), (np.sin(k * t), -1)):
            np.testing.assert_allclose(A @ wave, (1 + sign * q**k) / (2 * k) * wave, atol=1e-12)
    np.testing.assert_array_equal(A, A.T)
    assert np.linalg.eigvalsh(A)[0] > 0


@pytest.mark.parametrize(
    "make", [gallery.gaussian_process_kernel, gallery.sample_covariance, gallery.boundary_integral]
)
def test_sizes_are_checked(make):
    assert make(1).shape == (1, 1)
    with pytest.raises(ValueError, match="at least 1"):
        make(0)
    with pytest.raises(TypeError, match="integer"):
        make(2.5)


def test_the_operator_refuses_assignment_and_survives_copying():
    A, x = gallery.model_covariance_operator(9), np.arange(9.0)
    with pytest.raises(AttributeError, match="fixed"):
        A.shape = (3, 3)
    for twin in (pickle.loads(pickle.dumps(A)), copy.deepcopy(A), A.T, A.H):
        np.testing.assert_allclose(twin @ x, gallery.model_covariance(9) @ x)
