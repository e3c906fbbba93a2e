"""Leica's LIF. It is only read."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics, band_centre, immersion_index, laser_line, number
from deblur.io import microscope, pages
from deblur.io.metadata import acquisition
from deblur.io.pages import Page
from deblur.io.plausibility import TRUNCATED, check_claim

_CONFOCAL = "ATLConfocalSettingDefinition"
_CAMERA = "ATLCameraSettingDefinition"
_MOST_SERIES = 100_000
_EMISSION_AXIS = "\u03bb"
_EXCITATION_AXIS = "\u039b"
_COLOURS = {
    **{"red": "FF0000", "green": "00FF00", "blue": "0000FF", "gray": "FFFFFF"},
    **{"cyan": "00FFFF", "magenta": "FF00FF", "yellow": "FFFF00"},
}
Place = dict[str, int]  # along the axes that we have no letter for, such as a mosaic's tiles


def _lens(settings: Element) -> Optics:
    index = number(settings.get("RefractionIndex")) or immersion_index(settings.get("Immersion"))
    return Optics(na=number(settings.get("NumericalAperture")), immersion_index=index)


def _pinhole(settings: Element, emission: float | None) -> float | None:
    """In Airy units of the emission. Leica states it in those of one reference wavelength."""
    units = number(settings.get("PinholeAiry"))
    reference = number(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    return units * reference / emission if units and reference and emission else units


def _confocal_channels(main: Element, scan: Element, swept: dict[str, float]) -> Iterator[Optics]:
    """One for each active detector. Its emission is taken as the middle of the detector's band.

    In a lambda scan, `swept` has this image's laser line, or the start of its band, in nanometres.
    """
    settings = Element("", main.attrib | scan.attrib)
    is_sted = settings.get("IsSTEDActive") == "1"
    lens = replace(_lens(main), modality="sted" if is_sted else "confocal")
    # A lambda scan also records the bands from before it, under PreLambdaSpectro.
    bands = {
        each.get("Channel"): each
        for owner in (main, scan)
        for each in owner.findall("Spectro/MultiBand") or owner.iter("MultiBand")
    }
    lasers = [each for each in scan.iter("LaserLineSetting") if number(each.get("IntensityDev"))]
    lines = [number(each.get("LaserLine")) for each in lasers]
    for detector in (each for each in scan.iter("Detector") if each.get("IsActive") == "1"):
        if detector.get("ScanType") == "TLD":
            yield replace(lens, name=detector.get("Name"), modality="transmitted")
            continue
        band = bands.get(detector.get("Channel"), Element(""))
        start = number(band.get("LeftWorld"))
        end = number(band.get("RightWorld"))
        if _EMISSION_AXIS in swept:
            width = end - start if start and end else 0
            start, end = swept[_EMISSION_AXIS], swept[_EMISSION_AXIS] + width
        emission = band_centre(start, end)
        yield replace(
            lens,
            name=band.get("DyeName") or detector.get("Name"),
            emission=emission,
            excitation=swept.get(_EXCITATION_AXIS) or laser_line(lines, start),
            pinhole=_pinhole(settings, emission),
        )


def _camera_channel(lens: Optics, channel: Element) -> Optics:
    if channel.get("ContrastingMethodName", "").startswith("TL"):
        lens = replace(lens, modality="transmitted")
    name = channel.get("UserDefName") or channel.get("FluoCubeName")
    return replace(lens, name=name, emission=number(channel.get("EmissionWavelength")))


def _optics(image: Element, count: int, swept: dict[str, float]) -> list[Optics]:
    """One for each of `count` channels; only the lens if they cannot be told apart."""
    confocal = image.find(f".//Attachment/{_CONFOCAL}")
    camera = image.find(f".//Attachment/{_CAMERA}")
    if confocal is not None:
        scans = image.findall(f".//LDM_Block_Sequential_List/{_CONFOCAL}") or [confocal]
        lens = replace(_lens(confocal), modality="confocal", pinhole=_pinhole(confocal, None))
        found = [each for scan in scans for each in _confocal_channels(confocal, scan, swept)]
    elif camera is not None:
        lens = replace(_lens(camera), modality="widefield")
        found = [_camera_channel(lens, each) for each in camera.iter("WideFieldChannelInfo")]
    else:
        return []
    return found if len(found) == count else [lens] * count


def _series(image: Any) -> Iterator[Place]:
    others = {axis: size for axis, size in image.sizes.items() if axis not in list("TCZYXS")}
    if math.prod(others.values()) > _MOST_SERIES:
        raise DeblurError(f"it is corrupt, or has too many parts: {others}")
    for place in itertools.product(*map(range, others.values())):
        yield dict(zip(others, place, strict=True))


def _pixels(image: Any, place: Place) -> Observation:
    """The frames at `place`. A scan that was stopped has too few, or blank ones without a time."""
    outer = image.dims[: -3 if "S" in image.dims else -2]
    indices = list(np.ndindex(*(image.sizes[axis] for axis in outer)))
    stored = image.memory_block.size
    whole = image.asarray() if stored >= image.nbytes else None

    def frame(index: Shape) -> Array:
        if whole is not None:
            return whole[index]
        return image.frame(**dict(zip(outer, index, strict=True)))

    del indices[len(indices) * stored // max(image.nbytes, 1) :]
    stamps = () if image.timestamps is None else image.timestamps
    while len(indices) > len(stamps) > 0 and not frame(indices[-1]).any():
        indices.pop()
    own = {
        tuple(at for axis, at in zip(outer, index, strict=True) if axis not in place): index
        for index in indices
        if all(place.get(axis, at) == at for axis, at in zip(outer, index, strict=True))
    }
    within = tuple(place.get(axis, slice(None)) for axis in image.dims[len(outer) :])
    sizes = {axis: size for axis, size in image.sizes.items() if axis not in place}
    return microscope.assembled(sizes, image.dtype, own, lambda at: frame(own[at])[within])


def read(path: Path, page: Page) -> Observation:
    image: Any
    with liffile.LifFile(path) as file:
        ends = (block.offset + block.size for block in file.memory_blocks.values())
        if max(ends, default=0) > path.stat().st_size:
            raise DeblurError(TRUNCATED)
        series = [(image, place) for image in file.images for place in _series(image)]
        names = [" ".join([each.name, *(f"{k}={v}" for k, v in at.items())]) for each, at in series]
        index, notes = pages.choose(page, names)
        image, place = series[index]
        check_claim(image.shape, path)
        if min(image.shape, default=0) < 1:
            raise DeblurError(f"the image is empty: its shape is {image.shape}")
        found = _pixels(image, place)
        coordinates = image.coords
    steps = {axis: abs(float(at[1] - at[0])) for axis, at in coordinates.items() if len(at) > 1}
    swept = {
        axis: round(float(coordinates[axis][place.get(axis, 0)]) * 1e9, 6)
        for axis in (_EMISSION_AXIS, _EXCITATION_AXIS)
        if axis in coordinates
    }
    element = image.xml_element
    channels = element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    return microscope.described(
        found.noting(*notes),
        "the LIF's XML",
        {letter: steps.get(letter, 0) * 1e6 for letter in "ZYX"},
        ElementTree.tostring(element, "unicode"),
        optics=_optics(element, image.sizes.get("C", 1), swept),
        colours=[_COLOURS.get(each.get("LUTName", "").lower()) for each in channels],
        interval=number(steps.get("T")),
        bits=max((number(each.get("Resolution")) or 0 for each in channels), default=0),
        deconvolved=acquisition.titled_deconvolved(image.name),
    )
