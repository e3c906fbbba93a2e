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
from dataclasses import dataclass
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

_RIDGE = 1e-5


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
    root: _Cut  # the same, with the share's square root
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
            root=_Cut(*places, np.sqrt(window)),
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
        self._largest_sum = float(np.abs(field.kernels).sum(tuple(range(2, 2 + len(shape)))).max())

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
        """`sum_n sqrt(w_n) (K_n'K_n + P)^-1 sqrt(w_n)`, which is exact where the blur is even."""
        eigenvalues = np.broadcast_to(prior, self.power.shape)

        @cache
        def on_patch(shape: Shape) -> Array:
            pairs = zip(fourier.frequencies(shape), self.shape, eigenvalues.shape, strict=True)
            nearest = (np.floor(cycles * n).astype(int) % count for cycles, n, count in pairs)
            return in_strips(eigenvalues[tuple(nearest)].astype(self.dtype)[None]) + _RIDGE

        inverses = [
            1 / (np.square(transfer.real) + np.square(transfer.imag) + on_patch(shape))
            for transfer, shape in zip(self._transfers, self._shapes, strict=True)
        ]
        return lambda image: self._overlap_add(image, "root", inverses, "root")

    def least_squares(
        self, regulariser: LinearOperator, ratio: float, start: Array
    ) -> LeastSquares:
        """Each call takes one step of preconditioned steepest descent from the last solution."""
        prior = ratio * regulariser.gram_spectrum(self.frequencies())
        penalty = self.diagonal(np.broadcast_to(prior, self.power.shape))
        precondition = self.normal_inverse(prior)
        image = start
        blurred = self.forward(start)

        def solve(data: Array, pull: Array) -> tuple[Array, Array]:
            nonlocal image, blurred
            residual = self.adjoint(data - blurred) + ratio * pull - penalty(image)
            direction = precondition(residual)
            moved = self.forward(direction)
            curvature = dot(moved, moved) + dot(direction, penalty(direction))
            step = dot(residual, direction) / curvature if curvature else 0.0
            image = image + step * direction
            blurred = blurred + step * moved
            return image, blurred.copy()

        return solve

    def norm_squared(self, weights: Array) -> float:
        # For kernels that are not negative, the product of the matrix's 1 and inf norms.
        return self._largest_sum * float(self.forward(np.ones_like(weights[:1])).max())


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
