"""Convolutions `H` whose normal matrix `H'H` is diagonal in a fast transform.

Only the periodic boundary has that property by itself. The others get it by blurring a larger
canvas and observing only a part of it; see `canvas.py`. Wherever a method here takes a `spectrum`,
that is the eigenvalues of a quadratic regulariser `P` in the same transform.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from deblur import backend
from deblur.arrays import Array, Map, Shape
from deblur.backend import fourier
from deblur.backend.reference import WORKERS, in_strips, joined
from deblur.operators import toeplitz
from deblur.operators.linear import LeastSquares, LinearOperator


class Blur(LinearOperator):
    """A blur of each channel on a canvas of `shape`, with a transform in which priors are diagonal.

    If the blur varies over the canvas, `kernel` and `power` are typical ones.
    """

    wrap = True  # the transform is the FFT

    def __init__(self, kernel: Array, shape: Shape, dtype: Any = np.float32) -> None:
        self.kernel = kernel
        self.shape = shape
        self.dtype = dtype

    @property
    def data_shape(self) -> Shape:
        """The spatial shape of what `forward` returns."""
        return self.shape

    @cached_property
    def transfer(self) -> Array:
        """The kernel's frequency response."""
        return fourier.transfer(self.kernel, self.data_shape, self.dtype)

    @cached_property
    def power(self) -> Array:
        """The eigenvalues of `H'H`."""
        return np.square(np.abs(self.transfer))

    def frequencies(self) -> Sequence[Array]:
        """Cycles a pixel along each axis of the transform, ready to broadcast."""
        return fourier.frequencies(self.shape)

    def diagonal(self, eigenvalues: Array) -> Map:
        """The map on images that has these eigenvalues in the transform."""
        return fourier.filter_of(eigenvalues)

    def inverse(self, spectrum: Array | float) -> Array:
        """The eigenvalues of `(H'H + P)^-1`. A frequency that both ignore is dropped."""
        total = (self.power + spectrum).astype(self.dtype, copy=False)
        total[total <= np.finfo(self.dtype).eps ** 2] = np.inf
        return np.reciprocal(total, out=total)

    def normal_inverse(self, spectrum: Array | float) -> Map:
        """Roughly `(H' W H + P)^-1`, for a mask `W` of the frame: a preconditioner."""
        return self.diagonal(self.inverse(spectrum))

    def norm_squared(self, weights: Array) -> float:
        """A bound on the norm of `H' W H`, for weights of at most 1."""
        return float(self.power.max())


class Convolution(Blur):
    """Circular convolution by one kernel."""

    @cached_property
    def transfer(self) -> Array:
        return joined(self._strips, self.data_shape[-1] // 2 + 1)[0]

    @cached_property
    def _strips(self) -> Array:
        """The one copy of the transfer function that a solver keeps if it only filters."""
        return in_strips(fourier.transfer(self.kernel, self.data_shape, self.dtype)[None])

    @cached_property
    def _convolve(self) -> Map:
        return fourier.filter_by(backend.columns_filter, self._strips)

    @cached_property
    def _correlate(self) -> Map:
        return fourier.filter_by(backend.columns_filter, self._strips.conj())

    def fast_form(self, array: Array) -> Array:
        return array if np.iscomplexobj(array) else fourier.row_spectra(array)

    def forward(self, image: Array) -> Array:
        return self._convolve(image)

    def adjoint(self, data: Array) -> Array:
        return self._correlate(data)

    def least_squares(
        self, regulariser: LinearOperator, ratio: float, start: Array
    ) -> LeastSquares:
        if regulariser.is_shift_invariant(periodic=self.wrap):
            spectrum = regulariser.gram_spectrum(self.frequencies())
            return self.spectral_least_squares(spectrum, ratio)
        solve = super().least_squares(regulariser, ratio, start)

        def plain(array: Array) -> Array:
            return fourier.finished(array, self.shape[-1]) if np.iscomplexobj(array) else array

        return lambda data, rhs: solve(plain(data), plain(rhs))

    def spectral_least_squares(self, spectrum: Array | float, ratio: float) -> LeastSquares:
        """`least_squares` for `G'G = P`, by one division in the transform."""
        inverse = in_strips(self.inverse(ratio * spectrum)[None])
        width = self.shape[-1]

        def solve(data: Array, rhs: Array) -> tuple[Array, Array]:
            blurred = fourier.begun(data)
            image = fourier.begun(rhs)
            backend.columns_solve(self._strips, inverse, ratio, blurred, image)
            return fourier.finished(image, width), fourier.finished(blurred, width, blurred is data)

        return solve

    def wiener_filter(self, spectrum: Array | float) -> Map:
        """`(H'H + P)^-1 H'`, which maps data to their restoration."""
        inverse = in_strips(self.inverse(spectrum)[None])
        return fourier.filter_by(backend.columns_deconvolve, self._strips, inverse)

    def residual_filter(self, spectrum: Array | float) -> Map:
        """`Q = I - H (H'H + P)^-1 H'`, which maps data to what their restoration leaves over."""
        return fourier.filter_of(self._residual_response(spectrum))

    def _residual_response(self, spectrum: Array | float) -> Array:
        return (spectrum * self.inverse(spectrum)).astype(self.dtype, copy=False)

    def preconditioner(self, spectrum: Array | float, unobserved: Array) -> Map:
        """Roughly the inverse of `Q`, restricted to the `unobserved` values."""
        response = self._residual_response(spectrum)
        return toeplitz.preconditioner(response, unobserved, max(self.kernel.shape))


class MirroredConvolution(Convolution):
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

    def fast_form(self, array: Array) -> Array:
        return array

    def forward(self, image: Array) -> Array:
        return self._convolve(np.pad(image, [(0, 0), *((0, n) for n in self.shape)], "symmetric"))

    def adjoint(self, data: Array) -> Array:
        folded = self._correlate(data)
        for axis in range(1, data.ndim):
            near, far = np.split(folded, 2, axis)
            folded = near + np.flip(far, axis)
        return folded

    def diagonal(self, eigenvalues: Array) -> Map:
        from scipy import fft

        options = {"axes": range(1, len(self.shape) + 1), "workers": WORKERS.get()}
        return lambda image: fft.idctn(fft.dctn(image, **options) * eigenvalues, **options)

    def normal_inverse(self, spectrum: Array | float) -> Map:
        # The frame is one of the canvas's blocks.
        return super().normal_inverse(spectrum * 2 ** len(self.shape))

    def spectral_least_squares(self, spectrum: Array | float, ratio: float) -> LeastSquares:
        invert = self.diagonal(self.inverse(ratio * spectrum))

        def solve(data: Array, rhs: Array) -> tuple[Array, Array]:
            image = invert(self.adjoint(data) + ratio * rhs)
            return image, self.forward(image)

        return solve

    def wiener_filter(self, spectrum: Array | float) -> Map:
        invert = self.diagonal(self.inverse(spectrum))
        return lambda data: invert(self.adjoint(data))

    def residual_filter(self, spectrum: Array | float) -> Map:
        restore = self.wiener_filter(spectrum)
        return lambda data: data - self.forward(restore(data))

    def preconditioner(self, spectrum: Array | float, unobserved: Array) -> Map:
        return lambda data: data

    def norm_squared(self, weights: Array) -> float:
        # Mirroring can count a pixel twice. This is the product of the matrix's 1 and inf norms.
        absolute = MirroredConvolution(np.abs(self.kernel), self.shape, self.dtype)
        return float(absolute.adjoint(weights).max() * np.abs(self.kernel).sum())
