"""TIFF: any layout or compression, ImageJ and OME hyperstacks, and files beyond memory."""

import itertools
import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.image.layout import Pixels
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, check_size
from deblur.io import disk, formats, microscope, pages, strict_json
from deblur.io.metadata import exif, imagej, ome, profiles, tiff_tags
from deblur.io.pages import Page
from deblur.io.plausibility import TRUNCATED, check_claim

_TILE = 512
_CLASSIC_LIMIT = 2**32 - 2**27
_PAGES_OF_PLANES = "[TCZ]*([SA]?YX|YX[SA])"
_JPEG = tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG
_UNUSUAL = PHOTOMETRIC.CFA, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB
_LOST_TAG = "invalid value offset"
# tifffile's names for the TIFFs that microscopes and slide scanners write.
_MICROSCOPES = {
    *("andor", "bif", "fei", "fluoview", "indica", "metaseries", "micromanager", "mmstack"),
    *("ndpi", "ndtiff", "philips", "qpi", "scanimage", "scn", "sem", "sis", "stk", "svs", "tvips"),
}
_LOST_PAGES = "page offset", "ifd", "missing", "failed to read", "corrupt", "circular"
_NEVER_RECORDED = re.compile(r"(OME series|MMStack) is missing \d+ (frames|pages)")


@contextmanager
def refusing_damage(signs: tuple[str, ...] = (*_LOST_PAGES, _LOST_TAG)) -> Iterator[None]:
    """tifffile only logs it when pages or tags are lost, and returns the rest."""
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
        is_lost = any(words in complaint.lower() for words in signs)
        if is_lost and not _NEVER_RECORDED.search(complaint):
            raise DeblurError(f"the TIFF is truncated or corrupt: {complaint}")


@dataclass(frozen=True)
class FirstPage:
    """Enough of a TIFF's first directory and those under it to tell which format is built on it."""

    tags: Any
    photometrics: set[int]
    is_truncated: bool


def _is_truncated(page: Any) -> bool:
    ends = np.add(page.dataoffsets, page.databytecounts[: len(page.dataoffsets)])
    return bool(ends.max(initial=0) > page.parent.filehandle.size)


def first_page(path: Path) -> FirstPage | None:
    """None for a damaged file, whose fault `read` will name."""
    try:
        with refusing_damage(_LOST_PAGES), tifffile.TiffFile(path, is_lsm=False) as file:
            first = file.pages.first
            family = [first, *(each.aspage() for each in first.pages or ())]
            kinds = {int(each.photometric) for each in family}
            return FirstPage(first.tags, kinds, any(map(_is_truncated, family)))
    except Exception:  # tifffile may raise anything at such a file
        return None


