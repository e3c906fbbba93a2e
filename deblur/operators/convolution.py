"""Blur operators `H` whose normal matrix `H'H` is diagonal in a fast transform.

No boundary but the periodic one has that property by itself. The others get it by blurring a
larger canvas and observing only a part of it, which `problem.py` arranges.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from deblur import backend
from deblur.arrays import Array, Map, Shape
from deblur.backend import fourier
from deblur.backend.reference import in_strips
from deblur.operators import toeplitz

LeastSquares = Callable[[Array, Array], tuple[Array, Array]]


class Blur:
    """Circular convolution on a canvas. Its transform is the FFT."""

    wrap = True

    def __init__(self, kernel: Array, shape: Shape, dtype: Any = np.float32) -> None:
        self.kernel, self.shape, self.dtype = kernel, shape, dtype
        self.transfer = fourier.transfer(kernel, self.data_shape, dtype)
        self._strips = in_strips(self.transfer[None])
        self._convolve = fourier.filter_by(backend.columns_filter, self._strips)

    @property
    def data_shape(self) -> Shape:
        return self.shape

    @cached_property
    def _correlate(self) -> Map:
        return fourier.filter_by(backend.columns_filter, self._strips.conj())

    @cached_property
    def power(self) -> Array:
        """The eigenvalues of `H'H`."""
        return np.square(np.abs(self.transfer))

    def frequencies(self) -> Sequence[Array]:
        return fourier.frequencies(self.shape)

    def row_spectra(self, image: Array) -> Array:
        """The form in which `forward`, `adjoint` and `least_squares` are quickest, and answer."""
        return fourier.row_spectra(image)

    def forward(self, image: Array) -> Array:
        return self._convolve(image)

    def adjoint(self, data: Array) -> Array:
        return self._correlate(data)

    def diagonal(self, eigenvalues: Array) -> Map:
        """The operator on images that has these eigenvalues in the transform."""
        return fourier.filter_of(eigenvalues)

    def inverse(self, prior: Array | float) -> Array:
        """The eigenvalues of `(H'H + prior)^-1`. A frequency that both ignore is dropped."""
        total = (self.power + prior).astype(self.dtype, copy=False)
        total[total <= np.finfo(self.dtype).eps ** 2] = np.inf
        return np.reciprocal(total, out=total)

    def least_squares(self, prior: Array | float, ratio: float = 1.0) -> LeastSquares:
        """Map `(data, pull)` to `x = (H'H + ratio prior)^-1 (H' data + ratio pull)` and `H x`."""
        inverse, width = in_strips(self.inverse(ratio * prior)[None]), self.shape[-1]

        def solve(data: Array, pull: Array) -> tuple[Array, Array]:
            blurred, image = fourier.begun(data), fourier.begun(pull)
            backend.columns_solve(self._strips, inverse, ratio, blurred, image)
            return fourier.finished(image, width), fourier.finished(blurred, width, blurred is data)

        return solve

    def deconvolver(self, prior: Array | float) -> Map:
        """`(H'H + prior)^-1 H'`."""
        inverse = in_strips(self.inverse(prior)[None])
        return fourier.filter_by(backend.columns_deconvolve, self._strips, inverse)

    def leftover(self, prior: Array | float) -> Map:
        """`Q = I - H (H'H + prior)^-1 H'`."""
        return fourier.filter_of(self._leftover_response(prior))

    def _leftover_response(self, prior: Array | float) -> Array:
        return (prior * self.inverse(prior)).astype(self.dtype, copy=False)

    def preconditioner(self, prior: Array | float, unseen: Array) -> Map:
        """For `Q`, restricted to the `unseen` values."""
        return toeplitz.preconditioner(
            self._leftover_response(prior), unseen, max(self.kernel.shape)
        )


class MirroredBlur(Blur):
    """Mirror the image along every axis, then blur that canvas. Its transform is the DCT.

    The canvas's first block is the reflexive blur. Keeping all the blocks is what makes `H'H`
    diagonal for a lopsided kernel too: it sums the kernel's power over its reflections.
    """

    wrap = False

    @property
    def data_shape(self) -> Shape:
        return tuple(2 * length for length in self.shape)

    @cached_property
    def power(self) -> Array:
        power = np.square(np.abs(self.transfer))[..., : self.shape[-1]]
        signed = [(np.arange(length), -np.arange(length)) for length in self.shape[:-1]]
        return 2 * np.sum([power[np.ix_(*index)] for index in itertools.product(*signed)], axis=0)

    def frequencies(self) -> Sequence[Array]:
        return np.ix_(*(np.arange(length) / (2 * length) for length in self.shape))

    def row_spectra(self, image: Array) -> Array:
        return image

    def forward(self, image: Array) -> Array:
        return self._convolve(np.pad(image, [(0, 0), *((0, n) for n in self.shape)], "symmetric"))

    def adjoint(self, data: Array) -> Array:
        folded = self._correlate(data)
        for axis in range(1, data.ndim):
            near, far = np.split(folded, 2, axis)
            folded = near + np.flip(far, axis)
        return folded

    def diagonal(self, eigenvalues: Array) -> Map:
        axes = range(1, len(self.shape) + 1)
        return lambda image: fft.idctn(fft.dctn(image, axes=axes) * eigenvalues, axes=axes)

    def least_squares(self, prior: Array | float, ratio: float = 1.0) -> LeastSquares:
        invert = self.diagonal(self.inverse(ratio * prior))

        def solve(data: Array, pull: Array) -> tuple[Array, Array]:
            image = invert(self.adjoint(data) + ratio * pull)
            return image, self.forward(image)

        return solve

    def deconvolver(self, prior: Array | float) -> Map:
        invert = self.diagonal(self.inverse(prior))
        return lambda data: invert(self.adjoint(data))

    def leftover(self, prior: Array | float) -> Map:
        deconvolve = self.deconvolver(prior)
        return lambda data: data - self.forward(deconvolve(data))

    def preconditioner(self, prior: Array | float, unseen: Array) -> Map:
        return lambda data: data


def edgetaper(image: Array, kernel: Array) -> Array:
    """Blend the border into its own periodic blur, as MATLAB's function of this name does."""
    weight = np.ones((), image.dtype)
    for axis, length in enumerate(image.shape[1:]):
        profile = kernel.sum(axis=tuple(other for other in range(kernel.ndim) if other != axis))
        keep = np.ones(length)
        if length > 2:
            response = np.abs(fourier.transfer(profile, (length - 1,), np.float64)) ** 2
            overlap = fft.irfft(response, length - 1)
            keep -= np.append(overlap, overlap[0]) / overlap.max()
        weight = np.multiply.outer(weight, keep.astype(image.dtype))
    return weight * image + (1 - weight) * Blur(kernel, image.shape[1:], image.dtype).forward(image)
