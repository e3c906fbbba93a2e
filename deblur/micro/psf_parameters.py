"""The values that a channel's PSF is computed from: those that are stated, or else usual ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import Any

from deblur.image.optics import INFRARED
from deblur.micro.aberration import Aberration
from deblur.micro.stated_optics import QUANTITIES, StatedOptics
from deblur.psf.diffraction import Objective
from deblur.psf.microscope_models import Microscope

_STOKES_RATIO = 1.06  # emission over excitation, for common dyes
_GREEN = 520  # nm
_DEEP_RED = 700
# The largest aperture that is made for each immersion, and its index: air, water and oil.
_IMMERSIONS = ((0.95, 1.0), (1.27, 1.333), (1.5, 1.518), (math.inf, 1.78))


@dataclass(frozen=True)
class Choice:
    """The value of one quantity."""

    value: Any  # a placeholder if it is missing
    source: str  # where it was stated, or "fitted", "assumed" or "missing"
    fault: str = field(default="", compare=False)  # why no stated value serves


def _chosen(
    stated: StatedOptics, key: str, usual: Any = None, quiet: bool = False, absurd: bool = False
) -> Choice:
    """Return the stated value if it is sound, or else `usual`. If `quiet`, none need be stated."""
    quantity, value = QUANTITIES[key], stated.values.get(key)
    if value is None:
        fault = "" if quiet else f"the {quantity.label} is missing"
    elif absurd or not quantity.allows(value):
        source = stated.sources[key]
        fault = f"the {quantity.label} of {quantity.text(value)} ({source}) cannot be right"
    else:
        return Choice(value, stated.sources[key])
    if usual is None:
        return Choice(quantity.example, "missing", fault)
    return Choice(usual, "assumed", fault)


def _modality(stated: StatedOptics) -> Choice:
    """Return the modality. Many programs call a two-photon scan confocal, like any other."""
    choice = _chosen(stated, "modality", "widefield")
    laser, emission = (stated.values.get(key, 0) for key in ("excitation", "emission"))
    is_infrared = laser >= INFRARED and laser > emission > 0
    if is_infrared and choice.value == "confocal" and choice.source == "file":
        return replace(choice, value="two-photon")
    return choice


def _media(stated: StatedOptics, na: Choice, thickness: float) -> dict[str, Choice]:
    """Return the indices, and if they differ, where a stack of this thickness lies."""
    choose = partial(_chosen, stated, quiet=True)
    usual = next(index for widest, index in _IMMERSIONS if na.value <= widest)
    too_thin = na.source != "missing" and choose("immersion_index", usual).value <= na.value
    immersion = choose("immersion_index", usual, quiet=False, absurd=too_thin)
    sample = choose("sample_index", immersion.value)
    # Unless told, the stack begins at the coverslip. In a matched sample depth does nothing.
    place = asdict(Aberration(sample.value, thickness / 2 * sample.value / immersion.value))
    wanted = (key for key in place if key in stated.values or sample.value != immersion.value)
    found = {"immersion_index": immersion, "sample_index": sample}
    return found | {key: choose(key, place[key]) for key in wanted}


def _light(stated: StatedOptics, modality: str, any_colour: bool) -> dict[str, Choice]:
    """Return the wavelengths and the pinhole. With `any_colour`, no wavelength need be stated."""
    choose = partial(_chosen, stated)
    laser = choose("excitation")
    has_laser = laser.source != "missing"
    if modality == "two-photon":
        return {"excitation": choose("excitation", absurd=has_laser and laser.value < INFRARED)}
    usual = laser.value * _STOKES_RATIO if has_laser else _GREEN if any_colour else None
    emission = choose("emission", usual)
    if modality in ("widefield", "light-sheet"):
        return {"emission": emission}
    too_long = has_laser and laser.value > emission.value
    excitation = choose("excitation", emission.value / _STOKES_RATIO, quiet=True, absurd=too_long)
    return {"emission": emission, "excitation": excitation, "pinhole": choose("pinhole", 1.0)}


def _choices(stated: StatedOptics, planes: int, is_dark: bool) -> dict[str, Choice]:
    """Return the quantities that the PSF of a stack of this many planes depends on."""
    choose = partial(_chosen, stated)
    found = {"pixel": choose("pixel")}
    if planes > 1:
        found["step"] = choose("step")
    modality = found["modality"] = _modality(stated)
    na = found["na"] = choose("na")
    found |= _media(stated, na, (planes - 1) * found["step"].value if planes > 1 else 0.0)
    # Pixels wider than any colour's Airy radius see little but the cone, which has no colour.
    is_coarse = planes > 1 and 1000 * found["pixel"].value * na.value > 0.61 * _DEEP_RED
    found |= _light(stated, modality.value, is_dark and is_coarse)
    if modality.value == "light-sheet" and planes > 1:
        found["sheet"] = choose("sheet")
    if modality.value == "sted":
        found["resolution"] = choose("resolution")
    return found


@dataclass(frozen=True)
class Acquisition:
    """One channel's values, in the units of `--optics`. Transmitted light has none."""

    name: str
    choices: Mapping[str, Choice]

    @classmethod
    def of(cls, stated: StatedOptics, planes: int, is_dark: bool = False) -> "Acquisition":
        """`is_dark` says that the channel's background is, as in fluorescence."""
        return cls(stated.name, {} if stated.is_transmitted else _choices(stated, planes, is_dark))

    @property
    def stated(self) -> dict[str, Any]:
        """The values that the user or the file gives."""
        unstated = "assumed", "fitted", "missing"
        return {key: it.value for key, it in self.choices.items() if it.source not in unstated}

    @property
    def sides(self) -> tuple[float, float]:
        """The pixel and the z step, in nm."""
        pixel = self.choices["pixel"]
        return 1000 * pixel.value, 1000 * self.choices.get("step", pixel).value

    @property
    def aberration(self) -> Aberration:
        keys = (each.name for each in fields(Aberration) if each.name in self.choices)
        return Aberration(**{key: self.choices[key].value for key in keys})

    def with_values(self, source: str, **values: Any) -> "Acquisition":
        """Return it with these values from `source`, but for any that are stated."""
        stated = self.stated
        found = {key: Choice(it, source) for key, it in values.items() if key not in stated}
        return replace(self, choices={**self.choices, **found})

    @property
    def missing(self) -> list[str]:
        """The keys for want of which no PSF can be computed."""
        return [key for key, choice in self.choices.items() if choice.source == "missing"]

    @property
    def is_complete(self) -> bool:
        return bool(self.choices) and not self.missing

    @property
    def advice(self) -> str:
        """What is missing, and the options that would give it."""
        faults = ", ".join(self.choices[key].fault for key in self.missing)
        options = " ".join(f"--optics {key}={QUANTITIES[key].example}" for key in self.missing)
        return f"{faults}; give your own as in {options}, or a --kernel"

    @property
    def microscope(self) -> Microscope:
        values = {key: choice.value for key, choice in self.choices.items()}
        indices = values["immersion_index"], values["sample_index"]
        objective = Objective(values["na"], *indices, 1000 * values.get("depth", 0.0))
        emission = values.get("emission") or values["excitation"] / 2
        return Microscope(
            objective,
            values["modality"],
            emission,
            values.get("excitation", emission),
            values.get("pinhole", 0.0),
            1000 * values.get("sheet", math.inf),
            values.get("resolution", math.inf),
        )

    @property
    def warnings(self) -> list[str]:
        """What was assumed, and where a sample is twice as long as Nyquist allows."""
        found = [
            f"{choice.fault}, so {QUANTITIES[key].text(choice.value)} was assumed; "
            f"--optics {key}=VALUE gives it"
            for key, choice in self.choices.items()
            if choice.fault
        ]
        sides = zip(("step", "pixel"), ("z step", "pixel"), self.microscope.nyquist(), strict=True)
        for key, label, nyquist in sides:
            if key in self.choices and 1000 * (side := self.choices[key].value) > 2 * nyquist:
                found.append(
                    f"the {label} of {side:.3g} um is too coarse for deconvolution to add detail "
                    f"along it; these optics call for {nyquist / 1000:.2g} um"
                )
        return found

    def log(self) -> dict[str, Any]:
        """Return the channel's entry in the log's `blur.optics`."""
        used = {key: each for key, each in self.choices.items() if key not in self.missing}
        entries = {key: {"value": each.value, "source": each.source} for key, each in used.items()}
        return {"name": self.name, **entries}


