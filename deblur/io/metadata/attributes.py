"""What the attributes of a Zarr or HDF5 array say, by the conventions of xarray and Fiji."""

import base64
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from deblur.image.observation import Observation
from deblur.io.metadata import quantities

VOXEL = "element_size_um"
_LETTERS = {
    **{letter.lower(): letter for letter in "TCZYXSA"},
    **dict.fromkeys(["time", "frame"], "T"),
    **dict.fromkeys(["channel", "channels", "ch", "band", "wavelength"], "C"),
    **dict.fromkeys(["depth", "plane", "slice"], "Z"),
    **dict.fromkeys(["row", "rows", "lat", "latitude", "height"], "Y"),
    **dict.fromkeys(["col", "column", "columns", "lon", "longitude", "width"], "X"),
    "rgb": "S",
    "rgba": "A",
}
_NODATA = "_FillValue", "missing_value", "nodata"


def axes_named(names: Iterable[Any] | None, count: int) -> str | None:
    """The letters of named dimensions, if each is known and they include rows and columns."""
    letters = "".join(_LETTERS.get(str(name).lower(), "") for name in names or ())
    return letters if len(set(letters)) == count and {"Y", "X"} <= set(letters) else None


def names_for(observation: Observation) -> list[str]:
    """The input's own names for its dimensions, unless they mean other axes."""
    axes = observation.axes
    names = observation.metadata.storage.get("dimension_names") or []
    fits = len(names) == len(axes) and axes_named(names, len(axes)) in (axes, None)
    return list(names) if fits else list(axes.lower())


def _number(value: Any) -> float | None:
    with suppress(ValueError, TypeError, IndexError):
        return float(np.ravel(value)[0])
    with suppress(ValueError, TypeError, struct.error):
        return struct.unpack("<d", base64.b64decode(value))[0]  # how xarray writes it in Zarr 3
    return None


def described(observation: Observation, fill_value: Any) -> Observation:
    """With its no-data value and voxel. A fill value of 0 is the default, and means nothing."""
    stated = observation.metadata.attributes or {}
    key = next((key for key in _NODATA if _number(stated.get(key)) is not None), None)
    if key or (fill_value and observation.pixels.dtype.kind in "iuf"):
        nodata = _number(stated[key] if key else fill_value)
        observation = observation.stating(key or "the fill value", nodata=nodata)
    sides = zip("XYZ", map(_number, np.ravel(stated.get(VOXEL, []))[::-1]), strict=False)
    if voxel := {letter: (side, "um") for letter, side in sides if side}:
        return quantities.with_voxel(observation, voxel, VOXEL)
    return observation


def updated(observation: Observation) -> dict[str, Any]:
    """The input's attributes, with the voxel if it came from elsewhere."""
    stated = dict(observation.metadata.attributes or {})
    if observation.voxel_um:
        stated.setdefault(VOXEL, list(observation.voxel_um))
    return stated
