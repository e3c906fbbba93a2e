"""PSF photometry: find the stars of a frame, and fit the flux and the position of each.

It follows DAOPHOT (Stetson, 1987, doi:10.1086/131977). Peaks of a matched filter are fitted with
the PSF on a sloping sky, each with its neighbours subtracted, and the residual is searched once
more for stars that brighter ones hid. What is wider than the PSF, or does not stand out of the
structure round it, is not a star.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deblur.arrays import Array
from deblur.image.cutouts import (
    FWHM_PER_SIGMA,
    cutouts,
    offsets,
    peaks,
    shifted,
    smoothed,
)
from deblur.image.inpainting import inpainted
from deblur.priors.curvature import laplacian
from deblur.solvers.star_model import Frame, Stars

# These were chosen on the drawn fields of benchmarks/sky.py.
_FIT_ERROR = 0.03  # the PSF's error that a fit allows for, as a fraction of the flux
_CANDIDATE = 0.8  # the fraction of the detection threshold at which a peak is fitted
_CLOSEST = 0.9  # FWHM between two stars
_WIDER = 0.3  # the fraction by which a star's second moment may exceed the PSF's
_WANDER = 1.0  # pixels by which a step is expected to move a star
_SKY_LEVEL = 0.05  # the fraction of its peak under which a star's cutout shows the sky
# Faint structure has far heavier tails than noise, so the threshold climbs faster than its RMS.
_THRESHOLD_BY_LOCAL_RMS = (1, 1.5, 2.2, 4, 1e6), (1, 1.75, 5, 5, 1.2e6)
_BLENDED = 1.6  # FWHM
_PER_COMPANION = 4.0  # on the threshold, since a row of points fits a thin galaxy too

_POSITION, _CURVATURE = slice(1, 3), slice(6, 9)  # among the terms of `_basis`
_STEPS = 3, 2  # of Gauss-Newton, after each search
_BATCH = 100_000  # pixels of cutouts that are fitted at once
_TINY = 1e-25
_UNKNOWN = 1e3  # an excess width, or its error, that says nothing


@dataclass(frozen=True)
class _NormalEquations:
    """Of N weighted linear fits, whose leading terms can be solved for alone."""

    basis: Array  # N x terms x pixels
    weights: Array
    data: Array

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        weighted = self.basis * self.weights[:, None]
        return weighted @ self.basis.swapaxes(1, 2), weighted @ self.data[..., None]

    def solve(self, ridge: Array) -> tuple[Array, Array, Array]:
        """Return coefficients, standard errors and residuals, for the terms that `ridge` has."""
        count = ridge.shape[1]
        normal = self._products[0][:, :count, :count].astype(float)
        terms = np.arange(count)
        normal[:, terms, terms] = normal[:, terms, terms] * (1 + 1e-5) + ridge + _TINY
        covariance = np.linalg.inv(normal)
        solution = (covariance @ self._products[1][:, :count]).astype(self.data.dtype)
        residual = self.data - (solution.swapaxes(1, 2) @ self.basis[:, :count])[:, 0]
        return solution[..., 0], np.sqrt(np.abs(covariance[:, terms, terms])), residual


def _basis(kernels: Array, fwhm: float) -> Array:
    """Return N x 10 x pixels: the derivatives by flux and position, the sky's terms, by width."""
    radius = kernels.shape[-1] // 2
    y, x = offsets(radius) / radius
    sky = [np.broadcast_to(term, kernels.shape) for term in (y**0, y, x, y * y, x * x, y * x)]
    widening = laplacian(kernels) * (fwhm / FWHM_PER_SIGMA) ** 2 / 2
    terms = [kernels, *np.gradient(-kernels, axis=(1, 2)), *sky, widening]
    return np.stack(terms, axis=1).reshape(len(kernels), len(terms), -1)


