"""A blur of its own for each channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.operators.linear import LinearOperator


@dataclass(frozen=True)
class PerChannel(LinearOperator):
    """The block-diagonal operator that applies each of `parts` to its channel."""

    parts: Sequence[LinearOperator]

    def forward(self, image: Array) -> Array:
        pairs = zip(self.parts, image[:, None], strict=True)
        return np.concatenate([part.forward(plane) for part, plane in pairs])

    def adjoint(self, data: Array) -> Array:
        pairs = zip(self.parts, data[:, None], strict=True)
        return np.concatenate([part.adjoint(plane) for part, plane in pairs])
