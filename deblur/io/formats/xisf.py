"""XISF, PixInsight's format. Its FITS keywords are kept as a FITS header, which both can carry."""

import contextlib
import io
import math
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from xisf import XISF

from deblur.errors import DeblurError
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation
from deblur.io import pages
from deblur.io.formats.fits import HduList
from deblur.io.metadata import fits_header
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim
from deblur.version import __version__

_COMMENTARY = "HISTORY", "COMMENT"
_ENCODING = "BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "EXTEND"
_SOLUTION = "PCL:AstrometricSolution"
_CREATED = "XISF:CreationTime"


class _Undated(dict[str, Any]):
    """File properties without the clock's time, so that one input gives the same bytes."""

    def __setitem__(self, key: str, value: Any) -> None:
        fixed = {"value": "1970-01-01T00:00:00Z"} if key == _CREATED else {}
        super().__setitem__(key, value | fixed)


def _header(image: Any) -> Any:
    """Return an Image element's keywords. The library's own list loses their order and quotes."""
    header = fits.Header()
    for keyword in image.findall("{*}FITSKeyword"):
        name, value = keyword.get("name", "").strip(), keyword.get("value", "").strip()
        comment = keyword.get("comment", "").strip().encode("unicode_escape").decode()
        # One that FITS cannot hold is left out.
        with contextlib.suppress(ValueError, fits.VerifyError):
            if name in _COMMENTARY:
                header[name] = comment or value
            elif value and name not in _ENCODING:
                header[name] = fits.Card.fromstring(f"KEY     = {value}").value, comment
    for pattern in image.findall("{*}ColorFilterArray"):
        header.setdefault("BAYERPAT", pattern.get("pattern"))
    return header


def read(path: Path, page: Page) -> Observation:
    # The library prints the kinds of property that it skips.
    with contextlib.redirect_stdout(io.StringIO()):
        file = XISF(path)
    images = file.get_images_metadata()
    at, notes = pages.choose(page, [image.get("id", "") for image in images])
    image = images[at]
    if len(image["geometry"]) != 3 or image.get("colorSpace") == "CIELab":
        raise DeblurError("only grey and RGB planes are read from XISF; save it as FITS")
    columns, rows, channels = image["geometry"]
    check_claim((channels, rows, columns), path)
    size = math.prod(image["geometry"]) * image["dtype"].itemsize
    if image.get("compression", (None, size))[1] != size:
        raise DeblurError("its compressed block does not have the image's size; it is corrupt")
    pixels = file.read_image(at, "channels_first")
    # The library takes all pixels to be planar and little-endian.
    if image.get("pixelStorage", "").lower() == "normal":
        pixels = pixels.reshape(rows, columns, channels).transpose(2, 0, 1)
    pixels = pixels.byteswap() if image.get("byteOrder") == "big" else pixels.copy()
    colours = 3 if image.get("colorSpace") == "RGB" else 1
    axes = "YX" if channels == 1 else "SYX" if channels == colours else "AYX"
    pixels = pixels[0] if channels == 1 else pixels[: colours + 1]
    element = file.get_metadata_xml().findall("{*}Image")[at]
    if element.find("{*}ICCProfile") is not None:
        notes += ("its ICC profile cannot be read, and is left out",)
    header = _header(element)
    metadata = Metadata(fits=HduList({0: header}, {}, pixels.shape), xisf=image["XISFProperties"])
    observation = Observation(pixels, axes, metadata, header=fits_header.plain(header), notes=notes)
    return fits_header.described(observation)


def _keywords(header: Any) -> dict[str, list[dict[str, str]]]:
    keywords: dict[str, list[dict[str, str]]] = {}
    for card in header.cards:
        card.verify("silentfix+ignore")
        if card.keyword in _COMMENTARY:
            entry = {"value": "", "comment": str(card.value)}
        elif isinstance(card.value, str) and card.keyword:
            entry = {"value": "'" + card.value.replace("'", "''") + "'", "comment": card.comment}
        elif isinstance(card.value, int | float) and card.keyword not in _ENCODING:
            text = "FT"[card.value] if isinstance(card.value, bool) else repr(card.value).upper()
            entry = {"value": text, "comment": card.comment}
        else:
            continue
        keywords.setdefault(card.keyword, []).append(entry)
    return keywords


def write(file: BinaryIO, observation: Observation) -> list[str]:
    pixels = np.atleast_3d(observation.pixels[...])
    units: HduList = observation.metadata.fits or HduList({0: fits.Header()}, {})
    lost = observation.metadata.labels_except("fits", "xisf")
    header = units.header.copy(strip=True)
    fits_header.update(header, observation, observation.origin, pixels.shape[:2])
    properties = {
        name: each | {"value": str(each["value"]).lower()} if each["type"] == "Boolean" else each
        for name, each in (observation.metadata.xisf or {}).items()
    }
    is_moved = any(observation.origin) or pixels.shape[:2] != units.shape[-2:]
    if is_moved and any(name.startswith(_SOLUTION) for name in properties):
        properties = {name: each for name, each in properties.items() if _SOLUTION not in name}
        lost.append("PixInsight's astrometric solution, which a crop makes wrong")
    if units.stored:
        lost.append("the other FITS units")
    if pixels.dtype.kind == "f" and (pixels > 1).any():
        lost.append("a range beyond 0..1: higher values are stored, but PixInsight may clip them")
    described = {"FITSKeywords": _keywords(header), "XISFProperties": properties}
    # The library opens and closes what it is given.
    XISF.write(os.dup(file.fileno()), pixels, f"deblur {__version__}", described, _Undated())
    return lost
