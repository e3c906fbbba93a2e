"""A preconditioner for the unseen pixels of a plane, which solves each strip of its border exactly.

A strip runs right round the periodic canvas. An FFT along it therefore splits a filter, restricted
to the strip, into one small Toeplitz system for each frequency. Only the corners, where the two
strips meet, and any holes inside the frame are left to the iteration.
"""

import numpy as np
from scipy import fft

from deblur.model import fourier
from deblur.model.fourier import Array, Operator

# Keeps the systems positive definite, whatever single precision did to the response.
_RIDGE = 1e-6


def _predictor(lags: Array) -> tuple[Array, Array]:
    """Levinson's recursion for each row's Hermitian Toeplitz matrix: `T a = error * e0`."""
    taps, error = np.zeros_like(lags), lags[:, :1].real + _RIDGE * np.abs(lags[:, 0]).max()
    taps[:, 0] = 1
    for order in range(1, lags.shape[1]):
        reflection = -np.einsum("fj,fj->f", lags[:, order:0:-1], taps[:, :order])[:, None] / error
        taps[:, : order + 1] += reflection * taps[:, order::-1].conj()
        error = error * (1 - np.abs(reflection) ** 2)
    return taps, error


def _strip_solver(lags: Array) -> Operator:
    """`lags` is frequency along the strip x distance across it.

    By Gohberg and Semencul's formula, each inverse is `A A' - B B'` with triangular Toeplitz
    factors, so it is applied as four short convolutions.
    """
    count, (taps, error) = lags.shape[1], _predictor(lags.astype(np.complex128))
    size = fft.next_fast_len(2 * count - 1)
    reverse = np.pad(taps[:, :0:-1].conj(), [(0, 0), (1, 0)])
    first, second = (fft.fft(each / np.sqrt(error), size) for each in (taps, reverse))

    def solve(strip: Array) -> Array:
        spectrum = fft.fft(fft.rfft(strip.astype(np.float64)).swapaxes(1, 2), size)
        plus, minus = (
            each * fft.fft(fft.ifft(each.conj() * spectrum)[..., :count], size)
            for each in (first, second)
        )
        return fft.irfft(fft.ifft(plus - minus)[..., :count].swapaxes(1, 2), strip.shape[-1])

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
    height, width = everywhere.shape
    half = np.arange(height // 2 + 1)
    mirrored = response[-half, (width - 1) // 2 : 0 : -1]
    along_rows = _strip_solver(fft.ifft(response, axis=0)[: len(rows)].T)
    along_columns = _strip_solver(
        fft.ifft(np.hstack([response[half], mirrored]))[:, : len(columns)]
    )
    holes = unseen.copy()
    holes[:, rows] = holes[:, :, columns] = False
    inside = fourier.filter_of(1 / (response + 0.01)) if holes.any() else None

    def apply(canvas: Array) -> Array:
        result = holes * inside(holes * canvas) if inside else np.zeros_like(canvas)
        result[:, rows] = along_rows(canvas[:, rows])
        result[:, :, columns] += along_columns(canvas[:, :, columns].swapaxes(1, 2)).swapaxes(1, 2)
        return result

    return apply
