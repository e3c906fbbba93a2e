"""ImageJ's calibration, in the description of a TIFF."""

import re
from dataclasses import replace
from typing import Any

from deblur.image.observation import Observation
from deblur.io.metadata import lengths

_LAYOUT = "ImageJ", "images", "channels", "slices", "frames", "hyperstack", "resolution"
_DRAWINGS = "ROI", "Overlays"


def with_voxel(observation: Observation) -> Observation:
    """Y and Z have X's unit, unless `yunit` or `zunit` gives their own."""
    stated = observation.metadata.imagej or {}
    across, down = stated["resolution"]
    unit = stated.get("unit")
    if not (across > 0 and down > 0 and (unit or "spacing" in stated)):
        return observation
    sides = {
        "Z": (float(stated.get("spacing", 0)), stated.get("zunit", unit)),
        "Y": (1 / down, stated.get("yunit", unit)),
        "X": (1 / across, unit),
    }
    if stated.get("tunit", "sec") in ("s", "sec") and isinstance(
        stated.get("finterval"), int | float
    ):
        observation = replace(observation, interval=abs(stated["finterval"]) or None)
    return lengths.with_voxel(observation, sides, "ImageJ's calibration")


def can_hold(observation: Observation) -> bool:
    """Whether an ImageJ hyperstack can have this type and order of axes."""
    dtype = observation.pixels.dtype
    axes = observation.axes.replace("A", "S")
    is_rgb = axes.endswith("S") and dtype.name == "uint8"
    return dtype.char in "BHhf" and bool(re.fullmatch("T?Z?C?YX" + "S" * is_rgb, axes))


def updated(observation: Observation) -> tuple[dict[str, Any], list[str]]:
    """The description for these pixels, as tifffile takes it, and the labels of what it lost."""
    stated = observation.metadata.imagej or {}
    kept = {key: value for key, value in stated.items() if key not in _LAYOUT}
    lost = []
    for letter, offset in observation.corner.items():
        if offset:
            key = f"{letter.lower()}origin"
            kept[key] = float(kept.get(key, 0)) - offset
            lost += [f"ImageJ's {name}" for name in _DRAWINGS if kept.pop(name, None) is not None]
    return kept | {"axes": observation.axes.replace("A", "S")}, lost
