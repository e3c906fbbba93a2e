"""A network's stages on the compiled layers. `Denoiser` in `training/network.py` defines them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deblur import backend
from deblur.arrays import Array
from deblur.priors.network import weights

Planes = list[Array]

_REMEMBERED, _LIMIT, _TYPICAL_ERROR = 0.7, 24.0, 0.03


class Facts(NamedTuple):
    """What every stage is told of the observation."""

    sigma: float
    misfit: float
    relative_noise: Array  # a plane of factors on sigma
    blind: Array  # a plane that says how much of each pixel's light went unseen


class UNet:
    """It keeps its buffers, and so each stage's features for the next."""

    def __init__(self, network: str, facts: Facts) -> None:
        self._network, self._facts, (rows, columns) = network, facts, facts.blind.shape
        width, count = weights.layers(network, 0)["head.weight"].shape[:2]
        fixed = [facts.blind, np.ones_like(facts.blind)]
        if (facts.relative_noise != 1).any():
            fixed.append(np.log(facts.relative_noise) / 2)
        self._planes = np.zeros((count - 4 + len(fixed), rows + 2, columns + 2), np.float32)
        self._varying = self._planes[: count - 4]
        for plane, values in zip(self._planes[count - 4 :], fixed, strict=True):
            plane[1:-1, 1:-1] = values
        self._noise = np.pad(facts.relative_noise.astype(np.float32), 1, "edge")
        self._half = np.zeros((rows // 2, columns // 2, width), np.float32)
        self._quarter = np.zeros((rows // 4, columns // 4, 2 * width), np.float32)
        self._spare = np.empty(self._half.size, np.float32)

    def __call__(self, stage: int, images: Planes, changes: Planes, spread: float) -> Array:
        self._layers = weights.layers(self._network, stage)
        error = self._facts.sigma * spread * self._noise
        self._lay_out(images, changes)
        backend.compress(error, _LIMIT, self._varying)
        self._head(spread)
        self._residual("encode", self._half)
        self._down()
        for block in range(sum(name.startswith("core") for name in self._layers) // 4):
            self._residual(f"core.{block}", self._quarter)
        self._up()
        self._residual("decode", self._half)
        estimate = self._tail()
        estimate *= error[1:-1, 1:-1]
        for plane, image in zip(estimate, images, strict=False):
            plane += image
        return estimate

    def _layer(self, name: str, *axes: int) -> tuple[Array, Array]:
        return self._layers[f"{name}.weight"].transpose(axes).copy(), self._layers[f"{name}.bias"]

    def _lay_out(self, images: Planes, changes: Planes) -> None:
        """The slopes down, those across, and the changes, inside a rim of zeros."""
        inner = self._varying[:, 1:-1, 1:-1]
        for at, image in enumerate(images):
            np.subtract(image[1:], image[:-1], out=inner[at, :-1])
            np.subtract(image[:, 1:], image[:, :-1], out=inner[at + len(images), :, :-1])
        for plane, change in zip(inner[2 * len(images) :], changes, strict=True):
            plane[...] = change

    def _head(self, spread: float) -> None:
        """Whatever is the same at every pixel goes into the weights of one plane of ones."""
        kernel, bias = self._layer("head", 1, 2, 3, 0)
        *varying, on_error, on_spread, on_blind, on_misfit = kernel
        on_ones = on_error * math.log(self._facts.sigma * spread / _TYPICAL_ERROR) / 2
        on_ones += on_spread * (math.log(spread) - 1) + on_misfit * 2 * self._facts.misfit
        kernel = np.stack([*varying, on_blind, on_ones, on_error][: len(self._planes)])
        patches = np.moveaxis(sliding_window_view(self._planes, (4, 4), (1, 2))[:, ::2, ::2], 0, 2)
        backend.project(patches, kernel, bias, _REMEMBERED, self._half)

    def _residual(self, name: str, features: Array) -> None:
        hidden = self._spare[: features.size].reshape(features.shape)
        backend.convolve(features, *self._layer(f"{name}.first", 2, 3, 1, 0), 0.0, 0.0, hidden)
        backend.convolve(hidden, *self._layer(f"{name}.second", 2, 3, 1, 0), 1.0, -np.inf, features)

    def _squares(self) -> Array:
        """The two rows of two pixels at half size that lie under each one at quarter size."""
        rows, columns, _ = self._quarter.shape
        return self._half.reshape(rows, 2, columns, -1).swapaxes(1, 2)

    def _down(self) -> None:
        backend.project(self._squares(), *self._layer("down", 2, 3, 1, 0), 0.0, self._quarter)

    def _up(self) -> None:
        # The outputs are channel x row x column, for a pixel shuffle.
        matrix, bias = self._layer("up", 1, 2, 3, 0)
        for row in range(2):
            order = np.arange(len(bias)).reshape(-1, 2, 2)[:, row].T.ravel()
            outputs = self._squares()[:, :, row]
            backend.project(self._quarter, matrix.take(order, -1), bias[order], 1.0, outputs)

    def _tail(self) -> Array:
        kernel, bias = self._layer("tail", 2, 3, 1, 0)
        (rows, columns, _), count = self._half.shape, len(bias)
        extra = (0, -count % backend.NARROWEST_LAYER)
        kernel, bias = np.pad(kernel, [(0, 0), (0, 0), (0, 0), extra]), np.pad(bias, extra)
        squares = self._spare[: rows * columns * len(bias)].reshape(rows, columns, -1)
        backend.convolve(self._half, kernel, bias, 0.0, -np.inf, squares)
        # A pixel shuffle. Two neighbours move as one number, which NumPy does far faster.
        pairs = squares.view(np.uint64)[..., : count // 2].reshape(rows, columns, -1, 2)
        return (
            pairs.transpose(2, 0, 3, 1).copy().view(np.float32).reshape(-1, 2 * rows, 2 * columns)
        )
