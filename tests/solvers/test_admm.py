"""Operators, data terms and priors plug into one ADMM. L-BFGS gives the independent optimum."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, special
from support import LOPSIDED, convolve, matrix, scene

from deblur.backend.namespace import to_device, to_host
from deblur.fidelity.gaussian import Gaussian
from deblur.fidelity.poisson import Poisson
from deblur.operators.convolution import Convolution
from deblur.operators.gradient import Gradient
from deblur.operators.linear import LinearOperator
from deblur.priors.total_variation import TotalVariation
from deblur.solvers.admm import admm

SHAPE = (8, 16)
SHARP = scene(SHAPE)
DIFFERENCES = matrix(lambda x: [np.roll(x, -1, axis) - x for axis in (0, 1)], SHAPE)


@dataclass
class Dense(LinearOperator):
    entries: np.ndarray

    def forward(self, image):
        return (self.entries @ image.ravel())[None]

    def adjoint(self, data):
        return (self.entries.T @ data[0]).reshape(1, *SHAPE)


def optimum(entries, cost_and_slope, weight, start):
    def cost(x, smoothing):
        value, slope = cost_and_slope(entries @ x)
        field = (DIFFERENCES @ x).reshape(2, -1)
        lengths = np.sqrt((field**2).sum(axis=0) + smoothing**2)
        pull = DIFFERENCES.T @ (field / lengths).ravel()
        return value + weight * lengths.sum(), entries.T @ slope + weight * pull

    x = start.ravel()
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 3000}
    for smoothing in start.mean() * np.array([1e-2, 1e-3, 1e-4, 2e-5]):
        x = optimize.minimize(cost, x, (smoothing,), "L-BFGS-B", True, options=options).x
    return x.reshape(SHAPE)


def solved(blur, data, weight, start, penalties, device=None, steps=800):
    prior = TotalVariation(Gradient(np.ones(2, start.dtype), wrap=True))
    iterates = admm(blur, data, prior, weight, to_device(start[None], device), penalties, relax=1.5)
    return to_host(next(itertools.islice(iterates, steps, None)))[0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_dense_matrix(dtype):
    rng = np.random.default_rng(0)
    entries = rng.normal(size=(90, SHARP.size)) / 10
    observed = entries @ SHARP.ravel() + rng.normal(0, 0.01, 90)
    weights = rng.uniform(0.5, 2, 90)
    start = np.full(SHAPE, 0.5, dtype)

    def least_squares(predicted):
        return weights @ (predicted - observed) ** 2 / 2, weights * (predicted - observed)

    data = Gaussian(observed[None].astype(dtype), weights[None].astype(dtype))
    ours = solved(Dense(entries.astype(dtype)), data, 0.01, start, (1.0, 0.3))
    np.testing.assert_allclose(ours, optimum(entries, least_squares, 0.01, start), atol=1e-3)


def test_a_prior_that_the_fft_does_not_diagonalise():
    observed = convolve(SHARP, LOPSIDED, "wrap").astype(np.float32)[None]
    data = Gaussian(observed, np.ones_like(observed))
    entries = matrix(lambda x: convolve(x, LOPSIDED, "wrap"), SHAPE).astype(np.float32)
    prior = TotalVariation(Gradient(np.ones(2, np.float32), wrap=False))
    flat = Gaussian(observed.reshape(1, -1), np.ones((1, SHARP.size), np.float32))
    by_fft, by_matrix = (
        next(itertools.islice(admm(blur, term, prior, 0.01, observed, (1.0, 0.3)), 300, None))
        for blur, term in [(Convolution(LOPSIDED, SHAPE), data), (Dense(entries), flat)]
    )
    np.testing.assert_allclose(by_fft, by_matrix, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_poisson_data_term(device, dtype):
    rng = np.random.default_rng(1)
    entries = matrix(lambda x: convolve(x, LOPSIDED, "wrap"), SHAPE)
    counts = rng.poisson(entries @ (60 * SHARP.ravel()) + 2)
    valid = rng.random(counts.shape) > 0.1
    start = np.full(SHAPE, 30, dtype)

    def likelihood(predicted):
        mean = np.maximum(predicted + 2, 1e-9)
        return valid @ special.kl_div(counts, mean), valid * (1 - counts / mean)

    data = Poisson(
        *(to_device(each.reshape(1, *SHAPE).astype(dtype), device) for each in (counts, valid)), 2.0
    )
    ours = solved(
        Convolution(LOPSIDED, SHAPE, dtype, device), data, 0.05, start, (0.03, 0.02), device
    )
    np.testing.assert_allclose(ours, optimum(entries, likelihood, 0.05, start), atol=0.05)
