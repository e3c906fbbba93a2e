"""The noise of a sky frame: that of the blank sky, and its growth with the intensity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deblur.arrays import Array
from deblur.astro.sky_sample import grey
from deblur.estimate import photon_transfer
from deblur.estimate.windows import Window
from deblur.fidelity.noise import Noise
from deblur.image.cutouts import band_pass
from deblur.image.measures import robust_sigma

_STAR = 5.0  # sigmas of the matched filter at which a pixel is masked
_PATCHES = 1, 2, 3, 4, 6  # sides in pixels, over which noise may be correlated
_GROWING = 1.12  # the growth of the noise from one size of patch to the next that shows correlation


def _starless(planes: Array, usable: Array, fwhm: float) -> Array:
    """Return the usable pixels that are clear of stars, or all of them in a crowded field."""
    from scipy import ndimage

    filtered = band_pass(planes, fwhm)
    is_star = filtered > _STAR * robust_sigma(filtered[usable])
    clear = usable & ~ndimage.maximum_filter(is_star, 3, axes=(1, 2))
    return clear if clear.mean() > 0.05 else usable


def _patch_noise(planes: Array, side: int, where: Array) -> float:
    """Return the sigma-clipped RMS of the mixed fourth differences of squares of this side."""
    from scipy import ndimage

    taps = np.repeat([1, -2, 1], side) / (6 * side) ** 0.5
    values = ndimage.correlate1d(ndimage.correlate1d(planes, taps, 1), taps, 2)[where]
    # The median alone would be stepped for whole numbers.
    limit = 4 * (robust_sigma(values) or float(values.std()))
    return float(np.sqrt(np.mean(np.square(values[np.abs(values) <= limit]))))


def _correlation(planes: Array, usable: Array, fwhm: float) -> float:
    """Return the noise of patches of dark sky, over what it would be if it were white."""
    from scipy import ndimage

    level = ndimage.uniform_filter(planes, 2 * _PATCHES[-1], axes=(1, 2))
    dark = usable & (level <= np.quantile(level[usable], 0.3))
    white = last = _patch_noise(planes, 1, dark)
    growth = 1e9
    for side in _PATCHES[1:]:
        noise = _patch_noise(planes, side, dark)
        # Correlated noise grows ever more slowly with the patch, and faint stars ever faster.
        if not _GROWING * last < noise < growth * last:
            break
        growth, last = noise / last, noise
    if not last > white > 0:
        return 1.0
    # The matched filter shows the rest of the growth, unless it shows faint stars.
    filtered = robust_sigma(band_pass(planes, fwhm)[dark])
    return (filtered if filtered < 1.4 * last else last) / white


def _scaled(noise: Noise, factor: float) -> Noise:
    return Noise(factor * noise.sigma, factor**2 * noise.gain, noise.level, factor * noise.floor)


def _colour_noise(windows: Sequence[Window], fwhm: float) -> Noise:
    """Return the noise of one colour, whose `level` is the sky's.

    Stacking, drizzling and demosaicing smooth the noise, so that pixels differ far less than
    patches of a star's size do. This is the white noise that is as strong at that size.
    """
    planes = np.stack([window.values for window in windows])
    usable = _starless(planes, np.stack([window.usable for window in windows]), fwhm)
    if not usable.any():
        return Noise(0.0)
    sky = float(np.median(planes[usable]))
    line = photon_transfer.measure(np.where(usable, planes, np.nan))
    if line is None:  # too few pixels to bin, or no noise
        return Noise(_patch_noise(planes, 1, usable), level=sky)
    noise = line.noise_at(sky)
    noise = replace(noise, gain=noise.gain * (line.growth > 1), floor=0.8 * noise.sigma)
    return _scaled(noise, _correlation(planes, usable, fwhm))


def measure_sky_noise(colours: list[list[Window]], fwhm: float) -> list[Noise]:
    """Return the noise of each colour, in the units of its windows. `fwhm` is the stars'.

    Where the colours share their noise, as after a luminance frame has been blended in, each is
    raised so that their sum has the noise that it really has.
    """
    noises = [_colour_noise(windows, fwhm) for windows in colours]
    independent = float(np.linalg.norm([noise.sigma for noise in noises]))
    if len(colours) == 1 or not independent:
        return noises
    factor = max(len(colours) * _colour_noise(grey(colours), fwhm).sigma / independent, 1)
    return [_scaled(noise, factor) for noise in noises]
