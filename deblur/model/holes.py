"""Pixels that say nothing of the scene, or only that it is at least so bright."""

import numpy as np

from deblur.model.fourier import Array
from deblur.model.noise import local_mean
from deblur.model.problem import Problem
from deblur.model.quadratic import first_guess

_HALO = 2
_PASSES = 2


def _halved(image: Array) -> Array:
    for axis in range(1, image.ndim):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], 2), axis)
    return image


def bridged(image: Array, seen: Array) -> Array:
    """Fill what was not seen smoothly from its surroundings, coarse to fine."""
    if seen.all():
        return image
    known = np.where(seen, image, 0)
    if image[0].size == 1:
        return known
    counts = _halved(seen.astype(image.dtype))
    guess = bridged(_halved(known) / np.maximum(counts, 1), counts > 0)
    for axis in range(1, image.ndim):
        guess = guess.take(np.arange(image.shape[axis]) // 2, axis)
    for _ in range(2):
        guess = local_mean(np.where(seen, known, guess))
    return np.where(seen, known, guess)


def by_noise_alone(observed: Array, clipped: Array, level: float, sigma: float) -> Array:
    """Clipped pixels among unclipped ones that are nearly as bright. They are close to the truth,
    and leaving them out would darken whatever is white."""
    kept = (~clipped).astype(observed.dtype)
    share = local_mean(kept)
    return clipped & (share > 0.15) & (local_mean(kept * observed) > share * (level - 3 * sigma))


def with_halo(clipped: Array) -> Array:
    """Add a rim to each solid patch, since a camera bends its response before it clips."""
    solid = local_mean(clipped.astype(np.float32)) > 0.99
    for _ in range(_HALO + 1 if solid.any() else 0):
        solid = local_mean(solid.astype(np.float32)) > 0
    return clipped | solid


def bounded_below(problem: Problem, doubtful: Array, trust: Array) -> Problem:
    """Leave out the `doubtful` pixels, but for those that the rest would predict too dark.

    This is an active-set method for treating them as lower bounds, run on the linear restoration.
    """
    observed = problem.observed[problem.frame]
    for _ in range(_PASSES):
        relaxed = problem.trusting(trust * ~doubtful)
        predicted = problem.blur.forward(first_guess(relaxed))[problem.frame]
        too_dark = doubtful & (predicted < observed - problem.sigma)
        doubtful = doubtful & ~too_dark
        if too_dark.sum() <= 0.05 * doubtful.sum():
            break
    return problem.trusting(trust * ~doubtful)
