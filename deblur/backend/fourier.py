"""Real FFTs and circular filters, over the spatial axes of arrays that have channels in front."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from deblur.arrays import Array, LeastSquares, Map, Shape
from deblur.backend import accelerated, core, is_native, strips
from deblur.backend.namespace import Device, along, is_tensor, namespace, pad, to_device


def _fft(name: str, array: Array, **options: Any) -> Array:
    """Return a transform of the spatial axes, by PyTorch or else by SciPy, which has threads."""
    options.setdefault("axes", tuple(range(1, array.ndim)))
    if is_tensor(array):
        return getattr(namespace(array).fft, name)(array, **options)
    return strips.by_scipy(name, array, **options)


@accelerated(strips.forward)
def forward(image: Array) -> Array:
    """Return the real FFT over the spatial axes, as `numpy.fft.rfftn` lays it out."""
    return _fft("rfftn", image)


@accelerated(strips.inverse)
def inverse(spectrum: Array, width: int) -> Array:
    """Return the image, `width` long on its last axis, whose `forward` is `spectrum`."""
    return _fft("irfftn", spectrum, s=(*spectrum.shape[1:-1], width))


def _wrapped(kernel: Array, axis: int, length: int) -> Array:
    """Return the kernel on a periodic axis of this length, with its centre at 0."""
    xp = namespace(kernel)
    shape = *kernel.shape[:axis], length, *kernel.shape[axis + 1 :]
    wrapped = xp.zeros(shape, dtype=kernel.dtype, device=kernel.device)
    size = kernel.shape[axis]
    for shift in range(size // 2 % length - length, size, length):
        start, stop = max(shift, 0), min(shift + length, size)
        wrapped[along(axis, start - shift, stop - shift)] += kernel[along(axis, start, stop)]
    return wrapped


@accelerated(strips.column_spectra)
def _column_spectra(rows: Array, shape: Shape, wrap: Callable[..., Array]) -> Array:
    """Return the spectra of a kernel's `rows`, wrapped and transformed along each other axis."""
    for axis in reversed(range(rows.ndim - 1)):
        rows = namespace(rows).fft.fft(wrap(rows, axis, shape[axis]), axis=axis)
    return rows


def transfer(kernel: Array, shape: Shape, dtype: Any = np.float32, device: Device = None) -> Array:
    """Return the response, laid out as by `forward`, of a host kernel with its centre at n // 2."""
    # Axis by axis, so that the rows of zeros around a small kernel are never transformed.
    rows = np.fft.rfft(_wrapped(kernel.astype(dtype), kernel.ndim - 1, shape[-1]))
    return _column_spectra(to_device(rows, device), shape, _wrapped)


