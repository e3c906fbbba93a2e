"""The floats of a DNG (version 1.4 and later), which LibRaw would round to 14 bits."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.io.plausibility import check_claim

SENSOR_VALUES = 32803, 34892  # TIFF's photometric interpretations CFA and LinearRaw
_JPEG_XL = 52546


def _numbers(page: Any, name: str, default: float) -> Array:
    tag = page.tags.get(name)
    values = np.ravel(tag.value if tag else default).astype(np.float32)
    is_rational = tag and tag.dtype in (tifffile.DATATYPE.RATIONAL, tifffile.DATATYPE.SRATIONAL)
    return values[::2] / values[1::2] if is_rational else values


def _black(page: Any, shape: tuple[int, ...]) -> Array:
    """The black level of each sample in the active area, as rows x columns x samples."""
    rows, columns = np.resize(_numbers(page, "BlackLevelRepeatDim", 1), 2).astype(int)
    cell = np.resize(_numbers(page, "BlackLevel", 0), (rows, columns, shape[2]))
    tiled = cell[np.ix_(np.arange(shape[0]) % rows, np.arange(shape[1]) % columns)]
    down, across = (_numbers(page, f"BlackLevelDelta{way}", 0) for way in "VH")
    return tiled + down[:, None, None] + across[:, None]


def floats(path: Path) -> Array | None:
    """The active area, with black at 0 and white at 1; None if it holds whole numbers."""
    with tifffile.TiffFile(path) as file:
        first = file.pages.first
        family: list[Any] = [first, *(each.aspage() for each in first.pages or ())]
        sensors = (each for each in family if each.photometric in SENSOR_VALUES)
        page = next((each for each in sensors if not each.subfiletype), None)
        if page and page.compression == _JPEG_XL:
            raise DeblurError(
                "it is a DNG 1.7 in JPEG XL, which LibRaw does not decode; "
                "save it for an earlier version with Adobe's DNG Converter, or export a TIFF"
            )
        if page is None or page.sampleformat != tifffile.SAMPLEFORMAT.IEEEFP:
            return None
        check_claim(page.shape, path)
        values = page.asarray().astype(np.float32)
        values = np.moveaxis(values, page.axes.index("S"), -1) if "S" in page.axes else values
        top, left, bottom, right = page.tags.valueof("ActiveArea", (0, 0, None, None))
        values = np.atleast_3d(values)[top:bottom, left:right]
        black = _black(page, values.shape)
        values = (values - black) / (_numbers(page, "WhiteLevel", 1) - black.max(axis=(0, 1)))
    return values if values.shape[2] > 1 else values[..., 0]