def _by_source(choices: Mapping[str, Choice]) -> str:
    groups: dict[str, list[str]] = {}
    for key, quantity in QUANTITIES.items():
        if choice := choices.get(key):
            label = "" if key == "modality" else f"{quantity.label.removesuffix(' wavelength')} "
            groups.setdefault(choice.source, []).append(label + quantity.text(choice.value))
    return ", ".join(f"{', '.join(values)} ({source})" for source, values in groups.items())


def summary_of(channels: Sequence[Acquisition]) -> str:
    """Return the values that were used, with their sources. What all share is said once."""
    computed = [each for each in channels if each.is_complete]
    if not computed:
        return "transmitted light"
    shared = {
        key: choice
        for key, choice in computed[0].choices.items()
        if all(each.choices.get(key) == choice for each in computed)
    }
    parts = [_by_source(shared)]
    for each in computed:
        if own := {key: choice for key, choice in each.choices.items() if key not in shared}:
            parts.append(f"{each.name}: {_by_source(own)}")
    return "; ".join(filter(None, parts))


def warnings_of(channels: Sequence[Acquisition]) -> list[str]:
    """Return all the channels' warnings. One that holds for only some names its channel."""
    computed = [each for each in channels if each.is_complete]
    found = []
    for channel in channels:
        if not channel.choices:
            found.append(f"{channel.name} is transmitted light, and was left as it is")
        elif channel.missing:
            found.append(f"{channel.name} was left as it is: {channel.advice}")
        else:
            for warning in channel.warnings:
                is_shared = all(warning in each.warnings for each in computed)
                found.append(warning if is_shared else f"{channel.name}: {warning}")
    return list(dict.fromkeys(found))
