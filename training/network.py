"""Networks as the package's own lists of layers, which its `TensorRunner` runs."""

import json
import math
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from deblur.backend.namespace import to_host
from deblur.backend.tensor_layers import TensorRunner
from deblur.priors.network.runner import Layer, load


class Network(nn.Module):
    """Layers whose kernels and biases are trained. A kernel is held as a matrix, as Muon needs."""

    def __init__(self, layers: list[Layer]) -> None:
        super().__init__()
        self._layers = layers
        named = [layer for layer in layers if layer.name]
        kernels = (torch.tensor(layer.kernel).movedim(-1, 0) for layer in named)
        self.kernels = nn.ParameterList(kernel.flatten(1).contiguous() for kernel in kernels)
        self.biases = nn.ParameterList(torch.tensor(layer.bias) for layer in named)

    def layers(self) -> list[Layer]:
        """Return the layers, with views of the parameters."""
        parameters = zip(self.kernels, self.biases, strict=True)

        def with_parameters(layer: Layer, matrix: Tensor, bias: Tensor) -> Layer:
            return layer._replace(kernel=matrix.T.view(layer.kernel.shape), bias=bias)

        return [with_parameters(x, *next(parameters)) if x.name else x for x in self._layers]

    def forward(self, planes: Tensor) -> Tensor:
        """Return the outputs for count x channels x rows x columns."""
        return torch.vmap(lambda each: TensorRunner().run(self.layers(), each))(planes)

    def save(self, path: Path) -> None:
        """Write the package's format to `path` plus `.npz`, with the kernels in half precision."""
        arrays, entries, defaults = {}, [], Layer._field_defaults.items()
        for layer in self.layers():
            fields = layer._replace(kernel=None, bias=None)._asdict().items()
            entries.append(dict(field for field in fields if field not in defaults))
            if layer.name:
                arrays[f"{layer.name}.weight"] = to_host(layer.kernel.permute(3, 2, 0, 1).half())
                arrays[f"{layer.name}.bias"] = to_host(layer.bias)
        np.savez_compressed(path.with_suffix(".npz"), layers=json.dumps(entries).encode(), **arrays)

    @classmethod
    def shipped(cls, name: str) -> Self:
        return cls(load(name))


def _convolution(
    name: str, buffers: tuple[int, int], shape: tuple[int, int, int], gain: float, **fields: Any
) -> Layer:
    """Return a new layer from one buffer to another. `shape` is its size, inputs and outputs."""
    size, inputs, outputs = shape
    kernel = torch.randn(size, *shape).numpy() * gain / math.sqrt(inputs * size**2)
    bias = np.zeros(outputs, np.float32)
    layer = Layer("convolve", *buffers, name, padding=(size - 1) // 2, kernel=kernel, bias=bias)
    return layer._replace(**fields)


def _residual(name: str, buffer: int, spare: int, width: int) -> list[Layer]:
    return [
        _convolution(f"{name}.first", (buffer, spare), (3, width, width), 1.4, relu=True),
        _convolution(f"{name}.second", (spare, buffer), (3, width, width), 0.3, carry=1),
    ]


def unet(inputs: int, outputs: int) -> Network:
    """Return a new U-Net at half and quarter resolution.

    Its features stay in buffer 1, where the next network on the same runner takes them over.
    """
    layers = [
        _convolution("head", (0, 1), (4, inputs, 32), 1, stride=2, carry=0.7),
        *_residual("encode", 1, 0, 32),
        _convolution("down", (1, 0), (2, 32, 64), 1, stride=2),
        *_residual("core.0", 0, 2, 64),
        *_residual("core.1", 0, 2, 64),
        _convolution("up", (0, 1), (1, 64, 128), 0.5, operation="upsample", stride=2, carry=1),
        *_residual("decode", 1, 0, 32),
        _convolution("tail", (1, 0), (3, 32, 4 * outputs), 0.02),
        Layer("shuffle", 0, 2, stride=2),
    ]
    return Network(layers)


def gated_unet(inputs: int, outputs: int, map_buffer: int, map_outputs: int) -> Network:
    """Return a new U-Net of four levels, from a half to a sixteenth of the resolution.

    The wider view scales each finer feature, which lets it choose a filter for the blur there. It
    also leaves a map at an eighth of the resolution in `map_buffer`, which is above 4.
    """
    widths, encoder_blocks, decoder_blocks = (48, 96, 128, 192), (1, 2, 2, 4), (1, 1, 2)

    def blocks(name: str, level: int, count: int) -> list[Layer]:
        names = (f"{name}.{level}.{at}" for at in range(count))
        return [layer for each in names for layer in _residual(each, level + 1, 0, widths[level])]

    layers = [_convolution("head", (0, 1), (6, inputs, widths[0]), 1, stride=2)]
    for level, count in enumerate(encoder_blocks):
        if level:
            shape = 2, widths[level - 1], widths[level]
            layers += [_convolution(f"down.{level - 1}", (level, level + 1), shape, 1, stride=2)]
        layers += blocks("encode", level, count)
    for level in (2, 1, 0):
        fine, coarse = widths[level : level + 2]
        up = _convolution(f"up.{level}", (level + 2, level + 1), (1, coarse, 4 * fine), 0.5)
        layers += [
            _convolution(f"select.{level}", (level + 2, 0), (1, coarse, fine), 0.2),
            Layer("gate", 0, level + 1),
            up._replace(operation="upsample", stride=2, carry=1),
            *blocks("decode", level, decoder_blocks[level]),
        ]
    layers += [
        _convolution("map_tail", (3, map_buffer), (1, widths[2], map_outputs), 0.02),
        _convolution("tail", (1, 0), (3, widths[0], 4 * outputs), 0.02),
        Layer("shuffle", 0, 2, stride=2),
    ]
    return Network(layers)


def classifier(inputs: int, body: list[tuple[int, int, int] | int], outputs: int) -> Network:
    """Return a new chain of layers with a linear output.

    `body` lists convolutions as (size, outputs, stride), and averages by their size, 0 for all.
    """
    layers = []
    for at, entry in enumerate(body):
        buffers = at % 2, 1 - at % 2
        if isinstance(entry, int):
            layers.append(Layer("average", *buffers, stride=entry))
        else:
            size, width, stride = entry
            layers.append(
                _convolution(str(at), buffers, (size, inputs, width), 1.4, stride=stride, relu=True)
            )
            inputs = width
    return Network([*layers, _convolution("tail", buffers[::-1], (1, inputs, outputs), 0.1)])
