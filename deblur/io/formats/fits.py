"""FITS. Image extensions of one name and shape are restored; the other units pass through."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError, SettingsError, import_extra
from deblur.image.observation import Metadata, Observation, check_size
from deblur.version import __version__

_BLOCK = 2880
_STALE = "BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX"
_PIXEL_POSITION = re.compile(r"(CRPIX|LTV)([123])[A-Z]?")


@dataclass(frozen=True)
class Units:
    """The file's header-data units: the headers of those restored, and the others' own bytes."""

    headers: dict[int, Any]
    stored: dict[int, bytes]


def _is_image(unit: Any) -> bool:
    return bool(unit.is_image and len(unit.shape) > 1 and min(unit.shape))


def _pixels(unit: Any) -> Array:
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
    place["file"].seek(place["hdrLoc"])
    stored = place["file"].read(size)
    if size - len(stored) >= _BLOCK:
        raise DeblurError("the FITS file is truncated")
    return stored.ljust(size, b"\0")


def read(path: Path, page: int | None) -> Observation:
    with import_extra("astropy.io.fits", "fits").open(path, memmap=False) as file:
        units = list(file)
        images = [at for at, unit in enumerate(units) if _is_image(unit)]
        if not images:
            raise DeblurError("the FITS file holds no image")
        if page is not None and page not in images:
            raise SettingsError(f"there is no image at --page {page}; choose from {images}")
        check_size((sum(np.prod(units[at].shape, dtype=object) for at in images),))
        first = units[next((at for at in images if units[at].name == "SCI"), images[0])]
        alike = [
            at for at in images if (units[at].name, units[at].shape) == (first.name, first.shape)
        ]
        chosen = [page] if page is not None else alike if len(first.shape) < 4 else alike[:1]
        try:
            planes = [_pixels(units[at]) for at in chosen]
        except (TypeError, ValueError) as error:
            raise DeblurError(f"the FITS file is truncated or corrupt: {error}") from error
        headers = {at: units[at].header.copy() for at in chosen}
        stored = {at: _stored(file.fileinfo(at)) for at in range(len(units)) if at not in chosen}
    notes = []
    others = [at for at in images if at not in chosen]
    if others and page is None:
        notes.append(f"the images in units {others} were not restored; --page picks one")
    axes = "C" * (len(chosen) > 1) + "TCZYX"[-planes[0].ndim :]
    pixels = np.stack(planes) if len(chosen) > 1 else planes[0]
    return Observation(pixels, axes, Metadata(fits=Units(headers, stored)), notes=tuple(notes))


def _header(source: Any, observation: Observation) -> Any:
    header = source.copy()
    for key in _STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    for key in list(header):
        if (match := _PIXEL_POSITION.fullmatch(key)) and any(observation.origin):
            header[key] -= (0, *observation.origin)[-int(match[2])]
    header.add_history(f"Deconvolved by deblur {__version__}")
    return header


def write(file: BinaryIO, observation: Observation) -> set[str]:
    fits = import_extra("astropy.io.fits", "fits")
    pixels = observation.pixels[...]
    pixels = pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels
    source: Units = observation.metadata.fits or Units({0: fits.Header()}, {})
    if observation.axes[-1] in "SA" and not observation.metadata.fits:
        pixels = np.moveaxis(pixels, -1, 0)
    planes = pixels if len(source.headers) > 1 else [pixels]
    units = dict(source.stored)
    for (at, header), plane in zip(source.headers.items(), planes, strict=True):
        # Never compressed again, which would quantise floats.
        unit = (fits.ImageHDU if at else fits.PrimaryHDU)(plane, _header(header, observation))
        if not at and len(source.headers) + len(source.stored) > 1:
            unit.header.set("EXTEND", True, after=f"NAXIS{plane.ndim}")
        buffer = io.BytesIO()
        # astropy writes an extension only after a primary unit, whose one block is dropped.
        listed = fits.HDUList([fits.PrimaryHDU(), unit] if at else [unit])
        listed.writeto(buffer, output_verify="silentfix+ignore")
        units[at] = buffer.getvalue()[_BLOCK if at else 0 :]
    for at in sorted(units):
        file.write(units[at])
    return {"fits"}
