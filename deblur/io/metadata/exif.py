"""EXIF: turn a picture the way a viewer shows it, and move EXIF into and out of TIFF files."""

import os
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image, TiffImagePlugin

from deblur.image.observation import Observation, check_size

_ORIENTATION = ExifTags.Base.Orientation
_TEXT_TAGS = 271, 272, 306, 315, 33432  # make, model, date, artist, copyright
_DIRECTORIES = ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo
_XMP_ORIENTATION = re.compile(rb'(tiff:Orientation(?:="|>))\d')
_LONG = 4


def _parsed(data: bytes | None) -> Image.Exif:
    exif = Image.Exif()
    if data:
        exif.load(data)
    return exif


def upright(observation: Observation, orientation: int | None = None) -> Observation:
    """Apply the orientation, by default that of its EXIF, and mark it as applied."""
    metadata = observation.metadata
    try:
        exif = _parsed(metadata.exif)
        orientation = orientation or exif.pop(_ORIENTATION, None)
        if orientation not in range(2, 9):
            return observation
        metadata = replace(metadata, exif=exif.tobytes() if exif else None)
    except (SyntaxError, ValueError, TypeError, struct.error):
        notes = (*observation.notes, "its EXIF is damaged, and was left out")
        observation = replace(observation, notes=notes)
        metadata = replace(metadata, exif=None)
    check_size(observation.pixels.shape)
    pixels = observation.pixels[...]
    rows = observation.axes.index("Y")
    columns = observation.axes.index("X")
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(rows, columns)
        metadata = replace(metadata, dpi=metadata.dpi and metadata.dpi[::-1])
    flips = [rows] * (orientation in (3, 4, 7, 8)) + [columns] * (orientation in (2, 3, 6, 7))
    metadata = replace(
        metadata, xmp=metadata.xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp)
    )
    return replace(
        observation, pixels=np.ascontiguousarray(np.flip(pixels, tuple(flips))), metadata=metadata
    )


def from_tiff(path: Path, present: list[int]) -> bytes | None:
    """In a TIFF, EXIF shares a directory with the tags that describe the pixels."""
    if not set(present) & {*_TEXT_TAGS, *_DIRECTORIES}:
        return None
    found = Image.Exif()
    exif = Image.Exif()
    try:
        with path.open("rb") as file:
            found.load_from_fp(file)
            exif.update({tag: found[tag] for tag in _TEXT_TAGS if tag in found})
            exif.update({tag: found.get_ifd(tag) for tag in _DIRECTORIES if tag in found})
            return exif.tobytes()
    except (SyntaxError, ValueError, TypeError, KeyError, struct.error):
        return None


def tiff_tags(data: bytes | None) -> list[tuple[Any, ...]]:
    """Tags for tifffile. It refuses directories, so a tag one lower holds the place of each."""
    exif = _parsed(data)
    texts = {tag: exif[tag] for tag in _TEXT_TAGS if isinstance(exif.get(tag), str)}
    tags = [(tag, "s", 0, text.encode("latin-1", "replace"), True) for tag, text in texts.items()]
    return [*tags, *((tag - 1, _LONG, 1, 0, True) for tag in _DIRECTORIES if exif.get_ifd(tag))]


def append_directories(file: BinaryIO, data: bytes | None) -> None:
    """Fill the places that `tiff_tags` held, in a little-endian TIFF that is not a BigTIFF."""
    exif = _parsed(data)
    file.seek(4)
    file.seek(first := int.from_bytes(file.read(4), "little"))
    places = range(first + 2, first + 2 + 12 * int.from_bytes(file.read(2), "little"), 12)
    entries = {int.from_bytes(file.read(12)[:2], "little"): place for place in places}
    for tag in (tag for tag in _DIRECTORIES if tag - 1 in entries):
        directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II", group=tag)
        directory.update(exif.get_ifd(tag))
        directory.pop(ExifTags.IFD.Interop, None)
        end = file.seek(0, os.SEEK_END)
        file.write(bytes(end % 2) + directory.tobytes(end + end % 2))
        file.seek(entries[tag - 1])
        file.write(struct.pack("<HHII", tag, _LONG, 1, end + end % 2))
