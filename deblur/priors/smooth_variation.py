"""Total variation with its corner rounded, for solvers that take gradients."""

from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array


@dataclass(frozen=True)
class SmoothVariation:
    """`weight * sum(weights * sqrt(softness^2 + |D u|^2))`, on a periodic grid.

    `|D u|^2` is the mean of the forward and the backward differences' squares, each axis times its
    scale, so that no direction is preferred. The gradient is `-div(diffusivity * grad u)`.
    Charbonnier, Blanc-Feraud, Aubert and Barlaud (1997), doi:10.1109/83.551699.
    """

    weight: float
    softness: float
    scales: Array  # of the images' type

    def diffusivity(self, image: Array, weights: Array, out: Array) -> Array:
        """`weight * weights / sqrt(softness^2 + |D image|^2)`, written to `out`."""
        backend.diffusivity(image, self.scales, weights, self.weight, self.softness, out)
        return out

    def value(self, image: Array, weights: Array) -> float:
        inverse = np.empty_like(image)
        backend.diffusivity(image, self.scales, np.ones_like(image), 1.0, self.softness, inverse)
        return self.weight * float((weights / inverse).sum(dtype=np.float64))
