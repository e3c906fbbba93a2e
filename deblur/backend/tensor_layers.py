"""A network's layers on PyTorch's devices. It can be differentiated, so training runs it too."""

from collections.abc import Iterable
from typing import Any

import torch
from torch.nn import functional

from deblur.backend.layers import INPUT, Layer


class TensorRunner:
    """`layers.Runner` for tensors. A layer's parameters may be host arrays or tensors."""

    def __init__(self, dtype: Any = torch.float32) -> None:
        self._dtype = dtype  # of the features
        self._features: dict[int, Any] = {}

    def run(self, layers: list[Layer], planes: Iterable[Any]) -> Any:
        first, *others = planes
        channels = [first, *(_beside(plane, first).expand_as(first) for plane in others)]
        features = self._features
        features[INPUT] = torch.stack(channels, -1).to(self._dtype)[None].permute(0, 3, 1, 2)
        del channels, first, others
        for layer in layers:
            result = _apply(layer, features[layer.source])
            if layer.operation == "gate":
                result = result * features[layer.target]
            if layer.carry and layer.target in features:
                result = result.add(features[layer.target], alpha=layer.carry)
            features[layer.target] = result.relu_() if layer.relu else result
        return features.pop(layers[-1].target)[0].float()

    def features(self, buffer: int) -> Any:
        return self._features[buffer][0].float()


def _beside(values: Any, tensor: Any) -> Any:
    return torch.as_tensor(values, dtype=tensor.dtype, device=tensor.device)


def _apply(layer: Layer, features: Any) -> Any:
    if layer.operation == "shuffle":
        return functional.pixel_shuffle(features, layer.stride)
    if layer.operation == "gate":
        return functional.interpolate(1 + features.tanh(), scale_factor=2.0)
    if layer.operation == "average":
        return functional.avg_pool2d(features, layer.stride or features.shape[-2:])
    kernel, bias = (
        _beside(layer.kernel, features).permute(3, 2, 0, 1),
        _beside(layer.bias, features),
    )
    if layer.operation == "upsample":
        return functional.pixel_shuffle(functional.conv2d(features, kernel, bias), layer.stride)
    return functional.conv2d(features, kernel, bias, layer.stride, layer.padding)
