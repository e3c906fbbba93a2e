"""Measure the whole image once: its scale, its noise, and how much detail can be had."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import DeblurError
from deblur.model import holes, noise
from deblur.model.colour import from_linear, to_linear
from deblur.model.fourier import Array, Shape
from deblur.model.noise import Noise
from deblur.model.problem import Conditions
from deblur.model.stars import is_pointlike
from deblur.pipeline.layout import Box
from deblur.pipeline.levels import full_scale
from deblur.pipeline.source import Source
from deblur.settings import Settings

_LEAST_NOISE = 1e-6
_ROUNDING = 12**-0.5


@dataclass(frozen=True)
class Units:
    """Solvers see `(light - offset) / scale`. `white` is set if the values are sRGB-encoded."""

    offset: float = 0.0
    scale: float = 1.0
    white: float | None = None

    def to_solver(self, values: Array, dtype: type = np.float32) -> Array:
        light = values.astype(np.result_type(values, dtype), order="C")
        if self.white:
            light = to_linear(light / self.white) * self.white
        light -= self.offset
        light /= self.scale
        return light.astype(dtype, copy=False)

    def level(self, value: float) -> float:
        return float(self.to_solver(np.array([value]), np.float64)[0])

    def from_solver(self, image: Array, stored: np.dtype) -> Array:
        light = image.astype(np.result_type(image, stored)) * self.scale + self.offset
        return from_linear(light / self.white) * self.white if self.white else light


@dataclass(frozen=True)
class Survey:
    units: Units
    conditions: Conditions
    saturation: float | None  # in the image's units
    white_noise: float = 0.0  # at the frequencies that the blur removes
    estimated_noise: float = 0.0  # whatever the user said
    brightness: float = 0.0  # of the brightest parts above the background
    points: bool = False  # the light is in peaks no wider than the kernel


def _window_boxes(extent: Shape, kernel: Shape, most: int) -> list[Box]:
    """Up to about `most` windows, evenly spread, that overlap by no more than half."""
    usual = 256 if len(extent) == 2 else 64
    sides = [
        min(n, usual if size < usual / 3 else 2 * usual)
        for n, size in zip(extent, kernel, strict=True)
    ]
    counts = [math.ceil(2 * (n - side) / side) + 1 for n, side in zip(extent, sides, strict=True)]
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] = max(counts) * 9 // 10
    starts = [
        np.linspace(0, n - side, count).astype(int) if count > 1 else [(n - side) // 2]
        for n, side, count in zip(extent, sides, counts, strict=True)
    ]
    return [
        tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))
        for corner in itertools.product(*starts)
    ]


def _windows(source: Source, kernel: Shape, units: Units, saturation: float | None) -> Array:
    """Windows x channels x space, with their holes bridged. Those with most holes are dropped."""
    most = 9 if source.levels.count < 5e6 else 25
    planes = source.planes[:: math.ceil(len(source.planes) / 5)]
    found = []
    for plane, box in itertools.product(
        planes, _window_boxes(source.extent, kernel, max(most // len(planes), 2))
    ):
        block = source.block(plane, box)
        with np.errstate(invalid="ignore", over="ignore"):
            values, usable = holes.bridged(units.to_solver(block.values), block.seen), block.seen
        if saturation is not None:
            clipped = block.values >= saturation
            # Noise on something white clips too, but in specks, and bridging those would hide it.
            solid = noise.local_mean(clipped.astype(np.float32)) > 0.6
            usable = usable & ~holes.lamps(values, clipped & solid)
        found.append((usable.mean(), values, usable))
    best = max(share for share, _, _ in found)
    return np.stack(
        [holes.bridged(values, usable) for share, values, usable in found if share >= 0.9 * best]
    )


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


def survey(source: Source, kernel: Array, settings: Settings) -> Survey:
    levels = source.levels
    if not levels.count:
        return Survey(Units(), Conditions(Noise(_LEAST_NOISE), scales=(1.0,) * kernel.ndim), None)
    saturation = levels.clipping(settings.saturation)
    if kernel.size == 1 and settings.saturation == "auto":
        saturation = None  # without blur, a clipped pixel cannot mislead its neighbours
    if saturation is not None and saturation <= levels.low:
        raise DeblurError(
            f"every pixel is at or above the saturation level {saturation:g}; raise it"
        )
    white = (
        (full_scale(levels.dtype) if levels.high < 1.5 or levels.dtype.kind != "f" else levels.high)
        if settings.linear
        else None
    )
    low, high = (Units(white=white).level(value) for value in (levels.low, levels.high))
    units = Units(low, high - low or abs(high) or 1.0, white)
    windows = _windows(source, kernel.shape, units, saturation)
    step = 1 + windows.size // 200_000 * 2
    smooth = noise.local_mean(windows.reshape(-1, *windows.shape[2:])).ravel()[::step]
    # Unit scale is the picture's range without its noise, its lamps and its brightest stars.
    span, mean = max(float(np.ptp(np.quantile(smooth, [0.001, 0.999]))), 0.02), float(smooth.mean())
    units = Units(low + mean * units.scale, span * units.scale, white)
    windows, smooth = (windows - mean) / span, (smooth - mean) / span
    least = max(_ROUNDING / units.scale if levels.dtype.kind in "iu" else 0, _LEAST_NOISE)
    given = (
        None
        if settings.noise == "auto"
        else max(levels.amount(settings.noise) / units.scale, _LEAST_NOISE)
    )
    scales = _scales(settings.voxel, kernel.ndim)
    measured = noise.measure(windows, kernel, scales, least, given, settings.gain == "auto")
    model, black = measured.noise, units.level(0)
    sky = _sky(smooth, windows.ravel()[::step], model)
    if isinstance(settings.gain, float):
        gain = 1 / (settings.gain * units.scale)
        model = replace(model, gain=gain, level=0.0, least=max(model.sigma / 10, gain / 2))
    floor = float(smooth.min())
    background = (
        sky.level
        if sky.bare
        else max(floor - 0.25, black if floor > black - model.sigma else -math.inf)
    )
    if settings.background is not None:
        background = units.level(settings.background)
    conditions = Conditions(
        noise=model,
        channels=windows.shape[1],
        scales=scales,
        contrast=max(float(windows.std()), model.sigma),
        texture=measured.texture,
        error=measured.error,
        amplification=measured.amplification,
        black=black,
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
