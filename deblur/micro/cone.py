"""A widefield bead's faint cone of light, which is far wider than the gaps between beads.

The stack is taken as a sum of copies of one kernel, one for each bead. Least squares then tells
each bead's light from its neighbours', and uses whatever part of its cone lies in the frame.
"""

import math
from dataclasses import replace

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.image.layout import Box
from deblur.image.measures import robust_sigma
from deblur.micro.beads import Extraction
from deblur.micro.given_psf import above_noise
from deblur.psf import grid, repair

_LARGEST_FRAME = 512  # pixels
_WIDEST = 257
_ITERATIONS = 25
_BACKGROUND_SIGMA = 16  # pixels
_RING_SIGMAS = 12.0, 4.0, 1.0  # a ring's mean is smoothed by the least that leaves it significant
_SIGNIFICANT = 4  # sigmas
_UNSECTIONED = 0.5  # the light in most planes over that in focus; a widefield PSF has 1
_CORE = 0.01  # of the peak; brighter parts come from the beads that were aligned one by one


def _frame(shape: Shape, centre: Array) -> Box:
    """Return the part of a large stack that is fitted, around the `centre`."""
    starts = (centre[1:] - _LARGEST_FRAME // 2).clip(None, np.subtract(shape[1:], _LARGEST_FRAME))
    return slice(None), *(slice(at, at + _LARGEST_FRAME) for at in starts.clip(0).tolist())


def _background(plane: Array) -> tuple[Array, float]:
    """Return the smooth level between the beads in their plane of focus, and its noise."""
    from scipy import ndimage

    is_dark = np.isfinite(plane)
    for _ in range(4):
        weights, sums = (
            ndimage.gaussian_filter(np.where(is_dark, each, 0), _BACKGROUND_SIGMA)
            for each in (1.0, plane)
        )
        background = sums / weights.clip(1e-6)
        noise = robust_sigma((plane - background)[is_dark])
        is_dark = ndimage.binary_erosion(
            plane - background <= _SIGNIFICANT * noise, iterations=2, border_value=1
        )
    return background, noise


def _without_hot_pixels(intensity: Array, noise: float) -> Array:
    from scipy import ndimage

    median = ndimage.median_filter(np.nan_to_num(intensity), 3, axes=(1, 2))
    return np.where(intensity > 3 * median.clip(0) + 2 * _SIGNIFICANT * noise, median, intensity)


def _fitted(intensity: Array, places: Array, heights: Array, size: Shape) -> Array:
    """Return the kernel whose copies at `places` best make up the light, or NaN if unseen."""
    from scipy.sparse.linalg import LinearOperator, cg

    shape = tuple(
        fourier.fast_length(n + m // 2) for n, m in zip(intensity.shape, size, strict=True)
    )
    comb = np.zeros((1, *shape), np.float32)
    comb[0, *(places - np.array(size) // 2).T] = heights / heights.max()
    copies = fourier.filter_of(fourier.forward(comb)[0])
    gather = copies.conjugate()

    def laid(values: Array) -> Array:
        spare = [(0, n - m) for n, m in zip(shape, values.shape, strict=True)]
        return np.pad(values.astype(np.float32), spare)[None]

    def gathered(canvas: Array) -> Array:
        return np.asarray(gather(canvas))[0][tuple(map(slice, size))].ravel()

    known = laid(np.isfinite(intensity))
    normal = LinearOperator(
        (math.prod(size),) * 2,
        lambda kernel: gathered(known * np.asarray(copies(laid(kernel.reshape(size))))),
        dtype=np.float32,
    )
    kernel = cg(normal, gathered(laid(np.nan_to_num(intensity))), rtol=1e-4, maxiter=_ITERATIONS)[0]
    return np.where(gathered(known) > 0.5, kernel, np.nan).reshape(size)


def _ring_means(plane: Array, rings: Array, noise: float) -> Array:
    """Return each ring's mean, smoothed until it stands out of the noise, or else 0.

    Clipping the noise at 0 instead would leave a pedestal.
    """
    from scipy.ndimage import gaussian_filter1d

    sums, counts = (
        np.bincount(rings.ravel(), each.ravel())
        for each in (np.nan_to_num(plane), np.isfinite(plane))
    )
    means = np.zeros(len(sums))
    for sigma in _RING_SIGMAS:
        total, count = (gaussian_filter1d(each, sigma) + 1e-9 for each in (sums, counts))
        error = noise / np.sqrt(2 * math.sqrt(math.pi) * sigma * count)
        means = np.where(total / count > _SIGNIFICANT * error, total / count, means)
    return means


def _denoised(kernel: Array) -> Array:
    """Return the kernel where it is bright, and elsewhere the means over its rings."""
    rings = np.rint(grid.radii(kernel.shape[-1], 0)).astype(int)
    steps = np.diff(kernel)
    noise = robust_sigma(steps[np.isfinite(steps)]) / math.sqrt(2)
    means = np.array([_ring_means(plane, rings, noise) for plane in kernel])[:, rings]
    return np.where((means > _SIGNIFICANT * noise) & (kernel > 0), kernel, means)


def with_cone(stack: Array, core: Extraction, depth: int | None) -> Extraction:
    """Return the kernel as wide and as deep as the stack shows it, or `depth` planes deep.

    `stack` is NaN where clipped, and `core` is its mean bead in a small box. That is only freed of
    its noise if a pinhole or a light sheet has left no cone.
    """
    frame = _frame(stack.shape, core.places[0])
    places = core.places - [side.start or 0 for side in frame]
    inside = ((places >= 0) & (places < stack[frame].shape)).all(axis=1)
    places, heights = places[inside], core.heights[inside]
    focus = int(places[0, 0])
    background, noise = _background(stack[frame][focus])
    intensity = stack[frame] - background
    side = min(min(intensity.shape[1:]) - 1 | 1, _WIDEST)
    size = max(depth or 0, 2 * min(focus, len(intensity) - 1 - focus)) | 1, side, side
    aligned = repair.padded(core.kernel, size)
    scatter = robust_sigma(np.diff(core.kernel)) / math.sqrt(2)
    is_core = aligned >= np.clip(_SIGNIFICANT * scatter, _CORE * aligned.max(), aligned.max() / 2)

    # A core that lies between voxels would leave copies of itself in its neighbours' cones.
    voxels = places[:, None] + np.argwhere(is_core) - np.array(size) // 2
    cores = tuple(voxels.clip(0, np.array(intensity.shape) - 1).T)
    flux = np.nansum(intensity[cores], axis=0) @ heights / (heights @ heights) * heights.max()
    intensity[cores] = np.nan
    kernel = _denoised(_fitted(_without_hot_pixels(intensity, noise), places, heights, size))
    kernel[is_core] = aligned[is_core] * (flux / aligned[is_core].sum())

    sums = kernel.sum(axis=(1, 2))
    if np.median(sums) < _UNSECTIONED * sums[len(sums) // 2]:
        kernel = above_noise(core.kernel)
    if depth:
        kernel = repair.padded(kernel, (depth, *kernel.shape[1:]))
    return replace(core, kernel=kernel / kernel.sum())
