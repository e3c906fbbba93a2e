"""The PSF from a frame's own stars, and how it varies over the field.

As in DAOPHOT (Stetson, 1987, doi:10.1086/131977), it is an analytic profile plus a table of what
that leaves. The profile is an elliptical Moffat, whose shape is a polynomial over the field. The
table holds coma, spikes and halos, as far as the stars show them above their noise.
Stars that are too faint to fit, or are nothing like that profile, give their mean instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array, Shape
from deblur.astro import moffat
from deblur.astro.detection import FWHMS, find_peaks, less_background, stamps_at
from deblur.astro.mean_star import MeanStar, mean_star, recentred, robust_mean
from deblur.astro.moffat import CENTRE, HEIGHT, SHAPE, SKY, WING
from deblur.astro.variation import Variation, fit_variation, monomials
from deblur.estimate.windows import Window
from deblur.image.cutouts import cutouts, offsets, smoothed
from deblur.operators.field import KernelField
from deblur.solvers.star_model import typical_fwhm

FEW_STARS = 5  # fewer give no table, and might be galaxies
_MOST_STARS = 400
_MISSHAPEN = 0.1, 0.25  # the misfit of a mean star that outweighs few fitted stars, and many
_USUAL_WING = 0.35  # seeing's; a galaxy's is mostly greater
_NARROWEST = 0.9  # FWHM in pixels; what is narrower is a hot pixel or a cosmic ray
_SEEING = 0.03  # the fraction by which one star differs from the PSF, whatever its noise
_LOST_FLUX = 0.001  # the fraction of a star's flux that the kernel may leave out
_RADII = 5, 8  # the kernel's least and greatest support radius, in FWHM


@dataclass(frozen=True)
class StarPSF:
    """A measured PSF, and the stars that it came from."""

    field: KernelField | None  # None if no star could be used
    used: int
    dropped: Mapping[str, int]  # the number of sources left out for each reason


@dataclass(frozen=True)
class _Candidates:
    """N sources that may be stars, and the windows that they lie in."""

    window: Array
    positions: Array  # whole pixels in the frame
    heights: Array
    noise: Array  # over the height
    fwhm: Array

    def __getitem__(self, chosen: Array) -> "_Candidates":
        return _Candidates(*(values[chosen] for values in vars(self).values()))

    def stamps(self, windows: Sequence[Window], radius: int) -> Array:
        """Return their stamps, less the sky and over their heights; NaN where not usable."""
        origins = np.array([window.origin for window in windows])[self.window]
        stamps = stamps_at(windows, self.window, self.positions - origins, radius)
        return stamps / self.heights[:, None, None]


def _candidates(windows: Sequence[Window]) -> tuple[_Candidates, dict[str, int]]:
    """Return the significant peaks that are not saturated or blended, and the counts of those."""
    parts = []
    dropped = {"clipped": 0, "crowded": 0}
    for index, window in enumerate(windows):
        found = find_peaks(window.values)
        usable = cutouts(window.usable, found.positions, 1, False)
        clipped = ~usable[:, 1, 1] | (usable.sum(axis=(1, 2)) < 7)
        near = _distances(found.positions) < 2.5 * found.typical_fwhm
        neighbours = near & (found.heights > 0.1 * found.heights[:, None])
        blended = ~clipped & (neighbours.sum(axis=1) > 1)
        dropped["clipped"] += int(clipped.sum())
        dropped["crowded"] += int(blended.sum())
        found = found[~clipped & ~blended].significant[: _MOST_STARS // len(windows) + 1]
        positions = found.positions + window.origin
        widths = np.sqrt(found.widths.prod(axis=1))
        noise = found.background_rms / found.heights
        parts.append((np.full(len(found), index), positions, found.heights, noise, widths))
    return _Candidates(*map(np.concatenate, zip(*parts, strict=True))), dropped


def _distances(positions: Array) -> Array:
    return np.linalg.norm(positions[:, None] - positions, axis=2)


def _weighted_quantile(values: Array, weights: Array, fraction: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(weights[order].cumsum(), fraction * weights.sum())])


def _narrowest_around(positions: Array, widths: Array, errors: Array) -> Array:
    """Whether each source is about as narrow as any near it. Galaxies and knots are not."""
    nearest = np.argsort(_distances(positions), axis=1)[:, :20]
    narrow = [_weighted_quantile(widths[near], errors[near] ** -2, 0.25) for near in nearest]
    return widths < np.multiply(narrow, 1.15 + np.minimum(errors, 0.1))


def _is_starlike(fit: moffat.Fit, noise: Array) -> Array:
    """Whether each source could serve alone: round, well fitted, and narrow or without wings."""
    long, short = moffat.axes_of(fit.parameters[:, SHAPE]).T
    is_compact = long < np.where(fit.parameters[:, WING] < 1.3 * _USUAL_WING, FWHMS[-1], 4.5)
    return is_compact & (long < 1.35 * short) & (fit.scatter < np.hypot(1.5 * noise, _SEEING))


def _support_radius(fwhm: float, wing: float) -> int:
    """Return the radius in pixels beyond which a Moffat profile has `_LOST_FLUX`."""
    radius = np.sqrt((_LOST_FLUX ** (wing / (wing - 1)) - 1) / (4 * (2**wing - 1)))
    return int(np.ceil(fwhm * np.clip(radius, *_RADII)))


def _wiener_shrunk(mean: Array, variance: Array) -> Array:
    """Return a noisy stamp, shrunk towards 0 where its local power is that of its noise."""
    power = smoothed(mean**2 / variance, 1.0)
    return mean * (1 - 2.5 / np.maximum(power, 2.5))


def _halo(residuals: Array, weights: Array) -> Array:
    """Return the azimuthal mean of N residuals, which shows what is too faint for one pixel.

    Its error comes from the scatter between the stars, which includes the galaxy under them.
    """
    radii = np.hypot(*offsets(residuals.shape[-1] // 2))
    rings = np.arange(round(radii.max()) + 1)
    members = np.rint(radii).reshape(-1, 1) == rings
    totals = weights.reshape(len(weights), -1) @ members
    means = (weights * residuals).reshape(len(weights), -1) @ members / totals
    parts = totals / totals.sum(axis=0)
    mean = (parts * means).sum(axis=0)
    variance = np.square(parts * (means - mean)).sum(axis=0) / (1.001 - (parts**2).sum(axis=0))
    variance = np.maximum(variance, 1 / totals.sum(axis=0))
    mean *= 1 - 3 * variance / np.maximum(mean**2, 3 * variance)
    return np.interp(radii, rings, mean) * (radii > 3)


def _tables(residuals: Array, variances: Array, terms: Array) -> Array:
    """Return what the profile leaves of N centred stars: a stamp for each of N x T `terms`."""
    mean, weights = robust_mean(residuals, variances, np.zeros_like(residuals[0]))
    residuals = np.nan_to_num(residuals)
    halo = _halo(residuals, weights)
    tables = [halo + _wiener_shrunk(mean - halo, 1 / weights.sum(axis=0))]
    residuals = residuals - mean
    for term in terms.T[1:, :, None, None]:
        total = (weights * term**2).sum(axis=0)
        tables.append(_wiener_shrunk((weights * term * residuals).sum(axis=0) / total, 1 / total))
        residuals -= term * tables[-1]
    return np.array(tables)


def _overlaid(stamps: Array, positions: Array) -> Array:
    """Return each of N stamps, plus the others that overlap it when all lie at `positions`."""
    side = stamps.shape[-1]
    apart = positions[:, None] - positions
    total = np.zeros_like(stamps)
    for own, other in np.argwhere((np.abs(apart) < side).all(axis=2)):
        target = tuple(slice(max(-by, 0), side - max(by, 0)) for by in apart[own, other])
        source = tuple(slice(max(by, 0), side - max(-by, 0)) for by in apart[own, other])
        total[own][target] += stamps[other][source]
    return total


def _nodes(length: int, degree: int) -> tuple[float, ...]:
    """Return enough nodes along a side for linear interpolation to follow the polynomial."""
    count = min(2 * degree + 1, 7) if degree else 1
    return tuple(map(float, np.linspace(0, length - 1, count)))


def _residuals(
    stamps: Array, stars: _Candidates, fit: moffat.Fit, wing: float
) -> tuple[Array, Array]:
    """Return each star less the fitted profiles, centred and over its height, and the variance."""
    centres = fit.parameters[:, CENTRE]
    heights = fit.parameters[:, HEIGHT, None, None]
    scales = stars.heights[:, None, None]
    profiles = moffat.profile(fit.parameters[:, SHAPE], wing, centres, stamps.shape[-1] // 2)
    models = _overlaid(profiles * heights * scales, stars.positions) / scales
    residuals = less_background((stamps - models) / heights)
    # One bright star must not outweigh the rest, or the nebula beside it would join the PSF.
    noise = np.maximum(stars.noise, np.sort(stars.noise)[1])
    variances = (noise[:, None, None] / heights) ** 2 + (_SEEING * profiles + 3e-5) ** 2
    return recentred(residuals, centres), variances


def _tapered(kernels: Array) -> Array:
    """Return N kernels of sum 1 that fade to 0, without the border that holds next to no flux.

    One that ended in a step would leave that step round every star.
    """
    radius = kernels.shape[-1] // 2
    radii = np.hypot(*offsets(radius))
    edge = kernels[:, np.abs(radii - radius) < 0.5].mean(axis=1).clip(0)
    kernels = (kernels - edge[:, None, None]).clip(0) * (radii < radius)
    rings = np.abs(offsets(radius)).max(axis=0).astype(int).ravel()
    outside = np.bincount(rings, kernels.max(axis=0).ravel())[::-1].cumsum()
    cut = np.count_nonzero(outside < _LOST_FLUX / 5 * outside[-1])
    kernels = kernels[:, cut : 2 * radius + 1 - cut, cut : 2 * radius + 1 - cut]
    return kernels / kernels.sum(axis=(1, 2), keepdims=True)


def _field(
    stamps: Array, stars: _Candidates, fit: moffat.Fit, variation: Variation, wing: float
) -> KernelField:
    """Return kernels on a grid, from the stars' `stamps` and their `fit` by the smooth shapes."""
    radius = stamps.shape[-1] // 2
    rows, columns = (_nodes(length, variation.degree) for length in variation.extent)
    nodes = np.array([(row, column) for row in rows for column in columns])

    # The table's terms are made orthogonal over the stars, so that each can be fitted by itself.
    degree = min(variation.degree, 2)
    terms = monomials(stars.positions, variation.extent, degree)
    to_orthogonal = np.linalg.pinv(np.linalg.qr(terms / np.hypot(stars.noise, 0.01)[:, None])[1])
    to_orthogonal /= to_orthogonal[0, 0]
    tables = _tables(*_residuals(stamps, stars, fit, wing), terms @ to_orthogonal)
    table = np.tensordot(monomials(nodes, variation.extent, degree) @ to_orthogonal, tables, 1)

    # A polynomial runs away where there are no stars.
    seen = fit.parameters[:, SHAPE]
    spare = 0.2 * np.ptp(seen, axis=0)
    shapes = variation.at(nodes).clip(seen.min(axis=0) - spare / 4, seen.max(axis=0) + spare)
    profiles = moffat.profile(shapes, wing, np.zeros_like(nodes), radius)
    # Far from a star, anything strong in the table is a neighbour.
    plausible = moffat.profile(2 * shapes, 0.65, np.zeros_like(nodes), radius)
    kernels = _tapered(profiles + table * (np.abs(table) < plausible))
    return KernelField(kernels.reshape(len(rows), len(columns), *kernels.shape[1:]), rows, columns)


