"""PSFs of microscopes. Lengths are in nanometres."""

import math

import numpy as np

from deblur.arrays import Array
from deblur.errors import SettingsError
from deblur.psf import grid
from deblur.psf.parametric import disk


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
    radii = grid.radii(size, 10 * 0.61 * wavelength / na / pixel, depth)
    distinct, where = np.unique(radii, return_inverse=True)
    nodes, weights = np.polynomial.legendre.leggauss(256)
    pupil, wavenumber = (nodes + 1) / 2, 2 * np.pi / wavelength
    defocus = np.outer(step * grid.offsets(depth), np.sqrt(index**2 - (na * pupil) ** 2))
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
