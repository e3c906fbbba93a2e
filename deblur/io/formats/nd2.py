"""Nikon's ND2. It is only read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import nd2

from deblur.errors import DeblurError
from deblur.image.observation import Observation, check_size
from deblur.image.optics import Modality, Optics, with_pinhole
from deblur.io import disk, microscope, pages
from deblur.io.metadata.ome import number
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

# The first of these that a channel has decides. Methods that we do not model give None.
_MODALITIES: dict[str, Modality | None] = {
    **dict.fromkeys(
        ["brightfield", "phaseContrast", "diContrast", "transmitDetector"], "transmitted"
    ),
    **dict.fromkeys(["multiphoton", "TIRF", "SIM", "iSIM", "sora"], None),
    "spinningDiskConfocal": "spinning-disc",
    "laserScanConfocal": "confocal",
    "fluorescence": "widefield",
}


def _optics(channel: Any) -> Optics:
    stated = channel.microscope
    optics = Optics(
        name=channel.channel.name,
        modality=next(
            (kind for flag, kind in _MODALITIES.items() if flag in stated.modalityFlags), None
        ),
        na=number(stated.objectiveNumericalAperture),
        immersion_index=number(stated.immersionRefractiveIndex),
        emission=number(channel.channel.emissionLambdaNm),
        excitation=number(channel.channel.excitationLambdaNm),
    )
    return with_pinhole(
        optics, number(stated.pinholeDiameterUm), number(stated.objectiveMagnification)
    )


def read(path: Path, page: Page) -> Observation:
    file: Any
    with nd2.ND2File(path, validate_frames=True) as file:
        sizes = dict(file.sizes)
        check_claim(tuple(sizes.values()), path, loaded=False)
        check_size(tuple(sizes.get(letter, 1) for letter in "CYXS"))
        position, notes = pages.choose(page, [""] * sizes.pop("P", 1))
        if not set(sizes) <= set("TCZYXS"):
            raise DeblurError(f"its axes ({''.join(sizes)}) are more than T, C, Z, Y, X and colour")
        loops = [letter for letter in sizes if letter in "TZ"]
        parts = (
            (tuple(place[letter] for letter in loops), file.read_frame(at))
            for at, place in enumerate(file.loop_indices)
            if place.get("P", 0) == position
        )
        pixels = disk.stack(tuple(sizes.values()), file.dtype, parts)
        channels = file.metadata.channels or []
        text = "\n".join(f"{key}: {value}" for key, value in file.text_info.items())
        bits = file.attributes.bitsPerComponentSignificant
        periods = [each.parameters.periodMs for each in file.experiment if each.type == "TimeLoop"]
    sides = {}
    if channels:
        volume = channels[0].volume
        stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        sides = {letter: side for letter, side, is_known in stated if is_known}
    optics = [_optics(each) for each in channels]
    found = microscope.observation(
        pixels, "".join(sizes), sides, optics, text, "the ND2's metadata"
    )
    found = replace(
        found.noting(*notes),
        interval=number(periods[0] / 1000) if periods else None,
        deconvolved="deconvol" in text.lower(),
    )
    return found.with_significant_bits(bits, "the ND2's attributes")
