import numpy as np
import pytest
from scipy import ndimage

from deblur.priors.curvature import CurvaturePenalty


def test_the_penalty_against_its_dense_matrix():
    rng = np.random.default_rng(0)
    image = rng.normal(size=(1, 6, 8))
    penalty = CurvaturePenalty.at(5 * image, rng.uniform(1, 4, image.shape), 0.1, 3.0)
    units = np.eye(48).reshape(48, 6, 8)
    laplacian = np.array([ndimage.laplace(unit, mode="wrap").ravel() for unit in units])
    hessian = laplacian.T @ np.diag(penalty.stiffness.ravel()) @ laplacian
    assert penalty.value(image) == pytest.approx(image.ravel() @ hessian @ image.ravel() / 2)
    np.testing.assert_allclose(penalty.gradient(image).ravel(), hessian @ image.ravel())
    slack = np.diag(penalty.curvature_bound().ravel()) - hessian
    assert np.linalg.eigvalsh(slack).min() > -1e-9
