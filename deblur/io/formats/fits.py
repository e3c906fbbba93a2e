"""FITS. Image units of one name, shape and type are restored; the others pass through."""

import io
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, check_size
from deblur.io import formats, pages
from deblur.io.metadata import fits_header, fits_planes
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

_BLOCK = 2880
_COUNT = "DEBLURN"  # by which a file that we wrote is told from one that has been added to
_ALL_ONES = 0xFFFFFFFF
_ENCODING = "BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX"
_KERNEL = re.compile("PSF|KERNEL")
_DISTORTION_TABLES = "WCSDVARR", "D2IMARR"


@dataclass(frozen=True)
class HduList:
    """The file's header-data units: the headers of those restored, and the others' own bytes."""

    headers: dict[int, Any]
    stored: dict[int, bytes]
    shape: Shape = ()  # of a restored unit
    aligned: tuple[int, ...] = ()  # the stored images that depend on its pixel grid
    others: tuple[int, ...] = ()  # the stored images that may show the scene on another grid
    stale: tuple[str, ...] = ()  # cards that no longer hold for the restored values

    @property
    def header(self) -> Any:
        return next(iter(self.headers.values()))

    @property
    def count(self) -> int:
        return len(self.headers) + len(self.stored)


def _is_image(unit: Any) -> bool:
    return bool(unit.is_image and len(unit.shape) > 1 and min(unit.shape))


def _pixels(unit: Any) -> Array:
    """In the machine's byte order, with NaN for BLANK."""
    blank = unit.header.get("BLANK")
    zero = unit.header.get("BZERO", 0)
    data = unit.data
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    # astropy leaves BLANK in place when it reads unsigned integers.
    if isinstance(blank, int) and data.dtype.kind in "iu" and (data == blank + zero).any():
        return np.where(data == blank + zero, np.nan, data).astype(np.result_type(data, np.float32))
    return data


