"""The stretch of a finished picture of the sky, or a plate's response, from its stars' profiles.

In linear light all stars have one profile. A stretch flattens the bright ones, so that they look
wider. Of the usual curves, the one is taken that makes bright and faint stars most alike again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from deblur.arrays import Array
from deblur.astro.detection import Peaks, annulus, find_peaks
from deblur.image.colour import ToneCurve
from deblur.image.cutouts import cutouts, offsets

BRIGHTEST_LINEAR = 0.97  # the fraction of white above which a stretch cannot be undone
_RADII = np.array([0, 0.35, 0.55, 0.8])  # at which a profile is read, in FWHM
_GROUPS = 7  # of brightness
_FEWEST_STARS = 4  # in a group
_UNLIKE = (
    0.04  # how far bright profiles, over their peaks, may lie above faint ones in linear light
)
_BETTER = 0.55  # the fraction of that scatter which a stretch may leave


@dataclass(frozen=True)
class Stretch:
    """A tone curve, and the fraction of white from which it tells nothing of the light."""

    curve: ToneCurve
    ceiling: float = BRIGHTEST_LINEAR


def _interpolated(known: Array, wanted: Array, values: Array) -> Array:
    return np.interp(values, known, wanted).astype(values.dtype)


def _tabulated(name: str, to_linear: Callable[[Array], Array], top: float = 1.0) -> ToneCurve:
    """Return the curve from 0 to `top`, which it keeps, and along its tangents beyond."""
    encoded = np.linspace(0, top, 2049)
    linear = to_linear(encoded) * top / to_linear(encoded[-1:])
    tables = [
        np.r_[it[0] - 1e9 * (it[1] - it[0]), it, it[-1] + 1e9 * (it[-1] - it[-2])]
        for it in (encoded, linear)
    ]
    return ToneCurve(name, partial(_interpolated, *tables), partial(_interpolated, *tables[::-1]))


def _midtones(strength: float, values: Array) -> Array:
    """The inverse of the midtones transfer function, which PixInsight and Siril apply."""
    return values / (1 - strength * values)


def _arcsinh(strength: float, values: Array) -> Array:
    return np.sinh(strength * values)


def _power(exponent: float, values: Array) -> Array:
    return (values + 0.01) ** exponent - 0.01**exponent


def _shoulder(sky: float, top: float, abruptness: float, values: Array) -> Array:
    """The inverse of an emulsion's response, which is linear at the sky and ends at `top`."""
    density = (values - sky) / (top - sky) / 1.01
    return density / (1 - density.clip(0) ** abruptness) ** (1 / abruptness) + sky / (top - sky)


def _candidates(sky: float, top: float) -> Iterator[Stretch]:
    """Yield the usual stretches, for a picture with these fractions of white."""
    for strength in 1 - np.geomspace(0.7, 0.002, 25):
        yield Stretch(_tabulated("midtones", partial(_midtones, strength)))
    for strength in np.arange(2, 14, 0.25):
        yield Stretch(_tabulated("arcsinh", partial(_arcsinh, strength)))
    for exponent in np.arange(1.4, 5, 0.2):
        yield Stretch(_tabulated("gamma", partial(_power, exponent)))
    for abruptness in 1, 1.4, 2, 3, 4:
        curve = _tabulated("plate", partial(_shoulder, sky, top, abruptness), top)
        yield Stretch(curve, sky + 0.8 * (top - sky))


def _unblended(peaks: Peaks) -> Peaks:
    """Return those that are about as round as most. A blend is bright and wide too."""
    elongations = peaks.widths[:, 0] / peaks.widths[:, 1]
    return peaks[elongations < 1.1 * np.quantile(elongations, 0.3)] if len(peaks) else peaks


