"""What FITS cards say of the pixels, and the cards that a crop changes (FITS 4.0)."""

import re
from dataclasses import replace
from typing import Any

from deblur.arrays import Array, Shape
from deblur.image import mosaic
from deblur.image.levels import full_scale
from deblur.image.observation import Observation
from deblur.io.metadata import quantities

# CTYPE of an axis beyond the first two. The spatial and spectral ones count as depth.
AXIS_TYPES = {"S": "RGB", "A": "RGBA", "C": "CHANNEL", "T": "TIME", "Z": "Z"}
_AXIS_LETTERS = {name: letter for letter, name in AXIS_TYPES.items()} | {"STOKES": "C", "UTC": "T"}
_SATURATION = "SATURATE", "SATLEVEL"
_WCS = re.compile(r"(?:CTYPE|CRVAL|CRPIX|CDELT)[12]([A-Z]?)|CD[12]_[12]([A-Z]?)")
_IMAGE_SECTIONS = "DATASEC", "TRIMSEC", "BIASSEC"
# These say where DATASEC lies on the detector.
_DETECTOR_SECTIONS = "CCDSEC", "DETSEC", "AMPSEC"


def plain(*headers: Any) -> dict[str, Any]:
    """The cards that have a value. Later headers win, and one that cannot be parsed is skipped."""
    from astropy.io.fits import VerifyError

    values: dict[str, Any] = {}
    for card in (card for header in headers for card in header.cards):
        try:
            value = card.value
        except VerifyError:
            continue
        if card.keyword in ("HISTORY", "COMMENT"):
            value = "\n".join(filter(None, [values.get(card.keyword), str(value)]))
        if card.keyword and isinstance(value, str | int | float):
            values[card.keyword] = value
    return values


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def axes(cards: dict[str, Any], pixels: Array) -> str:
    """Three planes are colour, as are four with an opaque alpha, unless CTYPE3 says otherwise."""
    shape = pixels.shape
    types = [str(cards.get(f"CTYPE{n}", "")).strip().upper() for n in range(len(shape), 2, -1)]
    if types == [""] and shape[0] == 3:
        return "SYX"
    # Floats that were restored from whole numbers keep their units, in alpha too.
    opaque = (1, 255, 65535) if pixels.dtype.kind == "f" else (full_scale(pixels.dtype),)
    if types == [""] and shape[0] == 4 and any((pixels[3] == top).all() for top in opaque):
        return "AYX"
    letters = [_AXIS_LETTERS.get(name, "") for name in types]
    if len(set(filter(None, letters))) < len(list(filter(None, letters))):
        letters = [""] * len(types)
    spare = iter(letter for letter in "ZCT" if letter not in letters)
    return "".join([letter or next(spare) for letter in reversed(letters)][::-1]) + "YX"


def _top_row_offset(observation: Observation) -> int:
    """BAYERPAT is read from the top row, which is the last where ROWORDER says so."""
    return observation.sizes["Y"] - 1 if observation.row_order == "bottom-up" else 0


def _with_mosaic(observation: Observation) -> Observation:
    """With the pattern of BAYERPAT and its offsets, as it lies over the stored rows."""
    cards = observation.header
    stated = str(cards.get("BAYERPAT", "")).strip().upper()
    if "S" in observation.axes or stated in ("", "NONE", "MONO"):
        return observation
    if stated not in mosaic.PATTERNS:
        return observation.noting(f"BAYERPAT = {stated!r:.40} is no Bayer pattern, and was ignored")
    row, column = (int(float(cards.get(key) or 0)) for key in ("YBAYROFF", "XBAYROFF"))
    pattern = mosaic.shifted(stated, row + _top_row_offset(observation), column)
    source = "BAYERPAT"
    seen = mosaic.detect(observation.pixels) if observation.axes == "YX" else None
    # Programs disagree on which row BAYERPAT begins with, but the greens show in the pixels.
    if seen and (seen[0] == "G") != (pattern[0] == "G"):
        pattern = mosaic.shifted(pattern, 1, 0)
        source = "BAYERPAT, with its rows swapped to fit the pixels"
    return observation.stating(source, mosaic=pattern)


