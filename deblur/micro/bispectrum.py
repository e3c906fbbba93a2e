"""How well a PSF explains a stack, with no deconvolution: a matched filter for its bispectrum.

Fluorescence is bright detail on a dark ground, so its third moment is positive. A filter whose
phase undoes the PSF's gathers each detail's light, and makes that moment greatest. The score of a
response `H` is the locally most powerful test of a Gaussian scene against such a skewed one:

    sum(x^3) / sqrt(6 u sum(q^3)),  where x = F^-1[conj(G) Y],  q = F^-1[|G|^2 P],  G = H S / P.

`Y` is the stack's spectrum and `P` its power. The specimen's own amplitude `S` is fitted on each
ring of lateral frequency. Photon noise gathers where the dye is, and `u` is the mean cube of its
local variance over the cube of the mean. So noise alone scores about 1. Unlike the power spectrum,
the score tells a PSF from its mirror image.
"""

import math

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.estimate import windows
from deblur.image.layout import whole_box
from deblur.image.source import Source
from deblur.image.units import Units

_WINDOW = 256, 96, 96  # voxels, at most
_CANDIDATES = 9  # windows, of which the busiest are scored
_MOST_VOXELS = 1_500_000  # in all the scored windows, unless one has more
_KERNEL = 41, 65  # the planes and the side of a PSF that is scored, at most
_TAPER = 10  # voxels
_HAZE_SIGMA = 4  # pixels; what is smoother would leak from the windows' edges
_RING = 1.5  # a ring's width, in samples of the spectrum
_NOISE_QUANTILE = 0.2  # of the power; so much of a stack's spectrum lies outside the OTF
_NOISE_SIGMAS = 2, 3, 3  # voxels, over which the noise's local variance is measured
_NOISE_MARGIN = 1.2  # power under this many times the noise's is no signal


def detail_of(source: Source) -> Array:
    """Return the busiest windows x Z x Y x X of a volume, less the haze in each plane."""
    from scipy.ndimage import gaussian_filter

    planes, *area = map(min, _WINDOW, source.extent)
    sides = planes, *map(windows.fast_side, area)
    first = (source.extent[0] - planes) // 2
    middle = slice(first, first + planes), *whole_box(source.extent[1:])
    levels = source.levels
    units = Units(levels.low, levels.high - levels.low or 1.0)
    count = max(min(math.prod(source.extent) // 4, _MOST_VOXELS) // math.prod(sides), 1)
    found: list[Array] = []
    for box in windows.grid(middle, sides, _CANDIDATES, overlap=True):
        found.append(windows.read(source, [box], units)[0].values[0])
        found.sort(key=lambda it: -np.square(it[:, 4::2, 4::2] - it[:, :-4:2, :-4:2]).sum())
        del found[count:]
    values = np.stack(found)
    return np.asarray(values - gaussian_filter(values, _HAZE_SIGMA, axes=(2, 3)))


def tapered(values: Array) -> Array:
    """Return the values faded to 0 towards the faces of their last three axes."""
    for axis, length in enumerate(values.shape[-3:]):
        inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1
        ramp = np.sin(np.pi / 2 * (inward / min(_TAPER, 0.3 * length)).clip(max=1)) ** 2
        values = values * ramp.astype(np.float32).reshape(-1, *[1] * (2 - axis))
    return values


def _unevenness(detail: Array) -> float:
    """Return `u`, from second differences, which hold little but noise. It is 1 for even noise."""
    from scipy.ndimage import gaussian_filter

    squares = np.square(np.diff(np.diff(detail, 2, axis=2), 2, axis=3))
    variance = gaussian_filter(squares, _NOISE_SIGMAS, axes=(1, 2, 3))
    return max(float(np.mean((variance / (variance.mean() + 1e-30)) ** 3)), 1)


class Bispectrum:
    """The spectra of `detail_of` a stack, on a canvas that is padded along Z."""

    def __init__(self, detail: Array) -> None:
        planes, *area = detail.shape[1:]
        length = fourier.fast_length(planes + min(planes // 2, 2 * _TAPER), 2)
        before = (length - planes) // 2
        self.shape: Shape = length, *area
        self.kernel_size = min(planes | 1, _KERNEL[0]), min(min(area) - 1 | 1, _KERNEL[1])
        self.planes = np.arange(length) - before - (planes - 1) / 2  # from the stack's middle
        padding = (0, 0), (before, length - planes - before), (0, 0), (0, 0)
        detail = tapered(detail)
        self._spectra = fourier.forward(np.pad(detail, padding))
        self._unevenness = _unevenness(detail)

        axial, down, across = fourier.frequencies(self.shape)
        lateral = np.hypot(down, across)[0]
        self._rings = np.rint(lateral * min(area) / _RING).astype(int)
        # A round PSF has one power all round a ring, and at both signs of the axial frequency.
        bins = self._rings * length + np.rint(np.abs(axial) * length).astype(int)
        sums = np.bincount(bins.ravel(), np.square(np.abs(self._spectra)).mean(axis=0).ravel())
        power = (sums / np.bincount(bins.ravel()).clip(1))[bins]
        noise = np.quantile(power, _NOISE_QUANTILE)
        is_detail = lateral > 1 / (8 * _HAZE_SIGMA)
        self._signal = self._over_rings((power - _NOISE_MARGIN * noise).clip(0) * is_detail)
        self._power = (power + 1e-6 * power.mean() + 1e-20).astype(np.float32)

    def _over_rings(self, power: Array) -> Array:
        return np.bincount(self._rings.ravel(), power.sum(axis=0).ravel())

    def _filter(self, kernel: Array) -> Array:
        """Return `G`."""
        response = fourier.transfer(tapered(kernel), self.shape)
        specimen = np.sqrt(self._signal / (self._over_rings(np.abs(response) ** 2) + 1e-20))
        return np.asarray(response * (specimen.astype(np.float32)[self._rings] / self._power))

    def _cubes(self, spectra: Array) -> Array:
        """Return each plane's sum of cubes, over the windows that have these spectra."""
        values = fourier.inverse(spectra.astype(np.complex64, copy=False), self.shape[-1])
        return np.asarray((values * values * values).sum(axis=(0, 2, 3), dtype=np.float64))

    def scores(self, kernel: Array) -> Array:
        """Return each of `planes`' part of the score, for a kernel and its mirror image along Z."""
        matched = self._filter(kernel)
        variance = self._cubes((np.abs(matched) ** 2 * self._power)[None]).sum()
        variance *= 6 * self._unevenness * len(self._spectra)
        moments = np.stack([self._cubes(self._spectra * it) for it in (matched.conj(), matched)])
        return np.asarray(moments * math.prod(self.shape) / math.sqrt(max(variance, 1e-30)))

    def expected_asymmetry(self, kernel: Array) -> float:
        """Return the fraction of its score that the mirror image lacks, if `kernel` is the PSF."""
        matched = self._filter(kernel)[None]
        point = matched * self._power  # `H S`, the spectrum of one detail
        own, mirrored = (self._cubes(point * it).sum() for it in (matched.conj(), matched))
        return float(1 - mirrored / max(own, 1e-30))
