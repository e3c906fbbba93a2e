"""Photon counts under a smooth prior: scaled gradient descent on the intensity's square root.

Problem: `min F(H u^2) + R(u)`, where `F` is a Poisson term and the amplitude `u` is the square root
of the intensity. That is then positive with no constraint, and photon noise has one size at every
brightness, so that a single weight suits the faint parts and the bright.

Iteration: `u <- u - (2 u H' F'(H u^2) + R'(u)) / (4 H'M / step + bound of R'')`, from a point
extrapolated on the schedule of Nesterov (1983). Without a prior and with a `step` of 1, this is
Richardson-Lucy to first order. Dividing by the coverage `H'M` handles masks and the unknown
boundary, as in Bertero and Boccacci (2005), doi:10.1051/0004-6361:20052717. The prior is
weighted by the coverage too, or it would push flux from beyond the faces into the frame.

The iteration is stable for a `step` up to 4/3 under a plain Poisson term.
"""

import itertools
from collections.abc import Callable
from functools import partial

from deblur.arrays import Array
from deblur.backend import accelerated, loops
from deblur.backend.namespace import copy, namespace, pad
from deblur.fidelity.haze import HazyPoisson
from deblur.operators.binning import Binning
from deblur.operators.canvas import padding
from deblur.operators.convolution import Convolution
from deblur.operators.varying import AxialConvolution
from deblur.priors.smooth_variation import SmoothVariation, neighbours
from deblur.solvers.loop import State, States

_LEAST_COVERAGE = 1e-3
_FLUX_SPACING = 8  # pixels
_LEAST_START = 0.01  # photons; an amplitude of 0 could never grow


@accelerated(loops.extrapolate)
def _extrapolated(current: Array, previous: Array, inertia: float) -> tuple[Array, Array]:
    """Return the extrapolated amplitude and its square."""
    point = abs(current + inertia * (current - previous))
    return point, point**2


@accelerated(loops.amplitude_step)
def _step(
    descent: Array, point: Array, scales: Array, diffusivity: Array, coverage: Array, bound: float
) -> Array:
    """Return the amplitude after a step from `point`. `descent`, which is `-H' F'`, is consumed.

    Each voxel's step is the inverse of `bound * coverage` plus 3/4 of the diffusion's own bound.
    """
    flow = stiffness = 0
    for factor, other, beside in neighbours(scales, point, diffusivity):
        conductance = factor / 2 * (diffusivity + beside)
        flow += conductance * (other - point)
        stiffness += conductance
    return abs(point + (2 * point * descent + flow) / (bound * coverage + 1.5 * stiffness))


def amplitude_descent(
    blur: Convolution | AxialConvolution,
    frame: tuple[slice, ...],
    data: HazyPoisson,
    prior: SmoothVariation,
    step: float,
    present: Callable[[Array], Array],
    gain: float = 1.0,
) -> States:
    """Yield amplitudes on the blur's canvas, of which `frame` is what `data` observed.

    A state's final image is `present(intensity)`, and its residual is in photons times `gain`.
    """
    photons = data.photons

    def predicted(intensity: Array) -> Array:
        return copy(blur.forward(intensity)[frame])

    def back_projected(values: Array) -> Array:
        values = pad(values, padding(frame, blur.shape))
        return blur.adjoint(values)

    def advanced(amplitude: Array, previous: Array, inertia: float) -> Array:
        # One name for each stage's canvas, so that a volume's last is freed as the next is made.
        point, canvas = _extrapolated(amplitude, previous, inertia)
        canvas = predicted(canvas)
        canvas = back_projected(data.descent(canvas))
        diffusivity = prior.diffusivity(point, coverage)
        return _step(canvas, point, prior.scales, diffusivity, coverage, 4 / step)

    def objective(amplitude: Array) -> float:
        return data.value(predicted(amplitude**2)) + prior.value(amplitude, coverage)

    def flux_corrected(intensity: Array) -> Array:
        # The prior takes a little flux away, and positivity adds some in the dark. A
        # Richardson-Lucy step keeps the flux exactly. It is binned, so that it adds no noise.
        gained = back_projected(photons.descent(data.capped(predicted(intensity))))
        intensity += photons.pedestal
        binning = Binning(blur.shape[-2:], _FLUX_SPACING)
        growth = binning.forward(gained * intensity) / binning.forward(intensity * coverage)
        return binning.adjoint((1 + growth).clip(0)) * intensity - photons.pedestal

    def final(amplitude: Array) -> Array:
        return present(flux_corrected(amplitude**2))

    def residual(amplitude: Array) -> Array:
        excess = predicted(amplitude**2) + photons.pedestal - photons.observed
        return pad(gain * excess, padding(frame, blur.shape))

    ones = namespace(photons.observed).ones_like(photons.observed)
    coverage = back_projected(photons.weights * ones).clip(_LEAST_COVERAGE)
    start = back_projected(photons.weights * (photons.observed - photons.pedestal)) / coverage
    previous = amplitude = start.clip(_LEAST_START) ** 0.5
    del ones, start
    for iteration in itertools.count():
        inertia = max(iteration - 1, 0) / (iteration + 2)
        previous, amplitude = amplitude, advanced(amplitude, previous, inertia)
        image, excess = partial(final, amplitude), partial(residual, amplitude)
        yield State(amplitude, partial(objective, amplitude), final=image, residual=excess)
