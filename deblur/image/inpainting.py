"""A first guess at the pixels that were not observed."""

import numpy as np

from deblur.arrays import Array
from deblur.backend.namespace import along
from deblur.image.measures import local_mean


def _halved(image: Array) -> Array:
    """Return the sums of pairs along each spatial axis. An odd last line stands alone."""
    for axis in range(1, image.ndim):
        odd = image[along(axis, 1, None, 2)]
        image = image[along(axis, 0, None, 2)].copy()
        image[along(axis, 0, odd.shape[axis])] += odd
    return image


def inpainted(image: Array, valid: Array) -> Array:
    """Fill what is not valid smoothly from its surroundings, coarse to fine."""
    if valid.all():
        return image
    known = np.where(valid, image, 0)
    if image[0].size == 1:
        return known
    counts = _halved(valid.astype(image.dtype))
    guess = inpainted(_halved(known) / np.maximum(counts, 1), counts > 0)
    for axis in reversed(range(1, image.ndim)):
        guess = guess.take(np.arange(image.shape[axis]) // 2, axis)
    missing = ~valid
    for _ in range(2):
        np.copyto(known, guess, where=missing)
        guess = local_mean(known)
    np.copyto(known, guess, where=missing)
    return known
