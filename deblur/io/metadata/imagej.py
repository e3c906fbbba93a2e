"""ImageJ's calibration, channels and notes, in a TIFF."""

import re
from dataclasses import replace
from typing import Any

from deblur.image.observation import Observation
from deblur.image.optics import Optics, number
from deblur.io.metadata import acquisition, bioformats, quantities

_LAYOUT = "ImageJ", "images", "channels", "slices", "frames", "hyperstack", "resolution"
_DRAWINGS = "ROI", "Overlays"
_ONLY_IMAGEJ = {
    "Labels": "slice labels",
    "ROI": "selection",
    "Overlays": "overlays",
    "cf": "calibration of the values",
}
# How Bio-Formats labels a plane, such as "c:2/3 z:1/45 - Series004".
_PLANE_LABEL = re.compile(r"(?:c:(\d+)/(\d+) ?)?(?:[zt]:\d+/\d+ ?)*- (.*)")


def _with_voxel(observation: Observation) -> Observation:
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
    return quantities.with_voxel(observation, sides, "ImageJ's calibration")


def _listed(value: Any) -> list[Any]:
    """tifffile gives a list of one item as the item."""
    return value if isinstance(value, list) else [] if value is None else [value]


def _optics(info: str, labels: list[str], count: int) -> tuple[list[Optics], str]:
    """Each channel's optics, and the name of the series that it was opened from.

    The Info text still describes the instrument's channels after Fiji has split or rearranged
    them. The planes' labels say which of those each one is.
    """
    origins = [found for label in labels[:count] if (found := _PLANE_LABEL.fullmatch(label))]
    series = origins[0][3] if origins else ""
    size = re.search(r"^ ?SizeC = (\d{1,3})$", info, re.MULTILINE)
    total = int(size[1]) if size else count
    optics = bioformats.optics(info, total, series)
    numbers = [int(each[1]) - 1 for each in origins if each[2] == str(total)]
    if optics and len(numbers) == count and set(numbers) <= set(range(total)):
        return [optics[at] for at in numbers], series
    if optics and total != count:
        return [Optics(na=optics[0].na, immersion_index=optics[0].immersion_index)] * count, series
    # Labels that repeat with the channels are their names.
    names = labels[:count]
    are_names = len(names) == count and labels == names * (len(labels) // count) and not origins
    if are_names and (optics or any(map(acquisition.names_transmitted_light, names))):
        pairs = zip(optics or [Optics()] * count, names, strict=True)
        optics = [replace(each, name=each.name or name) for each, name in pairs]
    return optics, series


def described(observation: Observation) -> Observation:
    """With the voxel, the interval and the channels that ImageJ's metadata give."""
    stated = observation.metadata.imagej or {}
    info = str(stated.get("Info", ""))
    labels = [str(label).partition("\n")[0] for label in _listed(stated.get("Labels"))]
    optics, series = _optics(info, labels, observation.sizes.get("C", 1))
    tables = _listed(stated.get("LUTs")) or [each >> 8 for each in _listed(stated.get("colormap"))]
    observation = acquisition.described(
        observation,
        "ImageJ's Info text and labels",
        optics=optics,
        colours=[acquisition.hexadecimal(table[:, -1]) for table in tables],
        interval=quantities.seconds(number(stated.get("finterval")), stated.get("tunit", "sec")),
        deconvolved=bioformats.is_deconvolved(info, series)
        or acquisition.titled_deconvolved(str(stated.get("history"))),
    )
    return _with_voxel(observation)


def beyond_ome(observation: Observation) -> list[str]:
    """The labels of what the input has of ImageJ's that OME-TIFF has no place for."""
    stated = observation.metadata.imagej or {}
    return [f"ImageJ's {label}" for key, label in _ONLY_IMAGEJ.items() if key in stated]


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
    if observation.history:
        # The description is one line of ASCII for each key.
        steps = filter(None, [stated.get("history"), observation.history[0]])
        kept["history"] = "; ".join(map(str, steps))
    return kept | {"axes": observation.axes.replace("A", "S")}, lost
