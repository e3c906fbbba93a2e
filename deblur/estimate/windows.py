"""Cut a few windows that stand for an image of any size."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend.fourier import fast_length
from deblur.estimate.saturation import highlights
from deblur.image import inpainting
from deblur.image.layout import Box, shape_of, whole_box
from deblur.image.measures import local_mean
from deblur.image.source import Block, Source
from deblur.image.units import Units

_BUSIEST = 4
_SMALL = 400 * 400  # pixels


@dataclass(frozen=True)
class Window:
    """A part of an image, in the solvers' units, with its unobserved pixels inpainted."""

    origin: Shape  # of its first pixel in the image
    values: Array  # channels x space, or the space of one channel
    usable: Array  # False where a pixel was not observed or is saturated

    @classmethod
    def of(cls, block: Block, units: Units) -> "Window":
        with np.errstate(invalid="ignore", over="ignore"):
            values = inpainting.inpainted(units.to_solver(block.values), block.valid)
        return cls(tuple(side.start for side in block.box), values, block.valid)

    def channels(self) -> list["Window"]:
        return [Window(self.origin, *pair) for pair in zip(self.values, self.usable, strict=True)]

    def clipped_at(self, level: float) -> "Window":
        """Return it with the pixels that reach `level` no longer usable."""
        return replace(self, usable=self.usable & (self.values < level))

    @property
    def with_nan(self) -> Array:
        """The values, with NaN where they are not usable."""
        return np.where(self.usable, self.values, np.nan)


def grid(
    bounds: Box, sides: Sequence[int], most: int, overlap: bool = False, centred: bool = False
) -> list[Box]:
    """Return a grid of up to `most` boxes with these sides, from corner to corner of `bounds`.

    With `overlap`, neighbours may share about half of their pixels. If `centred`, each box lies in
    the middle of an equal part of `bounds`, and so away from its border.
    """
    extent = shape_of(bounds)
    sides = list(map(min, sides, extent))
    pairs = zip(extent, sides, strict=True)
    counts = [round(2 * (n - side) / side) + 1 if overlap else n // side for n, side in pairs]
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] = max(counts) * 9 // 10
    spans = []
    for whole, side, count in zip(bounds, sides, counts, strict=True):
        length = whole.stop - whole.start
        margin = (length // count - side) // 2 if centred or count == 1 else 0
        starts = whole.start + np.linspace(margin, length - side - margin, count).astype(int)
        spans.append([slice(start, start + side) for start in starts.tolist()])
    return list(itertools.product(*spans))


def read(source: Source, boxes: Iterable[Box], units: Units) -> list[Window]:
    """Return a window of the source's middle plane or volume for each box."""
    plane = source.planes[len(source.planes) // 2]
    return [Window.of(source.block(plane, box), units) for box in boxes]


def boxes(source: Source, kernel: Shape, most: int) -> list[Box]:
    """Return up to `most` overlapping boxes that are large enough for a kernel of this shape."""
    usual = 256 if len(source.extent) == 2 else 64
    sides = [usual if size < usual / 3 else 2 * usual for size in kernel]
    return grid(source.bounds or whole_box(source.extent), sides, most, overlap=True)


def fast_side(length: int) -> int:
    """Return the longest side up to `length` whose FFT is fast."""
    return next((side for side in range(length, 0, -1) if fast_length(side) == side), length)


def _quick_to_transform(side: slice) -> slice:
    """Return the middle of `side`, of the greatest length whose FFT is fast."""
    length = fast_side(side.stop - side.start)
    start = (side.start + side.stop - length) // 2
    return slice(start, start + length)


def busiest(source: Source, kernel: Shape) -> list[tuple[Box, Array]]:
    """The few windows of the middle plane that have most detail, as channels x rows x columns.

    Their holes are filled, and white is 1. A small picture is one window, since each border rings.
    """
    whole = source.bounds or whole_box(source.extent)
    is_small = math.prod(shape_of(whole)) <= _SMALL
    chosen = [tuple(map(_quick_to_transform, whole))] if is_small else boxes(source, kernel, 16)
    windows = read(source, chosen, Units(scale=source.levels.white))
    found = [(box, window.values) for box, window in zip(chosen, windows, strict=True)]
    found.sort(key=lambda it: -np.square(it[1][:, 8::4, 8::4] - it[1][:, :-8:4, :-8:4]).sum())
    return found[:_BUSIEST]


def sample(source: Source, kernel: Shape, units: Units, saturation: float | None) -> Array:
    """Windows x channels x space, with their holes filled. Those with most holes are dropped."""
    most = 9 if source.levels.count < 5e6 else 25
    planes = source.planes[:: math.ceil(len(source.planes) / 5)]
    found = []
    for plane, box in itertools.product(planes, boxes(source, kernel, max(most // len(planes), 2))):
        block = source.block(plane, box)
        values = Window.of(block, units).values
        usable = block.valid
        if saturation is not None:
            clipped = block.values >= saturation
            # Noise on something white clips too, but in specks, and filling those would hide it.
            solid = local_mean(clipped.astype(np.float32)) > 0.6
            usable = usable & ~highlights(values, clipped & solid)
        found.append((usable.mean(), values, usable))
    best = max(fraction for fraction, _, _ in found)
    kept = [(values, usable) for fraction, values, usable in found if fraction >= 0.9 * best]
    inner: Box = ()
    if 0 < best < 0.9:
        # An empty border has no noise, and would lower the estimate.
        filled = np.argwhere(np.any([usable.any(axis=0) for _, usable in kept], axis=0))
        inner = tuple(map(slice, filled.min(axis=0), filled.max(axis=0) + 1))
    return np.stack(
        [inpainting.inpainted(values[:, *inner], usable[:, *inner]) for values, usable in kept]
    )
