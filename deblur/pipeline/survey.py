"""Measure the whole image once: its scale, its noise, and how much detail can be had."""

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur.analysis import noise
from deblur.analysis.orientation import seems_flipped
from deblur.analysis.windows import sample
from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.fidelity.noise import Noise
from deblur.image.levels import Levels, full_scale
from deblur.image.source import Source
from deblur.image.statistics import local_mean
from deblur.image.units import Units
from deblur.pipeline.graphics import is_flat_shapes
from deblur.psf.stars import is_pointlike
from deblur.settings import Settings
from deblur.solvers.problem import Conditions

_LEAST_NOISE = 1e-6
_ROUNDING = 12**-0.5


@dataclass(frozen=True)
class Survey:
    units: Units
    conditions: Conditions
    saturation: float | None  # in the image's units
    white_noise: float = 0.0  # at the frequencies that the blur removes
    estimated_noise: float = 0.0  # whatever the user said
    brightness: float = 0.0  # of the brightest parts above the background
    points: bool = False  # the light is in peaks no wider than the kernel
    flat_shapes: bool = False  # only looked for where it matters
    flipped: bool = False  # the kernel seems the wrong way round; only `auto` looks


@dataclass(frozen=True)
class _Sky:
    level: float
    noise: float
    bare: bool  # it is an even field that fills most of the frame
    dim: bool  # most of the frame is far darker than its brightest parts


def _sky(smooth: Array, values: Array, model: Noise) -> _Sky:
    """What the faint parts of the image are like."""
    darkest, low, middle, top = np.quantile(smooth, [0.02, 0.25, 0.5, 0.9995])
    dim = top - middle > 4 * (middle - darkest)
    sigma = math.sqrt(model.variance(low))
    bare = dim and middle - darkest < max(1.5 * sigma, 0.02 * (top - middle))
    faint = values[smooth <= low + 2.5 * (low - darkest)]
    # Resampled frames have smooth noise, which the local means show better than the pixels do.
    spread = max(float(faint.std()), (low - darkest) * 2.2, _LEAST_NOISE)
    return _Sky(float(faint.mean()), float(min(spread, sigma)), bool(bare), bool(dim))


def _scales(voxel: tuple[float, ...] | None, count: int) -> tuple[float, ...]:
    sides = (voxel or (1.0, 1.0, 1.0))[-count:]
    return tuple(min(sides) / side for side in sides)


def _range_units(levels: Levels, linear: bool) -> Units:
    """Units in which the image spans 0..1."""
    nominal = levels.high < 1.5 or levels.dtype.kind != "f"
    white = (full_scale(levels.dtype) if nominal else levels.high) if linear else None
    low, high = (Units(white=white).level(value) for value in (levels.low, levels.high))
    return Units(low, high - low or abs(high) or 1.0, white)


def _measure(
    windows: Array, kernel: Array, levels: Levels, scale: float, settings: Settings
) -> noise.Measurement:
    """With whatever the user has said of the noise."""
    least = max(_ROUNDING / scale if levels.dtype.kind in "iu" else 0, _LEAST_NOISE)
    stated = settings.noise != "auto"
    given = max(levels.amount(settings.noise) / scale, _LEAST_NOISE) if stated else None
    scales = _scales(settings.voxel, kernel.ndim)
    measured = noise.measure(windows, kernel, scales, least, given, settings.gain == "auto")
    if isinstance(settings.gain, str):
        return measured
    gain, sigma = 1 / (settings.gain * scale), measured.noise.sigma
    photons = replace(measured.noise, gain=gain, level=0.0, least=max(sigma / 10, gain / 2))
    return replace(measured, noise=photons)


def _background(sky: _Sky, darkest: float, black: float, sigma: float) -> float:
    """The sky if there is one; otherwise black, unless the picture lies far from it."""
    if sky.bare:
        return sky.level
    return max(darkest - 0.25, black if darkest > black - sigma else -math.inf)


def survey(source: Source, kernel: Array, settings: Settings) -> Survey:
    levels, scales = source.levels, _scales(settings.voxel, kernel.ndim)
    if not levels.count:
        return Survey(Units(), Conditions(Noise(_LEAST_NOISE), scales=scales), None)
    saturation = levels.clipping(settings.saturation)
    if kernel.size == 1 and settings.saturation == "auto":
        saturation = None  # without blur, a clipped pixel cannot mislead its neighbours
    if saturation is not None and saturation <= levels.low:
        raise DeblurError(f"every pixel reaches the saturation level {saturation:g}; raise it")

    units = _range_units(levels, settings.linear)
    windows = sample(source, kernel.shape, units, saturation)
    step = 1 + windows.size // 200_000 * 2
    smooth = local_mean(windows.reshape(-1, *windows.shape[2:])).ravel()[::step]
    # Unit scale is the picture's range without its noise, its lamps and its brightest stars.
    span, mean = max(float(np.ptp(np.quantile(smooth, [0.001, 0.999]))), 0.02), float(smooth.mean())
    units = Units(units.offset + mean * units.scale, span * units.scale, units.white)
    windows, smooth = (windows - mean) / span, (smooth - mean) / span

    def described(measured: noise.Measurement) -> Survey:
        sigma, sky = measured.noise.sigma, _sky(smooth, windows.ravel()[::step], measured.noise)
        background = _background(sky, float(smooth.min()), units.level(0), sigma)
        if settings.background is not None:
            background = units.level(settings.background)
        conditions = Conditions(
            noise=measured.noise,
            channels=windows.shape[1],
            scales=scales,
            contrast=max(float(windows.std()), sigma),
            texture=measured.texture,
            error=measured.error,
            amplification=measured.amplification,
            black=units.level(0),
            unit=full_scale(levels.dtype) / units.scale,
            background=background,
            sky_noise=sky.noise,
            dim=sky.dim,
            dark_field=sky.bare,
        )
        brightness = float(np.quantile(smooth, 0.999)) - background
        points = sky.bare and is_pointlike(windows.mean(axis=1) - sky.level, kernel, sky.noise)
        return Survey(
            units, conditions, saturation, measured.white, measured.estimated, brightness, points
        )

    measured = _measure(windows, kernel, levels, units.scale, settings)
    found = described(measured)
    if kernel.ndim == 2 and settings.algo == "auto":
        found = replace(found, flipped=seems_flipped(windows, kernel, found.conditions))
    if kernel.ndim != 2 or found.points or not (settings.algo == "auto" or measured.noise.misfit):
        return found
    # The spectrum of a few hard shapes looks like a kernel's error, so they get the floor's level.
    exact = described(measured.at_floor()) if measured.noise.misfit else found
    is_flat = is_flat_shapes(windows, kernel, exact.conditions)
    return replace(exact, flat_shapes=True, flipped=found.flipped) if is_flat else found
