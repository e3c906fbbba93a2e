"""Estimate the noise from windows cut out of the image, given the blur."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.estimate import noise_floor, photon_transfer
from deblur.estimate.banding import banding
from deblur.estimate.spectrum import LOWEST, Spectrum, periodogram, radii, tapered_power
from deblur.fidelity.noise import Noise
from deblur.image.measures import local_mean, robust_sigma

_MID_BAND_TOP = 0.3  # cycles a pixel
_LOW_BAND_TOP = 0.14
_LEAST_FREQUENCIES = 200
# Strong edges on the taper's slopes fill the kernel's nulls more than evenly spread detail does.
_LEAKAGE = 3
_CLEAR_ERROR = 1.05, 1.25  # the middle band's noise over the floor, even with that leakage
_VISIBLE = 0.08, 0.16  # that noise's fraction of the power in the band's quietest twentieth
_MOSTLY_ERROR = 0.5
_UNEQUAL = 1.5  # the noisiest colour over the cleanest; the prior is trained for less


def sigma_upper_bound(windows: Array) -> float:
    """Return the noise level from second differences, which the scene's detail can only raise."""
    detail = windows
    gain = 1.0
    for axis in (-1, -2):
        if windows.shape[axis] > 2:
            detail = np.diff(detail, 2, axis)
            gain *= 6
    # Exact zeros are clipped or empty areas, which say nothing of the noise elsewhere.
    sample = detail.ravel()[::7]
    return robust_sigma(sample[sample != 0]) / gain**0.5


class _Bands:
    """The periodogram of some windows, and the noise levels that its `used` frequencies show."""

    def __init__(self, windows: Array, estimator: "_Estimator") -> None:
        radius, used = estimator.radius, estimator.used
        self._power = periodogram(windows)[used]
        self._radius = radius[used]
        self._kernel_power = estimator.kernel_power[used]
        self._leaky_power = estimator.leaky_power[used]
        self._sector = noise_floor.sectors(windows.shape[1:], radius, LOWEST)[used]
        self._count = len(windows)
        self.spectrum = Spectrum.of(self._power, self._kernel_power, self._radius)
        self.fit = self.spectrum.fit()

    def _level(self, response: Array, low: float, high: float, floor: float) -> float:
        band = np.flatnonzero((self._radius >= low) & (self._radius < high))
        if len(band) < _LEAST_FREQUENCIES:
            return floor
        signal = response[band] / self._radius[band] ** 2
        return noise_floor.level(self._power[band], signal, self._sector[band], floor, self._count)

    def white(self, least: float) -> float:
        """Return sigma at the frequencies that the blur removes."""
        return self._level(self._kernel_power, _MID_BAND_TOP, np.inf, max(self.fit.sigma, least))

    def middle(self, white: float, top: float = _MID_BAND_TOP) -> float:
        """Return sigma at the frequencies that a restoration can use.

        A camera smooths its noise, and a kernel is never exact. Both add error in the middle band,
        often several times the floor. It counts as far as the kernel's nulls show it, up to the
        frequency `top`.
        """
        certain = self._level(self._leaky_power, LOWEST, top, white)
        if certain <= _CLEAR_ERROR[0] * white:
            return white
        level = self._level(self._kernel_power, LOWEST, top, white)
        # Noise that is a small part of even the quietest frequencies is only the model's misfit.
        band = (self._radius >= LOWEST) & (self._radius < top)
        signal = self._kernel_power[band] / self._radius[band] ** 2
        fraction = level**2 / self._power[band][signal <= np.quantile(signal, 0.05)].mean()
        # Blended in, so that a slight change of the picture cannot make the estimate jump.
        trust = np.interp(certain / white, _CLEAR_ERROR, [0, 1])
        trust *= np.interp(fraction, _VISIBLE, [0, 1])
        return float(white + trust * (level - white))


