"""The table of image formats: how each is recognised, and what it can hold.

Each format is one module of this package, which follows `Codec`.
"""

import importlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from deblur.errors import DeblurError, SettingsError
from deblur.image.observation import Observation
from deblur.io import atomic


class Codec(Protocol):
    """What a format's module offers. One that is only read has no `write`."""

    def read(self, path: Path, page: int | None) -> Observation:
        """The image at `page`, or the main one."""

    def write(self, target: Any, observation: Observation) -> set[str]:
        """Write to an open file, or a folder for Zarr. Returns the metadata that was stored."""


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    magic: bytes  # a pattern for the first bytes
    module: str
    writable: bool = True
    depths: tuple[str, ...] = ()  # if it has any, it holds only one grey or colour plane
    alpha: bool = True
    cmyk: bool = False
    longest_side: float = math.inf
    pages: bool = False

    @property
    def codec(self) -> Codec:
        """Imported late, so that a run pays only for the libraries of its own files."""
        return importlib.import_module(f"{__name__}.{self.module}")

    def holds(self, dtype: str) -> bool:
        return not self.depths or dtype in ("same", *self.depths)

    def objection(self, observation: Observation) -> str | None:
        """What it cannot hold of the observation's layout."""
        if not self.depths:
            return None
        sizes = dict(zip(observation.axes, observation.pixels.shape, strict=True))
        colours = sizes.get("S", sizes.get("A", 2) - 1)
        if any(sizes.get(letter, 1) > 1 for letter in "TCZ"):
            return f"a stack (axes {observation.axes})"
        if colours not in (1, 3) and not observation.cmyk:
            return f"{colours} channels"
        if "A" in sizes and not self.alpha:
            return "transparency"
        return (
            f"a side over {self.longest_side}" if max(sizes.values()) > self.longest_side else None
        )


TIFF = Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", "tiff", cmyk=True, pages=True)
FITS = Format("FITS", (".fits", ".fit", ".fts"), rb"SIMPLE  =", "fits", pages=True)
ZARR = Format("Zarr", (".zarr",), rb"(?!)", "zarr")
FORMATS = (
    Format(
        "PNG",
        (".png",),
        rb"\x89PNG\r\n\x1a\n",
        "png",
        depths=("uint8", "uint16"),
        longest_side=1_000_000,
    ),
    TIFF,
    Format(
        "JPEG",
        (".jpg", ".jpeg"),
        rb"\xff\xd8\xff",
        "jpeg",
        depths=("uint8",),
        alpha=False,
        cmyk=True,
        longest_side=65500,
    ),
    Format("WebP", (".webp",), rb"RIFF....WEBP", "webp", depths=("uint8",), longest_side=16383),
    FITS,
    Format("NumPy", (".npy",), rb"\x93NUMPY", "npy"),
    ZARR,
    Format("BMP", (".bmp",), rb"BM....\0\0\0\0", "bitmap", writable=False),
    Format("GIF", (".gif",), rb"GIF8[79]a", "bitmap", writable=False),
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
        (each for each in FORMATS if each.writable and path.suffix.lower() in each.suffixes), None
    )


def for_output(path: Path) -> Format:
    found = of_name(path)
    if found is None:
        known = ", ".join(each.suffixes[0] for each in FORMATS if each.writable)
        raise SettingsError(f"cannot tell a format from the name {path}; end it in one of {known}")
    return found
