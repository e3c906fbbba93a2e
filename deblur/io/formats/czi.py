"""Zeiss's CZI, through libCZI, which also joins a mosaic's tiles. It is only read."""

import re
from collections import defaultdict
from itertools import zip_longest
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pylibCZIrw import czi

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics, band_centre, immersion_index, number, with_pinhole
from deblur.io import microscope, pages
from deblur.io.metadata import acquisition
from deblur.io.metadata.ome import is_sheared, modality
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

_DTYPES = {"8": "u1", "24": "u1", "16": "u2", "48": "u2", "32Float": "f4", "96Float": "f4"}
_IMAGE = "Metadata/Information/Image"
_CHANNELS = f"{_IMAGE}/Dimensions/Channels/Channel"
Series = tuple[tuple[str, int], ...]  # a place along the axes besides T, C and Z, such as scenes
Tiles = dict[tuple[int, ...], list[Any]]  # the rectangles of each plane, by its T, C and Z


def _directory(file: Any) -> dict[Series, Tiles]:
    """The blocks at full resolution."""
    found: dict[Series, Tiles] = defaultdict(lambda: defaultdict(list))

    def note(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        area = block.logicalRect
        if (block.physicalSize.w, block.physicalSize.h) == (area.w, area.h):
            plane = tuple(place.pop(letter, 0) for letter in "TCZ")
            corners = area.x, area.y, area.x + area.w, area.y + area.h
            found[tuple(sorted(place.items()))][plane].append(corners)
        return True

    file.enumerate_subblocks(note)
    return dict(sorted(found.items()))


def _optics(root: Element) -> list[Optics]:
    """One for each channel in the document's XML."""
    settings = f"{_IMAGE}/ObjectiveSettings"
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = {each.get("Id") for each in root.findall(f"{settings}/ObjectiveRef")}
    objective = next(
        (each for each in objectives if each.get("Id") in used or not used), Element("")
    )
    index = (
        number(objective.findtext("ImmersionRefractiveIndex"))
        or number(root.findtext(f"{settings}/RefractiveIndex"))
        or immersion_index(objective.findtext("Immersion"))
    )
    found = []
    for channel in root.findall(_CHANNELS):
        start, _, end = channel.findtext("DetectionWavelength/Ranges", "").partition("-")
        optics = Optics(
            name=channel.get("Name"),
            modality=modality(
                *map(channel.findtext, ("AcquisitionMode", "IlluminationType", "ContrastMethod"))
            ),
            na=number(objective.findtext("LensNA")),
            immersion_index=index,
            emission=number(channel.findtext("EmissionWavelength"))
            or band_centre(number(start), number(end)),
            excitation=number(channel.findtext("ExcitationWavelength")),
            pinhole=number(channel.findtext("PinholeSizeAiry")),
            sheared=is_sheared(root.findtext(f"{_IMAGE}/Dimensions/Z/ZAxisShear")),
        )
        if not optics.pinhole:
            magnification = number(objective.findtext("NominalMagnification"))
            optics = with_pinhole(optics, number(channel.findtext("PinholeSize")), magnification)
        found.append(optics)
    return found


def _colours(root: Element) -> list[str | None]:
    """As ZEN last displayed each channel, or else as it was acquired. Some begin with an alpha."""
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    pairs = zip_longest(shown, root.findall(_CHANNELS), fillvalue=Element(""))
    stated = (last.findtext("Color") or first.findtext("Color") or "" for last, first in pairs)
    found = (re.search("[0-9A-F]{6}$", text.upper()) for text in stated)
    return [each[0] if each else None for each in found]


def _is_deconvolved(root: Element, xml: str, has_phases: bool) -> bool:
    """Raw Airyscan and SIM data have an axis of phases, which their reconstruction removes."""
    modes = {each.findtext("AcquisitionMode") for each in root.findall(_CHANNELS)}
    titles = (root.findtext(f"Metadata/Information/Document/{key}") for key in ("Name", "Title"))
    return not has_phases and (
        acquisition.recorded_deconvolved(xml)
        or acquisition.titled_deconvolved(*titles)
        or "StructuredIllumination" in modes
    )


def _pixels(
    path: Path, file: Any, series: Series, tiles: Tiles
) -> tuple[Observation, list[list[int]]]:
    """The series' pixels, and the numbers that the file gives their steps along T, C and Z."""
    corners = np.array([each for plane in tiles.values() for each in plane], np.int64)
    left, top = corners[:, :2].min(axis=0).tolist()
    right, bottom = corners[:, 2:].max(axis=0).tolist()
    steps = [sorted(set(axis)) for axis in zip(*tiles, strict=True)]
    kinds = {file.get_channel_pixel_type(channel) for channel in steps[1]}
    colours = {3 if kind.startswith("Bgr") else 1 for kind in kinds}
    if len(colours) > 1:
        raise DeblurError("it mixes colour and grey channels; export them one by one")
    sizes = dict(zip("TCZ", map(len, steps), strict=True))
    sizes |= {"Y": bottom - top, "X": right - left, "S": colours.pop()}
    check_claim(tuple(sizes.values()), path, loaded=False)
    dtype = np.result_type(*(_DTYPES[re.sub("Gray|Bgr", "", kind)] for kind in kinds))
    place = dict(series)
    scene = place.pop("S", None)
    planes = {tuple(map(list.index, steps, plane)): plane for plane in tiles}

    def read_frame(index: Shape) -> Array:
        coordinates = place | dict(zip("TCZ", planes[index], strict=True))
        area = left, top, sizes["X"], sizes["Y"]
        return file.read(area, coordinates, scene)[..., ::-1]  # colours are stored as BGR

    return microscope.assembled(sizes, dtype, planes, read_frame), steps


def _chosen(items: list[Any], numbers: list[int]) -> list[Any]:
    """Those of the document's items that the series has."""
    return [items[at] for at in numbers if 0 <= at < len(items)]


def read(path: Path, page: Page) -> Observation:
    with czi.open_czi(str(path)) as file:
        directory = _directory(file)
        varying = {axis for axis, _ in set().union(*directory) - set(next(iter(directory), ()))}
        names = [
            " ".join(f"{axis}={at}" for axis, at in each if axis in varying) for each in directory
        ]
        index, notes = pages.choose(page, names)
        series, tiles = list(directory.items())[index]
        found, (moments, channels, _) = _pixels(path, file, series, tiles)
        xml = file.raw_metadata
    root = ElementTree.fromstring(xml)
    metres = {
        each.get("Id"): each.findtext("Value")
        for each in root.findall("Metadata/Scaling/Items/Distance")
    }
    sides = {letter: (number(metres.get(letter)) or 0) * 1e6 for letter in "ZYX"}
    positions = f"{_IMAGE}/Dimensions/T/Positions"
    offsets = [number(each) or 0 for each in root.findtext(f"{positions}/List/Offsets", "").split()]
    return microscope.described(
        found.noting(*notes),
        "the CZI's XML",
        sides,
        xml,
        optics=_chosen(_optics(root), channels),
        colours=_chosen(_colours(root), channels),
        interval=number(root.findtext(f"{positions}/Interval/Increment")),
        times=_chosen(offsets, moments),
        bits=number(root.findtext(f"{_IMAGE}/ComponentBitCount")),
        deconvolved=_is_deconvolved(root, xml, "H" in varying),
    )
