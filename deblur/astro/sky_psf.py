"""A star field's `PSF`, and whether the two-channel method can use one that was given."""

from collections.abc import Sequence

import numpy as np

from deblur.arrays import Array, Shape
from deblur.astro.detection import Peaks
from deblur.astro.psf_fit import FEW_STARS, measure_psf
from deblur.astro.sky_sample import SkySample
from deblur.backend import fourier
from deblur.operators.field import KernelField
from deblur.psf.model import PSF
from deblur.solvers.star_model import typical_fwhm
from deblur.solvers.two_channel import WELL_SAMPLED

_TIGHTEST = 2.5  # the half-flux diameter in pixels, above which a star has wings worth gathering
_UNLIKE = 1.35  # the ratio of a given kernel's width to the stars' that draws a warning
_FINE_POWER = 0.2  # the fraction beyond 0.35 cycles a pixel; a well-sampled Gaussian has 0.17


def _half_flux_diameter(kernel: Array) -> float:
    """Return the diameter of a disc as large as the brightest pixels that hold half the flux."""
    gathered = np.sort(kernel, axis=None)[::-1].cumsum()
    area = np.interp(gathered[-1] / 2, gathered, np.arange(1, gathered.size + 1))
    return float(2 * np.sqrt(area / np.pi))


def psf_of_stars(samples: Sequence[SkySample], extent: Shape, even_if_sharp: bool) -> PSF:
    """Return a field of kernels for each colour of each sample, or no PSF and the reason."""
    fits = [measure_psf(windows, extent) for sample in samples for windows in sample.colours]
    best = max(fits, key=lambda fit: fit.used)
    if best.field is None:
        reason = "too few stars to measure the PSF from"
        return PSF.none(reason, (f"{reason}, so nothing was changed; give one with --kernel",))
    # A colour in which the stars are too faint takes the PSF of the best.
    fields = [(fit.used >= FEW_STARS and fit.field) or best.field for fit in fits]
    fwhm = typical_fwhm(fields)
    is_sharp = fwhm < WELL_SAMPLED and _half_flux_diameter(best.field.central) < _TIGHTEST
    if is_sharp and not even_if_sharp:
        reason = f"the stars are {fwhm:.2f} pixels wide, as sharp as pixels can show"
        return PSF.none(reason, (f"{reason}, so nothing was changed; --resolution overrules",))
    varies = any(not field.is_uniform for field in fields)
    summary = f"{'a varying' if varies else 'the'} PSF of {best.used} star{'s' * (best.used > 1)}"
    warning = (
        f"only {best.used} of the sources could give the PSF; if it is a galaxy's, give --kernel"
    )
    details = {"stars": best.used, "varies": varies}
    return PSF(tuple(fields), "stars", summary, details, (warning,) * (best.used < FEW_STARS))


def is_undersampled(field: KernelField) -> bool:
    """Whether a plane's kernel has detail as fine as a pixel, as the thin trail of a shake has.

    Such a kernel cannot be shifted by a fraction of a pixel, and so cannot be fitted to stars.
    """
    grid = 64, 64
    power = np.square(np.abs(fourier.transfer(field.central, grid)))
    is_fine = np.hypot(*fourier.frequencies(grid)) > 0.35
    return bool(power[is_fine].sum() > _FINE_POWER * power.sum())


def width_warnings(given: float, stars: Peaks) -> tuple[str, ...]:
    """Return a warning if a kernel's FWHM, `given` in pixels, is far from that of the stars."""
    if len(stars) < 2 * FEW_STARS or 1 / _UNLIKE < given / stars.typical_fwhm < _UNLIKE:
        return ()
    return (
        f"the kernel may be wrong: its FWHM is {given:.1f} pixels, and that of the stars "
        f"{stars.typical_fwhm:.1f}; --refine-kernel measures it from them",
    )
