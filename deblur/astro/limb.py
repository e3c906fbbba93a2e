"""A planet's PSF, from the profile of its limb: the slanted-edge method, for a darkened edge.

The true profile is 0 on the sky. On the disc it is a power of the emission cosine, as in Minnaert's
law (1941, ApJ 93, 403), times a smooth albedo. So all light beyond the limb is the PSF's. That is
round: a Gaussian core for the aperture, and a Moffat halo for the seeing.
"""

from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.astro.disc import Disc
from deblur.estimate.windows import read
from deblur.image.cutouts import FWHM_PER_SIGMA, offsets, shifted
from deblur.image.layout import overlap, whole_box
from deblur.image.source import Source
from deblur.image.units import Units
from deblur.operators.field import interpolation_weights

VIDEO_GAMMA = 0.45  # of ITU-R BT.709
_STEP = 0.5  # of the profiles, in pixels
_PROFILE_RADII = 32, 96  # the least and most pixels that a profile runs to either side of the limb
_FEWEST_PROFILES = 8
_SIGMAS = np.geomspace(0.3, 150, 28)  # of the Gaussians whose sum is the PSF
_MODEL_ERROR = 0.001  # of the disc's brightness
_UNDONE = 0.8  # the power of the transfer function; undoing too much would brighten the limb
_LOST_FLUX = 0.002  # the fraction that the kernel may leave out


@dataclass(frozen=True)
class Profiles:
    """The brightness along N normals of the limb, from the disc out to the sky."""

    distances: Array  # from the steepest point, in pixels
    values: Array  # N x distances; NaN where not observed
    shifts: Array  # colours x 2: how far the air's dispersion has moved each, in pixels
    width: float  # of the edge, in pixels: its rise over its steepest slope
    radius: float  # of the disc


def _sampled(source: Source, units: Units, point: Array, normal: Array, distances: Array) -> Array:
    """Return colours x distances along one normal, averaged over three pixels beside it."""
    from scipy import ndimage

    beside = np.outer(normal[::-1] * (1, -1), [-1, 0, 1])
    places = (point[:, None] + np.outer(normal, distances))[..., None] + beside[:, None]
    box = tuple(slice(int(each.min()) - 4, int(each.max()) + 5) for each in places)
    [window] = read(source, [overlap(box, whole_box(source.extent))], units)
    places -= np.reshape(window.origin, (2, 1, 1))
    values = [ndimage.map_coordinates(it, places, mode="nearest") for it in window.values]
    seen = ndimage.map_coordinates(window.usable.all(axis=0), places, order=0)
    return np.where(seen, values, np.nan).mean(axis=2)


def _moved(profile: Array, by: float) -> Array:
    """Return a profile with NaN in it, read `by` samples further on."""
    from scipy import ndimage

    seen, places = np.isfinite(profile), np.arange(len(profile))
    filled = np.interp(places, places[seen], profile[seen])
    moved = ndimage.map_coordinates(filled, [places + by], mode="nearest")
    return np.where(ndimage.map_coordinates(seen, [places + by], order=0), moved, np.nan)


def limb_profiles(source: Source, units: Units, disc: Disc, ceiling: float) -> Profiles | None:
    """Return the profiles of the steepest third of the outline, which leaves a terminator out.

    Those that reach `ceiling`, in `units`, are clipped. If too few are left, there are none.
    """
    from scipy import ndimage

    half_length = np.clip(disc.radius, *_PROFILE_RADII)
    distances = np.arange(-half_length, half_length, _STEP)
    near = np.abs(distances) < half_length / 3
    pairs = zip(disc.points, disc.normals, strict=True)
    values = np.stack([_sampled(source, units, *pair, distances) for pair in pairs], axis=1)

    def gradients(sigma: float) -> Array:
        filtered = ndimage.gaussian_filter1d(values, sigma / _STEP, order=1, truncate=2.5)
        return np.nan_to_num(-filtered / _STEP) * near

    tops = np.fmax.reduce(values[..., near], axis=2, initial=0)
    rises = tops.mean(axis=0) - np.nanquantile(values, 0.05)
    steepness = gradients(1.0).mean(axis=0).max(axis=1) / np.maximum(rises, np.median(rises))
    chosen = steepness >= max(np.quantile(steepness, 2 / 3), 1 / half_length)
    chosen &= tops.max(axis=0) < ceiling
    if np.count_nonzero(chosen) < _FEWEST_PROFILES:
        return None
    width = 1 / float(np.median(steepness[chosen]))
    weights = gradients(max(width / 4, 1))[:, chosen]
    weights = (weights - 0.6 * weights.max(axis=2, keepdims=True)).clip(0) + 1e-12
    edges = weights @ distances / weights.sum(axis=2)
    values = values[:, chosen]
    for at in np.ndindex(edges.shape):
        values[at] = _moved(values[at], edges[at] / _STEP)
    terms = np.c_[disc.normals[chosen], np.ones(edges.shape[1])]
    shifts = np.linalg.lstsq(terms, (edges - edges.mean(axis=0)).T, rcond=0.05)[0][:2].T
    values = values.mean(axis=0)
    kept = (np.isfinite(values).sum(axis=0) >= 4) & (distances > -0.6 * disc.radius)
    return Profiles(distances[kept], values[:, kept], shifts, width, disc.radius)


