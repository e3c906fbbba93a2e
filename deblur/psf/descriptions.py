"""Kernels made from a description, such as `gaussian:2` or `motion:length=15,angle=30`.

Lengths are in pixels, but for the microscopes, whose lengths are in nanometres.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any

from deblur.arrays import Array
from deblur.errors import SettingsError, unknown
from deblur.psf.microscope_models import confocal, widefield
from deblur.psf.parametric import airy, box, disk, gaussian, moffat, motion, shake

FAMILIES = ("disk", "gaussian", "motion", "shake")
_WHOLE = ("size", "depth", "seed")
_MAY_BE_ZERO = ("seed", "pinhole", "sigma_z")

SHAPES: dict[str, Callable[..., Array]] = {
    shape.__name__: shape
    for shape in (gaussian, disk, box, motion, shake, airy, moffat, widefield, confocal)
}


def is_description(text: str) -> bool:
    """Whether this is no file's name. A single letter before the colon is a Windows drive."""
    return text in (*SHAPES, "auto") or re.match(r"[A-Za-z]{2,}:", text) is not None


def family_to_fit(description: str) -> str | None:
    """`disk` for "disk:auto", "auto" for "auto", and None for a kernel that is fully described."""
    name, _, rest = (part.strip() for part in description.lower().partition(":"))
    if name == "auto" and not rest:
        return name
    if rest == "auto" and name not in FAMILIES:
        raise unknown("family of kernels to fit", name, FAMILIES)
    return name if rest == "auto" else None


def usage(name: str) -> str:
    """Return the form of a description, such as "motion:LENGTH[,angle]"."""
    parameters = inspect.signature(SHAPES[name]).parameters.values()
    needed = ",".join(each.name.upper() for each in parameters if each.default is each.empty)
    rest = "".join(f"[,{each.name}]" for each in parameters if each.default is not each.empty)
    return f"{name}:{needed}{rest}"


def _number(key: str, text: str) -> float:
    value = float(text)
    allowed = key == "angle" or value >= 1e-6 or (value == 0 and key in _MAY_BE_ZERO)
    if not (allowed and abs(value) < 1e10):
        raise ValueError(f"{key} must be a positive number, not {text}")
    if key in _WHOLE and not value.is_integer():
        raise ValueError(f"{key} must be a whole number, not {text}")
    return int(value) if key in _WHOLE else value


def _parse(description: str) -> tuple[str, dict[str, Any]]:
    name, _, rest = description.partition(":")
    name = name.strip().lower()
    if "." in name:
        raise SettingsError(f"kernel {description!r:.60} is no description; give the file's array")
    if name not in SHAPES:
        raise unknown("kernel", name, SHAPES)
    parts = [part.strip().rpartition("=") for part in rest.split(",") if part.strip()]
    try:
        bound = inspect.signature(SHAPES[name]).bind(
            *(text for key, _, text in parts if not key),
            **{key.strip(): text for key, _, text in parts if key},
        )
        return name, {key: _number(key, text) for key, text in bound.arguments.items()}
    except (TypeError, ValueError) as error:
        raise SettingsError(f"kernel {description!r:.60}: {error}; write {usage(name)}") from None


def make(description: str) -> Array:
    """Return the kernel that is described, of sum 1."""
    name, arguments = _parse(description)
    kernel = SHAPES[name](**arguments)
    return kernel / kernel.sum()


def voxel_of(description: str) -> tuple[float, ...] | None:
    """Return the voxel's sides in micrometres, where the description gives them."""
    given = _parse(description)[1]
    sides = "step", "pixel", "pixel"
    return tuple(given[side] / 1000 for side in sides) if "step" in given else None
