"""Zeiss's LSM, a TIFF with a record of the scan in one private tag. It is only read."""

import math
import pprint
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics, band_centre, laser_line, named_lens, number
from deblur.io import microscope, pages
from deblur.io.formats import tiff
from deblur.io.metadata import acquisition
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

_TWELVE_BITS = 2  # as DataType


def recognises(path: Path) -> bool:
    """Whether the TIFF has Zeiss's private tag."""
    first = tiff.first_page(path)
    return first is not None and "CZ_LSMINFO" in first.tags


def _acquired(record: dict[str, Any], key: str) -> list[dict[str, Any]]:
    return [each for each in record.get(key, []) if each.get("Acquire", 1)]


def _detectors(scan: dict[str, Any], lens: Optics) -> Iterator[Optics]:
    """One for each detector that recorded. Its emission is the middle of the detector's band."""
    for track in _acquired(scan, "Tracks"):
        lines = [number(each.get("Wavelength")) for each in track.get("IlluminationChannels", [])]
        for detector in _acquired(track, "DetectionChannels"):
            name = detector.get("ChannelName", "")
            start = number(detector.get("SpiWavelengthStart"))
            yield replace(
                lens,
                name=detector.get("DyeName") or name,
                modality="transmitted" if acquisition.names_transmitted_light(name) else "confocal",
                emission=band_centre(start, number(detector.get("SpiWavelengthStop"))),
                excitation=laser_line(lines, start or math.inf),
            )


def _optics(stated: dict[str, Any], count: int) -> list[Optics]:
    """One for each of `count` channels. A lambda scan has many channels for its one detector."""
    scan = stated.get("ScanInformation", {})
    lens = replace(named_lens(scan.get("Objective", "")), modality="confocal")
    detectors = list(_detectors(scan, lens))
    if len(detectors) == count:
        return detectors
    names = stated.get("ChannelColors", {}).get("ColorNames", [])
    bands = stated.get("ChannelWavelength", [])
    return [
        replace(
            lens,
            name=names[at] if len(names) == count else None,
            emission=number(np.mean(bands[at]) * 1e9) if len(bands) == count else None,
        )
        for at in range(count)
    ]


def _pixels(series: Any, page: Page) -> Observation:
    """One position or tile of a mosaic. Pages that a stopped scan never reached have no data."""
    sizes = dict(zip(series.axes.replace("S", "C"), series.shape, strict=True))
    if len(sizes) < series.ndim:
        raise DeblurError(f"its axes ({series.axes}) are more than T, C, Z, Y and X")
    position, notes = pages.choose(page, [""] * (sizes.pop("M", 1) * sizes.pop("P", 1)))
    outer = list(sizes.values())
    count = max(math.prod(outer) // series.keyframe.size, 1)
    while math.prod(outer) > count:
        outer.pop()
    own = list(series)[position * count :]
    frames = {
        index: each
        for index, each in zip(np.ndindex(*outer), own, strict=False)
        if each is not None and all(each.dataoffsets)
    }
    found = microscope.assembled(sizes, series.dtype, frames, lambda at: frames[at].asarray())
    return found.noting(*notes)


def read(path: Path, page: Page) -> Observation:
    with tiff.refusing_damage(), tifffile.TiffFile(path) as file:
        stated = file.lsm_metadata or {}
        check_claim(file.series[0].shape, path, loaded=False)
        found = _pixels(file.series[0], page)
    # They count from the computer's start, and a file of several positions has more of them.
    stamps = np.asarray(stated.get("TimeStamps", []))
    colours = stated.get("ChannelColors", {}).get("Colors", [])
    return microscope.described(
        found,
        "the LSM's scan record",
        {letter: stated.get(f"VoxelSize{letter}", 0) * 1e6 for letter in "ZYX"},
        pprint.pformat(stated.get("ScanInformation", {}), sort_dicts=False),
        optics=_optics(stated, found.sizes.get("C", 1)),
        colours=[acquisition.hexadecimal(each) for each in colours],
        interval=number(stated.get("TimeIntervall")),
        times=(stamps - stamps[:1]).tolist() if len(stamps) == found.sizes.get("T") else (),
        bits=12 if stated.get("DataType") == _TWELVE_BITS else None,
    )
