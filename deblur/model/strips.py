"""A preconditioner for the unseen pixels of a plane, which solves each strip of its border exactly.

A strip runs right round the periodic canvas. An FFT along it therefore splits a filter, restricted
to the strip, into one small Toeplitz system for each frequency. Only the corners, where the two
strips meet, and any holes inside the frame are left to the iteration.
"""

import numpy as np
from scipy import fft

from deblur import native
from deblur.model import fourier
from deblur.model.fourier import Array, Operator

# Keeps the systems positive definite, whatever single precision did to the response.
_RIDGE = 1e-6


def _strip_solver(taps: Array) -> Operator:
    """For the filter with these taps: distance across the strip x distance along it."""
    lags = np.ascontiguousarray(fft.rfft(taps.astype(np.float64)))
    lags[0] = lags[0].real + _RIDGE * np.abs(lags[0]).max()
    factor = np.empty_like(lags)
    native.toeplitz_factor(lags, factor)

    def solve(strip: Array) -> Array:
        spectrum = fft.rfft(np.ascontiguousarray(strip, np.float64))
        native.toeplitz_solve(factor, spectrum)
        return fft.irfft(spectrum, strip.shape[-1])

    return solve


def _margin(empty: Array) -> Array:
    """The run of empty lines that wraps from the canvas's end to its start."""
    return np.arange(-int(empty[::-1].argmin()), int(empty.argmin()))


def preconditioner(response: Array, unseen: Array) -> Operator:
    """Roughly the inverse of the filter `response`, restricted to the `unseen` pixels."""
    everywhere = unseen.all(axis=0)
    rows, columns = (_margin(everywhere.all(axis=axis).ravel()) for axis in (-1, 0))
    if unseen.ndim != 3 or not (len(rows) and len(columns)):
        return fourier.filter_of(1 / (response + 0.01))
    taps = fourier.inverse(response[None] + 0j, unseen.shape[-1])[0]
    along_rows = _strip_solver(taps[: len(rows)])
    along_columns = _strip_solver(taps.T[: len(columns)])
    holes = unseen.copy()
    holes[:, rows] = holes[:, :, columns] = False
    inside = fourier.filter_of(1 / (response + 0.01)) if holes.any() else None

    def apply(canvas: Array) -> Array:
        result = holes * inside(holes * canvas) if inside else np.zeros_like(canvas)
        result[:, rows] = along_rows(canvas[:, rows])
        result[:, :, columns] += along_columns(canvas[:, :, columns].swapaxes(1, 2)).swapaxes(1, 2)
        return result

    return apply