def _stored(place: dict[str, Any]) -> bytes:
    """A unit exactly as the file holds it. Decoding and encoding it again could change values."""
    size = place["datLoc"] + place["datSpan"] - place["hdrLoc"]
    check_size((size // 8,))
    place["file"].seek(place["hdrLoc"])
    stored = place["file"].read(size)
    if size - len(stored) >= _BLOCK:
        raise DeblurError("the FITS file is truncated")
    return stored.ljust(size, b"\0")


def _fails_checksum(place: dict[str, Any]) -> bool:
    """Whether DATASUM or CHECKSUM is there and wrong (FITS 4.0, appendix J)."""
    stored = _stored(place)
    length = place["datLoc"] - place["hdrLoc"]
    cards = fits_header.plain(fits.Header.fromstring(stored[:length]))
    words = np.frombuffer(stored, ">u4")
    # In ones' complement, the data sum to DATASUM, and the whole unit to zero.
    if "CHECKSUM" in cards:
        return int(words.sum(dtype=np.uint64)) % _ALL_ONES != 0
    stated = str(cards.get("DATASUM", "")).strip()
    total = int(words[length // 4 :].sum(dtype=np.uint64))
    return stated.isdecimal() and (total - int(stated)) % _ALL_ONES != 0


def _damage(file: Any, chosen: list[int]) -> list[str]:
    """Warnings of what the file says is wrong with it. Raises if a unit is cut off."""
    last = file.fileinfo(len(file) - 1)
    last["file"].seek(last["datLoc"] + last["datSpan"] - 1)
    # Some cameras' programs leave out the padding of their one unit, and nothing is lost by that.
    if not last["file"].read(1) and len(file) > 1:
        raise DeblurError(f"the FITS file is truncated in unit {len(file) - 1}")
    rest = last["file"].read(_BLOCK).strip(b"\0 \n")
    if rest and b"XTENSION".startswith(rest[:8]):
        raise DeblurError(f"the FITS file is truncated or corrupt in unit {len(file)}")
    notes = ["what follows its last unit is not FITS, and was left out"] if rest else []
    promised = file[0].header.get("NEXTEND")
    if isinstance(promised, int) and promised >= len(file):
        notes.append(f"NEXTEND is {promised}, but it has {len(file) - 1}; it may be truncated")
    for at in chosen:
        if _fails_checksum(file.fileinfo(at)):
            notes.append(f"unit {at} fails its checksum: it was edited, or is damaged")
    return notes


def _choose(file: Any, images: list[int], page: Page) -> list[int]:
    """The units to restore. A page is a number, a name (SCI), or a name and version (SCI,2)."""
    if isinstance(page, str) and "," in page:
        return [pages.find(page, {at: f"{file[at].name},{file[at].ver}" for at in images})]
    if page is None:
        pictures = [at for at in images if file[at].name not in fits_planes.NAMES] or images
        first = next((at for at in images if file[at].name == "SCI"), pictures[0])
    else:
        first = pages.find(page, {at: file[at].name for at in images})
    if isinstance(page, int) or len(file[first].shape) > 3:
        return [first]
    likeness = {at: (file[at].name, file[at].shape, file[at].header["BITPIX"]) for at in images}
    return [at for at in images if likeness[at] == likeness[first]]


def _companions(file: Any, images: list[int], at: int) -> list[int]:
    """The error, weight and flag planes of unit `at`: those of its shape and version."""
    unit = file[at]
    if unit.name in fits_planes.NAMES:
        return []
    alike = [n for n in images if (file[n].shape, file[n].ver) == (unit.shape, unit.ver)]
    # Where versions are not numbered, each image is followed by its own planes.
    following = next((n for n in alike if n > at and file[n].name == unit.name), math.inf)
    start = at if any(n < at and file[n].name == unit.name for n in alike) else -1
    return [n for n in alike if file[n].name in fits_planes.NAMES and start < n < following]


def _with_companions(
    observation: Observation, file: Any, companions: list[list[int]]
) -> Observation:
    """With `valid` and `variance` from each restored unit's planes."""
    if not any(companions):
        return observation
    shape = observation.pixels.shape
    planes = observation.pixels[...].reshape(len(companions), -1, shape[-1])
    valid = np.ones(planes.shape, bool)
    variances = {}
    sources = dict(observation.sources)
    for index, unit in ((index, file[at]) for index, own in enumerate(companions) for at in own):
        plane = _pixels(unit).reshape(planes.shape[1:])
        cards = {**observation.header, **fits_header.plain(unit.header)}
        variance = fits_planes.variance(unit.name, plane, cards, planes[index])
        usable = fits_planes.unflagged(unit.name, plane, cards)
        if variance is not None and index not in variances:
            variances[index] = variance
            usable = np.isfinite(variance)
            sources["variance"] = f"the {unit.name} unit"
        elif usable is not None and usable.mean() < 0.5:
            observation = observation.noting(f"{unit.name} flags most pixels, and was ignored")
            continue
        if usable is not None and not usable.all():
            valid[index] &= usable
            sources["valid"] = f"the {unit.name} unit"
    if len(variances) == len(companions):
        stacked = np.stack(list(variances.values()))
        # Pixels without one are ruled out, but arithmetic on them must stay finite.
        filled = np.where(np.isnan(stacked), np.nanmedian(stacked), stacked)
        observation = replace(observation, variance=filled.reshape(shape))
    mask = None if valid.all() else valid.reshape(shape)
    return replace(observation, valid=mask, sources=sources)


def _units(file: Any, images: list[int], chosen: list[int]) -> HduList:
    """What an output needs of the file, of whose `images` those `chosen` are restored."""
    shape = file[chosen[0]].shape
    aligned, others = [], []
    for at, unit in ((at, file[at]) for at in images if at not in chosen):
        if unit.shape[-2:] == shape[-2:] or unit.name in _DISTORTION_TABLES:
            aligned.append(at)
        elif not _KERNEL.search(unit.name):
            others.append(at)
    headers = {at: file[at].header.copy() for at in chosen}
    stored = {at: _stored(file.fileinfo(at)) for at in range(len(file)) if at not in chosen}
    return HduList(headers, stored, shape, tuple(aligned), tuple(others))


def read(path: Path, page: Page) -> Observation:
    # Given a name, astropy leaves the file open if a header is damaged.
    with path.open("rb") as raw, fits.open(raw, memmap=False, lazy_load_hdus=False) as file:
        images = [at for at, unit in enumerate(file) if _is_image(unit)]
        if not images:
            raise DeblurError("the FITS file holds no image")
        check_claim((sum(math.prod(file[at].shape) for at in images),), path)
        chosen = _choose(file, images, page)
        notes = _damage(file, chosen)
        units = _units(file, images, chosen)
        planes = [_pixels(file[at]) for at in chosen]
        own_axes = fits_header.axes(fits_header.plain(units.header), planes[0])
        companions = [_companions(file, images, at) for at in chosen]
        used = set(chosen).union(*companions)
        unused = {at: file[at].name for at in images if at not in used}
        if unused and page is None:
            listed = pages.listing(unused)
            notes.append(f"the images in units {listed} were not restored; --page picks one")
        observation = Observation(
            np.stack(planes) if len(chosen) > 1 else planes[0],
            ("T" if "C" in own_axes else "C") * (len(chosen) > 1) + own_axes,
            Metadata(fits=units),
            header=fits_header.plain(*[file[0].header] * bool(chosen[0]), units.header),
            notes=tuple(notes),
        )
        return fits_header.described(_with_companions(observation, file, companions))


def foreign_contents(path: Path, like: Observation) -> list[str]:
    """The units besides one image, unless we wrote them all."""
    if not formats.FITS.is_signed(path):
        return []
    with path.open("rb") as raw, fits.open(raw, lazy_load_hdus=False) as file:
        headers = [fits_header.plain(unit.header) for unit in file]
        counts = {cards[_COUNT] for cards in headers if _COUNT in cards}
        is_ours = any("by deblur" in str(cards.get("HISTORY")) for cards in headers)
        # An output that lacks the count is known by having as many units as its input.
        if is_ours and not counts and like.metadata.fits:
            counts = {like.metadata.fits.count}
        if len(file) in counts:
            return []
        image = next((unit for unit in file if _is_image(unit)), None)
        return [
            f"unit {at} ({unit.name})" if unit.name else f"unit {at}"
            for at, unit in enumerate(file)
            if unit is not image and (at or unit.size)
        ]


def _encoded(at: int, data: Array | None, header: Any, has_extensions: bool = True) -> bytes:
    """Unit `at` of a file. It is never compressed, which would quantise floats."""
    had_checksum = "CHECKSUM" in header
    for key in _ENCODING:
        header.remove(key, ignore_missing=True, remove_all=True)
    unit = (fits.ImageHDU if at else fits.PrimaryHDU)(data, header)
    if not at and has_extensions:
        unit.header.set("EXTEND", True, after=f"NAXIS{unit.header['NAXIS'] or ''}")
    unit.verify("silentfix+ignore")
    if had_checksum:
        unit.add_checksum(when="")
    buffer = io.BytesIO()
    # astropy writes an extension only after a primary unit, whose one block is dropped.
    listed = fits.HDUList([fits.PrimaryHDU(), unit] if at else [unit])
    listed.writeto(buffer, output_verify="ignore")
    return buffer.getvalue()[_BLOCK if at else 0 :]


def _stored_unit(units: HduList, at: int) -> Any:
    prefix = fits.PrimaryHDU().header.tostring().encode() if at else b""
    return fits.HDUList.fromstring(prefix + units.stored[at])[-1]


def _cropped(units: HduList, at: int, origin: Shape, shape: Shape) -> bytes:
    """A stored image, cut as the restored one was."""
    unit = _stored_unit(units, at)
    header = unit.header.copy()
    data = _pixels(unit)
    if unit.name in _DISTORTION_TABLES:
        for axis, offset in enumerate(reversed(origin), 1):
            header[f"CRVAL{axis}"] = header.get(f"CRVAL{axis}", 0) - offset
    else:
        origin = origin if data.shape == units.shape else origin[-2:]
        sides = zip(origin, shape[-len(origin) :], strict=True)
        key: Any = ..., *(slice(start, start + length) for start, length in sides)
        data = data[key]
        fits_header.move(header, origin, data.shape)
    return _encoded(at, data, header)


def _new_units(observation: Observation) -> tuple[HduList, Array]:
    """For an image from another format: one unit, with rows and columns last."""
    leading = re.sub("[YX]", "", observation.axes)
    pixels = observation.transposed(f"{leading}YX").pixels[...]
    header = fits.Header()
    for number, letter in enumerate(reversed(leading), 3):
        header[f"CTYPE{number}"] = fits_header.AXIS_TYPES[letter]
    return HduList({0: header}, {}, pixels.shape), pixels


def write(file: BinaryIO, observation: Observation) -> list[str]:
    units: HduList = observation.metadata.fits
    units, pixels = (units, observation.pixels[...]) if units else _new_units(observation)
    pixels = pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels
    planes = pixels if len(units.headers) > 1 else [pixels]
    shape = planes[0].shape
    axes = observation.axes if observation.metadata.fits else "YX"
    origin = tuple(observation.corner.get(letter, 0) for letter in axes[-len(shape) :])
    lost = observation.metadata.labels_except("fits")
    encoded = dict(units.stored)
    for (at, source), plane in zip(units.headers.items(), planes, strict=True):
        header = source.copy()
        fits_header.update(header, observation, origin, shape)
        header.remove(_COUNT, ignore_missing=True)
        if units.count > 1:
            header[_COUNT] = units.count, "units that deblur wrote"
        encoded[at] = _encoded(at, plane, header, units.count > 1)
    if min(origin) < 0 and units.aligned:
        lost.append(f"units {list(units.aligned)} in line with the extended image")
    elif any(origin) or shape != units.shape:
        encoded |= {at: _cropped(units, at, origin, shape) for at in units.aligned}
    if units.others and np.less(shape, units.shape).any():
        # Their headers stay, so that the other units keep their numbers.
        for at in units.others:
            encoded[at] = _encoded(at, None, _stored_unit(units, at).header.copy())
        numbers = list(units.others)
        lost.append(f"the images of units {numbers}, which may show what the crop cuts away")
    for at in sorted(encoded):
        file.write(encoded[at])
    return lost
