"""Write TIFF, as ImageJ or OME where the input was, and in tiles when a plane is large."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import tifffile

from deblur.arrays import Array
from deblur.image.observation import Observation
from deblur.io import disk, exif, ome

_TILE, _CLASSIC_LIMIT = 512, 2**32 - 2**27
_IMAGEJ_LAYOUT = "ImageJ", "images", "channels", "slices", "frames", "hyperstack", "resolution"


def _samples(picture: Observation) -> dict[str, Any]:
    found = re.search("([SA])YX$|YX([SA])$", picture.axes)
    if not found:
        return {"photometric": "minisblack"}
    letter = found[1] or found[2]
    count = picture.pixels.shape[picture.axes.index(letter)]
    colours = 4 if picture.cmyk else 3 if count - (letter == "A") >= 3 else 1
    extras = ["unspecified"] * (count - colours)
    if letter == "A" and extras:
        extras[-1] = "assocalpha" if picture.premultiplied else "unassalpha"
    return {
        "photometric": {1: "minisblack", 3: "rgb", 4: "separated"}[colours],
        "planarconfig": ("separate" if found[1] else "contig") if count > 1 else None,
        "extrasamples": extras or None,
    }


def _pieces(picture: Observation, tiled: bool) -> Iterator[Array]:
    """Tiles, or whole pages, in the file's order."""
    axes, shape = picture.axes, picture.pixels.shape
    within = "YX" + ("SA" if not tiled or axes[-1] in "SA" else "")
    steps = [
        (_TILE if tiled and letter in "YX" else length) if letter in within else 1
        for letter, length in zip(axes, shape, strict=True)
    ]
    for corner in itertools.product(
        *(range(0, n, step) for n, step in zip(shape, steps, strict=True))
    ):
        piece = picture.pixels[
            tuple(slice(at, at + step) for at, step in zip(corner, steps, strict=True))
        ]
        yield piece.reshape(
            [n for letter, n in zip(axes, piece.shape, strict=True) if letter in within]
        )


def _description(picture: Observation) -> tuple[str, dict[str, Any]]:
    """Which metadata goes in the one description that a TIFF has, and tifffile's options for it."""
    metadata, dtype, axes = picture.metadata, picture.pixels.dtype, picture.axes.replace("A", "S")
    if metadata.ome and (xml := ome.updated(picture, dtype)):
        return "ome", {"description": xml, "metadata": None}
    colour = axes.endswith("S") and dtype == np.uint8
    if metadata.imagej and dtype.char in "BHhf" and re.fullmatch("T?Z?C?YX" + "S" * colour, axes):
        kept = {key: value for key, value in metadata.imagej.items() if key not in _IMAGEJ_LAYOUT}
        resolution = {} if metadata.dpi else {"resolution": metadata.imagej["resolution"]}
        return "imagej", {"metadata": kept | {"axes": axes}, **resolution}
    comment = metadata.comment.encode(errors="replace") if metadata.comment else None
    return "comment", {"description": comment, "metadata": {"axes": axes}}


def write(file: BinaryIO, picture: Observation) -> set[str]:
    pixels, metadata = picture.pixels, picture.metadata
    described, options = _description(picture)
    big = math.prod(pixels.shape) * pixels.dtype.itemsize * 1.1 > _CLASSIC_LIMIT
    geo = None if any(picture.origin) else metadata.geo
    tags = [*(geo or ()), *exif.tiff_tags(None if big else metadata.exif)]
    if metadata.xmp:
        tags.append((700, "B", len(metadata.xmp), metadata.xmp, True))
    if metadata.dpi:
        options |= {"resolution": metadata.dpi, "resolutionunit": "inch"}
    streams = isinstance(pixels, disk.DiskArray) and re.fullmatch(
        "[TCZ]*([SA]?YX|YX[SA])", picture.axes
    )
    plane = math.prod(
        n for letter, n in zip(picture.axes, pixels.shape, strict=True) if letter in "YX"
    )
    tiled = bool(streams) and described != "imagej" and plane > 16 * _TILE**2
    handle = tifffile.FileHandle(file, name="output.tif")
    with tifffile.TiffWriter(
        handle, bigtiff=big, byteorder="<", imagej=described == "imagej", ome=False
    ) as writer:
        writer.write(
            _pieces(picture, tiled) if streams else pixels[...],
            shape=pixels.shape,
            dtype=pixels.dtype,
            tile=(_TILE, _TILE) if tiled else None,
            iccprofile=metadata.icc,
            software="deblur",
            extratags=tags,
            **_samples(picture),
            **options,
        )
    if not big:
        exif.append_directories(file, metadata.exif)
    return (
        {"icc", "xmp", "dpi", described}
        | ({"geo"} if geo else set())
        | (set() if big else {"exif"})
    )
