"""The nonlocal gradient of Gilboa and Osher, on a graph that links similar patches."""

from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array

NEAREST = 4


@dataclass(frozen=True)
class NonlocalGradient:
    """`sqrt(w) * (image[link] - image[pixel])` for each of a pixel's links."""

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
        reach, radius = patch // 2, window // 2
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(reach, 1)) ** 2)
        padded = np.pad(image, [(0, 0), *[(reach + radius,) * 2] * 2], "edge").astype(np.float32)
        shape = NEAREST + min(neighbours, (2 * radius + 1) ** 2 - 1 - NEAREST), *image.shape[1:]
        links, weights = np.empty(shape, np.int32), np.empty(shape, np.float32)
        taps = (taps / taps.sum()).astype(np.float32)
        backend.graph_links(padded, taps, radius, 1 / (4 * h**2 * len(image)), links, weights)
        np.maximum(weights[:NEAREST], floor**0.5, out=weights[:NEAREST])
        return cls(links, weights.astype(image.dtype, copy=False))

    @property
    def degree(self) -> int:
        return len(self.links)

    def forward(self, image: Array) -> Array:
        field = np.empty((self.degree, *image.shape), image.dtype)
        backend.graph_gradient(image, self.links, self.weights, field)
        return field

    def adjoint(self, field: Array) -> Array:
        image = np.empty(field.shape[1:], field.dtype)
        backend.graph_adjoint(field, self.links, self.weights, image)
        return image

    def ascend(self, image: Array, dual: Array, step: float, radius: float) -> Array:
        """Project `dual + step D image` on the ball, in place, and return `D' dual`."""
        pull = np.empty_like(image)
        backend.graph_ascent(image, self.links, self.weights, step, radius, dual, pull)
        return pull
