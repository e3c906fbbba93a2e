"""A preconditioner for the unobserved pixels of a plane, which solves each strip of its border.

A strip runs right round the periodic canvas. An FFT along it therefore splits a filter, restricted
to the strip, into one small Toeplitz system for each frequency. Only the corners, where the two
strips meet, and any holes inside the frame are left to the iteration.
"""

import numpy as np
from numpy import fft

from deblur import backend
from deblur.arrays import Array, Map
from deblur.backend import fourier
from deblur.backend.reference import in_strips

# Keeps the systems positive definite, whatever single precision did to the response.
_RIDGE = 1e-6
# More taps than this beyond the kernel's own save no step of the iteration.
_RINGING = 32


def _predictor(taps: Array) -> Array:
    """Levinson's taps across the strip, for each frequency along it."""
    lags = np.ascontiguousarray(fft.rfft(taps.astype(np.float64)))
    lags[0] = lags[0].real + _RIDGE * np.abs(lags[0]).max()
    factor = np.empty_like(lags)
    backend.toeplitz_factor(lags, factor)
    return factor.astype(np.result_type(taps, np.complex64))


def strip_solver(taps: Array, order: int) -> Map:
    """The inverse of a filter that is restricted to a strip.

    `taps` is distance across the strip x distance along it. The inverse is exact up to `order`
    taps across, and extrapolates the rest.

    By Gohberg and Semencul's formula, `T^-1 = A A' - B B'`, where `A` convolves with Levinson's
    taps and `B` with their conjugates in reverse. So `B` is `A'`, moved by the strip's width.
    """
    factor = _predictor(taps[:order])
    width, length = taps.shape
    padded = fourier.fast_length(width + len(factor), 1)
    response = in_strips(np.pad(factor, [(0, padded - len(factor)), (0, 0)])[None])
    backend.columns_forward(2, response)
    conjugate = response.conj()

    def solve(strip: Array) -> Array:
        lines = np.zeros((len(strip), padded, length), strip.dtype)
        lines[:, :width] = strip
        plus = fourier.begun(lines)
        minus = plus.copy()
        backend.columns_filter(conjugate, plus)
        backend.columns_filter(response, minus)
        plus[:, :, width:] = minus[:, :, :width] = 0
        backend.columns_filter(response, plus)
        backend.columns_filter(conjugate, minus)
        plus -= minus
        return fourier.finished(plus, length)[:, :width]

    return solve


def _margin(empty: Array) -> tuple[int, int]:
    """How many empty lines the canvas ends with, and how many it starts with."""
    return int(empty[::-1].argmin()), int(empty.argmin())


def preconditioner(response: Array, unobserved: Array, kernel_size: int) -> Map:
    """Roughly the inverse of the filter `response`, restricted to the `unobserved` pixels."""
    margins = {axis: _margin(np.ravel(unobserved.all(axis=(0, 2 - axis)))) for axis in (0, 1)}
    if unobserved.ndim != 3 or not all(map(sum, margins.values())):
        return fourier.filter_of(1 / (response + 0.01))
    taps = fourier.inverse(response[None] + 0j, unobserved.shape[-1])[0]
    holes = unobserved.copy()
    solvers = {}
    for axis, (last, first) in margins.items():
        solvers[axis] = strip_solver(taps.swapaxes(0, axis)[: last + first], kernel_size + _RINGING)
        holes.swapaxes(1, 1 + axis)[:, np.arange(-last, first)] = False
    inside = fourier.filter_of(1 / (response + 0.01)) if holes.any() else None

    def apply(canvas: Array) -> Array:
        result = holes * inside(holes * canvas) if inside else np.zeros_like(canvas)
        for axis, (last, first) in margins.items():
            lines = canvas.swapaxes(1, 1 + axis)
            out = result.swapaxes(1, 1 + axis)
            end = lines.shape[1] - last
            solved = solvers[axis](np.concatenate([lines[:, end:], lines[:, :first]], 1))
            out[:, end:] += solved[:, :last]
            out[:, :first] += solved[:, last:]
        return result

    return apply
