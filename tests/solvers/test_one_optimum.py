"""Every convex solver against L-BFGS on explicit matrices, with the norms smoothed ever less."""

from functools import cache

import numpy as np
import pytest
from scipy import optimize, sparse
from support import LOPSIDED, convolve, matrix, scene

import deblur
from deblur.image.inpainting import inpainted
from deblur.operators.canvas import canvas_shape
from deblur.operators.haar import HaarFrame

SHAPE, WEIGHT, SIGMA = (10, 13), 0.004, 0.02
OBSERVED = convolve(scene(SHAPE), LOPSIDED, "symmetric") + np.random.default_rng(0).normal(
    0, SIGMA, SHAPE
)
SEEN = np.random.default_rng(1).random(SHAPE) > 0.1
LOCAL = {"regularizer": "local"}


@pytest.fixture(autouse=True)
def small_canvas(monkeypatch):
    """The usual spare canvas would dwarf so small a frame, and take far longer to settle."""
    monkeypatch.setattr("deblur.operators.canvas._SPARE", {2: 4})


@cache
def optimum(boundary, prior="isotropic"):
    """The image, and its residual's energy as a fraction of the noise's."""
    # For the unknown boundary the scene is a periodic canvas, whose frame may lie anywhere.
    canvas, start = (
        (canvas_shape(SHAPE, LOPSIDED.shape), 4) if boundary == "unknown" else (SHAPE, 0)
    )
    frame = np.s_[start : start + 10, start : start + 13]
    mode = "symmetric" if boundary == "reflexive" else "wrap"
    blur = matrix(lambda x: convolve(x, LOPSIDED, mode)[frame][SEEN], canvas)
    ends = [np.s_[: canvas[0], : canvas[1]]] * 2
    gradient = matrix(
        lambda x: [np.diff(np.pad(x, (0, 1), mode), axis=at)[ends[at]] for at in (0, 1)], canvas
    )
    synthesis = np.eye(blur.shape[1])
    if prior in ("analysis", "synthesis"):
        frame_matrix = matrix(HaarFrame(1).forward, (1, *canvas))
        gradient = frame_matrix[: 3 * blur.shape[1]]
        if prior == "synthesis":
            synthesis, gradient = frame_matrix.T, np.eye(len(frame_matrix))
    # The synthesis prior draws towards its zero, which the tool puts at the observation's mean.
    zero = inpainted(OBSERVED[None], SEEN[None]).mean()
    gradient = sparse.csr_array(gradient)
    model, groups = sparse.csr_array(blur @ synthesis), 2 if prior == "isotropic" else 1

    back, divergence = model.T.tocsr(), gradient.T.tocsr()

    def cost(x, smoothing):
        residual, field = model @ x + zero - OBSERVED[SEEN], (gradient @ x).reshape(groups, -1)
        lengths = np.sqrt((field**2).sum(axis=0) + smoothing**2)
        return residual @ residual / 2 + WEIGHT * lengths.sum(), back @ residual + WEIGHT * (
            divergence @ (field / lengths).ravel()
        )

    x = np.zeros(model.shape[1])
    options = {"ftol": 0, "gtol": 1e-9, "maxiter": 1500}
    for smoothing in (1e-2, 1e-3, 1e-4, 2e-5):
        x = optimize.minimize(cost, x, (smoothing,), "L-BFGS-B", True, options=options).x
    return (synthesis @ x + zero).reshape(canvas)[frame], np.mean(
        (model @ x + zero - OBSERVED[SEEN]) ** 2
    ) / SIGMA**2


def assert_reaches(algo, boundary, prior, params):
    params = {"tol": 0, "max_iter": 1500} | params
    result = deblur.restore(
        OBSERVED, LOPSIDED, algo=algo, boundary=boundary, mask=SEEN, noise=SIGMA, params=params
    )
    difference = result.image - optimum(boundary, prior)[0]
    if prior == "synthesis":
        # A lasso over a redundant frame fixes only its fit to the data.
        difference = convolve(difference, LOPSIDED, "wrap")[SEEN]
    assert np.sqrt(np.mean(difference**2)) < 1e-3
    return result


@pytest.mark.parametrize("boundary", ["unknown", "reflexive", "periodic"])
@pytest.mark.parametrize("algo", ["tv-md", "tv-cg", "lpama", "lpama-h", "pdhg", "iadm", "iadm-e"])
def test_isotropic_tv(algo, boundary):
    assert_reaches(
        algo, boundary, "isotropic", {"weight": WEIGHT} | ({} if "tv" in algo else LOCAL)
    )


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.parametrize("algo", ["ape-sba", "c-salsa", "autoregsel"])
def test_the_discrepancy_methods_find_the_weight_that_gives_their_bound(algo, boundary):
    result = assert_reaches(algo, boundary, "isotropic", {"tau": optimum(boundary)[1]})
    assert result.params["weight"] == pytest.approx(WEIGHT, rel=0.03)


@pytest.mark.parametrize(
    ("algo", "prior", "params"),
    [
        ("iadmm", "anisotropic", {"inertia": 0}),
        ("iadmm", "anisotropic", {"inertia": 0.3}),
        ("iadmm", "anisotropic", {"extended": True, "coupling": 1e4}),
        ("fa-md", "analysis", {"levels": 1}),
        ("fa-cg", "analysis", {"levels": 1}),
        ("fs-md", "synthesis", {"levels": 1}),
        ("fs-cg", "synthesis", {"levels": 1}),
    ],
)
def test_the_other_priors(algo, prior, params):
    assert_reaches(algo, "periodic", prior, {"weight": WEIGHT} | params)


def test_anisotropic_ape_sba():
    params = {"tau": optimum("periodic", "anisotropic")[1], "isotropic": False}
    assert_reaches("ape-sba", "periodic", "anisotropic", params)


@pytest.mark.parametrize("splitting", ["forward-backward", "douglas-rachford"])
def test_bayes_tv_settles_where_its_weight_fits_its_image(splitting):
    image = optimum("periodic")[0]
    variation = np.hypot(np.roll(image, -1, 0) - image, np.roll(image, -1, 1) - image).sum()
    eta = WEIGHT * (variation + 1) / (SIGMA**2 * (image.size + 1))
    assert_reaches("bayes-tv", "periodic", "isotropic", {"eta": eta, "splitting": splitting})