def transfers(kernels: Array, shape: Shape) -> Array:
    """Return the `transfer` of each plane of ... x rows x columns, none larger than `shape`."""
    xp, sizes = namespace(kernels), kernels.shape[-2:]
    padded = pad(kernels, [(0, length - size) for length, size in zip(shape, sizes, strict=True)])
    centred = xp.roll(padded, tuple(-(size // 2) for size in sizes), axis=(-2, -1))
    return xp.fft.rfftn(centred, axes=(-2, -1))


def frequencies(shape: Shape) -> Sequence[Array]:
    """Return the cycles per pixel along each axis of the spectrum, ready to broadcast."""
    return np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))


def fast_length(length: int, multiple: int = 4) -> int:
    """Return the least multiple of `multiple`, from `length` up, whose FFT is fast."""
    counts = itertools.count(max(-(-length // multiple), 1))
    return multiple * next(count for count in counts if 30**64 % count == 0)  # factors 2, 3 and 5


class Sections(NamedTuple):
    """Overlapping stretches of an axis, one in each row of these arrays; or else a single one."""

    bounds: Array  # on the host: the start, the stop, and the length to which zeros pad it
    before: Array  # the weights on its input, along the whole axis
    after: Array  # and on its output


class Filter:
    """Circular filtering of each channel by a frequency response `K`. `filter_of` makes one."""

    def __init__(self, response: Array) -> None:
        self.response = response

    def __call__(self, image: Array) -> Array:
        spectrum = forward(image)
        spectrum *= self.response
        return inverse(spectrum, image.shape[-1])

    def add_band(self, total: Array, image: Array, down: Sections, across: Sections) -> None:
        """Filter each patch of a band of `image` by itself, and add it to the contiguous `total`.

        `across` is the band's one section of the columns, and `down` cuts it into patches. The
        response is those of the padded patches, one below the other.
        """
        left, right, width = across.bounds.tolist()
        periodic = {"s": (*image.shape[1:-2], width), "axes": (*range(1, image.ndim - 2), -1)}
        band = _fft("rfftn", image[..., left:right] * across.before[left:right], **periodic)
        sums = namespace(band).zeros_like(band)
        top = 0
        for (start, stop, length), before, after in zip(
            down.bounds.tolist(), *down[1:], strict=True
        ):
            patch = band[..., start:stop, :] * before[start:stop, None]
            patch = _fft("fftn", patch, s=(length,), axes=(-2,))
            patch = _fft("ifftn", patch * self.response[..., top : top + length, :], axes=(-2,))
            sums[..., start:stop, :] += patch[..., : stop - start, :] * after[start:stop, None]
            top += length
        band = _fft("irfftn", sums, **periodic)[..., : right - left]
        total[..., left:right] += band * across.after[left:right]

    def map(self, function: Callable[..., Array], *others: Any) -> "Filter":
        """Return the filter whose response is a pointwise function of this one's and `others`'."""
        return Filter(function(self.response, *(other.response for other in others)))

    def conjugate(self) -> "Filter":
        """Return the adjoint filter."""
        return self.map(lambda response: response.conj())

    def deconvolution(self, gains: Array) -> Map:
        """Return the filter whose response is `conj(K) * gains`."""
        return Filter(self.response.conj() * gains)

    def least_squares(self, gains: Array, ratio: float) -> LeastSquares:
        """Return the map from `(data, rhs)` to `x = gains (K' data + ratio rhs)` and `K x`."""

        def solve(data: Array, rhs: Array) -> tuple[Array, Array]:
            spectrum = ratio * forward(rhs)
            spectrum += self.response.conj() * forward(data)
            spectrum *= gains
            width = data.shape[-1]
            return inverse(spectrum, width), inverse(self.response * spectrum, width)

        return solve


class _CompiledFilter(Filter):
    """The same in the core, which multiplies between the FFTs of each strip, in the cache."""

    def __init__(self, response: Array, columns: int) -> None:
        self._strips = response
        self._columns = columns

    @cached_property
    def response(self) -> Array:  # type: ignore[override]
        return strips.joined(self._strips, self._columns)[0]

    def __call__(self, image: Array) -> Array:
        if not is_native(image):
            return super().__call__(image)
        return strips.filtered(image, strips.columns_filter, self._strips)

    def add_band(self, total: Array, image: Array, down: Sections, across: Sections) -> None:
        if is_native(image) and hasattr(core, "band_add"):
            strips.add_band(total, image, self._strips, down, across)
        else:
            super().add_band(total, image, down, across)

    def map(self, function: Callable[..., Array], *others: Any) -> Filter:
        response = function(self._strips, *(other._strips for other in others))
        return _CompiledFilter(response, self._columns)

    def deconvolution(self, gains: Array) -> Map:
        responses = self._strips, strips.in_strips(gains[None])
        return lambda image: strips.filtered(image, strips.columns_deconvolve, *responses)

    def least_squares(self, gains: Array, ratio: float) -> LeastSquares:
        responses = self._strips, strips.in_strips(gains[None])

        def solve(data: Array, rhs: Array) -> tuple[Array, Array]:
            blurred, image = strips.begun(data), strips.begun(rhs)
            strips.columns_solve(*responses, ratio, blurred, image)
            width = data.shape[-1]
            return strips.finished(image, width), strips.finished(blurred, width, lazy=True)

        return solve


def filter_of(response: Array) -> Filter:
    """Return the filter with this frequency response, which is laid out as by `forward`."""
    if is_native(response) and strips.IS_BUILT:
        return _CompiledFilter(strips.in_strips(response[None]), response.shape[-1])
    return Filter(response)


def mirrored(image: Array) -> Array:
    """Return the image followed by its mirror image along each spatial axis."""
    xp = namespace(image)
    for axis in range(1, image.ndim):
        image = xp.concat([image, xp.flip(image, axis=axis)], axis=axis)
    return image


def cosine_filter(eigenvalues: Array) -> Map:
    """Return the map that multiplies each channel's DCT by `eigenvalues`, of the image's shape."""
    if not is_tensor(eigenvalues):
        return lambda image: _fft("idctn", _fft("dctn", image) * eigenvalues)
    # PyTorch has no DCT. This is the same: an even response, applied to the mirrored image.
    *rows, _ = shape = eigenvalues.shape
    response = pad(eigenvalues, [(0, 1)] * len(shape))
    even = Filter(pad(response, [*((0, length - 1) for length in rows), (0, 0)], "reflect"))
    return lambda image: even(mirrored(image))[:, *map(slice, shape)]
