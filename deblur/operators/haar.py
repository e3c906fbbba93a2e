"""The redundant (undecimated) Haar frame."""

from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.backend import reference


@dataclass(frozen=True)
class HaarFrame:
    """A Parseval frame: `adjoint(forward(x)) == x`. The last band is the coarse one.

    Planes run compiled. Volumes, which the papers do not treat, run in NumPy.
    """

    levels: int

    def forward(self, image: Array) -> Array:
        analyse = backend.haar_analyse if image.ndim == 3 else reference.haar_analyse
        count = 2 ** (image.ndim - 1) - 1
        bands = np.empty((self.levels * count + 1, *image.shape), image.dtype)
        for level in range(self.levels):
            coarse = np.empty_like(image)
            analyse(image, 2**level, bands[level * count : (level + 1) * count], coarse)
            image = coarse
        bands[-1] = image
        return bands

    def adjoint(self, bands: Array) -> Array:
        image = bands[-1]
        synthesise = backend.haar_synthesise if image.ndim == 3 else reference.haar_synthesise
        count = 2 ** (image.ndim - 1) - 1
        for level in reversed(range(self.levels)):
            coarse, image = image, np.empty_like(image)
            synthesise(bands[level * count : (level + 1) * count], coarse, 2**level, image)
        return image
