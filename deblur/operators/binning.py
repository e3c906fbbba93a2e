"""Smooth binning of each plane onto a coarse grid."""

from typing import Any

import numpy as np

from deblur.arrays import Array, Shape
from deblur.operators.linear import LinearOperator


def _shares(length: int, spacing: int, dtype: Any) -> Any:
    """The sparse matrix of nodes x pixels that splits each pixel between its two nearest nodes."""
    from scipy import sparse

    nodes = np.arange(0, length - 1 + spacing, spacing)
    shares = 1 - np.abs(nodes[:, None] - np.arange(length)) / spacing
    return sparse.csr_array(shares.clip(0).astype(dtype))


class Binning(LinearOperator):
    """Gathers planes of `shape` onto nodes `spacing` pixels apart, and keeps their sums.

    Its adjoint is bilinear interpolation between the nodes.
    """

    def __init__(self, shape: Shape, spacing: int, dtype: Any = np.float32) -> None:
        self._down, self._across = (_shares(length, spacing, dtype) for length in shape)

    def forward(self, image: Array) -> Array:
        planes = image.reshape(-1, *image.shape[-2:])
        rows = np.concatenate([self._down @ plane for plane in planes])
        return np.asarray(rows @ self._across.T).reshape(*image.shape[:-2], self._down.shape[0], -1)

    def adjoint(self, data: Array) -> Array:
        rows = data.reshape(-1, data.shape[-1]) @ self._across
        spread = self._down.T
        planes = [spread @ plane for plane in rows.reshape(-1, data.shape[-2], rows.shape[-1])]
        return np.stack(planes).reshape(*data.shape[:-2], *planes[0].shape)
