"""Pixels that say nothing of the scene."""

import numpy as np

from deblur.arrays import Array
from deblur.image.statistics import local_mean


def _halved(image: Array) -> Array:
    for axis in range(1, image.ndim):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], 2), axis)
    return image


def inpainted(image: Array, seen: Array) -> Array:
    """Fill what was not seen smoothly from its surroundings, coarse to fine."""
    if seen.all():
        return image
    known = np.where(seen, image, 0)
    if image[0].size == 1:
        return known
    counts = _halved(seen.astype(image.dtype))
    guess = inpainted(_halved(known) / np.maximum(counts, 1), counts > 0)
    for axis in range(1, image.ndim):
        guess = guess.take(np.arange(image.shape[axis]) // 2, axis)
    for _ in range(2):
        guess = local_mean(np.where(seen, known, guess))
    return np.where(seen, known, guess)
