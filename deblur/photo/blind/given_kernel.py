"""Correct a kernel that the user gave."""

from functools import partial

import numpy as np

from deblur.arrays import Array
from deblur.image.measures import centroid, rms_radius
from deblur.photo.blind import families
from deblur.photo.blind.find import is_in_linear_light
from deblur.photo.blind.kernel_ops import reduced, resized, similarity, squared, support_radius
from deblur.photo.blind.kernel_refinement import refined_kernel
from deblur.photo.blind.likelihood import grid_minimum, likeliest_noise, negative_log_likelihood
from deblur.photo.blind.picture import ZOOM, Picture

_SCALES = np.geomspace(0.7, 1.4, 15)
_LEAST_RADIUS = 0.7  # pixels: the blur map cannot tell smaller ones apart
_FAR_OFF = 0.74  # the map's radius over the kernel's, below which the search starts from the map's
_SAME_SHAPE = 0.85  # a free fit that is this similar to a kernel is that kernel, plus noise
_LIKE_GAUSSIAN = 0.99  # a kernel that is this similar to a Gaussian is sized as one


def corrected_kernel(picture: Picture, given: Array, radius: float) -> tuple[Array, str]:
    """Return a better kernel than the 2-D kernel `given`, and a phrase that says what was changed.

    A given shape is usually more exact than any free fit, so it is only resized unless the picture
    shows another. The centre of mass stays where it was, and so does the restored picture.
    `radius` is the blur map's RMS radius, from which the search starts if the kernel's is far off.
    """
    centre = centroid(given)
    size = max(radius, _LEAST_RADIUS) / max(rms_radius(given), _LEAST_RADIUS)
    size = size if size < _FAR_OFF else 1.0
    given = reduced(squared(given), 1 / size)
    limit = _SCALES[-1] * support_radius(given) + 3
    linear = is_in_linear_light(picture, 0, given)
    frames = picture.frames(0, int(min(limit + 2, min(picture.shape) / 4)), linear)
    cost = partial(negative_log_likelihood, frames)
    noise = likeliest_noise(frames, given)
    scale = grid_minimum(lambda by: cost(resized(given, by), noise), _SCALES)
    top = 2 if min(picture.shape) >= 128 else 0
    free = refined_kernel(picture, linear, reduced(given, ZOOM**top / scale), top, 0)
    # A Gaussian has no zeros that could fix its size.
    if similarity(given, families.nearest("gaussian", given).kernel) > _LIKE_GAUSSIAN:
        scale = max(radius, _LEAST_RADIUS) / max(rms_radius(given), _LEAST_RADIUS)
    kernel, change = resized(given, scale), f"resized by {size * scale:.2f}"
    if similarity(kernel, free) < _SAME_SHAPE and cost(free) < cost(kernel):
        kernel, change = free, "reshaped"
    shift = np.rint(centre - centroid(kernel)).astype(int)
    return np.roll(np.pad(kernel, np.abs(shift).max()), shift, (0, 1)), change
