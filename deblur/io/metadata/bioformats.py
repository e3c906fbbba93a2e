"""An instrument's optics in the `key = value` lines that Bio-Formats leaves in Fiji's Info text.

The keys are those of the CZI, ND2, LIF, LSM, OIB or OIR file that the stack was opened from.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

from deblur.image.optics import (
    SCANNED,
    Optics,
    Technique,
    band_centre,
    immersion_index,
    laser_line,
    named_lens,
    number,
)
from deblur.io.metadata import acquisition, ome
from deblur.io.metadata.acquisition import names_transmitted_light

_ZEISS = r"Information\|Image\|Channel\|"
_LEICA = r"(Image\|)?ATL(Confocal|Camera)SettingDefinition\|"
_OLYMPUS = r"\[Channel Parameters\] "
# For each quantity, the ends of its keys with their numbers taken out, the best first.
_KEYS = {
    "na": (
        r"Objective\|LensNA",
        _LEICA + "NumericalAperture",
        "^Numerical Aperture",
        "^dObjectiveNA",
        "Objective ?Lens NAValue",
    ),
    "index": (
        r"Objective\|ImmersionRefractiveIndex",
        r"Image\|RefractiveIndex",
        _LEICA + "RefractionIndex",
        "^Refractive Index",
        "^dRefractIndex1",
        "Objective ?Lens refraction",
    ),
    "immersion": (r"Objective\|Immersion", _LEICA + "Immersion", "Objective ?Lens Name"),
    "objective": ("Recording Objective",),
    "name": (_ZEISS + "Name", "DataChannel Name", _OLYMPUS + "CH Name", "^Name"),
    "mode": (_ZEISS + "AcquisitionMode", "^Modality"),
    "illumination": (_ZEISS + "IlluminationType",),
    "contrast": (_ZEISS + "ContrastMethod",),
    "emission": (
        f"({_ZEISS}|{_OLYMPUS})EmissionWavelength",
        r"WideFieldChannelInfo\|EmissionWavelength",
        "^Emission wavelength",
    ),
    "excitation": (f"({_ZEISS}|{_OLYMPUS})ExcitationWavelength", "^Excitation wavelength"),
    "start": ("DetectionChannel SPI Wavelength Start", "startWavelength"),
    "end": ("DetectionChannel SPI Wavelength (End|Stop)", "endWavelength"),
    "lasers": ("IlluminationChannel Wavelength",),
    "pinhole": (_ZEISS + "PinholeSizeAiry",),
    "shear": (r"Image\|Z\|ZAxisShear",),
    "sted": (_LEICA + "IsSTEDActive",),
    "shared pinhole": (_LEICA + "PinholeAiry",),
}
# What may come before one of those: a series' name, or the rest of the path.
_BEFORE = r"(^| |Information\|(Instrument\|)?|Definition\|)"
_TITLE_KEY = re.compile(r"Image name|Information\|Document\|(Name|Title)|Title|Location")
_CONFOCAL_KEY = re.compile("ATLConfocalSetting|Recording.* Objective|Lens NAValue", re.IGNORECASE)
_NUMBER = re.compile(r" #(\d+)|(?<=\[Channel) (\d+)")
# NIS-Elements calls every camera's channel widefield, so that comes last.
_NIKON_MODES: dict[str, Technique] = {
    "brightfield": "transmitted",
    "multiphoton": "two-photon",
    "multi-photon": "two-photon",
    "spinning disk": "spinning-disc",
    "swept field": "spinning-disc",
    "confocal": "confocal",
    "widefield fluorescence": "widefield",
}


def _lists(info: str) -> dict[str, list[str]]:
    """The values of each key. Bio-Formats numbers those of a key that repeats."""
    numbered = defaultdict[str, dict[int, str]](dict)
    for line in info.splitlines():
        key, equals, value = line.partition(" = ")
        if equals:
            found = _NUMBER.search(key)
            at = int(found[1] or found[2]) if found else 0
            numbered[_NUMBER.sub("", key).strip()][at] = value.strip().strip('"')
    return {key: [values[at] for at in sorted(values)] for key, values in numbered.items()}


def _values(lists: dict[str, list[str]], quantity: str, series: str) -> list[str]:
    """A quantity's values; none if several series have it, and disagree."""
    for pattern in _KEYS[quantity]:
        ending = re.compile(f"{_BEFORE}{pattern}$", re.IGNORECASE)
        found = {key: values for key, values in lists.items() if ending.search(key)}
        own = [values for key, values in found.items() if series and key.startswith(f"{series} ")]
        if candidates := own or list(found.values()):
            return candidates[0] if all(each == candidates[0] for each in candidates) else []
    return []


