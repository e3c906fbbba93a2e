"""What the user and the file state of each channel's optics.

Wavelengths are in nanometres, the pinhole in Airy units, and other lengths in micrometres.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

from deblur.errors import SettingsError, unknown
from deblur.image.observation import Observation
from deblur.image.optics import Optics, Technique
from deblur.settings import Settings

_NANOMETRES_FROM = 20  # a pixel this large in `--voxel`, which has no unit, is not in micrometres


@dataclass(frozen=True)
class Quantity:
    """A key of `--optics`. A value beyond `low` and `high` is absurd."""

    label: str
    unit: str
    low: float
    high: float
    example: float | str
    words: tuple[str, ...] = ()  # the values of a quantity that is no number

    def text(self, value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:.4g}{self.unit}"

    def allows(self, value: float | str) -> bool:
        if self.words:
            return value in self.words
        return not isinstance(value, str) and self.low <= value <= self.high


QUANTITIES = {
    "modality": Quantity("modality", "", 0, 0, "confocal", get_args(Technique)),
    "na": Quantity("NA", "", 0.02, 1.7, 1.4),
    "immersion_index": Quantity("immersion index", "", 1, 1.8, 1.518),
    "sample_index": Quantity("sample index", "", 1, 1.8, 1.33),
    "depth": Quantity("depth", " um", 0, 500, 5),
    "direction": Quantity("z direction", "", 0, 0, "inward", ("inward", "outward")),
    "aberration": Quantity("aberration", "", 0, 0, "uniform", ("uniform", "varying")),
    "emission": Quantity("emission wavelength", " nm", 250, 1600, 520),
    "excitation": Quantity("excitation wavelength", " nm", 200, 1600, 920),
    "pinhole": Quantity("pinhole", " AU", 0, 20, 1),
    "sheet": Quantity("light sheet's thickness", " um", 0.2, 200, 2),
    "resolution": Quantity("STED resolution", " nm", 10, 500, 60),
    "pixel": Quantity("pixel size", " um", 0.005, 30, 0.065),
    "step": Quantity("z step", " um", 0.005, 100, 0.2),
}


@dataclass(frozen=True)
class StatedOptics:
    """One channel's values by their keys in `QUANTITIES`. Those of a file may be absurd."""

    name: str
    values: Mapping[str, Any]
    sources: Mapping[str, str]  # "file", "--voxel" or "--optics"

    @property
    def is_transmitted(self) -> bool:
        return self.values.get("modality") == "transmitted"

    @property
    def is_fluorescence(self) -> bool:
        """Whether anything that is stated describes a fluorescence microscope."""
        return not self.is_transmitted and bool({"modality", "emission", "na"} & set(self.values))


def _given_values(optics: Mapping[str, Any], channels: int) -> list[dict[str, Any]]:
    """Return each channel's values from `--optics`, whose keys have one value or one for each."""
    found: list[dict[str, Any]] = [{} for _ in range(channels)]
    for name, stated in optics.items():
        key = str(name).lower().replace("-", "_")
        if key not in QUANTITIES:
            raise unknown("--optics key", name, QUANTITIES)
        items = stated if isinstance(stated, list | tuple) else str(stated).split(",")
        if len(items) not in (1, channels):
            raise SettingsError(
                f"--optics {key} has {len(items)} values, but the image has {channels} "
                f"channel{'s' * (channels > 1)}; give one for all, or one for each"
            )
        for channel, values in enumerate(found):
            item = items[channel % len(items)]
            if item not in ("", None):
                values[key] = _parsed(key, item)
    return found


def _parsed(key: str, item: Any) -> float | str:
    quantity = QUANTITIES[key]
    value: float | str
    try:
        value = float(item)
    except (TypeError, ValueError):
        value = str(item).strip().lower().replace("disk", "disc")
    if quantity.allows(value):
        return value
    allowed = f"from {quantity.low:g} to {quantity.text(quantity.high)}"
    if quantity.words:
        allowed = f"one of {', '.join(quantity.words)}"
    raise SettingsError(f"--optics {key} must be {allowed}, not {item!r:.40}")


def _file_optics(stated: tuple[Optics, ...], channels: int) -> list[Optics]:
    """Return the file's optics for each channel. The colours of one channel share theirs."""
    if not stated or channels % len(stated):
        return [Optics()] * channels
    if channels > len(stated) and not any(each.modality or each.emission for each in stated):
        # A colour camera that names only its objective has photographed a stained slide.
        stated = tuple(replace(each, modality="transmitted") for each in stated)
    return [each for each in stated for _ in range(channels // len(stated))]


def in_micrometres(voxel: tuple[float, ...] | None) -> tuple[float, ...] | None:
    """Return the sides of `--voxel`, which may have been given in nanometres."""
    is_nanometres = voxel and voxel[-1] >= _NANOMETRES_FROM
    return tuple(side / 1000 for side in voxel or ()) if is_nanometres else voxel


def _voxel_values(voxel: tuple[float, ...] | None, rows_are_depth: bool) -> dict[str, float]:
    if not voxel:
        return {}
    if len(voxel) == 3 or rows_are_depth:
        return {"pixel": voxel[-1], "step": voxel[0]}
    return {"pixel": voxel[-1]}


def stated_optics(
    observation: Observation, settings: Settings, channels: int
) -> list[StatedOptics]:
    """Return what is stated of each channel. `--optics` overrules `--voxel`, and that the file."""
    voxel = in_micrometres(settings.voxel)
    own_voxel = observation.voxel if observation.voxel_unit == "um" and not voxel else None
    given = _given_values(settings.optics, channels)
    found = []
    for at, optics in enumerate(_file_optics(observation.optics, channels)):
        in_file = {key: value for key, value in asdict(optics).items() if value is not None}
        by_source = {
            "file": in_file | _voxel_values(own_voxel, observation.rows_are_depth),
            "--voxel": _voxel_values(voxel, observation.rows_are_depth),
            "--optics": given[at],
        }
        values = {key: value for each in by_source.values() for key, value in each.items()}
        sources = {key: source for source, each in by_source.items() for key in each}
        name = f"channel {at} ({optics.name})" if optics.name else f"channel {at}"
        found.append(StatedOptics(name, values, sources))
    return found
