"""What was observed, and what is known of it. Readers return it, and writers take it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from deblur import limits
from deblur.arrays import Shape
from deblur.image.colour import ToneCurve
from deblur.image.layout import Layout, Pixels, guess_axes
from deblur.image.optics import Optics

EXIF_MARK = b"Exif\0\0"


def _item(label: str) -> Any:
    return field(default=None, metadata={"label": label})


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = _item("the ICC profile")
    exif: bytes | None = _item("EXIF")  # it begins with EXIF_MARK
    xmp: bytes | None = _item("XMP")
    dpi: tuple[float, float] | None = _item("the resolution")
    comment: str | None = _item("the description")
    chunks: list[tuple[bytes, bytes]] | None = _item("PNG's text and colour chunks")
    imagej: dict[str, Any] | None = _item("the ImageJ calibration")
    ome: str | None = _item("the OME metadata")
    geo: list[tuple[Any, ...]] | None = _item("the GeoTIFF tags")
    fits: Any = _item("the FITS headers")
    attributes: dict[str, Any] | None = _item("the Zarr attributes")

    @property
    def text(self) -> str:
        """What a person can read of it."""
        header = repr(next(iter(self.fits.headers.values()))) if self.fits else None
        return "\n".join(
            filter(None, [self.comment, header, str((self.imagej or {}).get("Info", ""))])
        )

    def labels_except(self, kept: set[str]) -> list[str]:
        present = (each for each in fields(self) if getattr(self, each.name))
        return [each.metadata["label"] for each in present if each.name not in kept]


@dataclass(frozen=True)
class Observation:
    """An image of two or more axes. A field is None, or empty, where the file does not say."""

    pixels: Pixels
    stated_axes: str | None = None
    metadata: Metadata = field(default_factory=Metadata)  # carried to the output, not interpreted
    voxel: tuple[float, ...] | None = None  # its sides along Z, Y and X, or along Y and X
    voxel_unit: str | None = None  # "um", unless only the sides' ratios are known
    tone_curve: ToneCurve | None = None
    black_level: float | None = None  # the stored value of no light
    white_level: float | None = None  # the stored value at which the sensor clips
    valid: Pixels | None = None  # shaped as `pixels`, and 0 where they hold no measurement
    variance: Pixels | None = None  # shaped as `pixels`, and in their units squared
    mosaic: str | None = None  # the colour filters over the first 2x2 pixels, such as "RGGB"
    optics: tuple[Optics, ...] = ()  # one for each channel
    header: Mapping[str, Any] = field(default_factory=dict)  # plain FITS cards or camera tags
    deconvolved: bool = False  # the file says that it has been restored before
    cmyk: bool = False
    premultiplied: bool = False
    origin: Shape = (0, 0)  # of its first pixel, in the image that the metadata describes
    history: tuple[str, ...] = ()  # what a run did, for the formats that record it
    notes: tuple[str, ...] = ()  # warnings from reading or writing

    @property
    def axes(self) -> str:
        return self.stated_axes or guess_axes(self.pixels.shape)

    def with_axes(self, axes: str | None) -> "Observation":
        """With the user's word on its axes, or else the file's, or else a guess."""
        return replace(
            self, stated_axes=Layout.of(self.pixels.shape, axes or self.stated_axes).axes
        )

    def as_weights(self) -> Pixels:
        """For a kernel or a mask: transparent counts as 0, and grey saved as colour as grey."""
        axes = self.stated_axes or ""
        colour = max(axes.find("S"), axes.find("A"))
        if colour < 0:
            return self.pixels
        values = np.moveaxis(self.pixels[...], colour, -1)
        if "A" in axes:
            values, alpha = values[..., :-1], values[..., -1:]
            if np.ptp(alpha) and not self.premultiplied:
                values = values * (alpha / alpha.max())
        return values[..., 0] if (values == values[..., :1]).all() else values


def interleaved_axes(shape: Shape) -> str:
    """For a plane whose samples come last, as PNG, JPEG and WebP decode."""
    return "YX" if len(shape) == 2 else "YXS" if shape[-1] == 3 else "YXA"


def check_size(shape: Shape, loaded: bool = True) -> None:
    """Call it on what a header claims, before anything is allocated."""
    name = "DEBLUR_MAX_LOADED_PIXELS" if loaded else "DEBLUR_MAX_PIXELS"
    limits.enforce(name, math.prod(shape), "the image's size")
