"""Smooth binning of each plane onto a coarse grid."""

import math
from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array, Shape
from deblur.operators.linear import LinearOperator


@dataclass(frozen=True)
class Binning(LinearOperator):
    """Gathers planes of `shape` onto nodes `spacing` pixels apart, and keeps their sums.

    Its adjoint is bilinear interpolation between the nodes.
    """

    shape: Shape
    spacing: int

    def forward(self, image: Array) -> Array:
        nodes = (math.ceil((length - 1) / self.spacing) + 1 for length in self.shape)
        coarse = np.empty((*image.shape[:-2], *nodes), image.dtype)
        backend.bin_planes(image, self.spacing, coarse)
        return coarse

    def adjoint(self, data: Array) -> Array:
        image = np.empty((*data.shape[:-2], *self.shape), data.dtype)
        backend.bin_adjoint(data, self.spacing, image)
        return image