def _nearest_gaussians(sigmas: Array) -> Array:
    """Return `_SIGMAS` x N: the fluxes that make up Gaussians of each of N widths."""
    return interpolation_weights(tuple(np.log(_SIGMAS)), np.log(sigmas))


def _mixture(core: float, fraction: float, ratio: float, beta: float) -> Array:
    """Return the flux of each of `_SIGMAS`, for a halo `ratio` times as wide as the core.

    A Moffat profile is a mixture of Gaussians whose precisions have a gamma distribution.
    """
    scale = (ratio * core * FWHM_PER_SIGMA / 2) ** 2 / (2 ** (1 / beta) - 1)
    precisions = scale / (2 * _SIGMAS**2)
    halo = precisions ** (beta - 1) * np.exp(-precisions)
    return (1 - fraction) * _nearest_gaussians(np.array(core)) + fraction * halo / halo.sum()


@dataclass(frozen=True)
class LimbFit:
    """A round PSF, under the tone curve `linear^gamma - black`, clipped at the sky."""

    core: float  # the Gaussian's standard deviation, in pixels
    halo: tuple[float, ...]  # its fraction of the flux, its width over the core's, and its beta
    black: float  # in the profiles' units
    cost: float  # the mean square of the residual over its error

    def transfer(self, frequency: Array) -> Array:
        """Return the transfer function at N frequencies, in cycles a pixel."""
        gaussians = np.exp(-2 * np.square(np.pi * frequency[:, None] * _SIGMAS))
        return gaussians @ _mixture(self.core, *self.halo)

    def kernel(self, softness: float, shift: Array, longest: int) -> Array:
        """Return the PSF without a Gaussian of variance `softness`, which is the limb's own.

        It is centred `shift` pixels from its middle, and its radius is at most `longest`.
        """
        variances = np.maximum(_SIGMAS**2 - softness, _SIGMAS[0] ** 2)
        fluxes = _nearest_gaussians(np.sqrt(variances)) @ _mixture(self.core, *self.halo)
        radii = np.arange(3, min(longest, _PROFILE_RADII[1]) + 1)
        beyond = np.exp(-0.5 * (radii[:, None] / _SIGMAS) ** 2) @ fluxes
        radius = min(radii[np.argmax(beyond < beyond[-1] + _LOST_FLUX)] + 2, longest)
        squared = np.square(offsets(int(radius))).sum(axis=0)
        sums = np.exp(-0.5 * (np.arange(-600, 601)[:, None] / _SIGMAS) ** 2).sum(axis=0) ** 2
        kernel = np.exp(-0.5 * squared[..., None] / _SIGMAS**2) @ (fluxes / sums)
        transfer = np.abs(np.fft.fft2((kernel - kernel[radius, 0]).clip(0))) ** _UNDONE
        kernel = shifted(np.fft.fftshift(np.fft.ifft2(transfer).real)[None], shift[None])[0].clip(0)
        return kernel / kernel.sum()


