"""The local gradient and total variation. One length is taken over axes and colour channels."""

from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.operators.convolution import Blur


def total_length(field: Array) -> float:
    return float(np.sqrt(np.square(field).sum(axis=(0, 1))).sum(dtype=np.float64))


def shrink(field: Array, threshold: float) -> Array:
    """The proximal map of `threshold * total_length`."""
    shrunk = field.copy()
    backend.shrink(threshold, shrunk)
    return shrunk


@dataclass(frozen=True)
class Gradient:
    """Forward differences, each axis times its scale. Without `wrap` the last one is zero."""

    scales: Array
    wrap: bool

    @property
    def degree(self) -> int:
        return len(self.scales)

    @property
    def norm_squared(self) -> float:
        return 4 * float(np.square(self.scales).sum())

    def forward(self, image: Array) -> Array:
        field = np.empty((self.degree, *image.shape), image.dtype)
        backend.gradient(image, self.scales, self.wrap, field)
        return field

    def adjoint(self, field: Array) -> Array:
        image = np.empty(field.shape[1:], field.dtype)
        backend.gradient_adjoint(field, self.scales, self.wrap, image)
        return image

    def ascend(self, image: Array, dual: Array, step: float, radius: float) -> Array:
        """Project `dual + step D image` on the ball, in place, and return `D' dual`."""
        dual += step * self.forward(image)
        dual -= shrink(dual, radius)
        return self.adjoint(dual)

    def power(self, blur: Blur) -> Array:
        """The eigenvalues of `D'D` in the blur's transform."""
        terms = zip(self.scales, blur.frequencies(), strict=True)
        sides = [np.square(2 * scale * np.sin(np.pi * f)).astype(blur.dtype) for scale, f in terms]
        return sum(sides[1:], sides[0])

    def denoise(self, noisy: Array, weight: float, dual: Array, steps: int) -> Array:
        """The proximal map of `weight * TV`, by `steps` of Chambolle's projection from `dual`.

        The step is just short of twice the one that Chambolle proves, which he found to work.
        """
        if weight <= 0:
            return noisy
        image, step = np.empty_like(noisy), 1.96 / self.norm_squared
        backend.chambolle(noisy, self.scales, self.wrap, weight, step, steps, dual, image)
        return image
