"""One grey picture at one scale, held ready for many deconvolutions."""

import copy
from functools import cached_property

import numpy as np
import scipy

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.backend.fourier import fast_length, frequencies, transfer
from deblur.operators.binning import Binning

CLIPPED = 0.96  # of white
_MOST_CLIPPED = 0.15  # of the picture: more than this is paper, whose edges are all that it has
_IMPUTING_WEIGHT = 0.2  # of the gradients' energy
_IMPUTING_ROUNDS = 4
_MOMENTUM = 0.7


def gradients_of(image: Array) -> Array:
    """Return forward differences down and across, 2 x rows x columns, with a last one of 0."""
    return np.stack([np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in (0, 1)])


def laplacian_spectrum(shape: tuple[int, ...]) -> Array:
    """Return the power spectrum of the forward differences on a periodic grid."""
    down, across = (4 * np.sin(np.pi * axis) ** 2 for axis in frequencies(shape))
    return down.astype(np.float32) + across.astype(np.float32)


def power(spectrum: Array) -> Array:
    return spectrum.real**2 + spectrum.imag**2


def local_mean(image: Array, spacing: int) -> Array:
    """Return `image`, averaged onto nodes `spacing` pixels apart and interpolated back."""
    binning = Binning(image.shape, spacing)
    sums, counts = binning.forward(np.stack([image, np.ones_like(image)]))
    return binning.adjoint(sums / counts)


def _made_periodic(image: Array, shape: tuple[int, ...]) -> Array:
    """Return `image`, extended to `shape` by a cross-fade from each edge to the opposite one."""
    for length in shape:
        fade = np.linspace(0, np.pi, length - len(image), dtype=np.float32)[:, None]
        fraction = (1 + np.cos(fade)) / 2
        image = np.concatenate([image, fraction * image[-1] + (1 - fraction) * image[0]]).T
    return np.ascontiguousarray(image)


def _taper(length: int, radius: int) -> Array:
    """Return weights that rise from 0 to 1 over `radius` pixels from either end."""
    inward = np.minimum(np.arange(length), np.arange(length)[::-1])
    return (1.5 * inward / radius - 0.5).clip(0, 1).astype(np.float32)


class Frame:
    """A picture on a periodic canvas that is padded for kernels of up to `radius` pixels.

    `image` is grey, and holds linear intensity or else encoded values. It is cut to blocks of 4
    pixels, as the networks need, and lies at `box` on the canvas.
    """

    def __init__(self, image: Array, radius: int) -> None:
        rows, columns = (length // 4 * 4 for length in image.shape)
        self.box = slice(rows), slice(columns)
        self.image = image[self.box].astype(np.float32, copy=False)
        self.radius = radius
        self.shape = tuple(fast_length(length + 2 * radius + 4) for length in (rows, columns))
        self.spectrum = self.forward(_made_periodic(self.image, self.shape))
        self.laplacian_spectrum = laplacian_spectrum(self.shape)
        # Near the border the picture holds light from outside, which no kernel explains.
        self.taper = np.outer(_taper(rows, radius), _taper(columns, radius))

    @cached_property
    def highlights(self) -> tuple[Array, ...]:
        """The rows and columns of the saturated highlights."""
        clipped = self.image > CLIPPED
        return np.nonzero(clipped & (clipped.mean() < _MOST_CLIPPED))

    @cached_property
    def window(self) -> Array:
        """How far a fit may trust each pixel. A highlight's streak has sharp outlines."""
        if not self.highlights[0].size:
            return self.taper
        return self.taper * ~scipy.ndimage.maximum_filter(self.image > CLIPPED, 7)

    @cached_property
    def gradients(self) -> Array:
        return gradients_of(self.image)

    @cached_property
    def gradient_power(self) -> Array:
        """The gradients' periodogram."""
        return power(self.spectrum) * self.laplacian_spectrum

    @cached_property
    def _sectors(self) -> tuple[Array, Array]:
        """The number of each frequency's direction, and how many frequencies have each."""
        angles = np.arctan2(*(axis.astype(np.float32) for axis in frequencies(self.shape)))
        count = min(self.shape) // 4
        sectors = np.rint(angles * (count / np.pi)).astype(int) % count
        return sectors, np.bincount(sectors.ravel()).clip(1)

    def by_direction(self, spectrum: Array) -> Array:
        """Return the mean of a real `spectrum` along each frequency's line through the origin."""
        sectors, counts = self._sectors
        return (np.bincount(sectors.ravel(), spectrum.ravel()) / counts).astype(np.float32)[sectors]

    def on_canvas(self, planes: Array, fill: float = 0) -> Array:
        """Return `planes`, which have the picture's size, padded with `fill`."""
        padded = np.full((*planes.shape[:-2], *self.shape), fill, np.float32)
        padded[..., *self.box] = planes
        return padded

    def forward(self, planes: Array) -> Array:
        """Return the real FFT of one plane of the canvas's size, or of a stack of them."""
        return fourier.forward(planes) if planes.ndim == 3 else fourier.forward(planes[None])[0]

    def inverse(self, spectrum: Array) -> Array:
        return fourier.inverse(spectrum[None].astype(np.complex64, copy=False), self.shape[1])[0]

    def response(self, kernel: Array) -> Array:
        """Return the frequency response of `kernel` on the canvas."""
        return transfer(kernel, self.shape)

    def imputed(self, kernel: Array) -> "Frame":
        """Return this frame, with its surround and its highlights as `kernel` predicts them.

        Either would otherwise ring across the picture. Each round deconvolves, blurs again and
        puts back what is known, with momentum.
        """
        kernel_power = power(self.response(kernel))
        passed = kernel_power / (kernel_power + _IMPUTING_WEIGHT * self.laplacian_spectrum)
        spectrum, last = self.spectrum, None
        for _ in range(_IMPUTING_ROUNDS):
            canvas = self.inverse(spectrum * passed)
            bright = np.maximum(canvas[self.highlights], self.image[self.highlights])
            canvas[self.box] = self.image
            canvas[self.highlights] = bright
            spectrum = self.forward(
                canvas if last is None else canvas + _MOMENTUM * (canvas - last)
            )
            last = canvas
        frame = copy.copy(self)
        frame.spectrum = spectrum
        return frame
