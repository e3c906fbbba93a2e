"""Kernels of a few parameters. Lengths are in pixels, and the sums are not yet scaled to 1."""

import math

import numpy as np

from deblur.arrays import Array
from deblur.psf import grid

_FIRST_ZERO_OF_J1 = 3.8317059702
_SHAKE_SAMPLES = 2000


def gaussian(sigma: float, size: int | None = None, sigma_z: float = 0) -> Array:
    """A Gaussian. With sigma_z it is a volume."""
    depth = 2 * math.ceil(4 * sigma_z) + 1
    plane = np.exp(-0.5 * (grid.radii(size, 4 * sigma, depth) / sigma) ** 2)
    if not sigma_z:
        return plane
    return np.multiply.outer(np.exp(-0.5 * (grid.offsets(depth) / sigma_z) ** 2), plane)


def disk(radius: float) -> Array:
    """Defocus: the fraction of each pixel that a disk covers."""
    rows = grid.offsets(len(grid.radii(None, radius - 0.5)))
    strips = (np.arange(64) - 31.5) / 64
    chords = np.sqrt(np.maximum(radius**2 - (rows[:, None] + strips) ** 2, 0))
    covered = sum(
        (np.minimum(half[:, None], rows + 0.5) - np.maximum(-half[:, None], rows - 0.5)).clip(0)
        for half in chords.T
    )
    return np.asarray(covered + np.transpose(covered)) + (len(rows) == 1)


def box(size: int) -> Array:
    """A uniform square."""
    return np.ones_like(grid.radii(size, 0))


def trace(points: Array, exposure: Array, size: int) -> Array:
    """Expose a square kernel to `points` (row and column offsets from its centre), bilinearly."""
    position = points + size // 2
    corner = np.floor(position).astype(int)
    fraction = position - corner
    kernel = np.zeros((size + 1, size + 1))
    for offset in np.ndindex(2, 2):
        weight = np.where(offset, fraction, 1 - fraction).prod(axis=1)
        np.add.at(kernel, tuple((corner + offset).T), exposure * weight)
    return np.asarray(kernel[:size, :size] / kernel[:size, :size].sum())


def motion(length: float, angle: float = 0) -> Array:
    """Steady motion that covers `length` pixels, at `angle` degrees anticlockwise from level."""
    size = len(grid.radii(None, length / 2 + 1))
    # One exposure a pixel of travel, so that level motion over an odd length is exactly a box.
    steps = np.linspace(-1, 1, math.ceil(length)) * max(length - 1, 0) / 2
    direction = [-math.sin(math.radians(angle)), math.cos(math.radians(angle))]
    return trace(np.outer(steps, direction).round(9), np.ones(len(steps)), size)


def shake(size: int, seed: int = 0) -> Array:
    """Random camera shake, the same for the same seed."""
    grid.check_size(size, size)
    # The path is a sum of slow tremors with random phases, so the hand lingers where it turns.
    rng = np.random.default_rng(seed)
    time = np.linspace(0, 1, _SHAKE_SAMPLES)[:, None, None]
    cycles = np.arange(1, 13)[:, None] * rng.uniform(0.25, 0.7)
    amplitude = rng.normal(size=(len(cycles), 2)) / cycles ** rng.uniform(1.1, 2.2)
    phase = rng.uniform(0, 2 * np.pi, amplitude.shape)
    path = (amplitude * np.sin(2 * np.pi * cycles * time + phase)).sum(axis=1)
    exposure = np.exp(rng.uniform(0, 1) * np.sin(rng.uniform(2, 9) * time[:, 0, 0] + phase[0, 0]))
    path -= np.average(path, axis=0, weights=exposure)
    return trace(path * ((size - 1) // 2 / np.abs(path).max()) * (1 - 1e-9), exposure, size)


def airy(radius: float, size: int | None = None) -> Array:
    """A perfect circular aperture, whose first dark ring has this radius."""
    from scipy.special import j1

    phase = np.maximum(_FIRST_ZERO_OF_J1 * grid.radii(size, 8 * radius) / radius, 1e-9)
    return (2 * j1(phase) / phase) ** 2


def moffat(fwhm: float, beta: float = 2.5, size: int | None = None) -> Array:
    """Atmospheric seeing, by its full width at half maximum."""
    half_widths = 2 * grid.radii(size, 5 * fwhm) / fwhm
    return (1 + (2 ** (1 / max(beta, 0.01)) - 1) * half_widths**2) ** -beta
