"""Blur that varies over the frame: a grid of kernels, interpolated between its nodes.

Nagy and O'Leary (1998), doi:10.1137/S106482759528507X; Hirsch and others (2010),
doi:10.1109/CVPR.2010.5540158.

`H x = sum_n k_n * (w_n x)`, where `k_n` is the kernel of node `n` and the window `w_n` is the
node's weight at each pixel. So a point is spread by the kernel interpolated at its own place, and
keeps its flux. A window is zero beyond the neighbouring nodes, so each term is an FFT of one patch.
For nodes `s` pixels apart and kernels of `k`, the patches cover the canvas `(2 + k / s)^2` times,
however many there are.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from operator import iadd
from typing import Any, Self

import numpy as np

from deblur.arrays import Array, LeastSquares, Map, Shape
from deblur.backend import fourier
from deblur.backend.namespace import Device, cast, copy, dot, namespace, to_device, to_host
from deblur.operators.convolution import Blur, Convolution
from deblur.operators.field import AxialField, KernelField, interpolation_weights
from deblur.operators.linear import LinearOperator, line_step

_SHORTEST_PATCH = 16  # pixels; the compiled FFT takes no shorter row
# The fraction of the mean power that the preconditioner adds to each kernel's. The true blur has no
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
    source: _Cut  # where the node has weight, with that weight
    taper: _Cut  # the same, with a smooth window; the squares of all these add up to 1
    support: _Cut  # where the kernel takes that light


def _spans(
    nodes: tuple[float, ...], length: int, size: int, dtype: Any, device: Device = None
) -> dict[int, _Span]:
    """Return the span of each node with weight on an axis of `length`, for kernels of `size`."""
    spans = {}
    for node, weights in enumerate(interpolation_weights(nodes, np.arange(length))):
        if not weights.any():
            continue
        start, last = np.flatnonzero(weights)[[0, -1]].tolist()
        window = weights[start : last + 1].astype(dtype)
        origin = start - size // 2
        low, high = max(origin, 0), min(last + 1 + (size - 1) // 2, length)
        places = slice(start, last + 1), slice(size // 2, size // 2 + len(window))
        spans[node] = _Span(
            length=fourier.fast_length(max(len(window) + size - 1, _SHORTEST_PATCH), 2),
            source=_Cut(*places, to_device(window, device)),
            taper=_Cut(*places, to_device(np.sin(np.pi / 2 * window), device)),
            support=_Cut(slice(low, high), slice(low - origin, high - origin)),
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

    def __init__(
        self, field: KernelField, shape: Shape, dtype: Any = np.float32, device: Device = None
    ) -> None:
        super().__init__(field.typical, shape, dtype, device)
        rows = _spans(field.rows, shape[-2], field.shape[-2], dtype, device)
        columns = _spans(field.columns, shape[-1], field.shape[-1], dtype, device)
        self._field = field
        self._nodes = list(itertools.product(rows, columns))
        self._spans = list(itertools.product(rows.values(), columns.values()))
        self._shapes = [(*shape[:-2], down.length, across.length) for down, across in self._spans]

    def on(self, device: Device) -> Self:
        return type(self)(self._field, self.shape, self.dtype, device)

    @cached_property
    def _filters(self) -> list[fourier.Filter]:
        kernels = self._field.kernels
        return [
            fourier.filter_of(fourier.transfer(kernels[node], patch, self.dtype, self.device))
            for node, patch in zip(self._nodes, self._shapes, strict=True)
        ]

    def _overlap_add(self, image: Array, take: str, filters: Iterable[Map], put: str) -> Array:
        """Return the sum of the filtered patches. `take` and `put` name cuts of a span."""
        xp = namespace(image)
        total = xp.zeros_like(image)
        for spans, shape, apply in zip(self._spans, self._shapes, filters, strict=True):
            down, across = (getattr(span, take) for span in spans)
            patch = xp.zeros((len(image), *shape), dtype=image.dtype, device=self.device)
            patch[..., down.patch, across.patch] = image[..., down.canvas, across.canvas]
            _weigh(patch, down, across)
            down, across = (getattr(span, put) for span in spans)
            total[..., down.canvas, across.canvas] += _weigh(apply(patch), down, across)
        return total

    def forward(self, image: Array) -> Array:
        return self._overlap_add(image, "source", self._filters, "support")

    def adjoint(self, data: Array) -> Array:
        adjoints = (each.conjugate() for each in self._filters)
        return self._overlap_add(data, "support", adjoints, "source")

    def normal_inverse(self, spectrum: Array | float) -> Map:
        """Return each patch's own inverse between two tapers, `sum_n t_n (K_n'K_n + P)^-1 t_n`."""
        eigenvalues = spectrum + namespace(self.power).zeros_like(self.power)

        @cache
        def prior_on(shape: Shape) -> fourier.Filter:
            fill = _ZERO_FILL * Convolution(self.kernel, shape, self.dtype, self.device).power
            pairs = zip(fourier.frequencies(shape), self.shape, strict=True)
            nearest = (np.rint(cycles * n).astype(int).clip(max=n // 2) for cycles, n in pairs)
            sampled = eigenvalues[tuple(to_device(each, self.device) for each in nearest)]
            return fourier.filter_of(cast(sampled + fill, self.dtype))

        def inverse(transfer: Array, prior: Array) -> Array:
            return 1 / (transfer.real**2 + transfer.imag**2 + (prior + _RIDGE))

        pairs = zip(self._filters, self._shapes, strict=True)
        inverses = [each.map(inverse, prior_on(shape)) for each, shape in pairs]
        return lambda image: self._overlap_add(image, "taper", inverses, "taper")

    def least_squares(
        self, regulariser: LinearOperator, ratio: float, start: Array
    ) -> LeastSquares:
        """Return a map that takes one step of preconditioned steepest descent at each call."""
        prior = ratio * regulariser.gram_spectrum(self.frequencies())
        penalty = self.diagonal(prior + namespace(start).zeros_like(self.power))
        precondition = self.normal_inverse(prior)
        image = start
        blurred, penalised = self.forward(start), penalty(start)

        def solve(data: Array, rhs: Array) -> tuple[Array, Array]:
            nonlocal image, blurred, penalised
            residual = self.adjoint(data - blurred) + ratio * rhs - penalised
            direction = precondition(residual)
            decrease = dot(residual, direction)
            del residual
            moved, resisted = self.forward(direction), penalty(direction)
            step = line_step(decrease, dot(moved, moved) + dot(direction, resisted))
            blurred += step * moved
            penalised += step * resisted
            del moved, resisted
            image = image + step * direction
            return image, copy(blurred)

        return solve

    def norm_squared(self, weights: Array) -> float:
        # The product of the matrix's 1 and inf norms.
        field = replace(self._field, kernels=np.abs(self._field.kernels))
        absolute = VaryingConvolution(field, self.shape, self.dtype, self.device)
        ones = namespace(weights).ones_like(weights[:1])
        return float(to_host(absolute.forward(ones).max() * absolute.adjoint(ones).max()))


class AxialConvolution(LinearOperator):
    """The blur by a field whose positions are planes of a periodic canvas of `shape`.

    The sum is the same, with windows along Z. Each term transforms the whole canvas, since a
    microscope's PSF is as deep as that.
    """

    def __init__(self, field: AxialField, shape: Shape, dtype: Any, device: Device = None) -> None:
        self.shape = shape
        windows = interpolation_weights(field.planes, np.arange(shape[0])).astype(dtype)
        self._terms = [
            (to_device(window[:, None, None], device), Convolution(kernel, shape, dtype, device))
            for window, kernel in zip(windows, field.kernels, strict=True)
            if window.any()
        ]

    def forward(self, image: Array) -> Array:
        return reduce(iadd, (blur.forward(window * image) for window, blur in self._terms))

    def adjoint(self, data: Array) -> Array:
        return reduce(iadd, (window * blur.adjoint(data) for window, blur in self._terms))


def coverage(field: KernelField, shape: Shape) -> float:
    """Return how many times the patches cover a canvas of `shape`: their cost and memory."""
    axes = zip((field.rows, field.columns), shape[-2:], field.shape[-2:], strict=True)
    return math.prod(
        sum(span.length for span in _spans(nodes, length, size, float).values()) / length
        for nodes, length, size in axes
    )


def blur_of(
    field: KernelField, shape: Shape, dtype: Any = np.float32, device: Device = None
) -> Blur:
    """Return the quickest operator for a field: one FFT convolution if it has a single kernel."""
    if field.is_uniform:
        return Convolution(field.central, shape, dtype, device)
    return VaryingConvolution(field, shape, dtype, device)
