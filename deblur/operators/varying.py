"""Blur that varies over the frame: a grid of kernels, interpolated between its nodes.

Nagy and O'Leary (1998), doi:10.1137/S106482759528507X; Hirsch and others (2010),
doi:10.1109/CVPR.2010.5540158.

`H x = sum_n k_n * (w_n x)`, where `k_n` is the kernel of node `n` and the window `w_n` is the
node's share of each pixel. So a point is spread by the kernel interpolated at its own place, and
keeps its flux. A window is zero beyond the neighbouring nodes, so each term is an FFT of one patch.
For nodes `s` pixels apart and kernels of `k`, the patches cover the canvas `(2 + k / s)^2` times,
however many there are.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from deblur import backend
from deblur.arrays import Array, Map, Shape
from deblur.backend import fourier
from deblur.backend.reference import STRIP, in_strips
from deblur.operators.convolution import Blur, Convolution
from deblur.operators.field import KernelField, interpolation_weights
from deblur.operators.linear import LeastSquares, LinearOperator, dot

# The share of the mean power that the preconditioner adds to each kernel's. The true blur has no
# deep zeros, since they move from node to node. Convergence is about as quick from 0.1 to 1.
_ZERO_FILL = 0.3
_RIDGE = 1e-9  # so that no division is by zero


@dataclass(frozen=True)
class _Cut:
    """A stretch of one axis of the canvas, where it lies in a patch, and its weights, if any."""

    canvas: slice
    patch: slice
    window: Array | None = None


@dataclass(frozen=True)
class _Span:
    """A node's patch along one axis."""

    length: int
    source: _Cut  # where the node has a share, with that share
    taper: _Cut  # the same, with a smooth window; the squares of all these add up to 1
    spread: _Cut  # where the kernel takes that light


