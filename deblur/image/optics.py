"""What a microscope's file says of the optics that formed one channel."""

from dataclasses import dataclass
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
