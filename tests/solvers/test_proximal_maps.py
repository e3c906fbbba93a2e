import numpy as np
import pytest
from scipy import optimize
from skimage.restoration import denoise_tv_chambolle
from support import scene

import deblur
from deblur.fidelity.gaussian import Gaussian, ResidualBound
from deblur.fidelity.poisson import Poisson
from deblur.operators.gradient import Gradient
from deblur.operators.linear import Identity
from deblur.priors.sparsity import Sparsity, SquareRootSparsity
from deblur.priors.total_variation import TotalVariation

OBSERVED, WEIGHTS = np.array([[0.2, 3.0, 0.0, 1.0]]), np.array([[1.0, 0.5, 2.0, 0.0]])
DATA_TERMS = [Gaussian(OBSERVED, WEIGHTS), Poisson(OBSERVED, WEIGHTS, 0.3)]


@pytest.mark.parametrize(("prior", "q"), [(Sparsity, 1), (SquareRootSparsity, 0.5)])
def test_a_threshold_against_a_search(prior, q):
    values, candidates = np.random.default_rng(0).uniform(-2, 2, 60), np.linspace(-2, 2, 40001)
    costs = (candidates - values[:, None]) ** 2 / 2 + 0.4 * np.abs(candidates) ** q
    np.testing.assert_allclose(
        prior(Identity()).prox(values, 0.4), candidates[costs.argmin(axis=1)], atol=1e-4
    )


@pytest.mark.parametrize("size", [0.1, 2])
def test_shrinkage_against_a_search(size):
    field = size * np.random.default_rng(1).normal(size=(2, 2, 1, 1))
    found = optimize.minimize(
        lambda v: np.sum((v - field.ravel()) ** 2) / 2 + 0.7 * np.linalg.norm(v),
        field.ravel(),
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12, "maxiter": 9000},
    )
    shrunk = TotalVariation(Gradient(np.ones(2), True)).prox(field, 0.7)
    np.testing.assert_allclose(shrunk.ravel(), found.x, atol=1e-4)


@pytest.mark.parametrize("term", DATA_TERMS, ids=["gaussian", "poisson"])
def test_a_data_term_against_a_search_and_finite_differences(term):
    point = np.array([[1.0, 0.4, 0.5, 2.0]])
    found = optimize.minimize(
        lambda v: 0.6 * term.value(v[None]) + np.sum((v - point) ** 2) / 2,
        point[0],
        bounds=[(0, None)] * 4,
        tol=1e-12,
    )
    np.testing.assert_allclose(term.prox(point, 0.6)[0], found.x, atol=1e-5)
    slope = optimize.approx_fprime(point[0], lambda v: term.value(v[None]))
    np.testing.assert_allclose(term.gradient(point.copy())[0], slope, atol=1e-5)


def test_the_projection_on_the_residuals_bound_against_a_search():
    ball, point = ResidualBound(OBSERVED, np.sign(WEIGHTS), 0.5, []), np.ones((1, 4))
    inside = optimize.NonlinearConstraint(lambda v: np.sum((v - OBSERVED[0])[:3] ** 2), 0, 0.5)
    found = optimize.minimize(lambda v: np.sum((v - 1) ** 2), point[0], constraints=inside)
    np.testing.assert_allclose(ball.prox(point, 1)[0], found.x, atol=1e-3)
    assert (ball.value(point), ball.value(ball.prox(point, 1))) == (np.inf, 0)


def test_chambolle_against_scikit_image():
    noisy = scene((24, 30)) + np.random.default_rng(2).normal(0, 0.05, (24, 30))
    ours = deblur.restore(
        noisy, algo="chambolle", params={"weight": 0.04, "tol": 0, "max_iter": 2000}
    )
    np.testing.assert_allclose(
        ours.image, denoise_tv_chambolle(noisy, 0.04, 1e-12, 5000), atol=3e-4
    )
