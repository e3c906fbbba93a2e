"""FITS. Image extensions of one name and shape are restored; the other units pass through."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from deblur.errors import DeblurError, SettingsError, import_extra
from deblur.io.picture import Metadata, Picture, check_size
from deblur.model.fourier import Array
from deblur.version import __version__

_STALE = "BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX"
_PIXEL_POSITION = re.compile(r"(CRPIX|LTV)([123])[A-Z]?")


@dataclass(frozen=True)
class Units:
    """The file's header-data units, and which of them the pixels came from."""

    all: list[Any]
    restored: list[int]


def _is_image(unit: Any) -> bool:
    return bool(unit.is_image and len(unit.shape) > 1 and min(unit.shape))


def _pixels(unit: Any) -> Array:
    blank, zero = unit.header.get("BLANK"), unit.header.get("BZERO", 0)
    data = unit.data
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    # astropy leaves BLANK in place when it reads unsigned integers.
    if isinstance(blank, int) and data.dtype.kind in "iu" and (data == blank + zero).any():
        return np.where(data == blank + zero, np.nan, data).astype(np.result_type(data, np.float32))
    return data


def read(path: Path, page: int | None) -> Picture:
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
            copies = [unit.copy() for unit in units]
        except (TypeError, ValueError) as error:
            raise DeblurError(f"the FITS file is truncated or corrupt: {error}") from error
    notes, others = [], [at for at in images if at not in chosen]
    if others and page is None:
        notes.append(f"the images in units {others} were not restored; --page picks one")
    axes = "C" * (len(chosen) > 1) + "TCZYX"[-planes[0].ndim :]
    pixels = np.stack(planes) if len(chosen) > 1 else planes[0]
    return Picture(pixels, axes, Metadata(fits=Units(copies, chosen)), notes=tuple(notes))


def _header(source: Any, picture: Picture) -> Any:
    header = source.copy()
    for key in _STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    for key in list(header):
        if (match := _PIXEL_POSITION.fullmatch(key)) and any(picture.origin):
            header[key] -= (0, *picture.origin)[-int(match[2])]
    header.add_history(f"Deconvolved by deblur {__version__}")
    return header


def write(file: BinaryIO, picture: Picture) -> set[str]:
    fits, pixels = import_extra("astropy.io.fits", "fits"), picture.pixels[...]
    pixels = pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels
    source: Units = picture.metadata.fits or Units([fits.PrimaryHDU()], [0])
    if picture.axes[-1] in "SA" and not picture.metadata.fits:
        pixels = np.moveaxis(pixels, -1, 0)
    units, planes = list(source.all), pixels if len(source.restored) > 1 else [pixels]
    for at, plane in zip(source.restored, planes, strict=True):
        # Never compressed again, which would quantise floats.
        kind = fits.ImageHDU if at else fits.PrimaryHDU
        units[at] = kind(plane, _header(units[at].header, picture))
    buffer = io.BytesIO()
    fits.HDUList(units).writeto(buffer, output_verify="silentfix+ignore")
    file.write(buffer.getbuffer())
    return {"fits"}
