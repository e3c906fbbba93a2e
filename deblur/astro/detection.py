"""Compact sources, found and measured before anything is known of the PSF."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.estimate.windows import Window
from deblur.image.cutouts import band_pass, cutouts, half_maximum_widths, offsets, peaks
from deblur.image.measures import block_means, robust_sigma

_DETECTION = 6.0  # sigmas of the matched filter
_MOST = 250  # peaks from one plane, the brightest
FWHMS = 3.0, 6.0, 12.0, 24.0  # of the matched filters, in pixels
_SIGNIFICANT = 8.0  # the height over the local background's RMS at which a width can be measured


@dataclass(frozen=True)
class Peaks:
    """N local maxima, brightest first."""

    positions: Array  # N x 2, whole pixels
    heights: Array  # over the local background
    background_rms: Array  # of the annulus round each, noise included, in bins of a third of a star
    widths: Array  # N x 2: the long and the short FWHM, in pixels

    def __getitem__(self, chosen: Array | slice) -> "Peaks":
        return Peaks(*(values[chosen] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def is_significant(self) -> Array:
        return self.heights > _SIGNIFICANT * self.background_rms

    @property
    def significant(self) -> "Peaks":
        return self[self.is_significant]

    @property
    def typical_fwhm(self) -> float:
        """That of the narrower peaks, since stars are the narrowest things in the sky."""
        widths = np.sqrt(self.significant.widths.prod(axis=1))
        if not len(widths):
            return FWHMS[0]
        # The brightest are the best measured, unless they are all saturated.
        return float(min(np.quantile(widths[:60], 0.3), 1.3 * np.quantile(widths, 0.2)))


def annulus(stamps: Array) -> Array:
    """Return the pixels that show the background round each of N square stamps, as N x pixels."""
    radius = stamps.shape[-1] // 2
    return stamps[:, np.hypot(*offsets(radius)) > 0.85 * radius]


def less_background(stamps: Array) -> Array:
    """Return N square stamps, each less the median of its annulus. NaN is left out."""
    background = np.ma.median(np.ma.masked_invalid(annulus(stamps)), axis=1).filled(0)
    return stamps - background[:, None, None]


def despiked(plane: Array) -> Array:
    """Return the plane without hot pixels and cosmic rays, but with its noise.

    Nothing stays more than the noise's range above the opening by two pixels square.
    """
    opened = np.pad(plane, 1, "edge")
    for extreme in np.minimum, np.maximum:
        opened = extreme(opened[1:], opened[:-1])
        opened = extreme(opened[:, 1:], opened[:, :-1])
    return np.minimum(plane, opened + 5 * np.abs(np.diff(plane[::4])).mean())


def stamps_at(windows: Sequence[Window], indices: Array, positions: Array, radius: int) -> Array:
    """Return N stamps less their sky, round `positions` in the windows of these `indices`.

    What is not usable is NaN.
    """
    stamps = np.empty((len(positions), 2 * radius + 1, 2 * radius + 1), np.float32)
    for index, window in enumerate(windows):
        own = positions[indices == index]
        usable = cutouts(window.usable, own, radius, False)
        stamps[indices == index] = np.where(usable, cutouts(window.values, own, radius), np.nan)
    return less_background(stamps)


def filtered_peaks(clean: Array, fwhm: float, least: float) -> tuple[Array, Array]:
    """Return a matched filter's peaks in a despiked plane: N x 2 pixels, and their sigmas."""
    side = round(fwhm / FWHMS[0])
    filtered = band_pass(block_means(clean, side), FWHMS[0])
    noise = max(robust_sigma(filtered[::2, ::2]), 1e-5 * float(filtered.max()), 1e-30)
    positions = peaks(filtered, least * noise)
    return positions * side + side // 2, filtered[tuple(positions.T)] / noise


def _peaks_of_width(plane: Array, clean: Array, fwhm: float) -> Peaks:
    """Return the peaks as measured in bins of a third of `fwhm`, in which faint ones stand out."""
    side, radius = round(fwhm / FWHMS[0]), round(3 * FWHMS[0])
    plane, positions = block_means(plane, side), filtered_peaks(clean, fwhm, _DETECTION)[0]
    inside = (positions // side >= radius) & (positions // side < np.subtract(plane.shape, radius))
    positions = positions[inside.all(axis=1)]
    # Some of the fainter ones too, since on a rich plate hundreds are saturated.
    positions = np.r_[positions[:_MOST], positions[_MOST :: len(positions) // 100 + 1]]
    stamps = cutouts(plane, positions // side, radius)
    stamps -= np.median(annulus(stamps), axis=1)[:, None, None]
    heights = stamps[:, radius - 1 : radius + 2, radius - 1 : radius + 2].max(axis=(1, 2))
    # Two thirds of Gaussian noise lies within one sigma. A neighbour takes less of the annulus.
    rms = np.maximum(np.quantile(np.abs(annulus(stamps)), 0.68, axis=1), 1e-4 * heights)
    return Peaks(positions, heights, rms, side * half_maximum_widths(stamps, 60))


def find_peaks(plane: Array) -> Peaks:
    """Return the brightest compact sources of a finite plane, by a filter of about their width."""
    clean = despiked(plane)
    for fwhm in FWHMS:
        found = _peaks_of_width(plane, clean, fwhm)
        # Wider stars fill their stamps, so that none is significant.
        fits = len(found.significant) > 0.1 * len(found) and found.typical_fwhm < 1.5 * fwhm
        if fits or 16 * fwhm > min(plane.shape):
            break
    return found
