"""Detail that was never blurred: a sharp texture, or a caption.

The observation is `K x + u + noise`. A restoration takes the sharp layer `u` for noise and removes
it. But noise is as strong in smooth parts as anywhere, and `u` is not.
"""

import math

import numpy as np

from deblur.arrays import Array
from deblur.image.measures import block_means, local_mean, rms_radius

_CELL = 12  # pixels
_SMOOTHEST = 0.2  # of the cells
_LEAST_NOISE = 0.004  # of the range; JPEG leaves this much beside edges and nothing elsewhere
_MOST_NOISE = 0.015  # of the range, where it may be texture
_NOT_WHITE = 1.15  # first differences over second ones, which white noise makes equal
_MILD = 2.5  # pixels: the RMS radius of a kernel that only sharpens
_CLEAR = 1.6, 2.4  # the finest detail over the noise, from none of it being sharp to all


def _power(grey: Array, order: int) -> Array:
    """Return the squared mixed differences of this order, whose mean is white noise's variance."""
    padded = np.pad(grey, [(0, 0), *[(order - 1, 1)] * 2], "reflect")
    difference = np.diff(np.diff(padded, order, axis=1), order, axis=2)
    return np.square(difference / math.comb(2 * order, order))


def _cell_means(planes: Array) -> Array:
    return block_means(planes, _CELL).ravel()


def flat_area_noise(grey: Array, kernel: Array) -> float | None:
    """Return sigma in the smoothest parts of windows x rows x columns; None if they are small."""
    if min(grey.shape[1:]) < 3 * _CELL:
        return None
    smooth = local_mean(local_mean(grey))
    gradients = _cell_means(np.hypot(*np.gradient(smooth, axis=(1, 2))))
    # Clipped and drawn areas have no noise, and say nothing of the rest.
    cells = np.argsort(gradients)[np.sort(gradients) > 0]
    cells = cells[: int(_SMOOTHEST * len(cells)) + 1]
    if not len(cells):
        return None
    coarser, finest = (
        np.median(_cell_means(_power(grey, order))[cells]) ** 0.5 for order in (1, 2)
    )
    span = np.ptp(smooth)
    # A picture that is all texture has no smooth part. Unlike noise, its detail is not white.
    if coarser > _NOT_WHITE * finest and rms_radius(kernel) < _MILD:
        finest = min(finest, _MOST_NOISE * span)
    return float(max(finest, _LEAST_NOISE * span))


def sharpness(residual: Array, sigma: Array | float) -> Array:
    """Return a plane of weights: 0 where the residual is noise of `sigma`, and 1 where far more.

    `residual` is channels x rows x columns.
    """
    power = _power(residual.mean(axis=0, keepdims=True), 2) / sigma**2
    for _ in range(4):
        power = local_mean(power)
    low, high = _CLEAR
    return ((np.sqrt(power) - low) / (high - low)).clip(0, 1)
