"""One channel of the user's image, read block by block with what is known to be missing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError
from deblur.image.layout import Box, Layout, Pixels, Plane, shape_of, slabs, whole_box
from deblur.image.levels import Levels


@dataclass(frozen=True)
class Block:
    values: Array  # as stored
    seen: Array
    void: Array  # not a part of the picture, so it comes back as it was


@dataclass(frozen=True)
class Source:
    pixels: Pixels
    mask: Pixels | None
    planes: list[Plane]
    extent: Shape
    fill: bool = False

    def _wanted(self) -> Iterator[Array]:
        for plane in self.planes:
            for box in slabs(whole_box(self.extent)):
                values = plane.read(self.pixels, box)
                if self.mask is not None or plane.alpha:
                    values = np.where(self._hidden(plane, box)[0], np.nan, values)
                yield values

    @cached_property
    def levels(self) -> Levels:
        return Levels.of(self._wanted(), self.pixels.dtype)

    def _hidden(self, plane: Plane, box: Box) -> tuple[Array, Array]:
        """What the mask or transparency hides, and what transparency alone does."""
        clear = np.zeros(shape_of(box), bool)
        if plane.alpha:
            clear = plane.alpha.read(self.pixels, box) == 0
        return clear if self.mask is None else clear | (plane.read(self.mask, box) == 0), clear

    def block(self, plane: Plane, box: Box) -> Block:
        values = plane.read(self.pixels, box)
        hidden, clear = self._hidden(plane, box)
        empty = ~np.isfinite(values)
        if self.levels.zeros_are_empty:
            empty |= (values == 0).all(axis=0)
        # A masked pixel is filled in whatever it holds, since that is what a mask asks for.
        void = np.broadcast_to(clear, values.shape) if self.fill else clear | (empty & ~hidden)
        return Block(values, ~(empty | hidden), void)


def grey_scene(pixels: Pixels, layout: Layout, saturation: float | str) -> Array:
    """The image's one plane or volume, as the mean of its colours; NaN where clipped or unseen."""
    layout = replace(layout, volume=layout.count("Z") > 1)
    planes = layout.planes()
    if len(planes) > 1:
        raise DeblurError(f"it holds {len(planes)} images (axes {layout.axes}); save one by itself")
    source = Source(pixels, None, planes, layout.extent)
    block = source.block(planes[0], whole_box(layout.extent))
    level = source.levels.clipping(saturation)
    usable = block.seen if level is None else block.seen & (block.values < level)
    return np.where(usable, block.values, np.nan).mean(axis=0)
