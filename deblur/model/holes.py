"""Pixels that say nothing of the scene, or only that it is at least so bright."""

import numpy as np

from deblur.model.fourier import Array
from deblur.model.noise import local_mean
from deblur.model.problem import Problem

_HALO, _STEEP = 3, 0.05
_RELIGHT_STEPS = 8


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


def lamps(observed: Array, clipped: Array) -> Array:
    """The clipped pixels that the light rises steeply into, with a rim.

    They mark something far brighter than white, beside which a slight error of the kernel is large.
    """
    region = clipped & (observed - local_mean(observed) > _STEEP)
    for _ in range(_HALO if region.any() else 0):
        region = local_mean(region.astype(np.float32)) > 0
    return region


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