def _profiles(planes: Sequence[Array]) -> Array:
    """Return N x 6: each star's sky, its top, and its median on each circle of `_RADII`.

    A median is blind to neighbours, and a curve may be undone after it as well as before.
    """
    from scipy import ndimage

    found = [_unblended(find_peaks(plane).significant) for plane in planes]
    widths = np.concatenate([peaks.widths[:, 1] for peaks in found])
    fwhm = max(float(np.quantile(widths, 0.15)), 2) if len(widths) else 2
    radius = round(3 * fwhm)
    pairs = zip(planes, found, strict=True)
    stamps = np.concatenate([cutouts(it, at.positions, radius) for it, at in pairs])
    stamps = stamps[np.isfinite(stamps).all(axis=(1, 2))]
    skies = np.median(annulus(stamps), axis=1, keepdims=True)
    cores = (stamps - skies[..., None]) * (np.hypot(*offsets(radius)) < 0.8 * fwhm + 0.5)
    heights = cores.max(axis=(1, 2))[:, None]
    cores = (cores - 0.4 * heights[..., None]).clip(0) + 1e-20
    centres = (
        np.tensordot(cores, offsets(radius), ((1, 2), (1, 2))) / cores.sum(axis=(1, 2))[:, None]
    )
    circles = fwhm * np.multiply.outer(_RADII, np.exp(2j * np.pi * np.arange(12) / 12))
    places = radius + centres[..., None, None] + np.array([circles.real, circles.imag])
    values = [ndimage.map_coordinates(*pair) for pair in zip(stamps, places, strict=True)]
    medians = np.median(np.reshape(values, (-1, *circles.shape)), axis=2)
    return np.c_[skies, skies + heights, medians]


def _unlikeness(shapes: Array) -> float:
    """Return the scatter between groups of N profiles, brightest first, over that within them."""
    # Bright stars are few, and say most.
    ends = np.geomspace(_FEWEST_STARS, len(shapes), _GROUPS).astype(int)
    ends = np.maximum(ends, _FEWEST_STARS * np.arange(1, _GROUPS + 1))
    groups = [group for group in np.split(shapes, ends[:-1]) if len(group) >= _FEWEST_STARS]
    medians = np.array([np.median(group, axis=0) for group in groups])
    return float(
        medians.std(axis=0).mean()
        / (np.median(np.abs(np.diff(shapes, axis=0)), axis=0).mean() + 1e-9)
    )


def measure_stretch(planes: Sequence[Array]) -> Stretch | None:
    """Return the stretch of planes of one colour in which white is 1, or None if it is linear."""
    stars = _profiles(planes)
    if len(stars) < 3 * _FEWEST_STARS:
        return None
    stars = stars[np.argsort(-stars[:, 2])]
    sky, top = float(np.median(stars[:, 0])), float(np.sort(stars[:, 1])[-2])

    def shapes(to_linear: Callable[[Array], Array], ceiling: float) -> Array:
        # A flat top may be the sensor's clipping.
        unclipped = stars[:, 1:3].max(axis=1) < min(ceiling, top - 0.03 * (top - sky))
        linear = to_linear(stars[unclipped & (stars[:, 2] > stars[:, 0])])
        return (linear[:, 3:] - linear[:, :1]) / (linear[:, 2:3] - linear[:, :1]).clip(1e-20)

    def left(stretch: Stretch) -> float:
        stored = shapes(np.asarray, stretch.ceiling)
        if len(stored) < 3 * _FEWEST_STARS:
            return 1.0
        return _unlikeness(shapes(stretch.curve.to_linear, stretch.ceiling)) / _unlikeness(stored)

    stored = shapes(np.asarray, BRIGHTEST_LINEAR)
    count = min(len(stored) // 3, 30)
    if count < _FEWEST_STARS:
        return None
    bright, faint = (np.median(each, axis=0) for each in (stored[:count], stored[-2 * count :]))
    if np.mean(bright - faint) < _UNLIKE:
        return None
    best = min(_candidates(sky, top), key=left)
    return best if left(best) < _BETTER else None
