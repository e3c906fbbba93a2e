"""One channel of an observation, read block by block with what is known to be missing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError
from deblur.image.layout import Box, Layout, Pixels, Plane, shape_of, slabs, whole_box
from deblur.image.levels import Levels
from deblur.image.measures import local_mean
from deblur.image.observation import Observation


@dataclass(frozen=True)
class Block:
    """A part of a plane or a volume. Each array is channels x space."""

    box: Box  # where it lies
    values: Array  # as stored
    valid: Array  # it was observed
    blank: Array  # it is no part of the picture, and so comes back as it was
    variance: Array | None = None  # where the file states it
    outliers: Array | None = None  # padding and spikes, which are not valid


@dataclass(frozen=True)
class Padding:
    """What was added round a picture: areas of one `value`, and all that is not `inside`."""

    value: tuple[float, ...] | None  # for each channel
    inside: Box  # rows and columns

    def mask(self, values: Array, box: Box) -> Array:
        """Where a block that lies at `box` is padding."""
        rows, columns = (
            (np.arange(side.start, side.stop) < kept.start)
            | (np.arange(side.start, side.stop) >= kept.stop)
            for side, kept in zip(box[-2:], self.inside, strict=True)
        )
        found = rows[:, None] | columns
        if self.value:
            equal = (np.moveaxis(values, 0, -1) == self.value).all(axis=-1)
            # The picture too may have that value here and there.
            nearby = local_mean(equal.reshape(-1, *found.shape).astype(np.float32))
            found = found | (equal & (nearby.reshape(equal.shape) > 0.4))
        return np.broadcast_to(found, values.shape)


@dataclass(frozen=True)
class Source:
    """The planes or volumes that share a noise level and a kernel. Colour counts as one channel."""

    pixels: Pixels
    planes: list[Plane]
    extent: Shape
    masks: tuple[Pixels, ...] = ()  # each is shaped as `pixels`, and 0 where nothing was observed
    fill: bool = False
    variance: Pixels | None = None
    full_scale: float | None = None  # these two as in `Observation`
    white_level: float | None = None
    premultiplied: bool = False  # so a colour under an alpha of 0 is light that is seen
    padding: Padding | None = None
    bounds: Box | None = None  # if set, nothing beyond it is measured or fitted
    known_levels: Levels | None = None  # saves reading every pixel again

    def within(self, padding: Padding | None = None, bounds: Box | None = None) -> "Source":
        """The same channel with its padding or its bounds, neither of which changes its levels."""
        padding = padding or self.padding
        return replace(self, padding=padding, bounds=bounds, known_levels=self.levels)

    def _unmasked(self) -> Iterator[Array]:
        for plane in self.planes:
            for box in slabs(whole_box(self.extent)):
                values = plane.read(self.pixels, box)
                if self.masks or plane.alpha:
                    values = np.where(self._hidden(plane, box)[0], np.nan, values)
                yield values

    @cached_property
    def levels(self) -> Levels:
        """The range of the values that no mask hides."""
        levels = self.known_levels or Levels.of(self._unmasked(), self.pixels.dtype)
        return replace(levels, stated_scale=self.full_scale, white_level=self.white_level)

    def _hidden(self, plane: Plane, box: Box) -> tuple[Array, Array]:
        """What the masks or transparency hide, and what transparency alone does."""
        transparent = np.zeros(shape_of(box), bool)
        if plane.alpha:
            transparent = plane.alpha.read(self.pixels, box) == 0
            if self.premultiplied:
                transparent = transparent & ~plane.read(self.pixels, box).any(axis=0)
        hidden = transparent
        for mask in self.masks:
            hidden = hidden | (plane.read(mask, box) == 0)
        return hidden, transparent

    def block(self, plane: Plane, box: Box) -> Block:
        """The values of one of its planes within `box`, with their masks."""
        values = plane.read(self.pixels, box)
        hidden, transparent = self._hidden(plane, box)
        empty = ~np.isfinite(values, order="C")  # interleaved colours would slow each step on it
        if self.levels.zeros_are_empty:
            empty |= (values == 0).all(axis=0)
        padding = self.padding.mask(values, box) if self.padding else None
        if padding is not None:
            empty |= padding
        # A masked pixel is filled in whatever it holds, since that is what a mask asks for.
        blank = transparent if self.fill else transparent | (empty & ~hidden)
        variance = None if self.variance is None else plane.read(self.variance, box)
        blank = np.broadcast_to(blank, values.shape)
        return Block(box, values, ~(empty | hidden), blank, variance, padding)


def grey_scene(observation: Observation, saturation: float | str) -> Array:
    """The one plane or volume, as the mean of its colours; NaN where clipped or unobserved."""
    layout = Layout.of(observation.pixels.shape, observation.axes)
    layout = replace(layout, volume=layout.count("Z") > 1)
    planes = layout.planes()
    if len(planes) > 1:
        raise DeblurError(f"it holds {len(planes)} images (axes {layout.axes}); save one by itself")
    masks = () if observation.valid is None else (observation.valid,)
    white = observation.white_level
    source = Source(observation.pixels, planes, layout.extent, masks, white_level=white)
    block = source.block(planes[0], whole_box(layout.extent))
    level = source.levels.clipping(saturation)
    usable = block.valid if level is None else block.valid & (block.values < level)
    return np.where(usable, block.values, np.nan).mean(axis=0)
