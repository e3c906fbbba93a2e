"""Zeiss's CZI, through libCZI, which also joins a mosaic's tiles. It is only read."""

import itertools
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pylibCZIrw import czi

from deblur.errors import DeblurError
from deblur.image.observation import Observation, check_size
from deblur.image.optics import Optics, immersion_index
from deblur.io import disk, microscope, pages
from deblur.io.metadata.ome import modality, number
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

_DTYPES = {"8": "u1", "24": "u1", "16": "u2", "48": "u2", "32Float": "f4", "96Float": "f4"}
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
    settings = "Metadata/Information/Image/ObjectiveSettings"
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
    return [
        Optics(
            name=channel.get("Name"),
            modality=modality(
                *map(channel.findtext, ("AcquisitionMode", "IlluminationType", "ContrastMethod"))
            ),
            na=number(objective.findtext("LensNA")),
            immersion_index=index,
            emission=number(channel.findtext("EmissionWavelength")),
            excitation=number(channel.findtext("ExcitationWavelength")),
            pinhole=number(channel.findtext("PinholeSizeAiry")),
        )
        for channel in root.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    ]


def _pixels(path: Path, file: Any, series: Series, tiles: Tiles) -> tuple[Any, str, list[int]]:
    """The series' pixels, their axes, and the numbers of their channels."""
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
    check_size((sizes["Y"], sizes["X"], sizes["S"]))
    check_claim(tuple(sizes.values()), path, loaded=False)
    dtype = np.result_type(
        *(_DTYPES[kind.removeprefix("Gray").removeprefix("Bgr")] for kind in kinds)
    )
    place = dict(series)
    scene = place.pop("S", None)

    def plane_at(plane: tuple[int, ...]) -> Any:
        coordinates = place | dict(zip("TCZ", plane, strict=True))
        area = left, top, sizes["X"], sizes["Y"]
        return file.read(area, coordinates, scene)[..., ::-1]  # colours are stored as BGR

    kept = microscope.squeezed(sizes)
    indices = np.ndindex(*(kept[letter] for letter in "TCZ" if letter in kept))
    planes = zip(indices, itertools.product(*steps), strict=True)
    parts = ((index, plane_at(plane)) for index, plane in planes if plane in tiles)
    return disk.stack(tuple(kept.values()), dtype, parts), "".join(kept), steps[1]


def read(path: Path, page: Page) -> Observation:
    with czi.open_czi(str(path)) as file:
        directory = _directory(file)
        varying = {axis for axis, _ in set().union(*directory) - set(next(iter(directory), ()))}
        names = [
            " ".join(f"{axis}={at}" for axis, at in each if axis in varying) for each in directory
        ]
        index, notes = pages.choose(page, names)
        series, tiles = list(directory.items())[index]
        pixels, axes, channels = _pixels(path, file, series, tiles)
        xml = file.raw_metadata
    root = ElementTree.fromstring(xml)
    metres = {
        each.get("Id"): each.findtext("Value")
        for each in root.findall("Metadata/Scaling/Items/Distance")
    }
    sides = {letter: (number(metres.get(letter)) or 0) * 1e6 for letter in "ZYX"}
    optics = [each for at, each in enumerate(_optics(root)) if at in channels]
    found = microscope.observation(pixels, axes, sides, optics, xml, "the CZI's XML").noting(*notes)
    if missing := np.prod([found.sizes.get(letter, 1) for letter in "TCZ"]) - len(tiles):
        found = found.noting(f"{missing} of its planes were never recorded, and are zero")
    image = "Metadata/Information/Image"
    found = replace(
        found,
        interval=number(root.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment")),
        deconvolved="DeconvolutionApplication" in xml,
    )
    return found.with_significant_bits(
        number(root.findtext(f"{image}/ComponentBitCount")), "the CZI's XML"
    )
