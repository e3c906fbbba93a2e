"""What a light-sheet stack shows of its sheet's thickness, and of a scan at an angle to it."""

from dataclasses import replace

import numpy as np

from deblur.arrays import Array
from deblur.micro.bispectrum import Bispectrum, tapered
from deblur.psf.microscope_models import Microscope

_SIGNIFICANT = 8  # the peak of the cross-correlation, in its standard deviations
_SHEETS = np.geomspace(0.5, 32, 13)  # the thicknesses to try, in z steps
_NEARLY_BEST = 0.8  # of the best score; on simulated stacks, about what the true sheet has
_LEAST_SCORE = 8


def fit_sheet(stack: Bispectrum, microscope: Microscope, pixel: float, step: float) -> float | None:
    """Return the sheet's FWHM, if the stack shows it. It, `pixel` and `step` are in nm.

    Details that are deep themselves favour too thick a sheet, which would do more harm than too
    thin a one. So this is the thinnest that scores nearly as well as the best.
    """
    sheets = step * _SHEETS
    kernels = (replace(microscope, sheet=it).psf(pixel, step, *stack.kernel_size) for it in sheets)
    scores = np.array([stack.scores(kernel)[0].sum() for kernel in kernels])
    wanted = _NEARLY_BEST * scores.max()
    first = int(np.argmax(scores >= wanted))
    if scores.max() < _LEAST_SCORE:
        return None
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(wanted, scores[around], sheets[around]))


def drift(detail: Array) -> Array:
    """Return how far details move from one plane to the next, in rows and columns.

    `detail` is windows x Z x Y x X, without haze. The result is 0 if the planes are unrelated.
    """
    from scipy import fft

    area = detail.shape[2:]
    spectra = fft.rfft2(tapered(detail))
    cross = (spectra[:, 1:] * spectra[:, :-1].conj()).sum(axis=(0, 1))
    correlation = fft.fftshift(fft.irfft2(cross, area))
    peak = np.unravel_index(correlation.argmax(), area)
    if correlation[peak] <= _SIGNIFICANT * correlation.std():
        return np.zeros(2)
    weights = (correlation - correlation[peak] / 2).clip(0)
    places = np.indices(area).reshape(2, -1).T - np.array(area) // 2
    return np.asarray(np.average(places, 0, weights.ravel()))
