"""One grey picture at one scale, held ready for many deconvolutions."""

from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from deblur.arrays import Array
from deblur.backend.fourier import fast_length, frequencies, transfer

_CLIPPED = 0.96  # of white
_MOST_CLIPPED = 0.15  # of the picture: more than this is paper, whose edges are all that it has


def gradient(image: Array) -> Array:
    """Periodic forward differences down and across: 2 x rows x columns."""
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)])


def _gradient_adjoint(slopes: Array) -> Array:
    down, across = slopes
    return np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across


def roughness(shape: tuple[int, ...]) -> Array:
    """The power spectrum of `gradient` on a periodic grid."""
    down, across = (4 * np.sin(np.pi * axis) ** 2 for axis in frequencies(shape))
    return (down + across).astype(np.float32)


def _made_periodic(image: Array, shape: tuple[int, ...]) -> Array:
    """`image`, extended to `shape` by a cross-fade from each edge to the opposite one."""
    for length in shape:
        fade = np.linspace(0, np.pi, length - len(image), dtype=np.float32)[:, None]
        share = (1 + np.cos(fade)) / 2
        image = np.concatenate([image, share * image[-1] + (1 - share) * image[0]]).T
    return np.ascontiguousarray(image)


def _taper(length: int, radius: int) -> Array:
    """Weights that rise from 0 to 1 over `radius` pixels from either end."""
    inward = np.minimum(np.arange(length), np.arange(length)[::-1])
    return (1.5 * inward / radius - 0.5).clip(0, 1).astype(np.float32)


class Frame:
    """A picture on a periodic canvas that has room for kernels of up to `radius` pixels.

    `image` is grey. `window` weights the pixels that a fit may trust.
    """

    def __init__(self, image: Array, radius: int) -> None:
        rows, columns = image.shape
        self.image = image.astype(np.float32, copy=False)
        self.radius = radius
        self.shape = tuple(fast_length(length + 2 * radius + 4) for length in (rows, columns))
        canvas = _made_periodic(self.image, self.shape)
        self.spectrum = fft.rfft2(canvas)
        self.slope_spectra = fft.rfft2(gradient(canvas))
        self.roughness = roughness(self.shape)
        # Near the border the picture holds light from outside, which no kernel explains.
        self.window = np.outer(_taper(rows, radius), _taper(columns, radius))
        # A clipped light's streak has sharp outlines, as if there were no blur.
        clipped = self.image > _CLIPPED
        if 0 < clipped.mean() < _MOST_CLIPPED:
            self.window *= ~ndimage.maximum_filter(clipped, 7)

    @cached_property
    def noise(self) -> float:
        """The noise's variance, from the median of the finest diagonal detail."""
        detail = np.diff(np.diff(self.image, axis=0), axis=1)[::2, ::2] / 2
        return float(np.median(np.abs(detail)) / 0.6745) ** 2

    @cached_property
    def log_power(self) -> Array:
        """The log of the slopes' periodogram."""
        return np.log(np.abs(self.spectrum) ** 2 * self.roughness + 1e-9)

    @cached_property
    def _sectors(self) -> Array:
        angles = np.arctan2(*frequencies(self.shape))
        count = min(self.shape) // 4
        return np.rint(angles / np.pi * count).astype(int) % count

    def by_direction(self, spectrum: Array) -> Array:
        """The mean of a real `spectrum` along each frequency's line through the origin."""
        sectors = self._sectors.ravel()
        means = np.bincount(sectors, spectrum.ravel()) / np.bincount(sectors).clip(1)
        return means.astype(np.float32)[self._sectors]

    def response(self, kernel: Array) -> Array:
        """The frequency response of `kernel` on the canvas."""
        return transfer(kernel, self.shape)

    def deconvolved(self, response: Array, weight: float, guide: Array | None = None) -> Array:
        """The slopes of the minimiser of `|k * x - image|^2 + weight |gradient x - guide|^2`."""
        rows, columns = self.image.shape
        target = response.conj() * self.spectrum
        if guide is not None:
            padded = np.zeros((2, *self.shape), np.float32)
            padded[:, :rows, :columns] = guide
            target += weight * fft.rfft2(_gradient_adjoint(padded))
        target *= 1 / (np.abs(response) ** 2 + weight * self.roughness)
        sharp = fft.irfft2(target, self.shape, overwrite_x=True)[: rows + 1, : columns + 1]
        return np.stack([sharp[1:, :-1], sharp[:-1, 1:]]) - sharp[:-1, :-1]
