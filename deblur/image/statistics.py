"""Small local and robust statistics of images."""

import numpy as np

from deblur.arrays import Array

_MAD_TO_SIGMA = 1.4826


def robust_sigma(deviations: Array) -> float:
    """The standard deviation of Gaussian values about zero, whatever their outliers."""
    return float(_MAD_TO_SIGMA * np.median(np.abs(deviations))) if deviations.size else 0.0


def local_mean(image: Array) -> Array:
    """A 3-pixel box along every spatial axis."""
    for axis in range(1, image.ndim):
        total = np.empty_like(image)
        lines, sums = np.moveaxis(image, axis, 0), np.moveaxis(total, axis, 0)
        np.add(lines[1:], lines[:-1], out=sums[1:])
        sums[0] = 2 * lines[0]
        sums[:-1] += lines[1:]
        sums[-1] += lines[-1]
        image = total
    return image / 3 ** (image.ndim - 1)
