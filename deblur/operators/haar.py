"""The redundant (undecimated) Haar frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.backend import reference
from deblur.operators.linear import LinearOperator


@dataclass(frozen=True)
class HaarFrame(LinearOperator):
    """A Parseval frame: `adjoint(forward(x)) == x`. It maps an image to bands, the coarse one last.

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

    def is_shift_invariant(self, periodic: bool) -> bool:
        return True

    def gram_spectrum(self, frequencies: Sequence[Array]) -> float:
        return 1.0

    def adjoint(self, data: Array) -> Array:
        image = data[-1]
        synthesise = backend.haar_synthesise if image.ndim == 3 else reference.haar_synthesise
        count = 2 ** (image.ndim - 1) - 1
        for level in reversed(range(self.levels)):
            coarse = image
            image = np.empty_like(coarse)
            synthesise(data[level * count : (level + 1) * count], coarse, 2**level, image)
        return image
