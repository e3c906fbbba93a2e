"""The one picture that says all that several aligned frames do.

For frames `Y_i = K_i X + noise` of inverse variances `w_i`, let `P = sum w_i |K_i|^2`. Then
`sum w_i conj(K_i) Y_i / sqrt(P)` is the scene under the blur `sqrt(P)`, with white noise, and a
sufficient statistic for it. This is the proper coadd of Zackay and Ofek (2017).
"""

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.frames.warp import filled
from deblur.image.layout import Box

_SMOOTHING = 1e-3  # the weight of the scene's gradients in a prediction, where a frame's is 1
_WEAK = 0.03  # a response at which a correction would raise more noise than it mends
_FLOOR = 1e-3  # added to each response, so that its phase is calm where it vanishes


class Coadd:
    """Running sums over frames of one `extent`, whose kernels have up to this `radius`."""

    def __init__(self, extent: Shape, radius: int) -> None:
        self._shape = tuple(fourier.fast_length(length + 4 * radius) for length in extent)
        self._box: Box = tuple(slice(2 * radius, 2 * radius + length) for length in extent)
        self._radius = min(2 * radius, (min(extent) - 1) // 2)  # of the coadd's own kernel
        sines = (
            np.sin(np.pi * axis, dtype=np.float32) for axis in fourier.frequencies(self._shape)
        )
        self._prior = _SMOOTHING * sum(4 * sine**2 for sine in sines)
        self._spectrum: Array = np.zeros((1, 1, 1), np.complex64)
        self._power: Array = np.zeros((1, 1), np.float32)
        self.weight = 0.0

    def _response(self, kernel: Array) -> Array:
        return (fourier.transfer(kernel, self._shape) + _FLOOR) / np.float32(1 + _FLOOR)

    def on_canvas(self, image: Array) -> Array:
        """Return channels x rows x columns with a border of NaN, on the grid of the sums."""
        canvas = np.full((len(image), *self._shape), np.nan, np.float32)
        self.inside(canvas)[...] = image
        return canvas

    def inside(self, canvas: Array) -> Array:
        """Return the part of a canvas that the picture covers."""
        rows, columns = self._box
        return canvas[:, rows, columns]

    def add(self, canvas: Array, kernel: Array, weight: float) -> None:
        """Add one frame or its canvas, with its kernel and its inverse variance."""
        response = self._response(kernel)
        canvas = canvas if canvas.shape[1:] == self._shape else self.on_canvas(canvas)
        spectrum = fourier.forward(filled(canvas))
        self._spectrum = self._spectrum + weight * response.conj() * spectrum
        self._power = self._power + weight * np.square(np.abs(response))
        self.weight += weight

    def _filtered(self, response: Array, grey: bool) -> Array:
        spectrum = self._spectrum.mean(axis=0, keepdims=True) if grey else self._spectrum
        return fourier.inverse((spectrum * response).astype(np.complex64), self._shape[1])

    def predicted(self, kernel: Array, grey: bool = False) -> Array:
        """Return the canvas that a frame with this kernel should show, by a Wiener filter."""
        return self._filtered(self._response(kernel) / (self._power + self._prior), grey)

    def picture(self, shift: Array | None = None, grey: bool = False) -> Array:
        """Return the coadd as channels x rows x columns, moved by `shift` pixels."""
        blur = np.sqrt(self._power / self.weight) + 1e-9
        # `kernel` is cut to a finite size, so the picture is made to have that very blur.
        cut = fourier.transfer(self.kernel(), self._shape).real - blur
        response = (1 + cut * blur / (blur**2 + _WEAK**2)) / (self.weight * blur)
        if shift is not None:
            for axis, by in zip(fourier.frequencies(self._shape), shift, strict=True):
                response = response * np.exp(-2j * np.pi * axis * by).astype(np.complex64)
        return self.inside(self._filtered(response, grey))

    def kernel(self) -> Array:
        """Return the coadd's blur. It is symmetric, and may have small negative taps."""
        response = np.sqrt(self._power / self.weight).astype(np.complex64)
        periodic = fourier.inverse(response[None], self._shape[1])[0]
        taps = np.arange(-self._radius, self._radius + 1)
        kernel = periodic[np.ix_(taps, taps)].astype(float)
        return kernel / kernel.sum()
