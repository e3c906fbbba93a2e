"""A PSF of any shape, from stars of any brightness: their mean, once they are aligned.

As for the effective PSF of Anderson and King (2000, doi:10.1086/316632), the mean and the stars'
positions are found in turn. Each star is placed by its cross-correlation with the mean, so nothing
needs a single peak: a ring, a twin or a trail serves as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.astro.detection import FWHMS, despiked, filtered_peaks, less_background, stamps_at
from deblur.estimate.windows import Window
from deblur.image.cutouts import FWHM_PER_SIGMA, cutouts, offsets, shifted, smoothed

_FEWEST_STARS, _MOST_STARS = 5, 60
_WIDEST = 64  # the stamps' greatest radius, in pixels
_DETECTION = 4.5  # sigmas of the matched filter
_NEIGHBOUR = 8  # the error that it brings, over its light
# A mean that fails one of these is of noise, or of a galaxy's knots.
_PROMINENT = 4.0  # its stars over the structure of their size round them
_NARROWEST = 2.2  # FWHM in pixels
_CONCENTRATED = 0.35  # the fraction of its flux above a fifth of its peak
_ROUNDS = 6
_UNLIKE = 0.25  # the residual beyond the noise, over the star, from which it is something else
_SEEING = 0.05  # the fraction by which one star differs from the mean, whatever its noise


@dataclass(frozen=True)
class MeanStar:
    """A square stamp with a peak near 1, centred on the centroid of its bright part."""

    values: Array
    noise: Array  # a sample of its error: half the difference between two halves of the stars
    count: int

    @property
    def fwhm(self) -> float:
        """The diameter of a disc with the area that is above half of the peak, in pixels."""
        clean = self.denoised()
        return float(np.sqrt(4 / np.pi * np.count_nonzero(clean >= clean.max() / 2)))

    def denoised(self, prior: Array | float = 0.0) -> Array:
        """Return the stamp, shrunk towards `prior` at each place and scale that is mostly noise."""
        result = np.zeros_like(self.values) + prior
        both = np.stack([self.values - prior, self.noise])
        for sigma in (0.8, 1.6, 3.2, 6.4, 12.8):
            coarse = smoothed(both, sigma)
            (detail, noise), both = both - coarse, coarse
            floor = 3 * np.maximum(smoothed(noise**2, 3 * sigma), np.mean(noise**2)) + 1e-20
            result += detail * (1 - floor / np.maximum(smoothed(detail**2, 1.5 * sigma), floor))
        floor = 3 * np.mean(both[1] ** 2) + 1e-20
        return result + both[0] * (1 - floor / np.maximum(both[0] ** 2, floor))


def _sources(windows: Sequence[Window]) -> tuple[Array, Array, int]:
    """Return the window and the position of sources that outshine all near them, and a radius.

    They are the peaks of the filter in which the brightest few stand out most.
    """
    planes = [despiked(window.values) for window in windows]
    best, chosen = 0.0, (np.zeros(0, int), np.zeros((0, 2), int), 0)
    for fwhm in FWHMS:
        radius = round(15 + fwhm)
        if 4 * radius > min(planes[0].shape):
            break
        parts = []
        for index, (window, plane) in enumerate(zip(windows, planes, strict=True)):
            positions, scores = (
                each[: 10 * _MOST_STARS] for each in filtered_peaks(plane, fwhm, _DETECTION)
            )
            kept = _distinct(np.full(len(scores), index), positions, radius)
            kept &= cutouts(window.usable, positions, round(fwhm), False).mean(axis=(1, 2)) > 0.97
            parts.append((np.full(kept.sum(), index), positions[kept], scores[kept]))
        indices, positions, scores = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(-scores)[:_MOST_STARS]
        if (score := np.log(scores[order[:20]] / _DETECTION).sum()) > best:
            best, chosen = score, (indices[order], positions[order], radius)
    return chosen


def _offsets(stamps: Array, template: Array, max_shift: int) -> Array:
    """Return where the template lies in each of N stamps, within `max_shift` of their middles."""
    count, middle = len(stamps), len(template) // 2
    spectra = np.fft.rfft2(np.nan_to_num(stamps)) * np.fft.rfft2(template).conj()
    correlations = np.fft.fftshift(np.fft.irfft2(spectra, template.shape), axes=(1, 2))
    near = np.where(np.hypot(*offsets(middle)) < max_shift, correlations, -np.inf)
    rows, columns = np.unravel_index(near.reshape(count, -1).argmax(axis=1), template.shape)
    steps = np.array([-1, 0, 1])[:, None]
    lines = (
        correlations[range(count), rows + steps, columns],
        correlations[range(count), rows, columns + steps],
    )
    before, top, after = np.stack(lines, axis=2)
    fraction = (after - before) / (2 * (2 * top - before - after) + 1e-30)
    return np.c_[rows, columns] - middle + fraction.clip(-1, 1)


def recentred(stamps: Array, centres: Array) -> Array:
    """Return N stamps with NaN in them, moved so that their N x 2 `centres` are their middles."""
    unseen = shifted(np.isnan(stamps).astype(np.float32), -centres) > 0.1
    return np.where(unseen, np.nan, shifted(np.nan_to_num(stamps), -centres))


def robust_mean(stamps: Array, variances: Array, start: Array) -> tuple[Array, Array]:
    """Return the mean of N stamps with NaN in them, and each pixel's weight in it.

    Cauchy weights, tightened step by step from `start`, leave out neighbours and hot pixels.
    """
    seen, stamps, mean = np.isfinite(stamps), np.nan_to_num(stamps), start
    for scale in (10, 3.3, 1.7, 1, 1, 1):
        weights = seen / (variances + np.square((stamps - mean) / scale)) + 1e-9
        mean = np.average(stamps, axis=0, weights=weights)
    return mean, weights


def _detrended(stamps: Array) -> tuple[Array, Array]:
    """Return N stamps less the plane through their outer parts, and the noise there.

    The fit is by least squares with Cauchy weights, which leave out neighbours.
    """
    grid = offsets(stamps.shape[-1] // 2)
    planes = np.stack([grid[0] ** 0, *grid])
    outer = np.hypot(*grid) > 0.8 * grid.max()
    terms, seen = planes[:, outer], np.isfinite(stamps[:, outer])
    residual = data = np.nan_to_num(stamps[:, outer])
    for _ in range(3):
        noise = 1.48 * np.median(np.abs(residual), axis=1, keepdims=True) + 1e-9
        weighted = terms * (seen / (1 + np.square(residual / (2 * noise))) + 1e-9)[:, None]
        fits = np.linalg.solve(weighted @ terms.T, weighted @ data[..., None])[..., 0]
        residual = data - fits @ terms
    return stamps - np.tensordot(fits, planes, 1), noise[..., None]


def _normalised(stamps: Array, template: Array) -> tuple[Array, Array]:
    """Return the aligned stamps that are like the template, on its scale, and their variances."""
    stamps, noise = _detrended(stamps)
    core = template * (template > 0.1)
    heights = np.nansum(stamps * core, axis=(1, 2), keepdims=True) / np.sum(core**2)
    heights = heights.clip(noise / 10)
    stamps, variances = stamps / heights, np.square(noise / heights)
    unexplained = np.nansum(core * (np.square(stamps - template) - variances), axis=(1, 2))
    misfit = np.sqrt(unexplained.clip(0) / np.sum(core**3))
    alike = misfit <= max(_UNLIKE, np.sort(misfit)[max(len(misfit) // 2, _FEWEST_STARS - 1)])
    # No few sources may outweigh the rest, since the brightest may be no stars.
    least = np.quantile(variances[alike], 0.3)
    return stamps[alike], np.maximum(variances[alike], least) + np.square(_SEEING * template)


def _is_of_stars(mean: MeanStar, stamps: Array) -> bool:
    """Whether the mean of these N normalised stamps can be believed."""
    clean, sigma = mean.denoised(), mean.fwhm / FWHM_PER_SIGMA
    residuals = np.abs(smoothed(np.nan_to_num(stamps - clean), sigma))
    structure = 1.48 * np.sort(np.median(residuals, axis=(1, 2)))[_FEWEST_STARS - 1]
    return bool(
        smoothed(clean, sigma).max() > _PROMINENT * structure
        and mean.fwhm > _NARROWEST
        and clean[clean > 0.2].sum() > _CONCENTRATED * clean.sum()
    )


def _distinct(indices: Array, positions: Array, distance: float) -> Array:
    """Whether each source is `distance` pixels from all earlier ones of its window."""
    near = np.linalg.norm(positions[:, None] - positions, axis=2) < distance
    return ~np.tril(near & (indices[:, None] == indices), -1).any(axis=1)


def mean_star(windows: Sequence[Window]) -> MeanStar | None:
    """Return the mean of the brightest sources that are alike, or None if too few are stars."""
    indices, centres, radius = _sources(windows)
    if len(indices) < _FEWEST_STARS:
        return None
    stamps = stamps_at(windows, indices, centres, radius)
    max_shift = radius - 3
    rough = smoothed(np.nan_to_num(stamps), radius / 18)
    template = np.median(rough / (rough.std(axis=(1, 2), keepdims=True) + 1e-20), axis=0)
    for _ in range(_ROUNDS):
        template = template / max(template.max(), 1e-20)
        core = (template - 0.1).clip(0)
        if not core.any():
            return None
        bright = (template - 0.4).clip(0)
        centroid = (offsets(radius) * bright).sum(axis=(1, 2)) / bright.sum()
        positions = (
            centres + _offsets(stamps, core - smoothed(core, max_shift / 2), max_shift) + centroid
        )
        # Stamps that shared a galaxy would agree on it.
        diameter = np.sqrt(4 / np.pi * np.count_nonzero(core))
        distinct = _distinct(indices, positions, max(max_shift, diameter))
        indices, positions = indices[distinct], positions[distinct]
        if len(indices) < _FEWEST_STARS:
            return None
        template = shifted(template[None], -centroid[None])
        wanted = 1.5 * np.sqrt(np.count_nonzero(template > 0.03))
        more = max(int(min(wanted, min(windows[0].values.shape) / 4, _WIDEST)) - radius, 0)
        template, radius = np.pad(template[0], more), radius + more
        centres = np.rint(positions).astype(int)
        stamps = stamps_at(windows, indices, centres, radius)
        alike, variances = _normalised(recentred(stamps, positions - centres), template)
        # A neighbour only adds light, and shows best once the noise is smoothed away.
        excess = smoothed(np.nan_to_num(alike - template), radius / 10).clip(0)
        variances = 4 * variances + np.square(_NEIGHBOUR * excess)
        halves = [robust_mean(alike[at::2], variances[at::2], template)[0] for at in (0, 1)]
        odd, even = less_background(np.array(halves))
        mean = MeanStar((odd + even) / 2, (odd - even) / 2, len(alike))
        template = mean.denoised()
    return mean if _is_of_stars(mean, alike) else None
