"""A convolutional network as a list of layers, and how the CPU runs them.

Features are kept as rows x columns x channels, in numbered buffers.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deblur.arrays import Array
from deblur.backend import accelerated, core

INPUT = 0  # the buffer that holds the input planes
_CACHE_LINE = 64  # bytes
_OUTPUT_MULTIPLE = 8  # a compiled layer's outputs come in multiples of this
_BAND = 1 << 20  # values that NumPy copies out of a layer's patches at a time


class Layer(NamedTuple):
    """One step: `target = operation(source) + carry * target`, on numbered buffers.

    A gate instead multiplies each 2x2 pixels of `target` by `1 + tanh` of one pixel of `source`.
    """

    operation: str  # "convolve", "upsample", "shuffle", "gate" or "average"
    source: int
    target: int
    name: str = ""  # of a convolution's parameters
    stride: int = 1  # also a pool's size, 0 for all of the picture, and a shuffle's factor
    padding: int = 0
    carry: float = 0.0
    relu: bool = False
    kernel: Any = None  # rows x columns x inputs x outputs
    bias: Any = None


def _compiled(name: str) -> Any:
    """Return one of the core's layers, which writes to its last argument or declines its size."""
    loop = getattr(core, name, lambda *_: False)
    return lambda *arguments: arguments[-1] if loop(*arguments) else None


