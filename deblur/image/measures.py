"""Small local and robust statistics of images."""

import numpy as np

from deblur.arrays import Array
from deblur.backend import accelerated, loops
from deblur.backend.namespace import namespace

MAD_TO_SIGMA = 1.4826


def robust_sigma(deviations: Array) -> float:
    """The standard deviation of Gaussian values about zero, whatever their outliers."""
    return float(MAD_TO_SIGMA * np.median(np.abs(deviations))) if deviations.size else 0.0


@accelerated(loops.local_mean)
def local_mean(image: Array) -> Array:
    """The mean over 3 pixels along every spatial axis, with the edges repeated."""
    xp = namespace(image)
    for axis in range(1, image.ndim):
        total = xp.empty_like(image)
        lines = xp.moveaxis(image, axis, 0)
        sums = xp.moveaxis(total, axis, 0)
        xp.add(lines[1:], lines[:-1], out=sums[1:])
        sums[0] = 2 * lines[0]
        sums[:-1] += lines[1:]
        sums[-1] += lines[-1]
        image = total
    return image / 3 ** (image.ndim - 1)


def block_means(planes: Array, side: int) -> Array:
    """The means of whole squares of this side along the last two axes."""
    rows, columns = (length // side for length in planes.shape[-2:])
    whole = planes[..., : rows * side, : columns * side]
    return whole.reshape(*planes.shape[:-2], rows, side, columns, side).mean(axis=(-3, -1))


def centroid(kernel: Array) -> Array:
    """The offset of a kernel's centre of mass from its centre, along each axis."""
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1).T - np.array(kernel.shape) // 2
    return np.average(places, 0, kernel.clip(0).ravel())


def rms_radius(kernel: Array) -> float:
    """The root-mean-square distance of a kernel's mass from its centroid."""
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    return float(np.trace(np.cov(places, aweights=kernel.clip(0).ravel(), bias=True)) ** 0.5)


def full_widths(kernel: Array) -> list[float]:
    """Return a kernel's full width at half maximum along each axis, in pixels."""
    widths = []
    for axis, length in enumerate(kernel.shape):
        outline = np.pad(np.moveaxis(kernel, axis, 0).reshape(length, -1).max(axis=1), 1)
        fine = np.interp(np.arange(100 * len(outline)) / 100, np.arange(len(outline)), outline)
        widths.append(float(np.ptp(np.flatnonzero(fine >= outline.max() / 2))) / 100)
    return widths
