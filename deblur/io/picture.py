"""An image as a file holds it: pixels, the meaning of their axes, and metadata."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from deblur import limits
from deblur.model.fourier import Shape
from deblur.pipeline.layout import Layout, Pixels, guess_axes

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
class Picture:
    pixels: Pixels
    stated_axes: str | None = None
    metadata: Metadata = field(default_factory=Metadata)
    voxel: tuple[float, ...] | None = None
    cmyk: bool = False
    premultiplied: bool = False
    origin: Shape = (0, 0)  # of its first pixel, in the image that the metadata describes
    notes: tuple[str, ...] = ()

    @property
    def axes(self) -> str:
        return self.stated_axes or guess_axes(self.pixels.shape)

    def with_axes(self, axes: str | None) -> "Picture":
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