def described(observation: Observation) -> Observation:
    """With what its `header` says of row order, saturation, mosaic and history."""
    cards = observation.header
    order = str(cards.get("ROWORDER", "")).strip().lower()
    if order in ("top-down", "bottom-up"):
        observation = observation.stating("ROWORDER", row_order=order)
    for key in reversed(_SATURATION):
        if is_number(cards.get(key)) and cards[key] > 0:
            observation = observation.stating(key, white_level=float(cards[key]))
    deconvolved = "deconvol" in cards.get("HISTORY", "").lower()
    return _with_mosaic(replace(observation, deconvolved=deconvolved))


def _declare(header: Any, observation: Observation) -> None:
    """Set the cards of the voxel, the mosaic and the row order, where they would be wrong."""
    if not observation.metadata.fits:
        sides = quantities.sides_of(observation)
        leading = [letter for letter in observation.axes if letter not in "YX"]
        for number, letter in enumerate([*"XY", *reversed(leading)], 1):
            if letter in sides:
                header.update({f"CDELT{number}": sides[letter], f"CUNIT{number}": "um"})
    if observation.row_order:
        header["ROWORDER"] = observation.row_order.upper()
    if not observation.mosaic or observation.mosaic_guessed:
        return
    was_stated = "BAYERPAT" in observation.header
    old_height = observation.header.get("NAXIS2", 0)
    if was_stated and not any(observation.origin) and old_height == observation.sizes["Y"]:
        return
    header["BAYERPAT"] = mosaic.shifted(observation.mosaic, _top_row_offset(observation), 0)
    header["XBAYROFF"] = 0
    header["YBAYROFF"] = 0


def _move_section(header: Any, key: str, offsets: list[int], shape: Shape) -> None:
    """An IRAF section, [x1:x2,y1:y2], cut to the image. One wholly outside it is removed."""
    bounds = [int(each) for each in re.findall(r"\d+", str(header[key]))]
    pairs = (bounds[:2], bounds[2:]) if len(bounds) == 4 else ()
    sides = [
        (max(min(pair) - offset, 1), min(max(pair) - offset, length))
        for pair, offset, length in zip(pairs, offsets, shape[::-1], strict=False)
    ]
    if sides and all(first <= last for first, last in sides):
        header[key] = f"[{','.join(f'{first}:{last}' for first, last in sides)}]"
    else:
        del header[key]


def move(header: Any, origin: Shape, shape: Shape) -> None:
    """Make the cards true of an image of `shape` that begins at `origin` in the old one."""
    offsets = list(reversed(origin))
    systems = {match[1] or match[2] or "" for key in header if (match := _WCS.fullmatch(key))}
    for axis, offset in enumerate(offsets, 1):
        for key in [f"CRPIX{axis}{system}" for system in sorted(systems)] + [f"LTV{axis}"]:
            # Both default to 0.
            if offset and is_number(header.get(key, 0)):
                header[key] = header.get(key, 0) - offset
        if is_number(header.get(f"CNPIX{axis}")):
            header[f"CNPIX{axis}"] += offset
    for key in _IMAGE_SECTIONS:
        if key in header:
            _move_section(header, key, offsets, shape)
    for key in _DETECTOR_SECTIONS:
        header.remove(key, ignore_missing=True)


def update(header: Any, observation: Observation, origin: Shape, shape: Shape) -> None:
    """Make a header true of a run's result, which has `shape` and begins at `origin`."""
    units = observation.metadata.fits
    for key in units.stale if units else ():
        header.remove(key, ignore_missing=True, remove_all=True)
    _declare(header, observation)
    if any(origin) or (units and shape != units.shape[-len(shape) :]):
        move(header, origin, shape)
    for line in observation.history:
        header.add_history(line.encode("unicode_escape").decode())
