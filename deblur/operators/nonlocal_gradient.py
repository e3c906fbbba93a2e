"""The nonlocal gradient of Gilboa and Osher (2008), doi:10.1137/070698592."""

from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.operators.linear import LinearOperator

NEAREST = 4


@dataclass(frozen=True)
class NonlocalGradient(LinearOperator):
    """`sqrt(w) * (image[link] - image[pixel])`, on a graph that links similar patches.

    `links` holds flat indices and `weights` holds `sqrt(w)`, each as links x rows x columns.
    """

    links: Array
    weights: Array

    @classmethod
    def of(
        cls, image: Array, h: float, patch: int, window: int, neighbours: int, floor: float = 0.0
    ) -> "NonlocalGradient":
        """Link each pixel to its four nearest, and to the `neighbours` most alike in the window.

        `w = exp(-d^2 / (2 h^2))`, where `d^2` is the Gaussian-weighted mean of the squared
        differences between two patches. The four nearest have a `w` of at least `floor`, or noise
        could cut a pixel loose and then grow unchecked.
        """
        reach = patch // 2
        radius = window // 2
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(reach, 1)) ** 2)
        taps = (taps / taps.sum()).astype(np.float32)
        padded = np.pad(image, [(0, 0), *[(reach + radius,) * 2] * 2], "edge").astype(np.float32)
        degree = min(NEAREST + neighbours, (2 * radius + 1) ** 2 - 1)
        links = np.empty((degree, *image.shape[1:]), np.int32)
        weights = np.empty(links.shape, np.float32)
        backend.graph_links(padded, taps, radius, 1 / (4 * h**2 * len(image)), links, weights)
        np.maximum(weights[:NEAREST], floor**0.5, out=weights[:NEAREST])
        return cls(links, weights.astype(image.dtype, copy=False))

    @property
    def degree(self) -> int:
        """The number of links from each pixel."""
        return len(self.links)

    def forward(self, image: Array) -> Array:
        field = np.empty((self.degree, *image.shape), image.dtype)
        backend.graph_gradient(image, self.links, self.weights, field)
        return field

    def adjoint(self, data: Array) -> Array:
        image = np.empty(data.shape[1:], data.dtype)
        backend.graph_adjoint(data, self.links, self.weights, image)
        return image
