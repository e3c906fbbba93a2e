"""What the learned prior's restoration says about the kernel that it was given.

The prior draws a far likelier scene than the L0 one does, texture included, and what it cannot
explain is mostly the kernel's error. That residual sets equations for a change to the kernel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deblur.arrays import Array
from deblur.fidelity.noise import Noise
from deblur.image.measures import robust_sigma
from deblur.operators.field import KernelField
from deblur.photo.blind import fit
from deblur.photo.blind.frame import Frame, gradients_of, power
from deblur.solvers.learned import TRAINED_GRADIENT_SCALE, learned
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

_CONTRAST = 0.25  # the standard deviation of a picture in the solvers' units
# Told of more noise than there is, and of an inexact kernel, the prior cleans away the ringing.
_LEAST_EXCESS = 1.8
_MODEL_ERROR = 0.6
_UNPREDICTABLE = 0.0005  # the variance of the gradients that the prior cannot foresee
_WEAKEST = 0.6  # of the mean squared gradient: weaker ones are no edges
_PENALTIES = fit.Penalties(whitening=0.5, ridge=0, smoothness=0, sparsity=0, compactness=0)


class ResidualEquations(NamedTuple):
    """Three sets of equations for the change to a kernel, each with its own bias."""

    phase: fit.Equations  # holds at the true kernel, but says nothing of its width
    residual: fit.Equations  # draws the kernel towards the scene's own softness
    edges: fit.Equations  # from the strong gradients alone: moves far, but thins the kernel


def restored(frame: Frame, blur: Array | KernelField, noise: float) -> tuple[Array, Array]:
    """Return the scene that the learned prior finds, and what it leaves unexplained."""
    unit = float(frame.image.std()) / _CONTRAST + 1e-12
    observed = (frame.image - frame.image.mean()) / unit
    weights = np.ones_like(observed)
    weights[frame.highlights] = 0
    diagonal = np.diff(np.diff(observed, axis=0), axis=1)[::2, ::2] / 2  # holds little but noise
    assumed = Noise(max(noise, _LEAST_EXCESS * robust_sigma(diagonal)), model_error=_MODEL_ERROR)
    statistics = Statistics(assumed, gradient_scale=TRAINED_GRADIENT_SCALE, black=-np.inf)
    problem = Problem.of(observed[None], weights[None], blur, "unknown", statistics)
    for state in learned(problem, smoothing=1):
        scene = state.image
    residual = observed - problem.blur.forward(scene)[problem.frame][0]
    return unit * scene[problem.frame][0], unit * residual


def _from_spectra(frame: Frame, sharp_power: Array, product: Array) -> fit.Equations:
    """Return the normal equations whose two sides have these spectra."""
    matrix = fit.around_origin(frame.inverse(sharp_power), 2 * frame.radius)
    target = fit.around_origin(frame.inverse(product), frame.radius)
    strength = float(matrix.max()) + 1e-12
    chance = np.sqrt(power(product / strength).mean() / np.prod(frame.shape)) + 1e-9
    return fit.Equations(matrix / strength, target / strength, strength, float(chance))


def _as_change(system: fit.Equations, kernel: Array) -> fit.Equations:
    """Return equations for a multiple of the kernel, as those for a change to `kernel`."""
    explained, multiple = fit.explained_by(system, kernel)
    change = system.correlation / max(multiple, 0.1) - explained
    return system._replace(correlation=change, chance=system.chance + 1e-9)


def equations_of(
    frame: Frame, scene: Array, residual: Array, kernel: Array, noise: float
) -> ResidualEquations:
    """Return the equations of one frame, from what `restored` made of it."""
    gradients = gradients_of(scene) * frame.window
    sharp = frame.forward(frame.on_canvas(gradients))
    misfit = frame.forward(frame.on_canvas(gradients_of(residual) * frame.window))
    product = (sharp.conj() * misfit).sum(axis=0)
    response = frame.response(kernel)
    out_of_phase = 1j * (response.conj() * product).imag * response / (power(response) + 1e-9)
    # Where the signal is strong, the scene takes up most of the kernel's error and hides it.
    hidden = 1 + power(response) * _UNPREDICTABLE / (noise**2 * (frame.laplacian_spectrum + 0.01))
    shown = power(sharp).sum(axis=0) / hidden
    energy = gradients[0] ** 2 + gradients[1] ** 2
    edges = fit.Edges(gradients * (energy > _WEAKEST * energy.mean()), frame.gradients)
    return ResidualEquations(
        _from_spectra(frame, shown, out_of_phase),
        _from_spectra(frame, shown, product),
        _as_change(fit.equations(frame, edges, response, _PENALTIES), kernel),
    )


def residual_equations(frames: Sequence[Frame], kernel: Array, noise: float) -> ResidualEquations:
    """Return the equations for a change to `kernel`. The prior assumes at least this `noise`."""
    each = (equations_of(f, *restored(f, kernel, noise), kernel, noise) for f in frames)
    return ResidualEquations(*map(fit.pooled, zip(*each, strict=True)))
