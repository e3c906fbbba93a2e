"""Photon counts under a smooth prior: scaled gradient descent on the square root of the light.

Problem: `min F(H u^2) + R(u)`, where `F` is a Poisson term and the amplitude `u` is the square root
of the light. The light is then positive with no constraint, and photon noise has one size at every
brightness, so that a single weight suits the faint parts and the bright.

Iteration: `u <- u - (2 u H' F'(H u^2) + R'(u)) / (4 H'M / step + bound of R'')`, from a point
extrapolated on the schedule of Nesterov (1983). Without a prior and with a `step` of 1, this is
Richardson-Lucy to first order. Dividing by the coverage `H'M` handles masks and the unknown
boundary, as in Bertero and Boccacci (2005), doi:10.1051/0004-6361:20052717. The prior is
weighted by the coverage too, or it would push light from beyond the faces into the frame.

The iteration is stable for a `step` up to 4/3 under a plain Poisson term.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.fidelity.haze import HazyPoisson
from deblur.operators.binning import Binning
from deblur.operators.convolution import Convolution
from deblur.priors.smooth_variation import SmoothVariation
from deblur.solvers.loop import State, States

_LEAST_COVERAGE = 1e-3
_FLUX_SPACING = 8  # pixels
_LEAST_START = 0.01  # photons; an amplitude of 0 could never grow


def amplitude_descent(
    blur: Convolution,
    frame: tuple[slice, ...],
    data: HazyPoisson,
    prior: SmoothVariation,
    step: float,
    present: Callable[[Array], Array],
) -> States:
    """Yield amplitudes on the blur's canvas, of which `frame` is what `data` observed.

    A state's final image is `present(light)`.
    """
    photons = data.photons
    # Neither of these holds anything between two iterations.
    scratch = np.empty((len(photons.observed), *blur.shape), photons.observed.dtype)

    ahead = np.empty_like(scratch)

    def predicted(light: Array) -> Array:
        return np.ascontiguousarray(blur.forward(light)[frame])

    def back_projected(values: Array) -> Array:
        scratch.fill(0)
        scratch[frame] = values
        return blur.adjoint(scratch)

    def objective(amplitude: Array) -> float:
        return data.value(predicted(np.square(amplitude))) + prior.value(amplitude, coverage)

    def final(amplitude: Array) -> Array:
        # The prior takes a little light away, and positivity adds some to a dark ground. A
        # Richardson-Lucy step keeps the flux exactly. It is binned, so that it adds no noise.
        light = np.square(amplitude, out=ahead)
        gained = back_projected(photons.descent(data.capped(predicted(light))))
        light += photons.pedestal
        gained *= light
        binning = Binning(blur.shape[-2:], _FLUX_SPACING)
        growth = binning.forward(gained) / binning.forward(np.multiply(light, coverage, gained))
        del gained
        corrected = binning.adjoint(np.maximum(1 + growth, 0))
        corrected *= light
        corrected -= photons.pedestal
        return present(corrected)

    coverage = np.maximum(back_projected(photons.weights), _LEAST_COVERAGE)
    start = back_projected(photons.weights * (photons.observed - photons.pedestal)) / coverage
    amplitude = np.sqrt(np.maximum(start, _LEAST_START))
    del start
    previous = amplitude

    for iteration in itertools.count():
        inertia = max(iteration - 1, 0) / (iteration + 2)
        backend.extrapolate(amplitude, previous, inertia, ahead, scratch)
        previous = amplitude
        amplitude = back_projected(data.descent(predicted(scratch)))
        diffusivity = prior.diffusivity(ahead, coverage, scratch)
        backend.amplitude_step(ahead, prior.scales, diffusivity, coverage, 4 / step, amplitude)
        yield State(amplitude, partial(objective, amplitude), final=partial(final, amplitude))
