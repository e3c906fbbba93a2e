"""The kernel that best maps sharp edges onto the observed gradients.

Non-negative least squares, as in Cho and Lee (2009), doi:10.1145/1618452.1618491. The normal
equations are Toeplitz, so after six FFTs of the picture they live on a grid of twice the kernel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from deblur.arrays import Array
from deblur.backend import accelerated, loops
from deblur.photo.blind import kernel_ops
from deblur.photo.blind.frame import Frame, gradients_of, local_mean, power

STEPS = 25
_LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], np.float32)
_LOCAL_FRACTION = 0.7  # how far the threshold of a strong edge follows the contrast around it
_NEARBY = 10  # pixels: an edge among many others within about this distance counts for less
_DAMPING = 1.5  # the power of its excess energy by which a direction is weighted down


class Penalties(NamedTuple):
    """What a fit assumes of the edges and of the kernel. The defaults suit a first fit."""

    whitening: float = 0.2  # the power of the noise, over that of what the edges leave out
    ridge: float = 0.08  # over the diagonal of the equations; it stands for the edges' error
    smoothness: float = 0.15  # likewise, on the kernel's gradients
    sparsity: float = 2.0  # standard deviations of a chance correlation
    compactness: float = 0.01  # the cost of a tap at the border, over the best correlation


class Edges(NamedTuple):
    """Gradients down and across, 2 x rows x columns, each weighted by how far it is trusted."""

    sharp: Array  # as predicted
    blurred: Array  # as observed


class Equations(NamedTuple):
    """The cost `k' A k / 2 - correlation' k` of a kernel `k`, where `A` has a unit diagonal."""

    autocorrelation: Array  # twice as wide as the kernel: `A k` is its valid convolution
    correlation: Array  # has the kernel's shape
    strength: float  # the diagonal of A before it was scaled
    chance: float  # the standard deviation of `correlation` if edges and picture were unrelated


def around_origin(periodic: Array, radius: int) -> Array:
    """Return the square of that `radius` about the origin of a periodic plane."""
    offsets = np.arange(-radius, radius + 1)
    return periodic[np.ix_(offsets, offsets)]


def whitening(frame: Frame, edge_power: Array, response: Array, penalties: Penalties) -> Array:
    """Return the weight of each frequency in a fit.

    What the edges leave out of the scene is blurred too, so the residual is whitened by the present
    kernel's `response`.
    """
    weight = 1 / (power(response) + penalties.whitening)
    # Parallel edges are damped, or they would drown the few that show the blur along them.
    lines = frame.by_direction(weight * edge_power)
    return weight / (lines / (lines.mean() + 1e-12)).clip(1) ** _DAMPING


def regularisers(radius: int, penalties: Penalties) -> tuple[Array, Array]:
    """Return the term to add to the autocorrelation, and the relative cost of each tap."""
    stencil = penalties.smoothness * _LAPLACIAN
    stencil[1, 1] += penalties.ridge
    # Long parallel edges say nothing of the kernel along them, where it would smear without this.
    taps = np.linspace(-1, 1, 2 * radius + 1, dtype=np.float32)
    return np.pad(stencil, 2 * radius - 1), penalties.compactness * (taps[:, None] ** 2 + taps**2)


def equations(frame: Frame, edges: Edges, response: Array, penalties: Penalties) -> Equations:
    """Return the normal equations of `kernel * edges.sharp = edges.blurred`.

    The size of a chance correlation is taken off, which keeps kernels sparse.
    """
    sharp, blurred = (frame.forward(frame.on_canvas(gradients)) for gradients in edges)
    edge_power = power(sharp).sum(axis=0)
    weight = whitening(frame, edge_power, response, penalties)
    autocorrelation = around_origin(frame.inverse(weight * edge_power), 2 * frame.radius)
    product = (sharp.conj() * blurred).sum(axis=0)
    correlation = around_origin(frame.inverse(weight * product), frame.radius)
    strength = float(autocorrelation.max()) + 1e-12
    energy = np.vdot(weight, power(blurred).sum(axis=0)) / np.prod(frame.shape)
    chance = float(np.sqrt(energy / strength / frame.image.size))
    stiffness, tap_costs = regularisers(frame.radius, penalties)
    correlation /= strength
    correlation -= penalties.sparsity * chance + correlation.max() * tap_costs
    return Equations(autocorrelation / strength + stiffness, correlation, strength, chance)


def pooled(systems: Sequence[Equations]) -> Equations:
    """Return the equations of several parts of a picture that share one kernel.

    A part counts by the root of its edges' energy, so that one highlight cannot outvote the rest.
    """
    if len(systems) == 1:
        return systems[0]
    weights = np.sqrt([system.strength for system in systems], dtype=np.float32)
    *sides, strengths, chances = zip(*systems, strict=True)
    autocorrelation, correlation = (np.average(each, axis=0, weights=weights) for each in sides)
    chance = np.linalg.norm(weights * chances) / weights.sum()
    return Equations(autocorrelation, correlation, sum(strengths), float(chance))


def explained_by(system: Equations, kernel: Array) -> tuple[Array, float]:
    """Return the correlation that `kernel` gives, and its multiple that best solves `system`."""
    explained = signal.fftconvolve(system.autocorrelation, kernel, "valid")
    return explained, np.vdot(system.correlation, kernel) / (np.vdot(explained, kernel) + 1e-12)


@accelerated(loops.nonnegative_fit)
def _nonnegative_fit(
    kernel: Array, autocorrelation: Array, correlation: Array, step: float, steps: int
) -> Array:
    """Return `kernel` after `steps` of FISTA on `k' A k / 2 - correlation' k` over `k >= 0`.

    `A k` is the valid convolution of `autocorrelation` with `k`. See doi:10.1137/080716542.
    """
    side = len(kernel)
    shape = (-(-len(autocorrelation) // 16) * 16,) * 2
    spectrum = fft.rfft2(autocorrelation, shape)
    point = kernel
    for count in range(steps):
        product = fft.irfft2(spectrum * fft.rfft2(point, shape), shape)
        descent = correlation - product[side - 1 :, side - 1 :][:side, :side]
        previous, kernel = kernel, np.maximum(point + step * descent, 0).astype(np.float32)
        point = kernel + count / (count + 3) * (kernel - previous)
    return kernel


def fit_kernel(system: Equations, start: Array, steps: int = STEPS) -> Array:
    """Return the non-negative kernel of sum 1 that solves `system`; without edges, `start`."""
    shape = (fft.next_fast_len(len(system.autocorrelation), real=True),) * 2
    step = 1 / np.abs(fft.rfft2(system.autocorrelation, shape)).max()
    kernel = (max(explained_by(system, start)[1], 0) * start).astype(np.float32)
    kernel = _nonnegative_fit(kernel, system.autocorrelation, system.correlation, step, steps)
    kernel += 1e-6 * start
    return kernel / kernel.sum()


def initial_kernel(frame: Frame, sharp: Array) -> Array:
    """Return the kernel that maps the strong edges of a rough restoration onto the frame."""
    gradients = gradients_of(sharp[frame.box])
    energy = gradients[0] ** 2 + gradients[1] ** 2
    mean = float(energy.mean()) + 1e-12
    least = _LOCAL_FRACTION * local_mean(energy, 2 * frame.radius) + (1 - _LOCAL_FRACTION) * mean
    weights = (energy > least) * frame.window / np.sqrt(local_mean(energy, _NEARBY) / mean + 0.5)
    point = kernel_ops.with_radius(kernel_ops.IDENTITY, frame.radius)
    edges = Edges(gradients * weights, frame.gradients)
    system = equations(frame, edges, frame.response(point), Penalties())
    return kernel_ops.without_specks(fit_kernel(system, point))
