"""Windows spread over a sky frame, on which all that concerns the whole frame is measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur.arrays import Array, Shape
from deblur.astro.detection import Peaks, find_peaks
from deblur.astro.stretch import Stretch, measure_stretch
from deblur.estimate.windows import Window, grid, read
from deblur.image.colour import ToneCurve
from deblur.image.cutouts import cutouts
from deblur.image.layout import Box, whole_box
from deblur.image.source import Source
from deblur.image.units import Units


def sky_boxes(extent: Shape, side: int = 384, most: int = 20) -> list[Box]:
    """Return up to `most` squares from corner to corner, or the frame if it is no larger."""
    whole = whole_box(extent)
    return [whole] if math.prod(extent) <= most * side**2 else grid(whole, (side, side), most)


def colour_windows(
    source: Source, units: Units, boxes: list[Box] | None = None
) -> list[list[Window]]:
    """Return each colour's windows, but for those with few observed pixels."""
    windows = read(source, boxes or sky_boxes(source.extent), units)
    fullest = max(window.usable[0].mean() for window in windows)
    kept = (window.channels() for window in windows if window.usable[0].mean() >= fullest / 2)
    return [list(colour) for colour in zip(*kept, strict=True)]


def grey(colours: list[list[Window]]) -> list[Window]:
    """Return the mean of the colours' windows."""
    return [
        Window(
            parts[0].origin,
            np.mean([part.values for part in parts], axis=0),
            np.logical_or.reduce([part.usable for part in parts]),
        )
        for parts in zip(*colours, strict=True)
    ]


def range_units(source: Source, curve: ToneCurve | None = None) -> Units:
    """Return the units in which the source spans 0 to 1, with `curve` undone."""
    levels = source.levels
    is_nominal = levels.high <= 1 or levels.dtype.kind != "f"
    linear = Units(curve=curve, white=levels.full_scale if is_nominal else levels.high)
    if not levels.count:
        return linear
    low, high = linear.level(levels.low), linear.level(levels.high)
    return replace(linear, offset=low, scale=high - low or 1.0)


def stretch_of(source: Source) -> Stretch | None:
    """Return the stretch of the source's middle colour, or None if it is linear."""
    if not source.levels.count or source.levels.high <= 0:
        return None
    colours = colour_windows(source, Units(scale=range_units(source).white))
    return measure_stretch([window.values for window in colours[len(colours) // 2]])


def _plateau_level(plane: Array) -> float:
    """Return the lowest level of the flat tops of the plane's brightest stars, or infinity.

    The top tenth of a Gaussian has 15% of the area of its upper half, and a real star's has less.
    """
    bright = find_peaks(plane)[:20]
    bright = bright[bright.heights > 20 * bright.background_rms]  # noise flattens a faint top
    if not len(bright):
        return math.inf
    stamps = cutouts(plane, bright.positions, int(bright.widths.max()) + 1, -np.inf)
    tops = cutouts(plane, bright.positions, 1).max(axis=(1, 2))
    depths = (tops[:, None, None] - stamps) / bright.heights[:, None, None]
    summit = (depths < 0.1).sum(axis=(1, 2))
    flat = (summit > 4) & (summit > 0.3 * (depths < 0.5).sum(axis=(1, 2)))
    flat &= tops > tops.max() - 0.2 * bright.heights
    return float((tops - 0.1 * bright.heights)[flat].min(initial=np.inf))


def saturation_level(windows: Sequence[Window]) -> float:
    """Return the level at which one colour's stars saturate, or infinity.

    After a flat field no one value marks it, so it is read from the stars' shapes.
    """
    brightest = sorted((window.values for window in windows), key=np.max, reverse=True)[:4]
    top, sky = float(brightest[0].max()), float(np.median(brightest[0]))
    levels = map(_plateau_level, brightest)
    return min((level for level in levels if level > top - 0.3 * (top - sky)), default=math.inf)


@dataclass(frozen=True)
class SkySample:
    """The windows of a source, in linear intensity that spans 0 to 1."""

    units: Units
    colours: list[list[Window]]  # their saturated pixels are not usable
    saturation: list[float]  # each colour's level, or infinity

    @classmethod
    def of(cls, source: Source, stretch: Stretch | None, saturation: float | str) -> "SkySample":
        """Return the sample with the stretch undone. `saturation` is the setting."""
        units = range_units(source, stretch.curve if stretch else None)
        colours = colour_windows(source, units)
        stated = source.levels.clipping(saturation)
        levels = [math.inf if stated is None else units.level(stated)] * len(colours)
        if saturation == "auto":
            top = units.level(stretch.ceiling * units.white) if stretch else math.inf
            levels = [min(levels[0], top, saturation_level(windows)) for windows in colours]
        pairs = zip(colours, levels, strict=True)
        return cls(units, [[it.clipped_at(level) for it in each] for each, level in pairs], levels)

    @cached_property
    def peaks(self) -> Peaks:
        """The significant, unsaturated peaks of the middle window."""
        window = self.colours[len(self.colours) // 2][len(self.colours[0]) // 2]
        found = find_peaks(window.values).significant
        return found[window.usable[tuple(found.positions.T)]]
