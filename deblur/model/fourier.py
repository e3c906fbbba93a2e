"""Real FFTs over the spatial axes of arrays that carry their channels in front."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from deblur import native

Array = NDArray[Any]
Shape = tuple[int, ...]
Operator = Callable[[Array], Array]


def forward(image: Array) -> Array:
    return fft.rfftn(image, axes=range(1, image.ndim))


def inverse(spectrum: Array, width: int) -> Array:
    """Destroys `spectrum`, which saves the copy that `irfftn` makes."""
    rows = fft.ifftn(spectrum, axes=range(1, spectrum.ndim - 1), overwrite_x=True)
    return fft.irfft(rows, width)


def filter_of(response: Array) -> Operator:
    """Circular filtering by a frequency response."""
    response = np.ascontiguousarray(response, np.result_type(response, np.complex64))

    def apply(image: Array) -> Array:
        spectrum = forward(image)
        native.multiply_spectrum(response, spectrum)
        return inverse(spectrum, image.shape[-1])

    return apply


def transfer(kernel: Array, shape: Shape, dtype: Any = np.float32) -> Array:
    """The frequency response of `kernel`, whose centre is at `n // 2`, on a periodic grid."""
    spectrum = kernel.astype(dtype)
    # Axis by axis, so that the rows of zeros around a small kernel are never transformed.
    for axis in reversed(range(kernel.ndim)):
        lines = np.moveaxis(spectrum, axis, 0)
        wrapped = np.zeros((shape[axis], *lines.shape[1:]), lines.dtype)
        for at, line in enumerate(lines):
            wrapped[(at - len(lines) // 2) % shape[axis]] += line
        transform = fft.rfft if axis == kernel.ndim - 1 else fft.fft
        spectrum = transform(np.moveaxis(wrapped, 0, axis), axis=axis, overwrite_x=True)
    return np.ascontiguousarray(spectrum)


def frequencies(shape: Shape) -> Sequence[Array]:
    """Cycles a pixel along each axis of the spectrum, ready to broadcast."""
    return np.ix_(*(fft.fftfreq(length) for length in shape[:-1]), fft.rfftfreq(shape[-1]))


def fast_length(length: int) -> int:
    """A quick size for the FFT that the network can also halve twice."""
    return 4 * fft.next_fast_len(-(-length // 4), real=True)
