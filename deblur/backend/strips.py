"""The compiled FFT, and the layout of its spectra, which nothing outside `backend/` sees.

A spectrum is kept in strips: its last axis is cut into runs of `STRIP`, whose index becomes the
axis after the channels. An FFT down the columns then reads memory in order. The core takes lengths
with no prime factor above 5, and for the rows even ones from `STRIP` up. SciPy takes the others.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from deblur.arrays import Array, Map, Shape
from deblur.backend import FFT_THREADS, core

STRIP = 16
IS_BUILT = hasattr(core, "rows_forward")  # it needs a compiler with vector types


def by_scipy(name: str, array: Array, **options: Any) -> Array:
    """Return one of SciPy's transforms, on this thread's count of threads."""
    from scipy import fft  # late, since it would be a third of the start-up

    return getattr(fft, name)(np.asarray(array), workers=FFT_THREADS.get(), **options)


def can_be_lazy(image: Array) -> bool:
    """Whether the compiled loops take this image as the spectra of its rows."""
    return IS_BUILT and core.takes_row_spectra(image.shape[-1])


def _runs(array: Array) -> Array:
    """View each run as one item, which NumPy moves far faster than its numbers."""
    return array.view(f"V{STRIP * array.itemsize}")


def in_strips(spectrum: Array) -> Array:
    """Return a spectrum as channels x strips x ... x `STRIP`, padded with zeros."""
    channels, *rows, width = spectrum.shape
    whole, rest = divmod(width, STRIP)
    strips = np.empty((channels, whole + bool(rest), *rows, STRIP), spectrum.dtype)
    runs = _runs(np.ascontiguousarray(spectrum)[..., : whole * STRIP])
    _runs(strips)[:, :whole, ..., 0] = np.moveaxis(runs, -1, 1)
    strips[:, whole:] = 0
    strips[:, -1, ..., :rest] = spectrum[..., whole * STRIP :]
    return strips


def joined(strips: Array, columns: int) -> Array:
    """Return the spectrum, of so many `columns`, that `in_strips` was given."""
    return np.moveaxis(_runs(strips)[..., 0], 1, -1).copy().view(strips.dtype)[..., :columns]


def empty_strips(shape: Shape) -> Array:
    """Return room for the spectrum of an image of `shape`."""
    channels, *rows, width = shape
    return np.empty((channels, width // 2 // STRIP + 1, *rows, STRIP), np.complex64)


def _rows_forward(image: Array) -> Array:
    image = image.astype(np.float32, copy=False)
    strips = empty_strips(image.shape)
    return strips if core.rows_forward(image, strips) else in_strips(by_scipy("rfft", image))


def _rows_inverse(strips: Array, width: int) -> Array:
    image = np.empty((len(strips), *strips.shape[2:-1], width), np.float32)
    if core.rows_inverse(strips, image):
        return image
    return by_scipy("irfft", joined(strips, width // 2 + 1), n=width)


def columns_forward(axis: int, strips: Array) -> None:
    if not core.columns_forward(axis, strips):
        strips[...] = by_scipy("fft", strips, axis=axis, overwrite_x=True)


def columns_inverse(axis: int, strips: Array) -> None:
    if not core.columns_inverse(axis, strips):
        strips[...] = by_scipy("ifft", strips, axis=axis, overwrite_x=True)


def columns_filter(response: Array, strips: Array) -> None:
    """Multiply `begun` strips by a response, between the FFTs along their first spatial axis."""
    if not core.columns_filter(response, strips):
        columns_forward(2, strips)
        strips *= response
        columns_inverse(2, strips)


def columns_deconvolve(transfer: Array, gains: Array, strips: Array) -> None:
    if not core.columns_deconvolve(transfer, gains, strips):
        columns_filter(transfer.conj() * gains, strips)


def columns_solve(transfer: Array, gains: Array, ratio: float, data: Array, rhs: Array) -> None:
    """Solve `Filter.least_squares`: `rhs` becomes the solution, and `data` its blurred form."""
    if not core.columns_solve(transfer, gains, ratio, data, rhs):
        columns_forward(2, data)
        columns_forward(2, rhs)
        rhs[...] = (transfer.conj() * data + ratio * rhs) * gains
        np.multiply(transfer, rhs, out=data)
        columns_inverse(2, data)
        columns_inverse(2, rhs)


class LazyImage(NDArrayOperatorsMixin):
    """An image that may be held as the spectra of its rows, in strips, between two filters.

    Some compiled loops take those, and work between the FFTs of a few rows while the pixels are in
    the cache. That saves a fifth of an iteration. To all other code this is an array, whose pixels
    are computed when they are first read.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, shape: Shape, spectra: Array | None, pixels: Array | None = None) -> None:
        self.shape = shape
        self.ndim = len(shape)
        self._spectra = spectra
        self._pixels = pixels

    def take_spectra(self) -> Array:
        """Return the rows' spectra, to be overwritten. Pixels that were not yet read are lost."""
        spectra, self._spectra = self._spectra, None
        return _rows_forward(np.asarray(self)) if spectra is None else spectra

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if self._pixels is None:
            assert self._spectra is not None, "the image was consumed"
            self._pixels, self._spectra = _rows_inverse(self._spectra, self.shape[-1]), None
        return np.asarray(self._pixels, dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        arrays = (np.asarray(each) if isinstance(each, LazyImage) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        return np.asarray(self)[index]


def begun(image: Array) -> Array:
    """Return strips that are transformed along every spatial axis but the first."""
    strips = image.take_spectra() if isinstance(image, LazyImage) else _rows_forward(image)
    for axis in range(3, strips.ndim - 1):
        columns_forward(axis, strips)
    return strips


def finished(strips: Array, width: int, lazy: bool = False) -> Any:
    """Return the image that `begun` was given, as an array or a `LazyImage`. Consumes `strips`."""
    for axis in range(3, strips.ndim - 1):
        columns_inverse(axis, strips)
    if lazy and core.takes_row_spectra(width):
        return LazyImage((len(strips), *strips.shape[2:-1], width), strips)
    return _rows_inverse(strips, width)


def filtered(image: Array, columns: Callable[..., None], *responses: Array) -> Array:
    """Return the image after one of the `columns_` filters. It is lazy if `image` is."""
    strips = begun(image)
    columns(*responses, strips)
    return finished(strips, image.shape[-1], lazy=isinstance(image, LazyImage))


def add_band(total: Array, image: Array, response: Array, down: Any, across: Any) -> None:
    """Do `Filter.add_band`, for a response in strips."""
    band = across.bounds.tolist()
    strips = empty_strips((*image.shape[:-1], band[-1]))
    core.band_forward(np.asarray(image), across.before, *band, strips)
    periodic = range(2, strips.ndim - 2)
    for axis in periodic:
        columns_forward(axis, strips)
    core.columns_overlap_add(response, *down, strips)
    for axis in periodic:
        columns_inverse(axis, strips)
    core.band_add(strips, across.after, *band, total)


def forward(image: Array) -> Array | None:
    if not IS_BUILT:
        return None
    strips = begun(image)
    columns_forward(2, strips)
    return joined(strips, image.shape[-1] // 2 + 1)


def inverse(spectrum: Array, width: int) -> Array | None:
    if not IS_BUILT:
        return None
    strips = in_strips(spectrum.astype(np.complex64, copy=False))
    columns_inverse(2, strips)
    return finished(strips, width)


def column_spectra(rows: Array, shape: Shape, wrap: Callable[..., Array]) -> Array | None:
    if not IS_BUILT:
        return None
    strips = in_strips(rows[None])
    for axis in reversed(range(2, rows.ndim + 1)):
        strips = np.ascontiguousarray(wrap(strips, axis, shape[axis - 2]))
        columns_forward(axis, strips)
    return np.ascontiguousarray(joined(strips, rows.shape[-1])[0])


def gohberg_semencul(taps: Array, width: int, length: int) -> Map | None:
    if not IS_BUILT:
        return None
    response = in_strips(taps[None])
    columns_forward(2, response)
    conjugate = response.conj()

    def solve(strip: Array) -> Array:
        lines = np.zeros((len(strip), len(taps), length), np.float32)
        lines[:, :width] = strip
        plus = begun(lines)
        minus = plus.copy()
        columns_filter(conjugate, plus)
        columns_filter(response, minus)
        plus[:, :, width:] = minus[:, :, :width] = 0
        columns_filter(response, plus)
        columns_filter(conjugate, minus)
        plus -= minus
        return finished(plus, length)[:, :width]

    return solve