def photon_noise(windows: Array, quiet: Array, sigma: float) -> Noise:
    """Return noise of level `sigma`, with a gain if its variance clearly follows the intensity.

    `quiet` is 1 at the frequencies that hold only noise.
    """
    if quiet.mean() < 0.05 or windows.size < 2000:
        return Noise(sigma)
    noise = fourier.filter_of(quiet.astype(np.float32))(windows) / np.sqrt(quiet.mean())
    # The windows wrap round in the filter, which spoils their borders.
    inner = slice(None), *(slice(n // 16, n - n // 16) for n in windows.shape[1:])
    levels = local_mean(windows)[inner]
    fit = photon_transfer.fit(noise[inner], levels, levels)
    if fit is None or fit.growth < 3 or fit.misfit > 0.25:
        return Noise(sigma)
    # The darkest pixels get no more weight than those at the tenth percentile.
    floor = max(fit.noise_at(float(np.quantile(levels.ravel()[::5], 0.1))).sigma, fit.least_sigma)
    return Noise(sigma, fit.gain, fit.zero + sigma**2 / fit.gain, floor)


@dataclass(frozen=True)
class Measurement:
    """The noise, the levels that it was estimated from, and the windows' spectrum."""

    noise: Noise
    white: float  # the level at the frequencies that the blur removes
    estimated: float  # the level that the image shows, even if another was given
    spectrum: Spectrum
    low_ratio: float = 1.0  # the level in the low band, over sigma

    def scaled(self, factor: float) -> "Measurement":
        """Return it with sigma times `factor`, whose added variance counts as model error."""
        sigma = factor * self.noise.sigma
        error = max(1 - (1 - self.noise.model_error) / factor**2, 0)
        grey_sigma = self.noise.grey_sigma and factor * self.noise.grey_sigma
        noise = replace(self.noise, sigma=sigma, grey_sigma=grey_sigma, model_error=error)
        return replace(self, noise=noise, estimated=sigma)

    def restated(self, stated: Noise) -> "Measurement":
        """Return it with the user's level, whose excess over the white noise is model error."""
        own = self.noise
        if not own.model_error or own.sigma <= self.white:
            return replace(self, noise=stated)
        fraction = float(np.interp(stated.sigma, [self.white, own.sigma], [0, 1]))
        grey = own.grey_sigma and np.interp(fraction, [0, 1], [3**-0.5, own.grey_sigma / own.sigma])
        noise = replace(
            stated,
            model_error=fraction * own.model_error,
            grey_sigma=grey and float(grey) * stated.sigma,
        )
        return replace(self, noise=noise)

    def as_white(self) -> "Measurement":
        """Return it as if all the noise were white."""
        return replace(self, noise=Noise(self.white), estimated=self.white)


def _used_frequencies(shape: Shape, banded: bool, interlaced: bool) -> Array:
    """Return the mask of the frequencies that neither banding nor a second field disturbs."""
    *_, down, across = np.broadcast_arrays(*map(np.abs, fourier.frequencies(shape)))
    used = down < (_MID_BAND_TOP if interlaced else 1)
    if banded:
        # Banding lies on the axes, and the taper spreads it to their neighbours.
        used &= (down > 2.5 / shape[0]) & (across > 2.5 / shape[1])
    return used


@dataclass(frozen=True)
class _Estimator:
    """Measures the noise in windows x space of one shape, under one kernel."""

    kernel_power: Array
    leaky_power: Array  # with the nulls as full as the taper can make them
    radius: Array
    used: Array

    def of(self, planes: Array, least: float, find_gain: bool) -> Measurement:
        bands = _Bands(planes, self)
        white = bands.white(least)
        if find_gain and (sigma := bands.middle(white)) < 1.2 * white:
            signal = self.kernel_power * bands.fit.scene_over_noise(np.maximum(self.radius, 0.01))
            noise = photon_noise(planes, self.used & (signal < 0.03) & (self.radius > 0.1), sigma)
            if noise.gain:
                return Measurement(noise, white, sigma, bands.spectrum)
        bound = max(sigma_upper_bound(planes), least)
        white = bound if white > 1.5 * bound else white
        sigma = bands.middle(white)
        noise = Noise(sigma, model_error=1 - (white / sigma) ** 2)
        low_ratio = bands.middle(sigma, _LOW_BAND_TOP) / sigma
        return Measurement(noise, white, sigma, bands.spectrum, low_ratio)

    def colour_levels(self, windows: Array) -> tuple[float, ...] | None:
        """Return each colour's noise over their mean, if it differs as their contrast does."""
        signal = self.kernel_power / np.maximum(self.radius, LOWEST) ** 2
        quiet = self.used & (signal <= np.quantile(signal[self.used], 0.2))
        powers = [periodogram(colour) for colour in windows.swapaxes(0, 1)]
        noise = np.sqrt([power[quiet].mean() for power in powers])
        contrast = np.sqrt([(power * self.radius).mean() for power in powers])
        if not noise.max() > _UNEQUAL * noise.min() > 0:
            return None
        evens_out = np.ptp(np.log(contrast / noise)) < np.ptp(np.log(contrast))
        return tuple((noise / noise.mean()).tolist()) if evens_out else None


def measure(
    windows: Array,
    kernel: Array,
    scales: tuple[float, ...],
    least: float,
    given: float | None,
    find_gain: bool,
    interlaced: bool = False,
) -> Measurement:
    """Return the noise of windows x channels x space, in their units.

    `scales` is the finest voxel side over each axis's. Sigma is at least `least`, and `given`
    overrules it. With `find_gain`, the variance may follow the intensity.
    """
    shape = windows.shape[2:]
    grey = windows.mean(axis=1)
    leaky_power = tapered_power(kernel, shape, _LEAKAGE)
    offsets = banding(grey, max(sigma_upper_bound(grey), least))
    used = _used_frequencies(shape, any(offsets), interlaced)
    estimator = _Estimator(tapered_power(kernel, shape), leaky_power, radii(shape, scales), used)
    measured = estimator.of(windows.reshape(-1, *shape), least, find_gain and not given)
    if given:
        return replace(measured, noise=Noise(given))
    noise = replace(measured.noise, banding=offsets)
    if windows.shape[1] == 3:
        # The quietest frequencies say nothing of each colour's part in a kernel's error.
        levels = estimator.colour_levels(windows) if noise.model_error < _MOSTLY_ERROR else None
        if levels:
            grey = np.einsum("wc...,c->w...", windows, 1 / (3 * np.array(levels, np.float32)))
        # A kernel's error is common to the colours, so it stands out most in their mean.
        of_grey = estimator.of(grey, least / 3**0.5, False)
        in_grey = of_grey.noise
        measured = replace(measured, low_ratio=1.0 if noise.gain else of_grey.low_ratio)
        error = 0.0 if noise.gain else in_grey.model_error
        noise = replace(noise, grey_sigma=in_grey.sigma, model_error=error, colour_levels=levels)
    return replace(measured, noise=noise)
