"""Correct a rough kernel, with the learned prior in the place of the L0 one.

Each round restores the picture and sets up the `residual_equations`. They are noisy and biased, so
a network weighs them against the present kernel. At fine levels this makes a kernel exact, and at
coarse ones it often leads out of a wrong one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from deblur.arrays import Array
from deblur.photo.blind import fit, kernel_ops
from deblur.photo.blind.frame import laplacian_spectrum
from deblur.photo.blind.kernel_ops import radius_of, support_radius
from deblur.photo.blind.picture import ZOOM, Picture
from deblur.photo.blind.residual_equations import ResidualEquations, residual_equations
from deblur.priors.network import runner

_PRIOR_SIGMA = 0.12  # of the kernel's peak: the error that each tap is expected to have
_FAINTEST = 0.001  # of the kernel's peak
_STEPS = 60
_BLOCK = 8  # the network's planes are padded to a multiple of it
_LARGEST_SUPPORT = 60  # pixels: a larger kernel is only magnified
_PIXELS_A_LEVEL = 300_000  # in all its rounds
_MOST_ROUNDS = 5  # of a level
_SETTLED = 0.9995  # the similarity of a kernel to the last one
NOISE = 0.022, 0.04  # that the prior is told of, at full size and on a reduced picture


class Correction(NamedTuple):
    """A corrected kernel, and the equations for a change to the kernel that it came from."""

    kernel: Array
    equations: ResidualEquations


def _features(system: fit.Equations, kernel: Array) -> Iterator[Array | float]:
    """Yield the change that `system` asks for, with and without negative taps, and its noise."""
    peak = kernel.max()
    ridge = float((system.chance / (_PRIOR_SIGMA * peak)) ** 2) + 0.002
    penalties = fit.Penalties(ridge=ridge, smoothness=2 * ridge)
    matrix = system.autocorrelation + fit.regularisers(radius_of(kernel), penalties)[0]
    target = system.correlation + signal.fftconvolve(matrix, kernel, "valid")
    fitted = fit.fit_kernel(fit.Equations(matrix, target, *system[2:]), kernel, _STEPS)
    yield 2 * (np.sqrt(fitted / peak) - np.sqrt(kernel / peak))
    taper, shape = np.bartlett(len(matrix)), matrix.shape
    spectrum = np.abs(fft.rfft2(matrix * np.outer(taper, taper))) + 0.01 * laplacian_spectrum(shape)
    change = fft.irfft2(fft.rfft2(system.correlation, shape) / spectrum, shape)
    yield np.arcsinh(30 * change[: len(kernel), : len(kernel)] / peak)
    yield np.arcsinh(system.correlation / system.chance) / 2
    yield np.log(system.chance / peak) / 2 + 1.5


def network_input(found: ResidualEquations, kernel: Array, noise: float) -> Array:
    """Return the root of `kernel`, and what else the network sees: planes x rows x columns."""
    peak = kernel.max()
    own = np.sqrt(kernel / peak), kernel / peak, np.log(peak) / 2 + 1.3, math.log(noise / 0.04), 0.5
    planes = [*own, *(plane for system in found for plane in _features(system, kernel))]
    extra = 0, -len(kernel) % _BLOCK
    return np.pad(np.array(np.broadcast_arrays(*planes), np.float32), [(0, 0), extra, extra])


def corrected(found: ResidualEquations, kernel: Array, noise: float) -> Array:
    """Return the kernel, of sum 1, that the network makes of `kernel` and its equations."""
    planes = network_input(found, kernel, noise)
    [change] = runner.Runner().run(runner.load("kernel_refinement"), planes)
    kernel = ((planes[0] + change).clip(0) ** 2 + 1e-6 * planes[1])[: len(kernel), : len(kernel)]
    kernel *= kernel > _FAINTEST * kernel.max()
    return kernel / kernel.sum()


def with_padding(kernel: Array, most: int) -> Array:
    """Return `kernel`, centred in an array that lets it grow, of a radius up to `most`."""
    radius = min(int(1.25 * support_radius(kernel)) + 5, most)
    return kernel_ops.squared(kernel_ops.with_radius(kernel_ops.trimmed(kernel), radius))


def _round(picture: Picture, level: int, linear: bool, kernel: Array) -> Array:
    kernel = with_padding(kernel, min(picture.shape_at(level)) // 4)
    noise = NOISE[level > 0]
    found = residual_equations(picture.frames(level, radius_of(kernel), linear), kernel, noise)
    return corrected(found, kernel, noise)


def refined_kernel(picture: Picture, linear: bool, kernel: Array, first: int, last: int) -> Array:
    """Return the kernel of the level `last` that grows from the rough `kernel` of `first`."""
    for at in range(first, last - 1, -1):
        kernel = kernel_ops.resized(kernel, ZOOM) if at < first else kernel
        affordable = min(_PIXELS_A_LEVEL // math.prod(picture.shape_at(at)), _MOST_ROUNDS)
        rounds = max(affordable, 1 if at else 2) if support_radius(kernel) < _LARGEST_SUPPORT else 0
        for _ in range(rounds):
            before, kernel = kernel, _round(picture, at, linear, kernel)
            if kernel_ops.similarity(before, kernel) > _SETTLED:
                break
    return kernel
