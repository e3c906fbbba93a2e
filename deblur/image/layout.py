"""What an array's axes mean, and how to cut solver-shaped blocks out of it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from deblur.arrays import Array, Shape, size_text
from deblur.errors import DeblurError, SettingsError

Box = tuple[slice, ...]
_SLAB = 1 << 18  # pixels


class Pixels(Protocol):
    """An array, or a file that is sliced like one."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Any, /) -> Any: ...

    def __setitem__(self, key: Any, block: Any, /) -> None: ...


def whole_box(shape: Shape) -> Box:
    """The box that covers an array of this shape."""
    return tuple(slice(0, length) for length in shape)


def shape_of(box: Box) -> Shape:
    """The lengths of a box's sides."""
    return tuple(side.stop - side.start for side in box)


def relative(box: Box, to: Box) -> Box:
    """Where `box` lies as counted from the corner of `to`."""
    pairs = zip(box, to, strict=True)
    return tuple(slice(side.start - base.start, side.stop - base.start) for side, base in pairs)


def overlap(box: Box, other: Box) -> Box:
    """The part that two boxes share. If there is none, some side ends before it starts."""
    pairs = zip(box, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def padded_to(block: Array, box: Box, wider: Box) -> Array:
    """A block that lies at `box`, channels first, with its edges repeated out to `wider`."""
    beyond = [(a.start - b.start, b.stop - a.stop) for a, b in zip(box, wider, strict=True)]
    return np.pad(block, [(0, 0), *beyond], "edge")


def slabs(box: Box) -> Iterator[Box]:
    """Bands of rows, small enough to hold whatever the image's size."""
    *deeper, rows, columns = box
    step = max(_SLAB // (columns.stop - columns.start), 16)
    for at in itertools.product(*(range(side.start, side.stop) for side in deeper)):
        for top in range(rows.start, rows.stop, step):
            yield *(slice(z, z + 1) for z in at), slice(top, min(top + step, rows.stop)), columns


@dataclass(frozen=True)
class Plane:
    """One plane or volume of an array, with the channels that are restored together."""

    index: Box
    spatial: tuple[int, ...]
    alpha: "Plane | None" = None

    @property
    def _order(self) -> list[int]:
        others = (axis for axis in range(len(self.index)) if axis not in self.spatial)
        return [*others, *self.spatial]

    def _key(self, box: Box) -> Box:
        sides = dict(zip(self.spatial, box, strict=True))
        return tuple(sides.get(axis, part) for axis, part in enumerate(self.index))

    def read(self, pixels: Pixels, box: Box) -> Array:
        """The values in `box`, as channels x space."""
        return np.asarray(pixels[self._key(box)]).transpose(self._order).reshape(-1, *shape_of(box))

    def write(self, pixels: Pixels, box: Box, block: Array) -> None:
        """Store a block, channels first, at `box`."""
        key = self._key(box)
        sides = [shape_of(key)[axis] for axis in self._order]
        pixels[key] = block.reshape(sides).transpose(np.argsort(self._order))


def guess_axes(shape: Shape) -> str:
    """Letters for a bare array's axes: a last one of 3 or 4 is colour, and the rest TCZYX."""
    colour = {3: "S", 4: "A"}.get(shape[-1], "") if len(shape) > 2 else ""
    if not 2 <= len(shape) - len(colour) <= 5:
        raise DeblurError(
            f"an image needs 2 to 5 axes besides colour, but its shape is {tuple(shape)}"
        )
    return "TCZYX"[len(colour) - len(shape) :] + colour


@dataclass(frozen=True)
class Layout:
    """An array's shape with a letter for each axis. With `volume`, Z is a spatial axis too."""

    axes: str
    shape: Shape
    volume: bool = False

    @classmethod
    def of(cls, shape: Shape, axes: str | None) -> "Layout":
        """The layout with these axes, checked, or with guessed ones."""
        axes = axes.upper() if axes else guess_axes(shape)
        named = set(axes)
        if len(axes) != len(shape):
            raise SettingsError(
                f"axes {axes} names {len(axes)} axes, but the image is {size_text(shape)}"
            )
        if len(named) < len(axes) or not set("YX") <= named <= set("TCZYXSA") or set("SA") <= named:
            raise SettingsError(
                f"axes {axes} must have Y and X, and may have T, C, Z, and S or A, once each"
            )
        if "A" in axes and shape[axes.index("A")] < 2:
            raise SettingsError(
                f"axes {axes}: A stands for colours and alpha, so it needs 2 or more"
            )
        return cls(axes, tuple(shape))

    @property
    def spatial(self) -> tuple[int, ...]:
        """The numbers of the axes Y and X, or Z, Y and X."""
        return tuple(self.axes.index(letter) for letter in ("ZYX" if self.volume else "YX"))

    @property
    def extent(self) -> Shape:
        """The lengths of the spatial axes."""
        return tuple(self.shape[axis] for axis in self.spatial)

    def count(self, letter: str) -> int:
        """The length of an axis, not counting alpha; 1 if there is none."""
        return self.shape[self.axes.index(letter)] - (letter == "A") if letter in self.axes else 1

    def resized(self, extent: Shape) -> Shape:
        """The array's shape with its spatial sides changed to `extent`."""
        sides = dict(zip(self.spatial, extent, strict=True))
        return tuple(sides.get(axis, length) for axis, length in enumerate(self.shape))

    def with_kernel(self, kernel: Array) -> tuple["Layout", list[Array]]:
        """The layout that a kernel implies, and its planes or volumes: one, or one a channel."""
        has_depth = "Z" in self.axes
        if kernel.ndim == 2 or (kernel.ndim == 3 and has_depth):
            return replace(self, volume=kernel.ndim == 3), [kernel]
        channels = self.count("C") * self.count("S") * self.count("A")
        if kernel.ndim == 3 + has_depth and channels in (kernel.shape[0], kernel.shape[-1]):
            # Where either end would fit, a microscope's channels come first and colours last.
            is_last = kernel.shape[-1] == channels and "C" not in self.axes
            if is_last or kernel.shape[0] != channels:
                kernel = np.moveaxis(kernel, -1, 0)
            return replace(self, volume=has_depth), list(kernel)
        raise DeblurError(
            f"the kernel ({size_text(kernel.shape)}) fits neither the depth nor the channels of "
            f"the image ({size_text(self.shape)}, axes {self.axes}); "
            "check that the two are not swapped, or give --axes"
        )

    def channels(self, separate: bool = False) -> list[list[Plane]]:
        """The planes, in groups that share a noise level and a kernel."""
        parts: list[list[slice]] = []
        for axis, letter in enumerate(self.axes):
            joint = axis in self.spatial or (letter in "SA" and not separate)
            count = self.count(letter)
            parts.append([slice(0, count)] if joint else [slice(at, at + 1) for at in range(count)])
        groups: dict[Shape, list[Plane]] = {}
        last = slice(self.count("A"), self.count("A") + 1)
        for index in itertools.product(*parts):
            named = dict(zip(self.axes, index, strict=True))
            alpha = None
            if "A" in named:
                alpha = Plane(tuple((named | {"A": last}).values()), self.spatial)
            key = tuple(part.start for letter, part in named.items() if letter in "CSA")
            groups.setdefault(key, []).append(Plane(index, self.spatial, alpha))
        return list(groups.values())

    def planes(self) -> list[Plane]:
        """Every plane or volume, channel by channel."""
        return [plane for group in self.channels() for plane in group]

    def broadcast_mask(self, mask: Pixels) -> Pixels:
        """A mask over the whole array, from one that may have only the spatial axes."""
        if tuple(mask.shape) == self.shape:
            return mask
        for letters in ("YX", "ZYX", "TCZYX"):
            sides = [self.count(letter) if letter in letters else 1 for letter in self.axes]
            if [n for n in sides if n > 1] == [n for n in mask.shape if n > 1]:
                return np.broadcast_to(np.asarray(mask[...]).reshape(sides), self.shape)
        raise DeblurError(
            f"the mask is {size_text(mask.shape)}, but the image is {size_text(self.shape)}"
        )