@accelerated(_compiled("project"))
def _project(patches: Array, weights: Array, bias: Array, carry: float, out: Array) -> Array:
    """Return `out`, set to each pixel's patch times `weights`, plus `carry` times what it held.

    `patches` and `out` begin with rows x columns, and may be views.
    """
    matrix = weights.reshape(-1, len(bias))
    rows = max(_BAND // patches[0].size, 1)
    for top in range(0, len(out), rows):
        band = out[top : top + rows]
        sums = (patches[top : top + rows].reshape(-1, len(matrix)) @ matrix).reshape(band.shape)
        band[...] = sums + bias + (carry * band if carry else 0)
    return out


@accelerated(_compiled("convolve"))
def _convolve(
    features: Array, kernel: Array, bias: Array, carry: float, floor: float, out: Array
) -> Array:
    """Return `_project` of 3x3 patches, with zeros beyond the edge and no result below `floor`."""
    padded = np.pad(features, [(1, 1), (1, 1), (0, 0)])
    patches = np.moveaxis(sliding_window_view(padded, (3, 3), (0, 1)), 2, -1)
    return np.maximum(_project(patches, kernel, bias, carry, out), floor, out=out)


class Runner:
    """Runs networks on pictures of one size.

    Its buffers last from run to run. That saves fresh memory, and lets a network that starts with
    a `carry` read the features of the one before it, or zeros if there was none.
    """

    def __init__(self) -> None:
        self._buffers: dict[int, Array] = {}
        self._features: dict[int, Array] = {}

    def run(self, layers: list[Layer], planes: Iterable[Array | float]) -> Array:
        """Return the network's output, channels x rows x columns, in float32.

        `planes` are the input's channels. Any but the first may be a number, for a constant plane.
        """
        first, *others = layers
        self._features[first.target] = self._first_layer(first, planes)
        for layer in others:
            self._features[layer.target] = self._apply(layer, self._features[layer.source])
        output = np.moveaxis(self._features.pop(layers[-1].target), -1, 0)
        return output if layers[-1].operation == "shuffle" else output.copy()

    def features(self, buffer: int) -> Array:
        """Return what the last run left in a buffer, as channels x rows x columns."""
        return np.moveaxis(self._features[buffer], -1, 0).copy()

    def _buffer(self, number: int, *shape: int) -> Array:
        size = math.prod(shape)
        if len(self._buffers.get(number, ())) < size:
            self._buffers[number] = _aligned_zeros(size)
        return self._buffers[number][:size].reshape(shape)

    def _output(self, layer: Layer, *shape: int) -> Array:
        if layer.carry and layer.target in self._features:
            return self._features[layer.target].reshape(shape)
        return self._buffer(layer.target, *shape)

    def _first_layer(self, layer: Layer, planes: Iterable[Array | float]) -> Array:
        """Convolve the planes as they lie. The constant ones are merged into one plane of ones."""
        taps = np.moveaxis(layer.kernel, 2, 0)
        border = layer.padding
        kept: list[Array] = []
        merged: list[Array] = []
        for tap, plane in zip(taps, planes, strict=True):
            if not kept:
                rows, columns = np.shape(plane)
                stack = self._buffer(INPUT, len(taps), rows + 2 * border, columns + 2 * border)
            if np.ndim(plane):
                _copy_padded(plane, border, stack[len(kept)])
                kept.append(tap)
            else:
                merged.append(tap * np.float32(plane))
        if merged:
            _copy_padded(1.0, border, stack[len(kept)])
            kept.append(np.sum(merged, axis=0))
        windows = sliding_window_view(stack[: len(kept)], taps.shape[1:3], (1, 2))
        return self._strided(layer, np.moveaxis(windows, 0, 2), np.stack(kept))

    def _apply(self, layer: Layer, features: Array) -> Array:
        if layer.operation == "shuffle":
            return _pixel_shuffle(features, layer.stride)
        if layer.operation == "upsample":
            return self._upsample(layer, features)
        if layer.operation == "gate":
            return _gated(self._features[layer.target], features)
        if layer.operation != "convolve":
            return _pool(layer, features)
        if layer.kernel.shape[:2] == (3, 3) and layer.stride == layer.padding == 1:
            return self._convolve_3x3(layer, features)
        if layer.padding:
            features = np.pad(features, [(layer.padding,) * 2] * 2 + [(0, 0)])
        windows = sliding_window_view(features, layer.kernel.shape[:2], (0, 1))
        return self._strided(layer, np.moveaxis(windows, 2, -1), layer.kernel)

    def _strided(self, layer: Layer, windows: Array, kernel: Array) -> Array:
        """Return a convolution of any size and stride, given the window at every pixel."""
        windows = windows[:: layer.stride, :: layer.stride]
        out = self._output(layer, *windows.shape[:2], len(layer.bias))
        _project(windows, kernel, layer.bias, layer.carry, out)
        return np.maximum(out, 0, out=out) if layer.relu else out

    def _convolve_3x3(self, layer: Layer, features: Array) -> Array:
        kernel, bias = layer.kernel, layer.bias
        if not layer.carry and (extra := -len(bias) % _OUTPUT_MULTIPLE):
            kernel = np.pad(kernel, [(0, 0), (0, 0), (0, 0), (0, extra)])
            bias = np.pad(bias, (0, extra))
        out = self._output(layer, *features.shape[:2], len(bias))
        _convolve(features, kernel, bias, layer.carry, 0.0 if layer.relu else -np.inf, out)
        return out[..., : len(layer.bias)]

    def _upsample(self, layer: Layer, features: Array) -> Array:
        """Return a 1x1 convolution and a pixel shuffle, written straight to their places."""
        rows, columns, _ = features.shape
        factor = layer.stride
        out = self._output(layer, rows, factor, columns, len(layer.bias) // factor)
        outputs = np.arange(len(layer.bias)).reshape(-1, factor, factor)
        for row in range(factor):
            order = outputs[:, row].T.ravel()
            kernel = layer.kernel.take(order, -1)
            _project(features, kernel, layer.bias[order], layer.carry, out[:, row])
        return out.reshape(factor * rows, factor * columns, -1)


def _aligned_zeros(size: int) -> Array:
    """Return floats that start on a cache line, so that no vector of features spans two."""
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    return spare[-spare.ctypes.data % _CACHE_LINE // 4 :][:size]


def _copy_padded(plane: Array | float, border: int, out: Array) -> None:
    rows, columns = out.shape
    out[border : rows - border, border : columns - border] = plane
    out[:border] = out[rows - border :] = out[:, :border] = out[:, columns - border :] = 0


def _pixel_shuffle(features: Array, factor: int) -> Array:
    """Spread each `factor**2` channels over a square of pixels. The result lies plane by plane."""
    rows, columns, _ = features.shape
    # Neighbours in a row move as one item, which NumPy does far faster.
    runs = features.view(f"V{4 * factor}").reshape(rows, columns, -1, factor)
    planes = runs.transpose(2, 0, 3, 1).copy().view(np.float32)
    return np.moveaxis(planes.reshape(-1, factor * rows, factor * columns), 0, -1)


def _gated(features: Array, gates: Array) -> Array:
    """Return `features` under `gates` of half their size. Both are consumed."""
    rows, columns, channels = gates.shape
    squares = features.reshape(rows, 2, columns, 2, channels)
    squares *= np.add(np.tanh(gates, out=gates), 1, out=gates)[:, None, :, None]
    return features


def _pool(layer: Layer, features: Array) -> Array:
    """Return the average of each whole square."""
    height, width = (layer.stride or length for length in features.shape[:2])
    squares = sliding_window_view(features, (height, width), (0, 1))[::height, ::width]
    return squares.mean((3, 4))