def _step(frame: Frame, channel: int, stars: Stars, residual: Array, weight: Array) -> Stars:
    """Return stars of one radius after a Gauss-Newton step, with no axis of channels."""
    positions = stars.positions[channel]
    flux = stars.flux[channel]
    radius = int(stars.radius[0, 0])
    centres = np.rint(positions).astype(int)
    basis = _basis(
        shifted(frame.kernels(channel, positions, radius), positions - centres), frame.fwhm
    )
    inside = np.hypot(*offsets(radius)) < radius - 0.4
    weights = (cutouts(weight, centres, radius, 0) * inside).reshape(len(flux), -1)
    data = cutouts(residual, centres, radius, 0).reshape(weights.shape)
    data -= np.average(data, axis=1, weights=weights + _TINY, keepdims=True)
    equations = _NormalEquations(basis, weights, data)

    # The coefficients of position are flux times shift. A ridge keeps a faint star from leaping.
    ridge = np.zeros(basis.shape[:2])
    ridge[:, _POSITION] = 1 / (np.square(_WANDER * flux[:, None].astype(float)) + _TINY)
    # The sky may curve as far as a plane leaves structure round the star, as on a galaxy's arm.
    kernels = basis[:, 0]
    sky_weights = weights * (kernels < _SKY_LEVEL * kernels.max(axis=1, keepdims=True))
    left = equations.solve(ridge[:, : _CURVATURE.start])[2]
    structure = (sky_weights * left**2 - 1.2 * (sky_weights > 0)).sum(axis=1) / (
        sky_weights.sum(axis=1) + _TINY
    )
    ridge[:, _CURVATURE] = 1 / (25 * structure.clip(0)[:, None].astype(float) + _TINY)

    change, errors, left = equations.solve(ridge[:, :-1])
    fitted = np.maximum(flux + change[:, 0], 0)
    shift = change[:, _POSITION] / (np.maximum(fitted, flux)[:, None] + _TINY)
    local_variance = np.maximum(
        (sky_weights * left**2).sum(axis=1) / ((sky_weights > 0).sum(axis=1) + 1), 1
    )
    unexplained = (kernels * (weights * left**2 - local_variance[:, None] * (weights > 0))).sum(
        axis=1
    )
    explained = (weights * kernels**3).sum(axis=1).clip(0) * fitted**2

    wider, wider_errors, _ = equations.solve(ridge)
    total = np.maximum(flux + wider[:, 0], fitted).astype(float) + _TINY
    return Stars(
        positions=positions + shift.clip(-1, 1),
        flux=fitted,
        radius=stars.radius[channel],
        significance=fitted / errors[:, 0],
        excess=(wider[:, -1] / total).clip(-_UNKNOWN, _UNKNOWN),
        excess_error=np.minimum(wider_errors[:, -1] / total, _UNKNOWN),
        misfit=np.sqrt(unexplained.clip(0) / (explained + 1e-6)),
    )


def _refit(frame: Frame, stars: Stars) -> Stars:
    """Return the stars after one step each, against the others as they were."""
    model = stars.model(frame)
    residual = frame.observed - model
    weight = frame.weight_with(_FIT_ERROR * model)
    fields = [values.copy() for values in vars(stars).values()]
    for radius in np.unique(stars.radius):
        alike = np.flatnonzero(stars.radius[0] == radius)
        size = _BATCH // (2 * radius + 1) ** 2 + 1
        for start, channel in itertools.product(range(0, len(alike), size), range(len(model))):
            batch = alike[start : start + size]
            fitted = _step(frame, channel, stars[batch], residual[channel], weight[channel])
            for field, values in zip(fields, vars(fitted).values(), strict=True):
                field[channel, batch] = values
    return Stars(*fields)


def _significance(frame: Frame, stars: Stars, weight: Array) -> Array:
    """Return a plane: the matched filter of the residual, in sigmas, over all the channels."""
    residual = inpainted(frame.observed - stars.model(frame), ~frame.clipped)
    filtered = frame.matched_filter.adjoint(residual)
    filtered *= np.sqrt(weight)
    return filtered.sum(axis=0) / len(filtered) ** 0.5


def _new_peaks(frame: Frame, significance: Array, threshold: float) -> Array:
    """Return the N x 2 peaks above `threshold` that are no side lobes of higher ones.

    The filter's response to a ring or a twin has such lobes. A star on one is found later.
    """
    found = peaks(significance, threshold)
    heights = significance[tuple(found.T)]
    lobes = frame.side_lobes
    radius = len(lobes) // 2
    from scipy.spatial import KDTree

    higher, lower = KDTree(found).query_pairs(radius, output_type="ndarray").T
    response = heights[higher] * lobes[tuple((found[lower] - found[higher] + radius).T)]
    return found[heights > threshold + 1.5 * np.bincount(lower, response, len(found))]


