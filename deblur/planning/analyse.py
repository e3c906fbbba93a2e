"""Measure a channel once, on a few windows: its scale, its noise, and how much detail it holds."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError, SettingsError
from deblur.estimate import noise_level, texture
from deblur.estimate.background import Background
from deblur.estimate.bad_pixels import outliers
from deblur.estimate.interlacing import is_interlaced
from deblur.estimate.low_frequency_noise import with_low_frequencies
from deblur.estimate.point_sources import is_pointlike
from deblur.estimate.saturation import highlight_level
from deblur.estimate.windows import sample
from deblur.fidelity.noise import Noise
from deblur.image.colour import ToneCurve
from deblur.image.inpainting import inpainted
from deblur.image.levels import Levels
from deblur.image.measures import local_mean
from deblur.image.source import Source
from deblur.image.units import Units
from deblur.planning.flat_shapes import is_flat_shapes
from deblur.settings import Settings
from deblur.solvers.statistics import Statistics

_ABSURD = 1e6  # times the image's largest value
_LEAST_NOISE = 1e-6
_ROUNDING_NOISE = 12**-0.5


@dataclass(frozen=True)
class Analysis:
    """What `auto` chooses by. Levels are in the solvers' units, but for `saturation`."""

    units: Units
    statistics: Statistics
    saturation: float | None
    white_noise: float = 0.0  # at the frequencies that the blur removes
    estimated_noise: float = 0.0  # whatever the user said
    brightness: float = 0.0  # of the brightest parts above the background
    point_sources: bool = False  # the intensity is in peaks no wider than the kernel
    flat_shapes: bool = False  # only looked for where it matters
    flat_area_noise: float | None = None  # in the encoded values' grey; only `auto` looks
    rejects_outliers: bool = False
    interlaced: bool = False  # only looked for with the outliers


@dataclass(frozen=True)
class _Sample:
    """Windows x channels x space in the solvers' units, and every `step`th of their local means."""

    windows: Array
    smooth: Array
    step: int
    units: Units
    saturation: float | None
    interlaced: bool


def _scales(voxel: tuple[float, ...] | None, count: int) -> tuple[float, ...]:
    sides = ((1.0, 1.0, 1.0) if voxel is None or len(voxel) < count else voxel)[-count:]
    return tuple(min(sides) / side for side in sides)


def _range_units(levels: Levels, curve: ToneCurve | None, settings: Settings) -> Units:
    """Return the units in which the image spans 0..1."""
    nominal = settings.linear and levels.dtype.kind == "f" and levels.high < 1.5
    linear = Units(curve=curve, white=1.0 if nominal else levels.white)
    low, high = linear.level(levels.low), linear.level(levels.high)
    return replace(linear, offset=low, scale=high - low or abs(high) or 1.0)


def _measure_noise(
    cut: _Sample, kernel: Array, levels: Levels, settings: Settings
) -> noise_level.Measurement:
    """Return the measured noise, with the settings `noise` and `gain` applied."""
    scale = cut.units.scale
    least = max(_ROUNDING_NOISE / scale if levels.dtype.kind in "iu" else 0, _LEAST_NOISE)
    stated = settings.noise != "auto"
    given = max(levels.amount(settings.noise) / scale, _LEAST_NOISE) if stated else None
    scales = _scales(settings.voxel, kernel.ndim)
    find_gain = settings.gain == "auto"
    measured = noise_level.measure(
        cut.windows, kernel, scales, least, given, find_gain, cut.interlaced
    )
    if isinstance(settings.gain, str):
        return measured
    gain = 1 / (settings.gain * scale)
    floor = max(measured.noise.sigma / 10, gain / 2)
    return replace(measured, noise=replace(measured.noise, gain=gain, level=0.0, floor=floor))


def _without_outliers(windows: Array, kernel: Array) -> Array:
    """Return the windows with their spikes inpainted, by a sigma that spikes cannot raise."""
    image = windows.reshape(-1, *windows.shape[2:])
    sigma = max(noise_level.sigma_upper_bound(image), _LEAST_NOISE)
    return inpainted(image, ~outliers(image, kernel, Noise(sigma))).reshape(windows.shape)


def _background(dark: Background, darkest: float, black: float, sigma: float) -> float:
    """Return a flat background's level; otherwise black, unless the picture lies far from it."""
    if dark.is_flat:
        return dark.level
    return max(darkest - 0.25, black) if darkest > black - sigma else darkest - 0.25


def saturation_level(levels: Levels, kernel: Array, settings: Settings) -> float | None:
    """Return the file's value from which pixels count as clipped, if there is one."""
    if kernel.size == 1 and settings.saturation == "auto":
        return None  # without blur, a clipped pixel cannot mislead its neighbours
    level = levels.clipping(settings.saturation)
    if level is not None and level <= levels.low:
        raise DeblurError(f"every pixel reaches the saturation level {level:g}; raise it")
    return level


def _check_stated_levels(levels: Levels, settings: Settings) -> None:
    """Refuse a noise, gain or background that cannot be in this image's units."""
    stated = {
        "noise": 0.0 if settings.noise == "auto" else levels.amount(settings.noise),
        "gain": 0.0 if isinstance(settings.gain, str) else 1 / settings.gain,
        "background": abs(settings.background or 0.0),
    }
    for name, level in stated.items():
        if level > _ABSURD * max(abs(levels.low), abs(levels.high), levels.peak):
            raise SettingsError(
                f"--{name} {getattr(settings, name)} is absurd for values from {levels.low:.3g} "
                f"to {levels.high:.3g}; give it in the image's units"
            )


