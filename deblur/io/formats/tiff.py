"""TIFF: any layout or compression, ImageJ and OME hyperstacks, and files beyond memory."""

import itertools
import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from deblur.arrays import Array
from deblur.errors import DeblurError, SettingsError
from deblur.image.layout import Pixels
from deblur.image.observation import Observation, check_size
from deblur.io import disk
from deblur.io.metadata import exif, ome, tiff_tags

_TILE = 512
_CLASSIC_LIMIT = 2**32 - 2**27
_IMAGEJ_LAYOUT = "ImageJ", "images", "channels", "slices", "frames", "hyperstack", "resolution"
_JPEG = tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG
_UNUSUAL = PHOTOMETRIC.CFA, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB
_LOST_PAGES = "page offset", "ifd", "missing", "failed to read", "corrupt", "circular"


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs it when pages are lost, and returns the rest."""
    thread = threading.get_ident()
    complaints = list[str]()

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            complaints.append(record.getMessage().rpartition("> ")[2])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    for complaint in complaints:
        if any(words in complaint.lower() for words in _LOST_PAGES):
            raise DeblurError(f"the TIFF is truncated or corrupt: {complaint}")


def _axes(series: Any) -> str:
    page = series.keyframe
    named = series.axes
    alpha = page.extrasamples in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    grey = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    named = named.replace("S", "A" if alpha else "C" if grey and "C" not in named else "S")
    # Pages that the file does not explain are depth first, then channels, then time.
    spare = [letter for letter in "ZCT" if letter not in named]
    unnamed = [at for at, letter in enumerate(series.axes) if letter not in "TCZYXS"]
    if len(unnamed) > len(spare):
        raise DeblurError(f"its axes ({series.axes}) are more than T, C, Z, Y, X and colour")
    letters = dict(zip(reversed(unnamed), spare, strict=False))
    return "".join(letters.get(at, letter) for at, letter in enumerate(named))


def _spooled(series: Any) -> Pixels:
    """Decode a large series piece by piece into a scratch file."""
    page = series.keyframe
    array = disk.DiskArray.scratch(series.shape, series.dtype)
    array.shape = len(series), *page.shaped
    for index, each in enumerate(series):
        for segment, corner, _ in each.segments(maxworkers=1, buffersize=disk.LARGE // 8):
            if segment is not None:
                sides = zip((index, *corner), (1, 1, *segment.shape), strict=True)
                array[tuple(slice(at, at + n) for at, n in sides)] = segment[None, None]
    array.shape = series.shape
    return array


def _stored(path: Path, series: Any) -> Pixels:
    check_size(series.shape, loaded=False)
    for page in filter(None, series):
        ends = np.add(page.dataoffsets, page.databytecounts[: len(page.dataoffsets)])
        if ends.max(initial=0) > page.parent.filehandle.size:
            raise DeblurError("the TIFF ends before its pixels do; it is truncated or corrupt")
    if not disk.is_large(series.shape, series.dtype):
        return series.asarray()
    if series.dataoffset is None or series.is_multifile:
        return _spooled(series)
    dtype = series.dtype.newbyteorder(series.parent.byteorder)
    return disk.DiskArray(path.open("rb"), series.shape, dtype, series.dataoffset)


def _palette(colours: Array) -> Array:
    """As bytes, if that is all that they are. Writers widen bytes to 16 bits in three ways."""
    high, low = np.divmod(colours, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if not low.any() or (low == high).all() else colours


def _as_displayed(path: Path, series: Any) -> Observation:
    page = series.keyframe
    axes = _axes(series)
    kind = page.photometric
    bits = np.max(page.bitspersample)
    if kind in _UNUSUAL:
        raise DeblurError(f"it holds {kind.name} values, not light; export it as RGB or grey")
    if kind == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        check_size(series.shape)
        data = path.read_bytes()
        pages = [imagecodecs.tiff_decode(data, index=each.index, asrgb=True) for each in series]
        axes = axes.replace("S", "") + "S"
        return Observation(np.stack(pages)[..., :3] if len(axes) > 3 else pages[0][..., :3], axes)
    pixels = _stored(path, series)
    # ImageJ's palettes only tint measured values for display.
    palette = kind == PHOTOMETRIC.PALETTE and not series.parent.is_imagej
    if palette or bits < 8 or kind == PHOTOMETRIC.MINISWHITE:
        check_size(series.shape)
        pixels = pixels[...]
    if palette:
        return Observation(_palette(page.colormap.T)[np.asarray(pixels, np.intp)], axes + "S")
    if bits < 8:
        pixels = (np.asarray(pixels, np.uint16) * 255 // (2**bits - 1)).astype(np.uint8)
        bits = 8
    if kind == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u" and not series.parent.is_imagej:
        ink = tuple(slice(0, 1) if letter == "A" else slice(None) for letter in axes)
        pixels[ink] = pixels.dtype.type(2 ** int(bits) - 1) - pixels[ink]
    premultiplied = "A" in axes and page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA
    return Observation(
        pixels, axes, cmyk=kind == PHOTOMETRIC.SEPARATED, premultiplied=premultiplied
    )


def read(path: Path, page: int | None) -> Observation:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        count = len(file.series)
        notes = []
        if not count:
            raise DeblurError("the TIFF holds no image; it may be truncated")
        if page is not None and page >= count:
            raise SettingsError(f"there is no --page {page}: its series run from 0 to {count - 1}")
        full = [at for at, each in enumerate(file.series) if not each.keyframe.is_reduced] or [0]
        index = full[0] if page is None else page
        series = file.series[index]
        if page is None and count > 1:
            notes.append(f"only series {index} of its {count} was read; --page picks another")
        if series.is_pyramidal:
            notes.append("its further pages are smaller copies, and were left out")
        metadata = tiff_tags.read(path, file, series.keyframe, index)
        observation = _as_displayed(path, series)
        orientation = series.keyframe.tags.valueof("Orientation", 1)
    observation = replace(
        observation, metadata=metadata, voxel=tiff_tags.voxel(metadata), notes=tuple(notes)
    )
    return exif.upright(observation, int(orientation))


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
    axes = picture.axes
    shape = picture.pixels.shape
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
    metadata = picture.metadata
    dtype = picture.pixels.dtype
    axes = picture.axes.replace("A", "S")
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
    pixels = picture.pixels
    metadata = picture.metadata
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
