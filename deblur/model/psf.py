"""Kernels made from a description, such as `gaussian:2` or `motion:length=15,angle=30`.

Lengths are in pixels, but for the microscopes, whose lengths are in nanometres.
"""

import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from deblur import limits
from deblur.errors import SettingsError, unknown
from deblur.model import shake as hand
from deblur.model.fourier import Array

_FIRST_ZERO_OF_J1 = 3.8317059702
_WHOLE = ("size", "depth", "seed")
_MAY_BE_ZERO = ("seed", "pinhole", "sigma_z")


def _guard(*sides: float) -> None:
    limits.enforce("DEBLUR_MAX_KERNEL_PIXELS", math.prod(sides), "the kernel's size", SettingsError)


def _offsets(size: int) -> Array:
    return np.arange(size) - size // 2


def _radii(size: int | None, reach: float, depth: int = 1) -> Array:
    """Distances from the centre of a square that is `size` wide, or else just holds `reach`."""
    _guard(depth, size or 2 * reach, size or 2 * reach)
    offsets = _offsets(size or 2 * math.ceil(reach) + 1)
    return np.hypot(offsets[:, None], offsets)


def gaussian(sigma: float, size: int | None = None, sigma_z: float = 0) -> Array:
    """A Gaussian. With sigma_z it is a volume."""
    depth = 2 * math.ceil(4 * sigma_z) + 1
    plane = np.exp(-0.5 * (_radii(size, 4 * sigma, depth) / sigma) ** 2)
    if not sigma_z:
        return plane
    return np.multiply.outer(np.exp(-0.5 * (_offsets(depth) / sigma_z) ** 2), plane)


def disk(radius: float) -> Array:
    """Defocus: the share of each pixel that a disk covers."""
    rows = _offsets(len(_radii(None, radius - 0.5)))
    strips = (np.arange(64) - 31.5) / 64
    chords = np.sqrt(np.maximum(radius**2 - (rows[:, None] + strips) ** 2, 0))
    covered = sum(
        (np.minimum(half[:, None], rows + 0.5) - np.maximum(-half[:, None], rows - 0.5)).clip(0)
        for half in chords.T
    )
    return np.asarray(covered + np.transpose(covered)) + (len(rows) == 1)


def box(size: int) -> Array:
    """A uniform square."""
    return np.ones_like(_radii(size, 0))


def motion(length: float, angle: float = 0) -> Array:
    """Steady motion that covers `length` pixels, at `angle` degrees anticlockwise from level."""
    size = len(_radii(None, length / 2 + 1))
    # One exposure a pixel of travel, so that level motion over an odd length is exactly a box.
    steps = np.linspace(-1, 1, math.ceil(length)) * max(length - 1, 0) / 2
    direction = [-math.sin(math.radians(angle)), math.cos(math.radians(angle))]
    return hand.trace(np.outer(steps, direction).round(9), np.ones(len(steps)), size)


def shake(size: int, seed: int = 0) -> Array:
    """Random camera shake, the same for the same seed."""
    _guard(size, size)
    return hand.shake(size, seed)


def airy(radius: float, size: int | None = None) -> Array:
    """A perfect circular aperture, whose first dark ring has this radius."""
    from scipy.special import j1

    phase = np.maximum(_FIRST_ZERO_OF_J1 * _radii(size, 8 * radius) / radius, 1e-9)
    return (2 * j1(phase) / phase) ** 2


def moffat(fwhm: float, beta: float = 2.5, size: int | None = None) -> Array:
    """Atmospheric seeing, by its full width at half maximum."""
    return (
        1 + (2 ** (1 / max(beta, 0.01)) - 1) * (2 * _radii(size, 5 * fwhm) / fwhm) ** 2
    ) ** -beta


def widefield(
    na: float,
    wavelength: float,
    pixel: float,
    step: float,
    index: float = 1.515,
    size: int | None = None,
    depth: int | None = None,
) -> Array:
    """A widefield microscope without aberrations, by the scalar diffraction integral."""
    from scipy.special import j0

    if na >= index:
        raise SettingsError(f"the aperture na={na:g} must be under the medium's index={index:g}")
    if min(wavelength, pixel, step) < 5:
        raise SettingsError("wavelength, pixel and step are in nanometres, such as 520, 65, 200")
    axial_zero = wavelength / (index - math.sqrt(index**2 - na**2))
    depth = depth or 2 * math.ceil(3 * axial_zero / step) + 1
    radii = _radii(size, 10 * 0.61 * wavelength / na / pixel, depth)
    distinct, where = np.unique(radii, return_inverse=True)
    nodes, weights = np.polynomial.legendre.leggauss(256)
    pupil, wavenumber = (nodes + 1) / 2, 2 * np.pi / wavelength
    defocus = np.outer(step * _offsets(depth), np.sqrt(index**2 - (na * pupil) ** 2))
    rings = j0(wavenumber * na * pixel * np.outer(pupil, distinct))
    field = (np.exp(1j * wavenumber * defocus) * weights * pupil) @ rings
    return np.square(np.abs(field))[:, where.reshape(radii.shape)]


def confocal(
    na: float,
    wavelength: float,
    pixel: float,
    step: float,
    index: float = 1.515,
    pinhole: float = 1.0,
    excitation: float | None = None,
    size: int | None = None,
    depth: int | None = None,
) -> Array:
    """A confocal microscope. The pinhole's diameter is in Airy units."""
    from scipy.signal import fftconvolve

    emitted = widefield(na, wavelength, pixel, step, index, size, depth)
    lit = widefield(na, excitation or wavelength, pixel, step, index, *emitted.shape[1::-1])
    opening = disk(max(pinhole * 0.61 * wavelength / na / pixel, 0.1))
    return lit * fftconvolve(emitted, opening[None], "same").clip(0)


SHAPES: dict[str, Callable[..., Array]] = {
    shape.__name__: shape
    for shape in (gaussian, disk, box, motion, shake, airy, moffat, widefield, confocal)
}


def is_description(text: str) -> bool:
    """Whether this is meant as one. A single letter before the colon is a Windows drive."""
    return text in SHAPES or re.match(r"[A-Za-z]{2,}:", text) is not None


def usage(name: str) -> str:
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
    name, arguments = _parse(description)
    kernel = SHAPES[name](**arguments)
    return kernel / kernel.sum()


def voxel_of(description: str) -> tuple[float, ...] | None:
    """The voxel's sides, where the description gives them."""
    given = _parse(description)[1]
    return (given["step"], given["pixel"], given["pixel"]) if "step" in given else None