def _mean_profile(profiles: Profiles) -> tuple[Array, Array]:
    """Return the robust mean above the sky, and its error, which is mostly the disc's markings."""
    values, distances = profiles.values, profiles.distances
    values = values - np.nanmedian(values[:, distances > 0.8 * distances[-1]])
    rises = np.nanmean(values[:, np.abs(distances + profiles.width) < profiles.width], axis=1)
    rise = max(float(np.median(rises)), 1e-6)
    values = values * rise / np.maximum(rises, rise / 2)[:, None]
    median = np.nanmedian(values, axis=0)
    scatter = 1.5 * np.nanmedian(np.abs(values - median), axis=0)
    mean = np.nanmean(values.clip(median - 3 * scatter, median + 3 * scatter), axis=0)
    return mean, np.hypot(scatter / np.isfinite(values).sum(axis=0) ** 0.5, _MODEL_ERROR * rise)


def _ring_images(radii: Array, seen_at: Array) -> Array:
    """Return `_SIGMAS` x `seen_at` x rings: the rings between falling `radii`, by Rice's law."""
    from scipy import special

    radii, seen_at = (
        (each / _SIGMAS[:, None, None]).astype(np.float32) for each in (radii, seen_at[:, None])
    )
    middles = (radii[..., 1:] + radii[..., :-1]) / 2
    curvature = special.i0e(seen_at * middles) * middles * np.sqrt(2 * np.pi)
    return np.diff(special.ndtr(seen_at - radii)) * curvature


def fit_limb(profiles: Profiles, curved: bool = False) -> LimbFit:
    """Return the least-squares fit to the mean profile, with a tone curve if `curved`."""
    from scipy import optimize

    distances, radius, width = profiles.distances, profiles.radius, profiles.width
    mean, errors = _mean_profile(profiles)
    depths = np.linspace(-1.5, 2.5, 161) * width
    depths = np.r_[depths, np.geomspace(depths[-1], max(radius, depths[-1] + 1), 50)[1:]]
    rings = _ring_images((radius - depths).clip(0), radius + distances)

    def fitted(parameters: Array) -> tuple[Array, Array]:
        """Return the residual, and the sky and the albedo's coefficients, which are linear."""
        edge, darkening, log_core, *halo, black = np.r_[parameters, 0][:7]
        inside = ((depths + edge) / radius).clip(0)
        middles = (inside[1:] + inside[:-1]).clip(0, 2) / 2
        # The squared cosine is `inside * (2 - inside)`. A mean over each ring is smooth in `edge`.
        scene = np.diff(inside ** (darkening / 2 + 1)) / np.diff(depths)
        scene *= (2 - middles) ** (darkening / 2)
        blur = np.tensordot(_mixture(np.exp(log_core), *halo), rings, 1)
        blurred = (blur @ scene).clip(1e-12)
        shown = (blurred / np.interp(-width, distances, blurred)) ** (VIDEO_GAMMA if curved else 1)
        shown = (shown - black).clip(0)
        albedos = (shown * (blur @ (scene * middles**order)) / blurred for order in (0, 1, 2))
        terms = np.c_[np.ones_like(shown), *albedos] / errors[:, None]
        coefficients = np.linalg.lstsq(terms, mean / errors)[0]
        return terms @ coefficients - mean / errors, coefficients

    # The edge's offset, its darkening, the core, the halo's three numbers, and the black point.
    lowest = [-1.5 * width, -0.5, np.log(_SIGMAS[0]), 0, 1, 1.5, 0][: 6 + curved]
    highest = [1.5 * width, 2, np.log(max(width, 1)), 0.95, 30, 5, 0.3][: 6 + curved]

    def solved(edge: float, core: float) -> optimize.OptimizeResult:
        start = [edge, 0.5, np.log(max(core, _SIGMAS[1])), 0.8, 2.5, 2.5, 0.1][: 6 + curved]
        options = {"x_scale": np.subtract(highest, lowest), "ftol": 1e-3, "max_nfev": 40}
        return optimize.least_squares(
            lambda parameters: fitted(parameters)[0], start, bounds=(lowest, highest), **options
        )

    starts = (0, width / 5), (0, width / 12), (-width / 4, width / 8)
    found = min((solved(*start) for start in starts), key=lambda result: result.cost)
    _, _, log_core, *halo, black = np.r_[found.x, 0][:7].tolist()
    black *= float(fitted(found.x)[1][1])
    return LimbFit(np.exp(log_core), tuple(halo), black, float(np.mean(found.fun**2)))