def _sample(source: Source, kernel: Array, settings: Settings, curve: ToneCurve | None) -> _Sample:
    """Return cleaned windows, in the units in which their range is 1 and their mean 0."""
    levels = source.levels
    saturation = saturation_level(levels, kernel, settings)
    units = _range_units(levels, curve, settings)
    windows = sample(source, kernel.shape, units, saturation)
    is_left_to_us = settings.algo == settings.saturation == "auto" and saturation is None
    if is_left_to_us and kernel.ndim == 2 and (ceiling := highlight_level(windows)):
        saturation = float(units.from_solver(np.array(ceiling), np.dtype(np.float64)))
        units = _range_units(replace(levels, high=saturation), curve, settings)
        windows = sample(source, kernel.shape, units, saturation).clip(max=1)
    interlaced = False
    if settings.rejects_outliers:
        windows = _without_outliers(windows, kernel)
        interlaced = is_interlaced(windows.mean(axis=1), kernel)
    step = 1 + windows.size // 200_000 * 2
    smooth = local_mean(windows.reshape(-1, *windows.shape[2:])).ravel()[::step]
    # The range is without the noise, the highlights and the brightest stars.
    span = max(float(np.ptp(np.quantile(smooth, [0.001, 0.999]))), 0.02)
    mean = float(smooth.mean())
    units = replace(units, offset=units.offset + mean * units.scale, scale=span * units.scale)
    windows, smooth = ((each - mean) / span for each in (windows, smooth))
    return _Sample(windows, smooth, step, units, saturation, interlaced)


def cleaned_windows(source: Source, kernel: Array, settings: Settings) -> Array:
    """Return grey windows x space, with a range of about 1 above black and no outliers."""
    cut = _sample(source, kernel, settings, None)
    grey = cut.windows.mean(axis=1)
    return np.asarray(grey - min(cut.units.level(0), grey.min()))


def _analysis(
    cut: _Sample,
    kernel: Array,
    levels: Levels,
    settings: Settings,
    measured: noise_level.Measurement,
) -> Analysis:
    """Return what follows from the windows, given the noise."""
    units = cut.units
    sigma = measured.noise.sigma
    dark = Background.of(cut.windows.ravel()[:: cut.step], cut.smooth, measured.noise)
    background = _background(dark, float(cut.smooth.min()), units.level(0), sigma)
    if settings.background is not None:
        background = units.level(settings.background)
    gradient_scale, amplification = measured.spectrum.crossover(measured.spectrum.fit(sigma))
    gradient_scale = min(max(gradient_scale, 0.01), 10.0)
    statistics = Statistics(
        noise=measured.noise,
        channels=cut.windows.shape[1],
        scales=_scales(settings.voxel, kernel.ndim),
        contrast=max(float(cut.windows.std()), sigma),
        gradient_scale=gradient_scale,
        amplification=amplification,
        wiener_error=measured.spectrum.expected_error(sigma, gradient_scale),
        black=units.level(0),
        full_scale=levels.full_scale / units.scale,
        background=background,
        background_noise=dark.sigma,
        mostly_dark=dark.mostly_dark,
        flat_background=dark.is_flat,
    )
    points = dark.is_flat and is_pointlike(
        cut.windows.mean(axis=1) - dark.level, kernel, dark.sigma
    )
    return Analysis(
        units,
        statistics,
        cut.saturation,
        white_noise=measured.white,
        estimated_noise=measured.estimated,
        brightness=float(np.quantile(cut.smooth, 0.999)) - background,
        point_sources=points,
        rejects_outliers=settings.rejects_outliers,
        interlaced=cut.interlaced,
    )


def analyse(
    source: Source, kernel: Array, settings: Settings, curve: ToneCurve | None = None
) -> Analysis:
    """Return the analysis of a channel under this blur, in linear light if `curve` is given."""
    levels = source.levels
    if not levels.count:
        scales = _scales(settings.voxel, kernel.ndim)
        return Analysis(Units(), Statistics(Noise(_LEAST_NOISE), scales=scales), None)
    _check_stated_levels(levels, settings)
    cut = _sample(source, kernel, settings, curve)
    given_noise = partial(_analysis, cut, kernel, levels, settings)
    measured = _measure_noise(cut, kernel, levels, settings)
    found = given_noise(measured)
    automatic = settings.algo == "auto"
    if kernel.ndim != 2 or found.point_sources or not (automatic or measured.noise.model_error):
        return found
    # The spectrum of a few hard shapes looks like a kernel's error, so they get the floor's level.
    exact = given_noise(measured.as_white()) if measured.noise.model_error else found
    if is_flat_shapes(cut.windows, kernel, exact.statistics):
        return replace(exact, flat_shapes=True)
    if not automatic:
        return found
    stated = None if settings.noise == "auto" else measured.noise
    if stated:
        measured = _measure_noise(cut, kernel, levels, replace(settings, noise="auto"))
    raised = measured
    if not cut.interlaced:
        raised = with_low_frequencies(cut.windows.mean(axis=1), kernel, measured)
    if stated or raised is not measured:
        found = given_noise(raised.restated(stated) if stated else raised)
    encoded = cut.units.from_solver(cut.windows, cut.windows.dtype).mean(axis=1)
    return replace(found, flat_area_noise=texture.flat_area_noise(encoded, kernel))