def _profile(shape: Array, wing: float, extent: Shape) -> KernelField:
    """Return the kernel of one Moffat profile."""
    radius = min(_support_radius(moffat.axes_of(shape[None])[0, 0], wing), (min(extent) - 1) // 2)
    kernels = moffat.profile(shape[None], wing, np.zeros((1, 2)), radius)
    return KernelField.uniform(_tapered(kernels)[0])


def _fitted_stars(windows: Sequence[Window], extent: Shape) -> StarPSF:
    """Return the PSF from the stars that are bright enough to be fitted one by one."""
    stars, dropped = _candidates(windows)
    count = len(stars.positions)
    if not count:
        return StarPSF(None, 0, dropped)
    stamps = stars.stamps(windows, int(2 * np.quantile(stars.fwhm, 0.4)) + 2)
    fit = moffat.fit(stamps, stars.noise, moffat.first_guess(stamps, stars.fwhm))
    # A width is about as uncertain as the residual is large, and never better than the seeing.
    errors = np.hypot(1.5 * fit.scatter, 0.01)
    short = moffat.axes_of(fit.parameters[:, SHAPE])[:, 1]
    kept = np.flatnonzero((short > _NARROWEST) & (fit.scatter < 0.15))
    kept = kept[_narrowest_around(stars.positions[kept], short[kept], errors[kept])]
    if len(kept) < FEW_STARS:
        kept = kept[_is_starlike(fit, stars.noise)[kept]]
    if not kept.size:
        return StarPSF(None, 0, dropped)
    stars, stamps, errors, start = stars[kept], stamps[kept], errors[kept], fit.parameters[kept]

    wing = _weighted_quantile(start[:, WING], errors**-2, 0.5)
    errors *= np.median(start[:, 3:5])
    variation = fit_variation(stars.positions, start[:, SHAPE], errors, extent)
    start[:, WING], start[:, SHAPE] = wing, variation.at(stars.positions)
    fit = moffat.fit(stamps, stars.noise, start, held=(WING, SHAPE))

    long = float(np.quantile(moffat.axes_of(start[:, SHAPE])[:, 0], 0.7))
    radius = min(_support_radius(long, wing), (min(extent) - 1) // 2)
    if len(kept) < FEW_STARS:
        field = _profile(start[0, SHAPE], min(wing, _USUAL_WING), extent)
    else:
        field = _field(stars.stamps(windows, radius), stars, fit, variation, wing)
    return StarPSF(field, len(kept), dropped | {"of another shape": count - len(kept)})


def _moffat_of(mean: MeanStar) -> tuple[Array, float]:
    """Return the parameters of the profile that fits a mean star, and the fraction it leaves."""
    start = moffat.first_guess(mean.values[None], np.array([mean.fwhm]))
    start[:, HEIGHT] = 1
    noise = np.array([mean.noise.std() + 0.02])
    [found] = moffat.fit(mean.values[None], noise, start).parameters
    radius = len(mean.values) // 2
    [unit] = moffat.profile(found[None, SHAPE], found[WING], found[None, CENTRE], radius)
    model = found[HEIGHT] * unit + found[SKY][0]
    both = np.array([mean.denoised(model) - model, mean.denoised()])
    # What is much wider than the star may be the galaxy under it.
    left, whole = np.linalg.norm(both - smoothed(both, mean.fwhm), axis=(1, 2))
    return found, float(left / whole)


def _free_form(mean: MeanStar) -> KernelField:
    """Return a mean star as a kernel. Its wings lose their error, since neighbours only add."""
    from scipy import ndimage

    kernel = mean.denoised()
    bright = kernel > 0.2 * kernel.max()
    distance = ndimage.distance_transform_edt(~bright) / mean.fwhm
    error = np.sqrt(smoothed(np.square(smoothed(mean.noise, 1.5)), 1.5))
    kernel = (kernel - error * np.minimum(2 * distance, 1)).clip(0)
    return KernelField.uniform(_tapered(np.pad(kernel, len(kernel) // 4)[None])[0])


def measure_psf(windows: Sequence[Window], extent: Shape) -> StarPSF:
    """Return the PSF of one colour, from windows of a frame of this `extent`.

    The stars' mean serves where they are too faint to be fitted, or are not like a Moffat profile.
    """
    fitted = _fitted_stars(windows, extent)
    mean = mean_star(windows[:: len(windows) // 8 + 1])
    if mean is None:
        return fitted
    parameters, misfit = _moffat_of(mean)
    if misfit > _MISSHAPEN[fitted.used >= FEW_STARS]:
        return StarPSF(_free_form(mean), mean.count, {})
    field = _profile(parameters[SHAPE], min(parameters[WING], _USUAL_WING), extent)
    # Stars are the narrowest things in the sky, and faint sources may be galaxies or knots.
    ratio = 1.4 if fitted.used < FEW_STARS else 1.05
    is_wider = fitted.field and typical_fwhm([field]) > ratio * typical_fwhm([fitted.field])
    is_enough = fitted.used >= 2 * FEW_STARS or 2 * fitted.used > mean.count
    return fitted if is_wider or is_enough else StarPSF(field, mean.count, {})
