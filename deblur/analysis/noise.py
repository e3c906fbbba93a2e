"""Estimate the noise from windows cut out of the image, given the blur."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.analysis import noise_floor
from deblur.analysis.spectrum import LOWEST, Spectrum, periodogram, radii, tapered_power
from deblur.arrays import Array
from deblur.backend import fourier
from deblur.fidelity.noise import Noise
from deblur.image.statistics import local_mean, robust_sigma

_MID_BAND_TOP = 0.3


def finest_detail(windows: Array) -> float:
    """The noise level from second differences. Detail only raises it, so it is an upper bound."""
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
    """The periodogram of some windows, and the noise levels that it shows."""

    def __init__(self, windows: Array, kernel_power: Array, radius: Array) -> None:
        self._power = periodogram(windows)
        self._radius = radius
        self._signal = kernel_power / np.maximum(radius, LOWEST) ** 2
        self._sector = noise_floor.sectors(windows.shape[1:], radius, LOWEST)
        self._margin = 4 / len(windows) ** 0.5
        self.spectrum = Spectrum.of(self._power, kernel_power, radius)
        self.fit = self.spectrum.fit()

    def _in_band(self, low: float, high: float, floor: float) -> float:
        band = (self._radius >= low) & (self._radius < high)
        return noise_floor.level(
            self._power[band], self._signal[band], self._sector[band], floor, self._margin
        )

    def white(self, least: float) -> float:
        """The noise at the frequencies that the blur removes."""
        return self._in_band(_MID_BAND_TOP, np.inf, max(self.fit.sigma, least))

    def effective(self, white: float) -> float:
        """The noise at the frequencies that a restoration can use.

        A camera smooths its noise, and a kernel is never exact. Both add error in the middle band,
        often several times the floor. It counts as far as the kernel's nulls show it.
        """
        middle = self._in_band(LOWEST, _MID_BAND_TOP, white)
        # Blended in, so that a slight change of the picture cannot make the estimate jump.
        return float(white + np.interp(middle / white, [1.08, 1.3], [0, 1]) * (middle - white))


def photon_noise(windows: Array, quiet: Array, sigma: float) -> Noise:
    """Regress the local variance on the local brightness; plain noise unless it clearly grows.

    `quiet` is 1 at the frequencies that hold only noise.
    """
    if quiet.mean() < 0.05 or windows.size < 2000:
        return Noise(sigma)
    noise = fourier.filter_of(quiet.astype(np.float32))(windows) / np.sqrt(quiet.mean())
    # The windows wrap round in the filter, which spoils their rims.
    inner = slice(None), *(slice(n // 16, n - n // 16) for n in windows.shape[1:])
    light = local_mean(windows)[inner].ravel()
    noise = noise[inner].ravel()
    ranks = [0, 0.2, 0.4, 0.6, 0.75, 0.87, 0.94, 0.98, 0.995, 0.999]
    group = np.searchsorted(np.quantile(light[::5], ranks[1:]), light)
    counts = np.bincount(group)
    full = counts >= 50
    if full.sum() < 4:
        return Noise(sigma)
    levels, variances = (
        np.bincount(group, data)[full] / counts[full] for data in (light, noise**2)
    )
    variances += 1e-3 * sigma**2
    slope, intercept = np.polyfit(levels, variances, 1, w=counts[full] ** 0.25 / variances)
    line = intercept + slope * levels
    if line[-1] < 3 * abs(line[0]) or np.abs(np.log(np.abs(line) / variances)).mean() > 0.25:
        return Noise(sigma)
    least = np.sqrt(variances.min())
    return Noise(sigma, float(slope), float((sigma**2 - intercept) / slope), float(least))


@dataclass(frozen=True)
class Measurement:
    """The noise, and what `Statistics` derives from it and the scene's spectrum."""

    noise: Noise
    white: float  # the level at the frequencies that the blur removes
    estimated: float  # the level that the image shows, even if another was given
    gradient_scale: float
    amplification: float
    wiener_error: float
    spectrum: Spectrum

    @classmethod
    def of(cls, spectrum: Spectrum, noise: Noise, white: float, estimated: float) -> "Measurement":
        gradient_scale, amplification = spectrum.crossover(spectrum.fit(noise.sigma))
        gradient_scale = min(max(gradient_scale, 0.01), 10.0)
        error = spectrum.expected_error(noise.sigma, gradient_scale)
        return cls(noise, white, estimated, gradient_scale, amplification, error, spectrum)

    def raised(self, factor: float) -> "Measurement":
        """With sigma times `factor`, whose added variance counts as model error."""
        sigma = factor * self.noise.sigma
        error = 1 - (self.white / sigma) ** 2
        raised = replace(self.noise, sigma=sigma, grey_sigma=None, model_error=error)
        return replace(self, noise=raised, estimated=sigma)

    def as_white(self) -> "Measurement":
        """As if all the noise were white."""
        return self.of(self.spectrum, Noise(self.white), self.white, self.white)


def measure(
    windows: Array,
    kernel: Array,
    scales: tuple[float, ...],
    least: float,
    given: float | None,
    find_gain: bool,
) -> Measurement:
    """Measure windows x channels x space. Sigma is at least `least`, and `given` overrules it."""
    shape = windows.shape[2:]
    kernel_power = tapered_power(kernel, shape)
    radius = radii(shape, scales)

    def estimate(planes: Array, least: float, find_gain: bool) -> tuple[Spectrum, float, Noise]:
        bands = _Bands(planes, kernel_power, radius)
        white = bands.white(least)
        sigma = bands.effective(white)
        if find_gain and sigma < 1.2 * white:
            signal = kernel_power * bands.fit.scene_over_noise(np.maximum(radius, 0.01))
            noise = photon_noise(planes, (signal < 0.03) & (radius > 0.1), sigma)
            if noise.gain:
                return bands.spectrum, white, noise
        bound = max(finest_detail(planes), least)
        if white > 1.5 * bound:
            white = bound
            sigma = bands.effective(bound)
        return bands.spectrum, white, Noise(sigma, model_error=1 - (white / sigma) ** 2)

    spectrum, white, noise = estimate(windows.reshape(-1, *shape), least, find_gain and not given)
    estimated = noise.sigma
    noise = Noise(given) if given else noise
    if windows.shape[1] == 3 and not given:
        grey = estimate(windows.mean(axis=1), least / 3**0.5, False)[2]
        noise = replace(noise, grey_sigma=grey.sigma)
    return Measurement.of(spectrum, noise, white, estimated)
