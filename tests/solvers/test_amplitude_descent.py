"""The solver against L-BFGS on the same objective, written out with dense matrices."""

import itertools

import numpy as np
import pytest
from scipy import optimize
from support import LOPSIDED, convolve, matrix

from deblur.fidelity.haze import HazyPoisson
from deblur.fidelity.poisson import Poisson
from deblur.operators.convolution import Convolution
from deblur.priors.smooth_variation import SmoothVariation
from deblur.solvers.amplitude_descent import amplitude_descent

CANVAS = (4, 6, 8)
FRAME = np.s_[:, 1:, :5, 1:7]
KERNEL = np.multiply.outer([0.2, 0.5, 0.3], LOPSIDED)
SCALES = np.array([0.4, 1, 1])
WEIGHT, SOFTNESS, PEDESTAL = 0.3, 0.5, 2.0


def tents(length, spacing):
    nodes = np.arange(0, length - 1 + spacing, spacing)
    return np.array([np.interp(np.arange(length), nodes, unit) for unit in np.eye(len(nodes))])


@pytest.mark.parametrize(("fraction", "step"), [(0, 1.3), (0.8, 2)])
def test_it_reaches_the_optimum(fraction, step):
    rng = np.random.default_rng(0)
    blur = matrix(lambda image: convolve(image, KERNEL, "wrap")[FRAME[1:]], CANVAS)
    counts = rng.poisson(blur @ rng.gamma(2, 20, blur.shape[1]) + PEDESTAL).astype(float)
    seen = (rng.random(len(counts)) > 0.1).astype(float)
    gather = np.kron(np.eye(3), np.kron(tents(5, 4), tents(6, 4))) * seen
    coverage = np.maximum(seen @ blur, 1e-3)

    def objective(amplitudes):
        """For each row."""
        mean = np.square(amplitudes) @ blur.T + PEDESTAL
        coarse = mean @ gather.T + 1e-20
        value = (mean - counts * np.log(mean)) @ seen
        value -= fraction * (coarse - gather @ counts * np.log(coarse)).sum(axis=1)
        volumes = amplitudes.reshape(-1, *CANVAS)
        squares = sum(
            (SCALES[axis - 1] * (volumes - np.roll(volumes, by, axis))) ** 2 / 2
            for axis, by in itertools.product((1, 2, 3), (-1, 1))
        )
        return value + WEIGHT * np.sqrt(SOFTNESS**2 + squares).reshape(len(mean), -1) @ coverage

    def with_gradient(amplitude):
        values = objective(amplitude + 1e-20j * np.eye(len(amplitude)))
        return values[0].real, values.imag * 1e20

    options = {"ftol": 1e-14, "gtol": 1e-7}
    best = optimize.minimize(
        with_gradient, np.full(192, 6.0), jac=True, method="L-BFGS-B", options=options
    )
    photons = Poisson(counts.reshape(1, 3, 5, 6), seen.reshape(1, 3, 5, 6), PEDESTAL)
    states = amplitude_descent(
        Convolution(KERNEL, CANVAS, np.float64),
        FRAME,
        HazyPoisson(photons, fraction, 4),
        SmoothVariation(WEIGHT, SOFTNESS, SCALES),
        step,
        lambda light: light,
    )
    state = next(itertools.islice(states, 500, None))
    assert state.objective() == pytest.approx(objective(state.image.reshape(1, -1))[0], abs=1e-6)
    assert state.objective() == pytest.approx(best.fun, abs=1e-3)
    np.testing.assert_allclose(state.image[FRAME], best.x.reshape(1, *CANVAS)[FRAME], atol=0.02)
