"""Replace what only some frames show, such as a walker, a satellite or a cosmic ray.

A pixel is judged against the noise plus a fraction of the local contrast, since the errors of a
kernel and of a warp grow with that. What a frame lacks is replaced too, so every frame is whole
and the sum of the frames has one blur everywhere.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from deblur.arrays import Array
from deblur.frames.warp import filled, reduced_shape, resized
from deblur.image.layout import slabs, whole_box
from deblur.image.measures import robust_sigma

_SIGMAS = 4.5
_BLUR_ERROR = 0.12  # of the local contrast, where the frame's blur is not allowed for
_MODEL_ERROR = 0.1  # and where it is
_BINS = np.array([0.2, 0.4, 0.6, 0.75, 0.87, 0.95])  # quantiles of the level
_COARSE = 3  # pixels: the scale at which a faint trail stands out of the noise


def median(images: Sequence[Array]) -> Array:
    """Return each pixel's median of the images that are not NaN there, and else a smooth filling.

    An even count leaves out the last image, so that of two frames the first decides.
    """
    voters = images[: len(images) - 1 + len(images) % 2]
    result = np.empty_like(images[0])
    for box in slabs(whole_box(result.shape[1:])):
        ordered = np.sort(np.stack([image[:, *box] for image in voters], axis=-1))  # NaN comes last
        count = np.isfinite(ordered).sum(axis=-1, keepdims=True)
        lower, upper = (np.take_along_axis(ordered, at // 2, -1) for at in (count - 1, count))
        middle = (lower + upper)[..., 0] / 2
        result[:, *box] = np.where(np.isnan(middle), images[-1][:, *box], middle)
    return filled(result)


def _noise(size: Array, level: Array) -> Array:
    """Return the sigma at each pixel, by the residuals' `size` at pixels of about its `level`."""
    step = size.size // 20_000 * 2 + 1
    sizes, levels = size.ravel()[::step], level.ravel()[::step]
    order = np.flatnonzero(sizes)
    order = order[levels[order].argsort()]
    bins = [each for each in np.split(order, (_BINS * len(order)).astype(int)) if len(each) > 30]
    if not bins:
        return np.full_like(size, np.inf)
    middles = [levels[each[len(each) // 2]] for each in bins]
    return np.interp(level, middles, [robust_sigma(sizes[each]) for each in bins])


def _is_outlier(residual: Array, expected: Array, scale: float, error: float) -> Array:
    """Return 1 at and round the outliers among local means over `scale` pixels, and 0 elsewhere."""
    shape = reduced_shape(expected.shape, scale)
    means, level = np.stack([resized(plane, shape) for plane in residual]), resized(expected, shape)
    contrast = ndimage.morphological_gradient(level, 5)
    size = np.sqrt(np.square(means).mean(axis=0))
    # The root mean square over several channels scatters less than one channel does.
    noise = _noise(size, level) / math.sqrt(min(len(means), 2))
    found = size > _SIGMAS * np.sqrt(noise**2 + (error * contrast) ** 2)
    if not found.any():
        return np.zeros_like(expected)
    return resized(ndimage.maximum_filter(found, 3), expected.shape)


def cleaned(
    image: Array, expected: Array, blur: float | None = None, filling: Array | None = None
) -> tuple[Array, float]:
    """Return an aligned frame with `expected` in place of its outliers and its NaN.

    Both are channels x rows x columns. If `expected` lacks the frame's own blur, then `blur` is
    the size in pixels by which they may differ, and only coarser things are judged. A `filling`
    takes the outliers' place instead. The second result is the fraction that they were.
    """
    residual = image - expected
    residual[np.isnan(residual)] = 0
    grey = expected.mean(axis=0)
    if blur is None:
        masks = (_is_outlier(residual, grey, scale, _MODEL_ERROR) for scale in (1, _COARSE))
        mask = np.maximum(*masks)
    else:
        mask = _is_outlier(residual, grey, max(blur, _COARSE), _BLUR_ERROR)
    kept = expected + (1 - mask) * residual
    return kept if filling is None else kept + mask * (filling - expected), float(mask.mean())