def _spans(nodes: tuple[float, ...], length: int, size: int, dtype: Any) -> dict[int, _Span]:
    """The span of each node that has a share in an axis of `length`, for kernels of `size`."""
    spans = {}
    for node, shares in enumerate(interpolation_weights(nodes, np.arange(length))):
        if not shares.any():
            continue
        start, last = np.flatnonzero(shares)[[0, -1]].tolist()
        window = shares[start : last + 1].astype(dtype)
        origin = start - size // 2
        low, high = max(origin, 0), min(last + 1 + (size - 1) // 2, length)
        places = slice(start, last + 1), slice(size // 2, size // 2 + len(window))
        spans[node] = _Span(
            length=fourier.fast_length(max(len(window) + size - 1, STRIP), 2),
            source=_Cut(*places, window),
            taper=_Cut(*places, np.sin(np.pi / 2 * window)),
            spread=_Cut(slice(low, high), slice(low - origin, high - origin)),
        )
    return spans


def _weigh(patch: Array, down: _Cut, across: _Cut) -> Array:
    """Return the cut part of `patch`, after multiplying it in place by the cuts' windows."""
    part = patch[..., down.patch, across.patch]
    if down.window is not None:
        part *= down.window[:, None] * across.window
    return part


class VaryingConvolution(Blur):
    """The blur by a field whose positions are pixels of a canvas of `shape`.

    Light that leaves the canvas's rows and columns is lost. `kernel` and `power` are the field's
    typical ones.
    """

    def __init__(self, field: KernelField, shape: Shape, dtype: Any = np.float32) -> None:
        super().__init__(field.typical, shape, dtype)
        rows = _spans(field.rows, shape[-2], field.shape[-2], dtype)
        columns = _spans(field.columns, shape[-1], field.shape[-1], dtype)
        self._spans = list(itertools.product(rows.values(), columns.values()))
        self._shapes = [(*shape[:-2], down.length, across.length) for down, across in self._spans]
        self._transfers = [
            in_strips(fourier.transfer(field.kernels[node], patch, dtype)[None])
            for node, patch in zip(itertools.product(rows, columns), self._shapes, strict=True)
        ]
        self._field = field

    def _overlap_add(self, image: Array, take: str, responses: Iterable[Array], put: str) -> Array:
        """Cut out each patch, filter it and add it back. `take` and `put` name cuts of a span."""
        total = np.zeros_like(image)
        for spans, shape, response in zip(self._spans, self._shapes, responses, strict=True):
            down, across = (getattr(span, take) for span in spans)
            patch = np.zeros((len(image), *shape), image.dtype)
            patch[..., down.patch, across.patch] = image[..., down.canvas, across.canvas]
            _weigh(patch, down, across)
            patch = fourier.filter_by(backend.columns_filter, response)(patch)
            down, across = (getattr(span, put) for span in spans)
            total[..., down.canvas, across.canvas] += _weigh(patch, down, across)
        return total

    def forward(self, image: Array) -> Array:
        return self._overlap_add(image, "source", self._transfers, "spread")

    def adjoint(self, data: Array) -> Array:
        return self._overlap_add(data, "spread", map(np.conj, self._transfers), "source")

    def normal_inverse(self, prior: Array | float) -> Map:
        """Each patch's own inverse between two tapers, `sum_n t_n (K_n'K_n + P)^-1 t_n`."""
        eigenvalues = np.broadcast_to(prior, self.power.shape)

        @cache
        def on_patch(shape: Shape) -> Array:
            fill = _ZERO_FILL * Convolution(self.kernel, shape, self.dtype).power
            pairs = zip(fourier.frequencies(shape), self.shape, strict=True)
            nearest = tuple(np.rint(cycles * n).astype(int).clip(max=n // 2) for cycles, n in pairs)
            return in_strips((eigenvalues[nearest] + fill).astype(self.dtype)[None]) + _RIDGE

        inverses = [
            1 / (np.square(transfer.real) + np.square(transfer.imag) + on_patch(shape))
            for transfer, shape in zip(self._transfers, self._shapes, strict=True)
        ]
        return lambda image: self._overlap_add(image, "taper", inverses, "taper")

    def least_squares(
        self, regulariser: LinearOperator, ratio: float, start: Array
    ) -> LeastSquares:
        """Each call takes one step of preconditioned steepest descent from the last solution."""
        prior = ratio * regulariser.gram_spectrum(self.frequencies())
        penalty = self.diagonal(np.broadcast_to(prior, self.power.shape))
        precondition = self.normal_inverse(prior)
        image = start
        blurred = self.forward(start)

        def solve(data: Array, rhs: Array) -> tuple[Array, Array]:
            nonlocal image, blurred
            residual = self.adjoint(data - blurred) + ratio * rhs - penalty(image)
            direction = precondition(residual)
            moved = self.forward(direction)
            curvature = dot(moved, moved) + dot(direction, penalty(direction))
            step = dot(residual, direction) / curvature if curvature else 0.0
            image = image + step * direction
            blurred = blurred + step * moved
            return image, blurred.copy()

        return solve

    def norm_squared(self, weights: Array) -> float:
        # The product of the matrix's 1 and inf norms.
        kernels = np.abs(self._field.kernels)
        absolute = VaryingConvolution(replace(self._field, kernels=kernels), self.shape, self.dtype)
        ones = np.ones_like(weights[:1])
        return float(absolute.forward(ones).max() * absolute.adjoint(ones).max())


def coverage(field: KernelField, shape: Shape) -> float:
    """How many times the patches cover a canvas of `shape`, which sets their cost and memory."""
    axes = zip((field.rows, field.columns), shape[-2:], field.shape[-2:], strict=True)
    return math.prod(
        sum(span.length for span in _spans(nodes, length, size, float).values()) / length
        for nodes, length, size in axes
    )


def blur_of(field: KernelField, shape: Shape, dtype: Any = np.float32) -> Blur:
    """The quickest operator for a field: one FFT convolution if it has a single kernel."""
    if field.is_uniform:
        return Convolution(field.central, shape, dtype)
    return VaryingConvolution(field, shape, dtype)
