"""What a microscope's file says of the optics that formed one channel."""

import re
from dataclasses import dataclass, replace
from typing import Literal

Modality = Literal["widefield", "confocal", "spinning-disc", "transmitted"]


@dataclass(frozen=True)
class Optics:
    """A field is None where the file does not say. Wavelengths are in nanometres, in vacuum."""

    name: str | None = None
    modality: Modality | None = None
    na: float | None = None
    immersion_index: float | None = None
    sample_index: float | None = None
    emission: float | None = None
    excitation: float | None = None
    pinhole: float | None = None  # its diameter, in Airy units


# Refractive indices near 550 nm. Immersion oil's is that of ISO 8036.
_IMMERSIONS = {"air": 1.0, "dry": 1.0, "water": 1.333, "sil": 1.406, "gly": 1.46, "oil": 1.518}
_WIDEST_PINHOLE = 10  # Airy units


def immersion_index(name: str | None) -> float | None:
    """The refractive index of the medium that a name such as "Oil" or "40x/1.30 Oil" mentions."""
    words = re.findall("[a-z]+", (name or "").lower())
    found = (n for medium, n in _IMMERSIONS.items() for word in words if word.startswith(medium))
    return _IMMERSIONS["water"] if "w" in words else next(found, None)


def airy_diameter(optics: Optics) -> float | None:
    """One Airy unit in the sample, 1.22 wavelength / NA, in micrometres."""
    return 1.22e-3 * optics.emission / optics.na if optics.emission and optics.na else None


def with_pinhole(optics: Optics, diameter: float | None, magnification: float | None) -> Optics:
    """With the pinhole in Airy units, from its diameter in micrometres, if that can be told.

    Files give either the diameter projected into the sample or the physical one. A spinning disc
    lies in the objective's image plane. A point scanner's pinhole lies behind relay optics whose
    magnification no file states, so its physical size says nothing.
    """
    unit = airy_diameter(optics)
    if not (unit and diameter):
        return optics
    pinhole = diameter / unit
    if pinhole > _WIDEST_PINHOLE and magnification and optics.modality == "spinning-disc":
        pinhole /= magnification
    return replace(optics, pinhole=pinhole if pinhole <= _WIDEST_PINHOLE else None)
