"""Zeiss's LSM, a TIFF with a record of the scan in one private tag. It is only read."""

import pprint
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile

from deblur.errors import DeblurError
from deblur.image.observation import Observation, check_size
from deblur.image.optics import Optics, immersion_index
from deblur.io import microscope, pages
from deblur.io.formats import tiff
from deblur.io.metadata.ome import number
from deblur.io.pages import Page

_TWELVE_BITS = 2  # as DataType


def recognises(path: Path) -> bool:
    """Whether the TIFF has Zeiss's private tag."""
    first = tiff.first_page(path)
    return first is not None and "CZ_LSMINFO" in first.tags


def _channels(scan: dict[str, Any], lens: Optics) -> Iterator[Optics]:
    """One for each detector that recorded. Its emission is the middle of the detector's band."""
    for track in (each for each in scan.get("Tracks", []) if each.get("Acquire", 1)):
        lines = [
            number(each.get("Wavelength")) or 0 for each in track.get("IlluminationChannels", [])
        ]
        for detector in (
            each for each in track.get("DetectionChannels", []) if each.get("Acquire", 1)
        ):
            name = detector.get("ChannelName", "")
            start = number(detector.get("SpiWavelengthStart"))
            end = number(detector.get("SpiWavelengthStop"))
            yield replace(
                lens,
                name=detector.get("DyeName") or name,
                modality="transmitted" if name.startswith(("ChD", "T PMT")) else "confocal",
                emission=(start + end) / 2 if start and end else None,
                excitation=max((line for line in lines if 0 < line < (start or 1e4)), default=None),
            )


def _optics(scan: dict[str, Any], count: int) -> list[Optics]:
    """The file has the objective only by its name, such as "Plan-Neofluar 40x/1.30 Oil"."""
    objective = scan.get("Objective", "")
    aperture = re.search(r"x\s*/\s*(\d[.,]\d+)", objective)
    lens = Optics(
        modality="confocal",
        na=float(aperture[1].replace(",", ".")) if aperture else None,
        immersion_index=immersion_index(objective),
    )
    channels = list(_channels(scan, lens))
    return channels if len(channels) == count else [lens] * count


def read(path: Path, page: Page) -> Observation:
    with tiff.refusing_damage(), tifffile.TiffFile(path) as file:
        series = file.series[0]
        stated = file.lsm_metadata or {}
        sizes = dict(zip(series.axes.replace("S", "C"), series.shape, strict=True))
        if len(sizes) < series.ndim:
            raise DeblurError(f"its axes ({series.axes}) are more than T, C, Z, Y and X")
        pixels = tiff.stored_pixels(path, series)
    # Positions and a mosaic's tiles come first.
    count = sizes.pop("M", 1) * sizes.pop("P", 1)
    index, notes = pages.choose(page, [""] * count)
    if count > 1:
        check_size(pixels.shape)
        pixels = pixels[...].reshape(count, *sizes.values())[index]
    scan = stated.get("ScanInformation", {})
    sides = {letter: stated.get(f"VoxelSize{letter}", 0) * 1e6 for letter in "ZYX"}
    optics = _optics(scan, sizes.get("C", 1))
    text = pprint.pformat(scan, sort_dicts=False)
    found = microscope.observation(
        pixels, "".join(sizes), sides, optics, text, "the LSM's scan record"
    )
    found = replace(found.noting(*notes), interval=number(stated.get("TimeIntervall")))
    return found.with_significant_bits(
        12 if stated.get("DataType") == _TWELVE_BITS else None, "DataType"
    )
