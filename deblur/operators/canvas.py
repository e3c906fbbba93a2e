"""Boundaries. The scene lies on a periodic canvas, of which the observed frame may be a part."""

import numpy as np
from numpy import fft

from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.operators.convolution import Convolution

BOUNDARIES = ("unknown", "reflexive", "periodic", "edgetaper")
# Spare canvas between opposite edges, or the prior would join them. Volumes can afford less.
_SPARE = {2: 16, 3: 4}
# A long side may be a tile's, whose opposite edge is arbitrary and must not show in the result.
_LONG_SIDE = 300
_LONG_SPARE_FACTOR = 6


def margins(shape: Shape, kernel_shape: Shape) -> Shape:
    """The least that the canvas must add to each side's length, for an unknown boundary."""
    factors = (_LONG_SPARE_FACTOR if length > _LONG_SIDE else 1 for length in shape)
    pairs = zip(kernel_shape, factors, strict=True)
    return tuple(size - 1 + _SPARE[len(shape)] * factor for size, factor in pairs)


def canvas_shape(shape: Shape, kernel_shape: Shape) -> Shape:
    """The canvas for an unknown boundary: room for all that the kernel reaches."""
    sizes = zip(shape, margins(shape, kernel_shape), strict=True)
    # The networks halve a plane twice. A volume needs only the even rows of a real FFT.
    multiple = 4 if len(shape) == 2 else 2
    return tuple(fourier.fast_length(length + added, multiple) for length, added in sizes)


def extended(image: Array, frame: tuple[slice, ...], shape: Shape) -> Array:
    """A canvas of `shape` with `image` in its frame, and ramps from each edge to the opposite."""
    canvas = np.zeros((len(image), *shape), image.dtype)
    canvas[frame] = image
    for axis, inside in enumerate(frame[1:], 1):
        lines = np.moveaxis(canvas, axis, -1)
        gap = np.arange(inside.stop, lines.shape[-1] + inside.start) % lines.shape[-1]
        ramp = np.linspace(0, 1, len(gap) + 2, dtype=canvas.dtype)[1:-1]
        last = lines[..., [inside.stop - 1]]
        lines[..., gap] = last + (lines[..., [inside.start]] - last) * ramp
    return canvas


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
    blurred = Convolution(kernel, image.shape[1:], image.dtype).forward(image)
    return weight * image + (1 - weight) * blurred
