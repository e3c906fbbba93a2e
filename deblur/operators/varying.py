"""Blur that varies over the frame: a grid of kernels, interpolated between its nodes.

Nagy and O'Leary (1998), doi:10.1137/S106482759528507X; Hirsch and others (2010),
doi:10.1109/CVPR.2010.5540158.

`H x = sum_n k_n * (w_n x)`, where `k_n` is the kernel of node `n` and the window `w_n` is the
node's weight at each pixel. So a point is spread by the kernel interpolated at its own place, and
keeps its flux. A window is zero beyond the neighbouring nodes, so each term is an FFT of one patch.
For nodes `s` pixels apart and kernels of `k`, the patches cover the canvas `(2 + k / s)^2` times,
however many there are. The windows are separable, so the patches of one column of nodes, a band,
share the FFTs of their rows.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property, reduce
from operator import add, iadd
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


class _Axis:
    """The patches along one axis of the canvas, for kernels of `size` at the nodes' `places`.

    `nodes` are those with weight on the canvas, and `lengths` are those of their patches' FFTs.
    """

    def __init__(
        self, places: tuple[float, ...], length: int, size: int, dtype: Any, device: Device = None
    ) -> None:
        weights = interpolation_weights(places, np.arange(length))
        self.nodes = np.flatnonzero(weights.any(axis=1))
        weights = weights[self.nodes].astype(dtype)
        start = (weights > 0).argmax(axis=1) - size // 2
        stop = length - (weights[:, ::-1] > 0).argmax(axis=1) + (size - 1) // 2
        spans = (stop - start).clip(_SHORTEST_PATCH).tolist()
        self.lengths = [fourier.fast_length(span, 2) for span in spans]
        self._bounds = np.column_stack([start.clip(0), stop.clip(max=length), self.lengths])
        self._windows = {
            "flat": to_device(np.ones_like(weights), device),
            "linear": to_device(weights, device),
            "taper": to_device(np.sin(np.pi / 2 * weights), device),  # their squares add up to 1
        }

    def sections(self, before: str, after: str) -> fourier.Sections:
        return fourier.Sections(self._bounds, self._windows[before], self._windows[after])


class VaryingConvolution(Blur):
    """The blur by a field whose positions are pixels of a canvas of `shape`.

    Light that leaves the canvas's rows and columns is lost. `kernel` and `power` are the field's
    typical ones.
    """

    def __init__(
        self, field: KernelField, shape: Shape, dtype: Any = np.float32, device: Device = None
    ) -> None:
        super().__init__(field.typical, shape, dtype, device)
        self._field = field
        self._down = _Axis(field.rows, shape[-2], field.shape[-2], dtype, device)
        self._across = _Axis(field.columns, shape[-1], field.shape[-1], dtype, device)

    def on(self, device: Device) -> Self:
        return type(self)(self._field, self.shape, self.dtype, device)

    def _patch_shapes(self, width: int) -> list[Shape]:
        """Return the shapes of the patches in a band of this width."""
        return [(*self.shape[:-2], length, width) for length in self._down.lengths]

    def _band_filter(self, kernels: Iterable[Array], width: int) -> fourier.Filter:
        pairs = zip(kernels, self._patch_shapes(width), strict=False)
        transfers = [fourier.transfer(*pair, self.dtype, self.device) for pair in pairs]
        return fourier.filter_of(namespace(transfers[0]).concat(transfers, axis=-2))

    @cached_property
    def _filters(self) -> list[fourier.Filter]:
        bands = zip(self._across.nodes, self._across.lengths, strict=True)
        return [self._band_filter(self._field.kernels[self._down.nodes, at], n) for at, n in bands]

    @cached_property
    def _zero_fills(self) -> dict[int, fourier.Filter]:
        """What the preconditioner adds to the kernels' power, for each width of band."""
        typical = itertools.repeat(self.kernel)
        return {
            width: self._band_filter(typical, width).map(lambda k: _ZERO_FILL * abs(k) ** 2)
            for width in set(self._across.lengths)
        }

    def _overlap_add(
        self, image: Array, before: str, filters: Iterable[fourier.Filter], after: str
    ) -> Array:
        """Return the sum of the filtered patches. `before` and `after` name their windows."""
        down, across = (axis.sections(before, after) for axis in (self._down, self._across))
        total = namespace(image).zeros(image.shape, dtype=image.dtype, device=self.device)
        for band_filter, *band in zip(filters, *across, strict=True):
            band_filter.add_band(total, image, down, fourier.Sections(*band))
        return total

    def forward(self, image: Array) -> Array:
        return self._overlap_add(image, "linear", self._filters, "flat")

    def adjoint(self, data: Array) -> Array:
        adjoints = (each.conjugate() for each in self._filters)
        return self._overlap_add(data, "flat", adjoints, "linear")

    def normal_inverse(self, spectrum: Array | float) -> Map:
        """Return each patch's own inverse between two tapers, `sum_n t_n (K_n'K_n + P)^-1 t_n`."""
        xp = namespace(self.power)
        eigenvalues = cast(spectrum + xp.zeros_like(self.power), self.dtype)

        @cache
        def prior_on(width: int) -> fourier.Filter:
            patches = map(fourier.frequencies, self._patch_shapes(width))
            axes = [each.ravel() for each in fourier.frequencies((*self.shape[:-1], width))]
            axes[-2] = np.concatenate([cycles[-2].ravel() for cycles in patches])
            sampled = eigenvalues
            for axis, n in reversed(list(enumerate(self.shape))):
                nearest = np.rint(axes[axis] * n).astype(int).clip(max=n // 2) % n
                sampled = xp.take(sampled, to_device(nearest, self.device), axis=axis)
            return fourier.filter_of(sampled).map(add, self._zero_fills[width])

        def inverse(transfer: Array, prior: Array) -> Array:
            return 1 / (transfer.real**2 + transfer.imag**2 + (prior + _RIDGE))

        pairs = zip(self._filters, self._across.lengths, strict=True)
        inverses = [each.map(inverse, prior_on(width)) for each, width in pairs]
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
        sum(_Axis(nodes, length, size, np.float32).lengths) / length for nodes, length, size in axes
    )


def blur_of(
    field: KernelField, shape: Shape, dtype: Any = np.float32, device: Device = None
) -> Blur:
    """Return the quickest operator for a field: one FFT convolution if it has a single kernel."""
    if field.is_uniform:
        return Convolution(field.central, shape, dtype, device)
    return VaryingConvolution(field, shape, dtype, device)
