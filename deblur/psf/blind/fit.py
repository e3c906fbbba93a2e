"""The kernel that best maps sharp edges onto the observed slopes.

Non-negative least squares, as in Cho and Lee (2009), doi:10.1145/1618452.1618491. The normal
equations are Toeplitz, so after four FFTs of the picture they live on a grid of twice the kernel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from deblur.arrays import Array
from deblur.backend.fourier import fast_length
from deblur.psf.blind.frame import Frame, roughness

_STEPS = 25
_DAMPING = 1.5  # the power of its excess energy by which a direction is weighted down


class Penalties(NamedTuple):
    """What a fit assumes of the edges and of the kernel. The defaults suit the L0 edges."""

    whitening: float = 0.2  # the power of the noise, over that of what the edges leave out
    ridge: float = 0.08  # over the diagonal of the equations; it stands for the edges' error
    smoothness: float = 0.15  # likewise, on the kernel's slopes
    sparsity: float = 2.0  # standard deviations of a chance correlation
    compactness: float = 0.01  # the cost of a tap at the rim, over the best correlation


class Equations(NamedTuple):
    """The cost `k' A k / 2 - cross' k` of a kernel `k`, scaled so that `A` has a unit diagonal."""

    normal: Array  # the spectrum of the circulant matrix that holds A
    cross: Array  # has the kernel's shape
    strength: float  # the diagonal of A before it was scaled

    def product(self, kernel: Array) -> Array:
        """`A k`."""
        side, size = len(self.normal), len(self.cross)
        spectrum = self.normal * fft.rfft2(kernel, (side, side))
        return fft.irfft2(spectrum, (side, side), overwrite_x=True)[:size, :size]


def equations(frame: Frame, edges: Array, response: Array, penalties: Penalties) -> Equations:
    """The normal equations of `kernel * edges = gradient(frame.image)`.

    What `edges` leave out of the scene is blurred too, so the residual is whitened by the present
    kernel's `response`. The size of a chance correlation is taken off, which keeps kernels sparse.
    """
    weight = 1 / (np.abs(response) ** 2 + penalties.whitening)
    spectra = fft.rfft2(edges, frame.shape)
    power = (np.abs(spectra) ** 2).sum(axis=0)
    # Parallel edges are damped, or they would drown the few that show the blur along them.
    lines = frame.by_direction(weight * power)
    weight /= (lines / (lines.mean() + 1e-12)).clip(1) ** _DAMPING
    auto = fft.irfft2(weight * power, frame.shape)
    cross = fft.irfft2(weight * (spectra.conj() * frame.slope_spectra).sum(axis=0), frame.shape)
    energy = 2 * np.vdot(weight * frame.roughness, np.abs(frame.spectrum) ** 2) / auto.size
    strength = float(auto[0, 0]) + 1e-12
    chance = float(np.sqrt(energy / strength / edges.size))
    taps = np.arange(-frame.radius, frame.radius + 1)
    side = fast_length(2 * len(taps), 2)
    lags = np.fft.fftfreq(side, 1 / side).round().astype(int)
    normal = fft.rfft2(auto[np.ix_(lags, lags)] / strength).real
    normal += penalties.ridge + penalties.smoothness * roughness((side, side))
    cross = cross[np.ix_(taps, taps)] / strength
    # Long parallel edges say nothing of the kernel along them, where it would smear without this.
    distance = (taps[:, None] ** 2 + taps**2).astype(np.float32) / frame.radius**2
    cross -= penalties.sparsity * chance + penalties.compactness * cross.max() * distance
    return Equations(normal, cross, strength)


def pooled(systems: Sequence[Equations]) -> Equations:
    """The equations of several parts of a picture that share one kernel.

    A part counts by the root of its edges' energy, so that one bright lamp cannot outvote the rest.
    """
    weights = np.sqrt([system.strength for system in systems], dtype=np.float32)
    normals, crosses, strengths = zip(*systems, strict=True)
    normal, cross = (np.average(each, axis=0, weights=weights) for each in (normals, crosses))
    return Equations(normal, cross, sum(strengths))


def fit_kernel(system: Equations, start: Array, steps: int = _STEPS) -> Array:
    """The non-negative kernel that solves `system`, with sum 1. Without evidence it is `start`.

    FISTA (Beck and Teboulle 2009, doi:10.1137/080716542), from the best multiple of `start`.
    """
    step = 1 / float(system.normal.max())
    scale = max(float(np.vdot(system.cross, start) / np.vdot(system.product(start), start)), 0.0)
    kernel = ahead = scale * start
    for count in range(steps):
        last = kernel
        kernel = np.maximum(ahead + step * (system.cross - system.product(ahead)), 0)
        ahead = kernel + count / (count + 3) * (kernel - last)
    kernel = kernel + 1e-6 * start
    return kernel / kernel.sum()
