"""Clipped pixels, which say only that the scene is at least so bright."""

import numpy as np

from deblur.arrays import Array
from deblur.image.statistics import local_mean
from deblur.solvers.problem import Problem

_HALO, _STEEP = 3, 0.05
_RELIGHT_STEPS = 8
_GLARE = 15


def by_noise_alone(observed: Array, clipped: Array, level: float, sigma: float) -> Array:
    """Clipped pixels among unclipped ones that are nearly as bright. They are close to the truth,
    and leaving them out would darken whatever is white."""
    kept = (~clipped).astype(observed.dtype)
    share = local_mean(kept)
    return clipped & (share > 0.15) & (local_mean(kept * observed) > share * (level - 3 * sigma))


def with_rims(observed: Array, clipped: Array) -> Array:
    """The clipped pixels that the light rises steeply into, with a rim.

    They mark something far brighter than white, beside which a slight error of the kernel is large.
    """
    region = clipped & (observed - local_mean(observed) > _STEEP)
    for _ in range(_HALO if region.any() else 0):
        region = local_mean(region.astype(np.float32)) > 0
    return region


def glare(problem: Problem, lit: Array) -> Array:
    """The factor on each pixel's variance, from what an inexact kernel makes of a lamp's light."""
    laid = problem.trusting(lit.max(axis=0)[None]).trust
    share = problem.blur.forward(problem.blur.adjoint(laid))[problem.frame]
    return 1 + _GLARE * problem.conditions.noise.misfit * share.clip(0, 1)


def missing_light(problem: Problem, image: Array, left_out: Array) -> Array:
    """The light to add, so that the image explains the pixels that were left out as too bright.

    Richardson-Lucy finds it. It is never negative and stays by the lamp, so it cannot ring.
    """
    blur, lacking = problem.blur, np.zeros_like(problem.observed)
    shortfall = (problem.observed - blur.forward(image))[problem.frame]
    lacking[problem.frame] = left_out * np.maximum(shortfall - problem.sigma, 0)
    if not lacking.any():
        return np.zeros_like(image)
    coverage = np.maximum(blur.adjoint(problem.trusting(np.ones_like(shortfall[:1])).trust), 0.1)
    light = np.maximum(blur.adjoint(lacking), 0)
    for _ in range(_RELIGHT_STEPS):
        ratio = lacking / np.maximum(blur.forward(light), 1e-3)
        light *= np.maximum(blur.adjoint(ratio), 0) / coverage
    return light


def _centre_and_spread(kernel: Array) -> tuple[Array, float]:
    """The centroid's offset, and the root mean square distance from it."""
    weights = kernel.clip(0).ravel()
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1).T - np.array(kernel.shape) // 2
    centre = np.average(places, 0, weights)
    return centre, float(np.sqrt(np.average((places - centre) ** 2, 0, weights).sum()))


def shadows(problem: Problem, image: Array, left_out: Array) -> Array:
    """How much too dark the frame is, where an inexact kernel took a lamp's light away twice.

    Thin lines can truly be darker than all that was observed nearby. A broad patch cannot.
    """
    from scipy import ndimage

    centre, spread = _centre_and_spread(problem.blur.kernel)

    def box(spreads: float) -> tuple[int, ...]:
        return 1, *[int(spreads * spread) | 1] * len(centre)

    observed = local_mean(problem.observed[problem.frame])
    aligned = ndimage.shift(observed, (0, *-np.rint(centre)), order=0, mode="nearest")
    darkest = ndimage.uniform_filter(ndimage.minimum_filter(aligned, box(2)), box(2))
    lacking = np.maximum(darkest - image[problem.frame], 0)
    share = ndimage.uniform_filter(np.sign(lacking), box(1.4))
    broad = (5 * ndimage.maximum_filter(share, box(1)) - 2.5).clip(0, 1)
    beside = ndimage.maximum_filter(left_out.any(axis=0, keepdims=True), box(5))
    near = ndimage.uniform_filter(beside.astype(image.dtype), box(2))
    return np.asarray(problem.conditions.noise.misfit * near * broad * lacking)
