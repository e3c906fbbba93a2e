"""The local gradient."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.operators.linear import LinearOperator


@dataclass(frozen=True)
class Gradient(LinearOperator):
    """Forward differences, each axis times its scale. Without `wrap` the last one is zero.

    It maps an image to a field of axes x channels x space. `scales` has the images' type.
    """

    scales: Array
    wrap: bool

    @property
    def degree(self) -> int:
        """The number of differences at each pixel."""
        return len(self.scales)

    @property
    def norm_squared(self) -> float:
        return 4 * float(np.square(self.scales).sum())

    def forward(self, image: Array) -> Array:
        field = np.empty((self.degree, *image.shape), image.dtype)
        backend.gradient(image, self.scales, self.wrap, field)
        return field

    def adjoint(self, data: Array) -> Array:
        image = np.empty(data.shape[1:], data.dtype)
        backend.gradient_adjoint(data, self.scales, self.wrap, image)
        return image

    def axis_spectra(self, frequencies: Sequence[Array]) -> list[Array]:
        """Each axis's part of `gram_spectrum`."""
        terms = zip(self.scales, frequencies, strict=True)
        responses = (2 * scale * np.sin(np.pi * frequency) for scale, frequency in terms)
        return [np.square(response).astype(self.scales.dtype) for response in responses]

    def is_shift_invariant(self, periodic: bool) -> bool:
        return self.wrap == periodic

    def gram_spectrum(self, frequencies: Sequence[Array]) -> Array:
        first, *others = self.axis_spectra(frequencies)
        return sum(others, first)


def laplacian_spectrum(shape: Shape) -> Array:
    """The eigenvalues of `D'D` for square pixels on a periodic grid, laid out as a real FFT."""
    gradient = Gradient(np.ones(len(shape), np.float32), wrap=True)
    return gradient.gram_spectrum(fourier.frequencies(shape))
