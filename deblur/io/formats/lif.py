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

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics, immersion_index
from deblur.io import microscope, pages
from deblur.io.metadata.ome import number
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

_CONFOCAL = "ATLConfocalSettingDefinition"
_CAMERA = "ATLCameraSettingDefinition"
_MOST_SERIES = 100_000


def _lens(settings: Element) -> Optics:
    index = number(settings.get("RefractionIndex")) or immersion_index(settings.get("Immersion"))
    return Optics(na=number(settings.get("NumericalAperture")), immersion_index=index)


def _confocal_channels(main: Element, scan: Element) -> Iterator[Optics]:
    """One for each active detector. Its emission is taken as the middle of the detector's band."""
    lens = replace(_lens(main), modality="confocal")
    bands = {
        each.get("Channel"): each for owner in (main, scan) for each in owner.iter("MultiBand")
    }
    lasers = [each for each in scan.iter("LaserLineSetting") if number(each.get("IntensityDev"))]
    lines = [number(each.get("LaserLine")) or 0 for each in lasers]
    for detector in (each for each in scan.iter("Detector") if each.get("IsActive") == "1"):
        band = bands.get(detector.get("Channel"), Element(""))
        start = number(band.get("LeftWorld"))
        end = number(band.get("RightWorld"))
        if detector.get("ScanType") == "TLD":
            yield replace(lens, name=detector.get("Name"), modality="transmitted")
            continue
        emission = (start + end) / 2 if start and end else None
        yield replace(
            lens,
            name=band.get("DyeName") or detector.get("Name"),
            emission=emission,
            excitation=max((line for line in lines if 0 < line < (start or 0)), default=None),
            pinhole=number(scan.get("PinholeAiry") or main.get("PinholeAiry")),
        )


def _optics(image: Element, count: int) -> list[Optics]:
    """One for each of `count` channels; only the lens if they cannot be told apart."""
    confocal = image.find(f".//Attachment/{_CONFOCAL}")
    camera = image.find(f".//Attachment/{_CAMERA}")
    if confocal is not None:
        scans = image.findall(f".//LDM_Block_Sequential_List/{_CONFOCAL}") or [confocal]
        lens = replace(
            _lens(confocal), modality="confocal", pinhole=number(confocal.get("PinholeAiry"))
        )
        channels = [each for scan in scans for each in _confocal_channels(confocal, scan)]
    elif camera is not None:
        lens = replace(_lens(camera), modality="widefield")
        channels = [
            replace(
                lens,
                name=each.get("UserDefName") or each.get("FluoCubeName"),
                modality="transmitted"
                if each.get("ContrastingMethodName", "").startswith("TL")
                else "widefield",
                emission=number(each.get("EmissionWavelength")),
            )
            for each in camera.iter("WideFieldChannelInfo")
        ]
    else:
        return []
    return channels if len(channels) == count else [lens] * count


def _series(image: Any) -> Iterator[dict[str, int]]:
    """Each place along the axes that we have no letter for, such as a mosaic's tiles."""
    others = {axis: size for axis, size in image.sizes.items() if axis not in list("TCZYXS")}
    if math.prod(others.values()) > _MOST_SERIES:
        raise DeblurError(f"it is corrupt, or has too many parts: {others}")
    for place in itertools.product(*map(range, others.values())):
        yield dict(zip(others, place, strict=True))


def read(path: Path, page: Page) -> Observation:
    image: Any
    with liffile.LifFile(path) as file:
        series = [(image, place) for image in file.images for place in _series(image)]
        names = [" ".join([each.name, *(f"{k}={v}" for k, v in at.items())]) for each, at in series]
        index, notes = pages.choose(page, names)
        image, place = series[index]
        check_claim(image.shape, path)
        pixels = image.asarray()[tuple(place.get(axis, slice(None)) for axis in image.dims)]
        steps = {
            axis: abs(at[1] - at[0])
            for axis, at in image.coords.items()
            if axis in list("TZYX") and len(at) > 1
        }
    axes = "".join(axis for axis in image.dims if axis not in place)
    element = image.xml_element
    sides = {letter: float(steps.get(letter, 0)) * 1e6 for letter in "ZYX"}
    optics = _optics(element, image.sizes.get("C", 1))
    text = ElementTree.tostring(element, "unicode")
    found = microscope.observation(pixels, axes, sides, optics, text, "the LIF's XML")
    depths = [number(each.get("Resolution")) or 0 for each in element.iter("ChannelDescription")]
    found = replace(found.noting(*notes), interval=number(steps.get("T")))
    return found.with_significant_bits(max(depths, default=0), "the LIF's XML")