def _clipped_stars(frame: Frame, radius: int) -> Stars:
    """Return a star in the middle of each patch of clipped pixels well within the kernel."""
    from scipy import ndimage

    labels, count = ndimage.label(frame.clipped.any(axis=0), np.ones((3, 3)))
    pixels = np.nonzero(labels)
    areas = np.bincount(labels[pixels], minlength=count + 1)[1:]
    sums = [np.bincount(labels[pixels], along, count + 1)[1:] for along in pixels]
    radii = np.sqrt(areas / np.pi)
    # Wings beyond the kernel would be left as a ring.
    small = radii < max(frame.fields[0].shape) / 6
    positions = (np.stack(sums, axis=1) / areas[:, None])[small]
    return Stars.at(positions, radius + np.ceil(radii[small]).astype(int), len(frame.observed))


def _pairs(stars: Stars, distance: float) -> Array:
    """Return the indices of the stars within this distance of one another, as pairs x 2."""
    from scipy.spatial import KDTree

    return KDTree(stars.positions.mean(axis=0)).query_pairs(distance, output_type="ndarray")


def _resolved(stars: Stars, fwhm: float) -> Array:
    """Whether each star is far enough from every earlier, brighter one to be told from it."""
    kept = np.ones(stars.flux.shape[1], bool)
    kept[_pairs(stars, _CLOSEST * fwhm).max(axis=1)] = False
    return kept


def _combined(stars: Stars) -> Array:
    """Return each star's significance over all the channels."""
    return stars.significance.sum(axis=0) / len(stars.flux) ** 0.5


def _narrow(stars: Stars) -> Array:
    """Whether each source has the width of the PSF, within its error."""
    precision = 1 / (np.square(stars.excess_error) + 1e-12)
    excess = np.average(stars.excess, axis=0, weights=precision)
    return excess < _WIDER + 1 / np.sqrt(precision.sum(axis=0))


def _companions(stars: Stars, fwhm: float) -> Array:
    """Return the number of stars of like brightness that each one overlaps with."""
    flux = stars.flux.sum(axis=0)
    pairs = _pairs(stars, _BLENDED * fwhm)
    pairs = pairs[flux[pairs].min(axis=1) > flux[pairs].max(axis=1) / 4]
    return np.bincount(pairs.ravel(), minlength=len(flux))


def _prominent(frame: Frame, stars: Stars, weight: Array, thresholds: Array) -> Array:
    """Whether each star passes its threshold, over the noise and the structure that stars leave."""
    power = smoothed(np.square(_significance(frame, stars, weight)), 2 * frame.fwhm)
    centres = np.rint(stars.positions.mean(axis=0)).astype(int)
    local_rms = np.sqrt(cutouts(power, centres, 0, np.inf)[:, 0, 0])
    return _combined(stars) > thresholds * np.interp(local_rms, *_THRESHOLD_BY_LOCAL_RMS)


def find_stars(frame: Frame, detection: float) -> Stars:
    """Return the stars that stand `detection` sigmas above the noise and the local structure."""
    radius = frame.radius
    stars = _clipped_stars(frame, radius)
    weight = frame.weight
    for steps in _STEPS:
        found = _new_peaks(frame, _significance(frame, stars, weight), _CANDIDATE * detection)
        stars += Stars.at(found, radius, len(frame.observed))
        for step in range(steps):
            stars = _refit(frame, stars[_resolved(stars, frame.resolution)])
            stars = stars[_combined(stars) > (_CANDIDATE * detection / 2 if step else 0)]
        weight = frame.weight_with(stars.error(frame))
    stars = stars[_narrow(stars)]
    thresholds = detection * _PER_COMPANION ** _companions(stars, frame.resolution)
    kept = np.ones(len(thresholds), bool)
    # What is dropped adds to the structure, and may take its neighbours along a filament with it.
    for _ in range(3):
        kept[kept] = _prominent(frame, stars[kept], weight, thresholds[kept])
    return stars[kept]
