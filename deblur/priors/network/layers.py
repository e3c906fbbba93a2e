"""Runs a convolutional network from its weights' file, which `training/export.py` writes.

The file is a NumPy archive. It holds the parameters under PyTorch's names, and under `layers` a
JSON list of `Layer`s in the order in which they run. Features are rows x columns x channels.
"""

import json
import math
from collections.abc import Iterable
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deblur import backend
from deblur.arrays import Array

WEIGHTS = resources.files("deblur") / "weights"
INPUT = 0  # the buffer that holds the input planes
_CACHE_LINE = 64  # bytes


class Layer(NamedTuple):
    """One step: `target = operation(source) + carry * target`, on numbered buffers."""

    operation: str  # "convolve", "upsample", "shuffle", "average" or "maximum"
    source: int
    target: int
    name: str = ""  # of a convolution's parameters
    stride: int = 1  # also a pool's size, 0 for all of the picture, and a shuffle's factor
    padding: int = 0
    carry: float = 0.0
    relu: bool = False
    kernel: Any = None  # rows x columns x inputs x outputs
    bias: Any = None


def read(path: Traversable) -> list[Layer]:
    """The layers of a weights' file, each with its parameters."""
    layers = []
    with path.open("rb") as file, np.load(file) as archive:
        for entry in json.loads(archive["layers"].item()):
            layer = Layer(**entry)
            if layer.name:
                kernel = archive[f"{layer.name}.weight"].transpose(2, 3, 1, 0)
                kernel = kernel.astype(np.float32, order="C")
                layer = layer._replace(kernel=kernel, bias=archive[f"{layer.name}.bias"])
            layers.append(layer)
    return layers


@cache
def load(name: str) -> list[Layer]:
    """The layers of a network that ships with the package."""
    return read(WEIGHTS / f"{name}.npz")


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
        rim = layer.padding
        kept: list[Array] = []
        merged: list[Array] = []
        for tap, plane in zip(taps, planes, strict=True):
            if not kept:
                rows, columns = np.shape(plane)
                stack = self._buffer(INPUT, len(taps), rows + 2 * rim, columns + 2 * rim)
            if np.ndim(plane):
                _copy_with_rim(plane, rim, stack[len(kept)])
                kept.append(tap)
            else:
                merged.append(tap * np.float32(plane))
        if merged:
            _copy_with_rim(1.0, rim, stack[len(kept)])
            kept.append(np.sum(merged, axis=0))
        windows = sliding_window_view(stack[: len(kept)], taps.shape[1:3], (1, 2))
        return self._project(layer, np.moveaxis(windows, 0, 2), np.stack(kept))

    def _apply(self, layer: Layer, features: Array) -> Array:
        if layer.operation == "shuffle":
            return _pixel_shuffle(features, layer.stride)
        if layer.operation == "upsample":
            return self._upsample(layer, features)
        if layer.operation != "convolve":
            return _pool(layer, features)
        if layer.kernel.shape[:2] == (3, 3) and layer.stride == layer.padding == 1:
            return self._convolve_3x3(layer, features)
        if layer.padding:
            features = np.pad(features, [(layer.padding,) * 2] * 2 + [(0, 0)])
        windows = sliding_window_view(features, layer.kernel.shape[:2], (0, 1))
        return self._project(layer, np.moveaxis(windows, 2, -1), layer.kernel)

    def _project(self, layer: Layer, windows: Array, kernel: Array) -> Array:
        """A convolution of any size and stride, given the window at every pixel."""
        windows = windows[:: layer.stride, :: layer.stride]
        out = self._output(layer, *windows.shape[:2], len(layer.bias))
        backend.project(windows, kernel, layer.bias, layer.carry, out)
        return np.maximum(out, 0, out=out) if layer.relu else out

    def _convolve_3x3(self, layer: Layer, features: Array) -> Array:
        kernel, bias = layer.kernel, layer.bias
        if not layer.carry and (extra := -len(bias) % backend.OUTPUT_MULTIPLE):
            kernel = np.pad(kernel, [(0, 0), (0, 0), (0, 0), (0, extra)])
            bias = np.pad(bias, (0, extra))
        out = self._output(layer, *features.shape[:2], len(bias))
        backend.convolve(features, kernel, bias, layer.carry, 0.0 if layer.relu else -np.inf, out)
        return out[..., : len(layer.bias)]

    def _upsample(self, layer: Layer, features: Array) -> Array:
        """A 1x1 convolution and a pixel shuffle, which writes each output straight to its place."""
        rows, columns, _ = features.shape
        factor = layer.stride
        out = self._output(layer, rows, factor, columns, len(layer.bias) // factor)
        outputs = np.arange(len(layer.bias)).reshape(-1, factor, factor)
        for row in range(factor):
            order = outputs[:, row].T.ravel()
            kernel = layer.kernel.take(order, -1)
            backend.project(features, kernel, layer.bias[order], layer.carry, out[:, row])
        return out.reshape(factor * rows, factor * columns, -1)


def _aligned_zeros(size: int) -> Array:
    """Floats that start on a cache line, so that no vector of a pixel's features spans two."""
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    return spare[-spare.ctypes.data % _CACHE_LINE // 4 :][:size]


def _copy_with_rim(plane: Array | float, rim: int, out: Array) -> None:
    rows, columns = out.shape
    out[rim : rows - rim, rim : columns - rim] = plane
    out[:rim] = out[rows - rim :] = out[:, :rim] = out[:, columns - rim :] = 0


def _pixel_shuffle(features: Array, factor: int) -> Array:
    """Spread each `factor**2` channels over a square of pixels. The result lies plane by plane."""
    rows, columns, _ = features.shape
    # Neighbours in a row move as one item, which NumPy does far faster.
    runs = features.view(f"V{4 * factor}").reshape(rows, columns, -1, factor)
    planes = runs.transpose(2, 0, 3, 1).copy().view(np.float32)
    return np.moveaxis(planes.reshape(-1, factor * rows, factor * columns), 0, -1)


def _pool(layer: Layer, features: Array) -> Array:
    """The average or maximum of each square. Rows and columns that fill no square are dropped."""
    height, width = (layer.stride or length for length in features.shape[:2])
    squares = sliding_window_view(features, (height, width), (0, 1))[::height, ::width]
    return squares.max((3, 4)) if layer.operation == "maximum" else squares.mean((3, 4))
