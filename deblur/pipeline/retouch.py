"""What `auto` does to a method's result near saturated highlights."""

import numpy as np

from deblur.arrays import Array
from deblur.image.statistics import local_mean
from deblur.solvers.problem import Problem

_LUCY_STEPS = 8
_ROUNDING = 1e-5
_WIDEST_LAMP = 31  # pixels, with its rim, under a small kernel


def missing_light(problem: Problem, image: Array, left_out: Array) -> Array:
    """The light to add, so that the image explains the pixels that were left out as too bright.

    Richardson-Lucy finds it. It is never negative and stays by the highlight, so it cannot ring.
    """
    blur = problem.blur
    shortfall = (problem.observed - blur.forward(image))[problem.frame]
    lacking = np.zeros_like(problem.observed)
    lacking[problem.frame] = left_out * np.maximum(shortfall - problem.sigma, 0)
    if not lacking.any():
        return np.zeros_like(image)
    in_frame = problem.with_weights(np.ones_like(shortfall[:1])).weights
    coverage = np.maximum(blur.adjoint(in_frame), 0.1)
    light = np.maximum(blur.adjoint(lacking), 0)
    for _ in range(_LUCY_STEPS):
        ratio = lacking / np.maximum(blur.forward(light), 1e-3)
        light *= np.maximum(blur.adjoint(ratio), 0) / coverage
    return light


def _centre_and_radius(kernel: Array) -> tuple[Array, float]:
    """The centroid's offset, and the root mean square distance from it."""
    weights = kernel.clip(0).ravel()
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1).T - np.array(kernel.shape) // 2
    centre = np.average(places, 0, weights)
    return centre, float(np.sqrt(np.average((places - centre) ** 2, 0, weights).sum()))


def _aligned(planes: Array, centre: Array) -> Array:
    """Planes of the observation, moved to where the scene lies under a kernel with this centre."""
    from scipy import ndimage

    return ndimage.shift(planes, (0, *-np.rint(centre)), order=0, mode="nearest")


def shadows(problem: Problem, image: Array, left_out: Array) -> Array:
    """The correction for the dark halo that an inexact kernel leaves beside a highlight.

    Thin lines can truly be darker than all that was observed nearby. A broad patch cannot.
    """
    from scipy import ndimage

    centre, radius = _centre_and_radius(problem.blur.kernel)

    def box(radii: float) -> tuple[int, ...]:
        return 1, *[int(radii * radius) | 1] * len(centre)

    aligned = _aligned(local_mean(problem.observed[problem.frame]), centre)
    darkest = ndimage.uniform_filter(ndimage.minimum_filter(aligned, box(2)), box(2))
    lacking = np.maximum(darkest - image[problem.frame], 0)
    share = ndimage.uniform_filter((lacking > _ROUNDING).astype(image.dtype), box(1.4))
    broad = (5 * ndimage.maximum_filter(share, box(1)) - 2.5).clip(0, 1)
    beside = ndimage.maximum_filter(left_out.any(axis=0, keepdims=True), box(5))
    near = ndimage.uniform_filter(beside.astype(image.dtype), box(2))
    return np.asarray(problem.statistics.noise.model_error * near * broad * lacking)


def broad_lights(problem: Problem, image: Array, left_out: Array) -> Array:
    """The correction that puts the observation back where a light is far wider than the kernel.

    Too little was recorded there to restore it under an inexact kernel, and a neon sign reads
    better as it was taken than as it is guessed.
    """
    from scipy import ndimage

    centre, radius = _centre_and_radius(problem.blur.kernel)
    width = max(int(6 * radius), _WIDEST_LAMP)
    wide, narrow = ((1, *[side | 1] * len(centre)) for side in (width, width // 4))
    lit = left_out.any(axis=0, keepdims=True).astype(image.dtype)
    broad = (5 * ndimage.maximum_filter(ndimage.uniform_filter(lit, wide), wide) - 2.5).clip(0, 1)
    share = _aligned(broad * (2 * ndimage.uniform_filter(lit, narrow)).clip(0, 1), centre)
    difference = _aligned(problem.observed[problem.frame], centre) - image[problem.frame]
    return np.asarray(problem.statistics.noise.model_error * share * difference)


def retouched(problem: Problem, image: Array, left_out: Array) -> Array:
    """The canvas with its highlights' light put back, and a kernel's error hidden near them."""
    image = image + missing_light(problem, image, left_out)
    if problem.statistics.noise.model_error:
        image[problem.frame] += shadows(problem, image, left_out)
        image[problem.frame] += broad_lights(problem, image, left_out)
    return image
