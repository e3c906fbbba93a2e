"""The OME-XML that describes a microscope's TIFF."""

from typing import Any
from xml.etree import ElementTree

import numpy as np

from deblur.image.observation import Observation

_NANOMETRES = {"Å": 0.1, "nm": 1.0, "µm": 1e3, "um": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9}
_TYPES = {"float32": "float", "float64": "double"}


def of_series(xml: str, series: int) -> str:
    """The description without the file's other images."""
    root = ElementTree.fromstring(xml)
    for at, image in enumerate(root.findall("{*}Image")):
        if at != series:
            root.remove(image)
    return ElementTree.tostring(root, "unicode")


def voxel(xml: str) -> tuple[float, ...] | None:
    pixels = ElementTree.fromstring(xml).find("{*}Image/{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    sides = tuple(
        float(stated.get(f"PhysicalSize{axis}", 0))
        * _NANOMETRES.get(stated.get(f"PhysicalSize{axis}Unit", "µm"), 0)
        for axis in "ZYX"
    )
    return sides if min(sides) > 0 else None


def updated(observation: Observation, dtype: np.dtype[Any]) -> bytes | None:
    """The description for these pixels in one file; None if its axes no longer fit them."""
    root = ElementTree.fromstring(observation.metadata.ome or "<OME/>")
    pixels = root.find("{*}Image/{*}Pixels")
    sizes = dict(zip(observation.axes, observation.pixels.shape, strict=True))
    if pixels is None or any(
        int(pixels.get(f"Size{axis}", 1)) != sizes.get(axis, 1) for axis in "TZ"
    ):
        return None
    kind = _TYPES.get(dtype.name, dtype.name)
    pixels.attrib |= {"SizeX": str(sizes["X"]), "SizeY": str(sizes["Y"]), "Type": kind}
    pixels.attrib |= {"BigEndian": "false", "SignificantBits": str(8 * dtype.itemsize)}
    for stale in pixels.findall("{*}TiffData") + pixels.findall("{*}BinData"):
        pixels.remove(stale)
    # An empty TiffData means every page of this file, in order.
    pixels.insert(len(pixels.findall("{*}Channel")), ElementTree.Element("TiffData"))
    root.attrib.pop("UUID", None)
    namespace = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root)