def _axes(series: Any) -> str:
    """Our letters for the axes of one of tifffile's series."""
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
        segments = () if each is None else each.segments(maxworkers=1, buffersize=disk.LARGE // 8)
        for segment, corner, _ in segments:
            if segment is not None:
                sides = zip((index, *corner), (1, 1, *segment.shape), strict=True)
                array[tuple(slice(at, at + n) for at, n in sides)] = segment[None, None]
    array.shape = series.shape
    return array


def _stored_pixels(path: Path, series: Any) -> Pixels:
    """A series' values as stored: in memory, or on disk if they are many."""
    check_claim(series.shape, path.parent if series.is_multifile else path, loaded=False)
    if any(map(_is_truncated, filter(None, series))):
        raise DeblurError(TRUNCATED)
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
    """The pixels as grey or colour values in which more is lighter."""
    page = series.keyframe
    axes = _axes(series)
    kind = page.photometric
    bits = np.max(page.bitspersample)
    if kind in _UNUSUAL:
        raise DeblurError(f"it holds {kind.name} values, not light; export it as RGB or grey")
    if kind == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        check_claim(series.shape, path)
        data = path.read_bytes()
        planes = [imagecodecs.tiff_decode(data, index=each.index, asrgb=True) for each in series]
        axes = axes.replace("S", "") + "S"
        return Observation(np.stack(planes)[..., :3] if len(axes) > 3 else planes[0][..., :3], axes)
    pixels = _stored_pixels(path, series)
    # A microscope's palette only tints measured values for display.
    is_hyperstack = series.parent.is_imagej or series.parent.is_ome
    is_microscopes = is_hyperstack or series.parent.flags & _MICROSCOPES
    palette = kind == PHOTOMETRIC.PALETTE and not is_microscopes
    is_inverted = kind == PHOTOMETRIC.MINISWHITE
    inverts = is_inverted and pixels.dtype.kind in "ub" and not is_hyperstack
    if palette or bits < 8 or inverts:
        check_size(series.shape)
        pixels = pixels[...]
    if palette:
        return Observation(_palette(page.colormap.T)[np.asarray(pixels, np.intp)], axes + "S")
    if bits < 8:
        pixels = (np.asarray(pixels, np.uint16) * 255 // (2**bits - 1)).astype(np.uint8)
        bits = 8
    if inverts:
        ink = tuple(slice(0, 1) if letter == "A" else slice(None) for letter in axes)
        pixels[ink] = pixels.dtype.type(2 ** int(bits) - 1) - pixels[ink]
    is_packed = pixels.dtype.kind == "u" and 8 < bits < 8 * pixels.dtype.itemsize
    return Observation(
        pixels,
        axes,
        Metadata(storage={"is_packed": is_packed, "is_inverted": is_inverted and is_hyperstack}),
        full_scale=2 ** int(bits) - 1 if is_packed else None,
        cmyk=kind == PHOTOMETRIC.SEPARATED,
        premultiplied="A" in axes and page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA,
        sources={"full_scale": "BitsPerSample"},
    )


def _loses_tint(page: Any, observation: Observation) -> bool:
    """Whether a palette of colours was neither applied nor can be written, as ImageJ's can."""
    is_unused = page.photometric == PHOTOMETRIC.PALETTE and "S" not in observation.axes
    return is_unused and not page.parent.is_imagej and np.ptp(page.colormap, axis=0).any()


def read(path: Path, page: Page) -> Observation:
    with refusing_damage(), tifffile.TiffFile(path) as file:
        full = [at for at, each in enumerate(file.series) if not each.keyframe.is_reduced] or [0]
        index, notes = pages.choose(page, [each.name for each in file.series], full[0])
        series = file.series[index]
        observation = _as_displayed(path, series)
        if any(each is None for each in series):
            outer = series.shape[: series.ndim - series.keyframe.ndim]
            is_recorded = np.reshape([each is not None for each in series], outer)
            observation = microscope.with_recorded(observation, is_recorded)
        notes = notes if len(full) > 1 else ()
        if _loses_tint(series.keyframe, observation):
            notes += ("the output leaves out its palette, which only tints",)
        if series.is_pyramidal or len(full) < len(file.series):
            notes += ("its further pages are smaller copies, and were left out",)
        observation = observation.noting(*notes)
        observation = tiff_tags.described(observation, path, file, series.keyframe, index)
        if file.flags & _MICROSCOPES:
            observation = replace(observation, from_microscope=True)
        orientation = series.keyframe.tags.valueof("Orientation", 1)
    return exif.upright(observation, int(orientation))


def foreign_contents(path: Path, like: Observation) -> list[str]:
    """The pages besides one image, or one stack that the file declares as such."""
    if not formats.TIFF.is_signed(path):
        return []
    with refusing_damage(), tifffile.TiffFile(path) as file:
        first = file.series[0]
        own = 1 if first.kind in ("generic", "uniform") else sum(map(len, first.levels))
        more = max(len(file.pages) - own, len(file.series) - 1)
    return [f"{more} further page{'s' * (more > 1)}"] if more else []


def _samples(observation: Observation, flavour: str) -> dict[str, Any]:
    """tifffile's options for the colours and alpha."""
    found = re.search("([SA])YX$|YX([SA])$", observation.axes)
    if not found:
        is_inverted = flavour != "plain" and observation.metadata.storage.get("is_inverted")
        return {"photometric": "miniswhite" if is_inverted else "minisblack"}
    letter = found[1] or found[2]
    count = observation.pixels.shape[observation.axes.index(letter)]
    colours = 4 if observation.cmyk else 3 if count - (letter == "A") >= 3 else 1
    extras = ["unspecified"] * (count - colours)
    if letter == "A" and extras:
        extras[-1] = "assocalpha" if observation.premultiplied else "unassalpha"
    return {
        "photometric": {1: "minisblack", 3: "rgb", 4: "separated"}[colours],
        "planarconfig": ("separate" if found[1] else "contig") if count > 1 else None,
        "extrasamples": extras or None,
    }


def _pieces(observation: Observation, tiled: bool) -> Iterator[Array]:
    """Tiles, or whole pages, in the file's order."""
    axes = observation.axes
    shape = observation.pixels.shape
    within = "YX" + ("SA" if not tiled or axes[-1] in "SA" else "")
    steps = [
        (_TILE if tiled and letter in "YX" else length) if letter in within else 1
        for letter, length in zip(axes, shape, strict=True)
    ]
    starts = (range(0, n, step) for n, step in zip(shape, steps, strict=True))
    outer = tuple(at for at, letter in enumerate(axes) if letter not in within)
    for corner in itertools.product(*starts):
        box = tuple(slice(at, at + step) for at, step in zip(corner, steps, strict=True))
        yield observation.pixels[box].squeeze(outer)


def _flavour(observation: Observation) -> str:
    """Which of the three conventions for its one description the file will follow."""
    metadata = observation.metadata
    if metadata.storage.get("ome") or metadata.ome:
        return "ome"
    if metadata.imagej and imagej.can_hold(observation):
        return "imagej"
    stated = observation.optics, observation.voxel_unit, observation.interval, metadata.instrument
    return "ome" if any(stated) and observation.pixels.dtype.name in ome.DTYPES else "plain"


def _description(observation: Observation, flavour: str) -> tuple[dict[str, Any], list[str]]:
    """tifffile's options for the description, and the labels of the metadata that is left out."""
    metadata = observation.metadata
    kept = "icc", "chromaticities", "exif", "xmp", "photoshop", "dpi", "tags"
    if flavour == "ome":
        xml, lost = ome.updated(observation)
        lost += metadata.labels_except(*kept, "ome", "instrument", "comment", "imagej", "ngff")
        lost += imagej.beyond_ome(observation)
        return {"description": xml, "metadata": None}, lost
    if flavour == "imagej":
        stated, lost = imagej.updated(observation)
        resolution = {} if metadata.dpi else {"resolution": (metadata.imagej or {})["resolution"]}
        options = {"colormap": stated.pop("colormap", None), "metadata": stated, **resolution}
        return options, lost + metadata.labels_except(*kept, "imagej")
    attributes = strict_json.plain(metadata.attributes or {})
    attributes = {key: attributes[key] for key in attributes if key not in tiff_tags.LAYOUT_KEYS}
    options = {
        "description": metadata.comment.encode(errors="replace") if metadata.comment else None,
        "metadata": attributes | {"axes": observation.axes.replace("A", "S")},
    }
    if observation.full_scale and metadata.storage.get("is_packed"):
        options["bitspersample"] = observation.full_scale.bit_length()
    return options, metadata.labels_except(*kept, "comment", "attributes")


def write(file: BinaryIO, observation: Observation) -> list[str]:
    flavour = _flavour(observation)
    if flavour == "ome" and not re.fullmatch(_PAGES_OF_PLANES, observation.axes):
        observation = observation.transposed("TCZYXSA")  # OME's pages are planes
    pixels = observation.pixels
    metadata = observation.metadata
    options, lost = _description(observation, flavour)
    big = math.prod(pixels.shape) * pixels.dtype.itemsize * 1.1 > _CLASSIC_LIMIT
    if big and metadata.exif:
        lost.append("EXIF")
    tags = [*tiff_tags.to_write(observation), *exif.tiff_tags(None if big else metadata.exif)]
    if metadata.dpi:
        options |= {"resolution": metadata.dpi, "resolutionunit": "inch"}
    is_paged = bool(re.fullmatch(_PAGES_OF_PLANES, observation.axes))
    streams = is_paged and not isinstance(pixels, np.ndarray)
    plane = observation.sizes["Y"] * observation.sizes["X"]
    tiled = streams and flavour != "imagej" and plane > 16 * _TILE**2
    handle = tifffile.FileHandle(file, name="output.tif")
    with tifffile.TiffWriter(
        handle, bigtiff=big, byteorder="<", imagej=flavour == "imagej", ome=False
    ) as writer:
        writer.write(
            _pieces(observation, tiled) if streams else pixels[...],
            shape=pixels.shape,
            dtype=pixels.dtype,
            tile=(_TILE, _TILE) if tiled else None,
            iccprofile=profiles.profile(observation),
            software="deblur",
            extratags=tags,
            **_samples(observation, flavour),
            **options,
        )
    if not big:
        exif.append_directories(file, metadata.exif)
    return lost
