"""A preconditioner for the unseen pixels of a plane, which solves each strip of its border exactly.

A strip runs right round the periodic canvas. An FFT along it therefore splits a filter, restricted
to the strip, into one small Toeplitz system for each frequency. Only the corners, where the two
strips meet, and any holes inside the frame are left to the iteration.
"""

import numpy as np
from scipy import fft

from deblur.model import fourier
from deblur.model.fourier import Array, Operator

_MOST_ENTRIES = 12_000_000
# Keeps the systems solvable in single precision.
_RIDGE = 1e-6


def _strip_solver(lags: Array, lines: Array) -> Operator:
    """`lags` is frequency along the strip x distance across it."""
    systems = lags[:, (lines[:, None] - lines) % lags.shape[1]]
    systems += _RIDGE * np.abs(lags[:, 0]).max() * np.eye(len(lines), dtype=lags.dtype)
    inverses = np.linalg.inv(systems)

    def solve(strip: Array) -> Array:
        spectrum = np.ascontiguousarray(fft.rfft(strip).swapaxes(1, 2))
        return fft.irfft(np.einsum("fij,cfj->cif", inverses, spectrum), strip.shape[-1])

    return solve


def preconditioner(response: Array, unseen: Array) -> Operator:
    """Roughly the inverse of the filter `response`, restricted to the `unseen` pixels."""
    everywhere = unseen.all(axis=0)
    rows, columns = np.flatnonzero(everywhere.all(axis=-1)), np.flatnonzero(everywhere.all(axis=0))
    entries = max(len(rows), len(columns)) ** 2 * max(everywhere.shape) // 2
    if unseen.ndim != 3 or not (len(rows) and len(columns)) or entries > _MOST_ENTRIES:
        return fourier.filter_of(1 / (response + 0.01))
    height, width = everywhere.shape
    half = np.arange(height // 2 + 1)
    mirrored = response[-half, (width - 1) // 2 : 0 : -1]
    along_rows = _strip_solver(fft.ifft(response, axis=0).T, rows)
    along_columns = _strip_solver(fft.ifft(np.hstack([response[half], mirrored])), columns)
    holes = unseen.copy()
    holes[:, rows] = holes[:, :, columns] = False
    inside = fourier.filter_of(1 / (response + 0.01)) if holes.any() else None

    def apply(canvas: Array) -> Array:
        result = holes * inside(holes * canvas) if inside else np.zeros_like(canvas)
        result[:, rows] = along_rows(canvas[:, rows])
        result[:, :, columns] += along_columns(canvas[:, :, columns].swapaxes(1, 2)).swapaxes(1, 2)
        return result

    return apply
