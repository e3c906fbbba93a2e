"""What was observed, and what is known of it. Readers return it, and writers take it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from deblur import limits
from deblur.arrays import Array, Shape
from deblur.image.camera import CameraColour
from deblur.image.colour import ToneCurve
from deblur.image.layout import Layout, Pixels, guess_axes
from deblur.image.metadata import Metadata
from deblur.image.optics import Optics

RowOrder = Literal["top-down", "bottom-up"]


@dataclass(frozen=True)
class Observation:
    """An image of two or more axes. A field is None, or empty, where the file does not say."""

    pixels: Pixels
    stated_axes: str | None = None
    metadata: Metadata = field(default_factory=Metadata)  # carried to the output, not interpreted
    voxel: tuple[float, ...] | None = None  # its sides along Z, Y and X, or along Y and X
    voxel_unit: str | None = None  # "um", unless only the sides' ratios are known
    interval: float | None = None  # seconds between the frames along T
    times: tuple[float, ...] = ()  # the time stamp of each frame along T, in seconds
    tone_curve: ToneCurve | None = None
    full_scale: int | None = None  # the stored value of white, if below the type's largest
    black_level: float | None = None  # the stored value of no light
    white_level: float | None = None  # the stored value at which the sensor clips
    nodata: float | None = None  # the stored value that marks a missing pixel
    valid: Pixels | None = None  # shaped as `pixels`, and 0 where they hold no measurement
    recorded: Array | None = None  # broadcasts to `pixels`; False for frames that the file lacks
    variance: Pixels | None = None  # shaped as `pixels`, and in their units squared
    mosaic: str | None = None  # the colour filters over the first 2x2 pixels, such as "RGGB"
    mosaic_guessed: bool = False  # it shows in the pixels, but the file does not declare it
    camera: CameraColour | None = None  # for the values of a camera's raw file
    row_order: RowOrder | None = None
    rows_are_depth: bool = False  # a microscope's XZ section
    optics: tuple[Optics, ...] = ()  # one for each channel
    channel_colours: tuple[str | None, ...] = ()  # how a viewer tints each channel, as RRGGBB
    header: Mapping[str, Any] = field(default_factory=dict)  # plain FITS cards or camera tags
    from_microscope: bool = False  # its format, or the program that wrote it, is a microscope's
    deconvolved: bool = False  # the file says that it has been restored before
    cmyk: bool = False
    premultiplied: bool = False
    file_format: str | None = None
    sources: Mapping[str, str] = field(default_factory=dict)  # where in the file a field was found
    origin: Shape = (0, 0)  # of its first pixel, in the image that the metadata describes
    history: tuple[str, ...] = ()  # what a run did, for the formats that record it
    notes: tuple[str, ...] = ()  # warnings from reading or writing

    @property
    def axes(self) -> str:
        return self.stated_axes or guess_axes(self.pixels.shape)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, by its letter."""
        return dict(zip(self.axes, self.pixels.shape, strict=True))

    @property
    def voxel_um(self) -> tuple[float, ...] | None:
        """`voxel`, if its sides are known in micrometres."""
        return self.voxel if self.voxel_unit else None

    @property
    def corner(self) -> dict[str, int]:
        """`origin` along each of Z, Y and X."""
        return dict(zip("ZYX", (0, 0, 0, *self.origin)[-3:], strict=True))

    def noting(self, *notes: str) -> "Observation":
        """With further warnings."""
        return replace(self, notes=(*self.notes, *notes))

    def stating(self, source: str, **facts: Any) -> "Observation":
        """With these fields set, and `source` recorded as the part of the file that gave them."""
        return replace(self, **facts, sources={**self.sources, **dict.fromkeys(facts, source)})

    def with_metadata(self, **changes: Any) -> "Observation":
        """With these fields of its `metadata` replaced."""
        return replace(self, metadata=replace(self.metadata, **changes))

    def with_axes(self, axes: str | None) -> "Observation":
        """With the axes that the user gives, or else the file's, or else guessed ones."""
        layout = Layout.of(self.pixels.shape, axes or self.stated_axes)
        return replace(self, stated_axes=layout.axes)

    def transposed(self, order: str) -> "Observation":
        """With its axes in the order in which `order` names them. The pixels are loaded whole."""
        check_size(self.pixels.shape)
        axes = "".join(letter for letter in order if letter in self.axes)
        pixels = self.pixels[...].transpose([self.axes.index(letter) for letter in axes])
        return replace(self, pixels=pixels, stated_axes=axes)

    def in_row_order(self, order: RowOrder | None) -> "Observation":
        """With its pixels flipped if it is known to have the other order of rows."""
        if not (order and self.row_order) or order == self.row_order:
            return self
        check_size(self.pixels.shape)
        # A kernel's or a mask's colours may have been merged since its axes were stated.
        is_merged = len(self.axes) != len(self.pixels.shape)
        axes = re.sub("[SA]", "", self.axes) if is_merged else self.axes
        return replace(self, pixels=np.flip(self.pixels[...], axes.index("Y")), row_order=order)

    def as_weights(self) -> Pixels:
        """For a kernel or a mask: transparent counts as 0, and grey saved as colour as grey."""
        axes = self.stated_axes or ""
        colour = max(axes.find("S"), axes.find("A"))
        if colour < 0:
            return self.pixels
        values = np.moveaxis(self.pixels[...], colour, -1)
        if "A" in axes:
            alpha = values[..., -1:]
            values = values[..., :-1]
            if np.ptp(alpha) and not self.premultiplied:
                values = values * (alpha / alpha.max())
        is_grey = (values == values[..., :1]).all()
        return values[..., 0] if is_grey else np.moveaxis(values, -1, colour)


def interleaved_axes(shape: Shape) -> str:
    """For a plane whose samples come last, as PNG, JPEG and WebP decode."""
    return "YX" if len(shape) == 2 else "YXS" if shape[-1] == 3 else "YXA"


def check_size(shape: Shape, loaded: bool = True) -> None:
    """Refuse a shape past the limit for an image that is `loaded` whole, or that streams."""
    name = "DEBLUR_MAX_LOADED_PIXELS" if loaded else "DEBLUR_MAX_PIXELS"
    limits.enforce(name, math.prod(shape), "the image's size")
