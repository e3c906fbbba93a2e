"""Read TIFF: any layout or compression, ImageJ and OME hyperstacks, and files beyond memory."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from deblur.arrays import Array
from deblur.errors import DeblurError, SettingsError
from deblur.image.layout import Pixels
from deblur.image.observation import Observation, check_size
from deblur.io import disk, exif, tiff_tags

_JPEG = tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG
_UNUSUAL = PHOTOMETRIC.CFA, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB
_LOST_PAGES = "page offset", "ifd", "missing", "failed to read", "corrupt", "circular"


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs it when pages are lost, and returns the rest."""
    thread, complaints = threading.get_ident(), list[str]()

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
    page, named = series.keyframe, series.axes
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
    page, array = series.keyframe, disk.DiskArray.scratch(series.shape, series.dtype)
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
    page, axes = series.keyframe, _axes(series)
    kind, bits = page.photometric, np.max(page.bitspersample)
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
        pixels, bits = (np.asarray(pixels, np.uint16) * 255 // (2**bits - 1)).astype(np.uint8), 8
    if kind == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u" and not series.parent.is_imagej:
        ink = tuple(slice(0, 1) if letter == "A" else slice(None) for letter in axes)
        pixels[ink] = pixels.dtype.type(2 ** int(bits) - 1) - pixels[ink]
    premultiplied = "A" in axes and page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA
    return Observation(
        pixels, axes, cmyk=kind == PHOTOMETRIC.SEPARATED, premultiplied=premultiplied
    )


def read(path: Path, page: int | None) -> Observation:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        count, notes = len(file.series), []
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
        picture = _as_displayed(path, series)
        orientation = series.keyframe.tags.valueof("Orientation", 1)
    picture = replace(
        picture, metadata=metadata, voxel=tiff_tags.voxel(metadata), notes=tuple(notes)
    )
    return exif.upright(picture, int(orientation))
