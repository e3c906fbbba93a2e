"""What a microscope's file says of the optics that formed one channel."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

Technique = Literal[
    "widefield", "confocal", "spinning-disc", "two-photon", "light-sheet", "sted", "transmitted"
]
SCANNED = "confocal", "two-photon", "sted"  # one spot at a time, onto one detector
INFRARED = 690  # nm; a laser from here up that lies beyond the emission excites by two photons


@dataclass(frozen=True)
class Optics:
    """A field is None where the file does not say. Wavelengths are in nanometres, in vacuum."""

    name: str | None = None
    modality: Technique | None = None
    na: float | None = None
    immersion_index: float | None = None
    sample_index: float | None = None
    emission: float | None = None
    excitation: float | None = None
    pinhole: float | None = None  # its diameter, in Airy units
    sheared: bool | None = None  # a light sheet's planes, as scanned and not yet deskewed


# Refractive indices near 550 nm. Immersion oil's is that of ISO 8036.
_IMMERSIONS = {"air": 1.0, "dry": 1.0, "water": 1.333, "sil": 1.406, "gly": 1.46, "oil": 1.518}
# Micrometres. No pinhole is made smaller, and hardly any is as large when projected.
_SMALLEST_PHYSICAL_PINHOLE = 10


def number(text: Any) -> float | None:
    """A stated quantity. Files write 0 or less for one that they do not know."""
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    return value if 0 < value < math.inf else None


def immersion_index(name: str | None) -> float | None:
    """The refractive index of the medium that a name such as "Oil" or "40x/1.30 Oil" mentions."""
    words = re.findall("[a-z]+", (name or "").lower())
    found = (n for medium, n in _IMMERSIONS.items() for word in words if word.startswith(medium))
    return _IMMERSIONS["water"] if "w" in words else next(found, None)


def named_lens(objective: str) -> Optics:
    """The aperture and the immersion in a name such as "Plan-Neofluar 40x/1.30 Oil"."""
    aperture = re.search(r"x\s*/\s*(\d[.,]\d+)", objective)
    return Optics(
        na=float(aperture[1].replace(",", ".")) if aperture else None,
        immersion_index=immersion_index(objective),
    )


def band_centre(start: float | None, end: float | None) -> float | None:
    """The middle of a detector's band, which stands for the emission's wavelength."""
    return (start + end) / 2 if start and end else None


def laser_line(lines: Iterable[float | None], limit: float | None) -> float | None:
    """Of the lines that were on, the one that excites a dye.

    That is the nearest below its emission, or else an infrared one.
    """
    on = [line for line in lines if line and limit]
    below = [line for line in on if limit and line < limit]
    return max(below or [line for line in on if line >= INFRARED], default=None)


def airy_diameter(optics: Optics) -> float | None:
    """One Airy unit in the sample, 1.22 wavelength / NA, in micrometres."""
    return 1.22e-3 * optics.emission / optics.na if optics.emission and optics.na else None


def with_pinhole(optics: Optics, diameter: float | None, magnification: float | None) -> Optics:
    """With the pinhole in Airy units, from its diameter in micrometres, if that can be told.

    Files give either the diameter projected into the sample or the physical one. A spinning disc
    lies in the image plane, at the `magnification` of the objective and any zoom. A point scanner's
    pinhole lies behind relay optics that no file describes, so its physical size says nothing.
    """
    unit = airy_diameter(optics)
    if not (unit and diameter):
        return optics
    if diameter < _SMALLEST_PHYSICAL_PINHOLE:
        return replace(optics, pinhole=diameter / unit)
    if magnification and optics.modality == "spinning-disc":
        return replace(optics, pinhole=diameter / magnification / unit)
    return optics
