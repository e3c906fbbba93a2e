"""Lengths and durations, in the units that OME, OME-Zarr, ImageJ and FITS spell."""

import math
from collections.abc import Mapping

from deblur.image.observation import Observation

Length = tuple[float | None, str | None]  # a value and its unit
_MICROMETRES = {
    1e-6: ("pm", "picometer"),
    1e-4: ("å", "a", "angstrom", "\\u00c5"),
    1e-3: ("nm", "nanometer"),
    1.0: ("um", "\u00b5m", "\u03bcm", "\\u00b5m", "micron", "micrometer"),
    1e3: ("mm", "millimeter"),
    1e4: ("cm", "centimeter"),
    25400.0: ("in", "inch"),
    1e6: ("m", "meter"),
}
_SECONDS = {
    1e-12: ("ps", "picosecond"),
    1e-9: ("ns", "nanosecond"),
    1e-6: ("us", "\u00b5s", "\u03bcs", "\\u00b5s", "usec", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hr", "hour"),
    86400.0: ("d", "day"),
}


def _size_of(unit: str | None, table: Mapping[float, tuple[str, ...]]) -> float | None:
    name = str(unit).strip().lower().replace("metre", "meter")
    singular = name.removesuffix("s") if len(name) > 2 else name
    return next((size for size, names in table.items() if singular in names or name in names), None)


def micrometres(unit: str | None) -> float | None:
    """How many micrometres the unit is; None if it is no known length."""
    return _size_of(unit, _MICROMETRES)


def seconds(value: float | None, unit: str | None) -> float | None:
    """A duration in seconds; None if the unit is no known time."""
    factor = _size_of(unit, _SECONDS)
    return None if value is None or factor is None else value * factor


def with_voxel(observation: Observation, sides: Mapping[str, Length], source: str) -> Observation:
    """With the voxel whose sides are given by their axes' letters, as far as they make sense."""
    stated = {
        letter: (abs(float(value)), unit)
        for letter, (value, unit) in sides.items()
        if value and math.isfinite(value) and letter in observation.axes
    }
    if not {"Y", "X"} <= set(stated):
        return observation
    values, units = zip(*(stated[letter] for letter in "ZYX" if letter in stated), strict=True)
    factors = [micrometres(unit) for unit in units]
    if all(factors):
        voxel = tuple(value * (factor or 1) for value, factor in zip(values, factors, strict=True))
        return observation.stating(source, voxel=voxel, voxel_unit="um")
    if len(set(units)) > 1:
        return observation.noting(f"its voxel was ignored, since the units {units!r:.60} disagree")
    return observation.stating(source, voxel=values)


def sides_of(observation: Observation) -> dict[str, float]:
    """The voxel's sides by their axes' letters, if they are known in micrometres."""
    return dict(zip("XYZ", reversed(observation.voxel_um or ()), strict=False))