def _per_channel(values: list[str], *groups: list[bool]) -> list[Any]:
    """The values over the first group of channels that is as large, and None for the others.

    The numbers in the keys count only the channels that have the key.
    """
    members = next((group for group in groups if sum(group) == len(values)), None)
    remaining = iter(values)
    return [next(remaining) if member else None for member in members or [False] * len(groups[0])]


def _only(values: list[str]) -> str | None:
    return values[0] if len(set(values)) == 1 else None


def _modality(mode: str | None, *illumination: str | None) -> Technique | None:
    nikon = (kind for words, kind in _NIKON_MODES.items() if words in (mode or "").lower())
    return ome.modality(mode, *illumination) or next(nikon, None)


def optics(info: str, count: int, series: str = "") -> list[Optics]:
    """One for each of the `count` channels that the instrument's file had."""
    lists = _lists(info)
    stated = {quantity: _values(lists, quantity, series) for quantity in _KEYS}
    lens = named_lens(_only(stated["objective"]) or "")
    lens = Optics(
        na=lens.na or number(_only(stated["na"])),
        immersion_index=lens.immersion_index
        or number(_only(stated["index"]))
        or immersion_index(_only(stated["immersion"])),
        sheared=ome.is_sheared(_only(stated["shear"])),
    )
    if any(map(_CONFOCAL_KEY.search, lists)):
        kind: Technique = "sted" if _only(stated["sted"]) in ("1", "true") else "confocal"
        lens = replace(lens, modality=kind, pinhole=number(_only(stated["shared pinhole"])))
    elif any("ATLCameraSetting" in key for key in lists):
        lens = replace(lens, modality="widefield")
    if not lens.na and not stated["emission"]:
        return []
    everyone = [True] * count
    names, *modes = (
        _per_channel(stated[key], everyone) for key in ("name", "mode", "illumination", "contrast")
    )
    kinds = [
        "transmitted" if names_transmitted_light(name) else _modality(*each) or lens.modality
        for name, *each in zip(names, *modes, strict=True)
    ]
    groups = everyone, [k != "transmitted" for k in kinds], [k in SCANNED for k in kinds]
    numbers = (
        map(number, _per_channel(stated[key], *groups))
        for key in ("emission", "excitation", "start", "end", "pinhole")
    )
    lasers = list(map(number, stated["lasers"]))
    return [
        replace(
            lens,
            name=name,
            modality=kind,
            emission=emission or band_centre(start, end),
            excitation=excitation or laser_line(lasers, start),
            pinhole=pinhole or lens.pinhole,
        )
        for name, kind, emission, excitation, start, end, pinhole in zip(
            names, kinds, *numbers, strict=True
        )
    ]


def is_deconvolved(info: str, series: str = "") -> bool:
    """Whether the instrument's record, or the series' name, says so."""
    lists = _lists(info)
    titles = [
        PureWindowsPath(value).stem if key == "Location" else value
        for key, values in lists.items()
        for value in values
        if _TITLE_KEY.fullmatch(key)
    ]
    return acquisition.recorded_deconvolved(info) or acquisition.titled_deconvolved(series, *titles)
