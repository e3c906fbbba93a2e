"""The table of image formats: how each is recognised, and what it can hold."""

import importlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deblur.errors import DeblurError, SettingsError
from deblur.image.observation import Observation
from deblur.io import atomic, zarr


def _late(name: str) -> Callable[..., Any]:
    """A function whose module, and so its library, is imported only for a file of its format."""
    module, function = name.split(".")
    return lambda *args: getattr(importlib.import_module(f"deblur.io.{module}"), function)(*args)


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    magic: bytes  # a pattern for the first bytes
    read: Callable[..., Observation]
    write: Callable[[Any, Observation], set[str]] | None  # returns the metadata that it stored
    depths: tuple[str, ...] = ()  # if it has any, it holds only one grey or colour plane
    alpha: bool = True
    cmyk: bool = False
    longest_side: float = math.inf
    pages: bool = False

    def holds(self, dtype: str) -> bool:
        return not self.depths or dtype in ("same", *self.depths)

    def objection(self, picture: Observation) -> str | None:
        """What it cannot hold of the picture's layout."""
        if not self.depths:
            return None
        sizes = dict(zip(picture.axes, picture.pixels.shape, strict=True))
        colours = sizes.get("S", sizes.get("A", 2) - 1)
        if any(sizes.get(letter, 1) > 1 for letter in "TCZ"):
            return f"a stack (axes {picture.axes})"
        if colours not in (1, 3) and not picture.cmyk:
            return f"{colours} channels"
        if "A" in sizes and not self.alpha:
            return "transparency"
        return (
            f"a side over {self.longest_side}" if max(sizes.values()) > self.longest_side else None
        )


_PHOTO, _BYTE = _late("photo.read"), ("uint8",)
PNG = Format(
    "PNG",
    (".png",),
    rb"\x89PNG\r\n\x1a\n",
    _late("png.read"),
    _late("png.write"),
    ("uint8", "uint16"),
    longest_side=1_000_000,
)
TIFF = Format(
    "TIFF",
    (".tif", ".tiff"),
    rb"II[*+]\0|MM\0[*+]",
    _late("tiff_reader.read"),
    _late("tiff_writer.write"),
    cmyk=True,
    pages=True,
)
FITS = Format(
    "FITS",
    (".fits", ".fit", ".fts"),
    rb"SIMPLE  =",
    _late("fits.read"),
    _late("fits.write"),
    pages=True,
)
ZARR = Format("Zarr", (".zarr",), rb"(?!)", zarr.read, zarr.write)
FORMATS = (
    PNG,
    TIFF,
    Format(
        "JPEG",
        (".jpg", ".jpeg"),
        rb"\xff\xd8\xff",
        _PHOTO,
        _late("photo.write_jpeg"),
        _BYTE,
        alpha=False,
        cmyk=True,
        longest_side=65500,
    ),
    Format(
        "WebP",
        (".webp",),
        rb"RIFF....WEBP",
        _PHOTO,
        _late("photo.write_webp"),
        _BYTE,
        longest_side=16383,
    ),
    FITS,
    Format("NumPy", (".npy",), rb"\x93NUMPY", _late("npy.read"), _late("npy.write")),
    ZARR,
    Format("BMP", (".bmp",), rb"BM....\0\0\0\0", _PHOTO, None),
    Format("GIF", (".gif",), rb"GIF8[79]a", _PHOTO, None),
)


def head(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise DeblurError("it is a folder; name the files in it, as in FOLDER/*.png")
        if path.exists() and not path.is_file():
            raise DeblurError("it is a pipe or a device; save it to a file first")
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise DeblurError(error.strerror or str(error)) from error
    if not start:
        raise DeblurError("the file is empty")
    return start


def of_content(path: Path) -> Format | None:
    """The name does not count, so a wrong suffix does no harm."""
    if atomic.is_store(path):
        return ZARR
    start = head(path)
    if start.startswith(b"\x1f\x8b") and ".fit" in path.name.lower():
        return FITS
    return next((each for each in FORMATS if re.match(each.magic, start, re.DOTALL)), None)


def of_name(path: Path) -> Format | None:
    return next(
        (each for each in FORMATS if each.write and path.suffix.lower() in each.suffixes), None
    )


def for_output(path: Path) -> Format:
    found = of_name(path)
    if found is None:
        known = ", ".join(each.suffixes[0] for each in FORMATS if each.write)
        raise SettingsError(f"cannot tell a format from the name {path}; end it in one of {known}")
    return found
