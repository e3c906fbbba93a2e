import numpy as np
import pytest
from scipy import optimize
from skimage.restoration import denoise_tv_chambolle
from support import scene

import deblur
from deblur.operators.gradient import shrink
from deblur.solvers.inertial import half_threshold, soft_threshold


@pytest.mark.parametrize(("prox", "q"), [(soft_threshold, 1), (half_threshold, 0.5)])
def test_a_threshold_against_a_search(prox, q):
    values, candidates = np.random.default_rng(0).uniform(-2, 2, 60), np.linspace(-2, 2, 40001)
    costs = (candidates - values[:, None]) ** 2 / 2 + 0.4 * np.abs(candidates) ** q
    np.testing.assert_allclose(prox(values, 0.4), candidates[costs.argmin(axis=1)], atol=1e-4)


@pytest.mark.parametrize("size", [0.1, 2])
def test_shrinkage_against_a_search(size):
    field = size * np.random.default_rng(1).normal(size=(2, 2, 1, 1))
    found = optimize.minimize(
        lambda v: np.sum((v - field.ravel()) ** 2) / 2 + 0.7 * np.linalg.norm(v),
        field.ravel(),
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12, "maxiter": 9000},
    )
    np.testing.assert_allclose(shrink(field, 0.7).ravel(), found.x, atol=1e-4)


def test_chambolle_against_scikit_image():
    noisy = scene((24, 30)) + np.random.default_rng(2).normal(0, 0.05, (24, 30))
    ours = deblur.restore(
        noisy, algo="chambolle", params={"weight": 0.04, "tol": 0, "max_iter": 2000}
    )
    np.testing.assert_allclose(
        ours.image, denoise_tv_chambolle(noisy, 0.04, 1e-12, 5000), atol=3e-4
    )
