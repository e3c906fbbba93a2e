"""An operator made of several others, one for each channel."""

from collections.abc import Sequence
from dataclasses import dataclass

from deblur.arrays import Array
from deblur.backend.namespace import namespace
from deblur.operators.linear import LinearOperator


@dataclass(frozen=True)
class PerChannel(LinearOperator):
    """The block-diagonal operator that applies each of `parts` to its channel."""

    parts: Sequence[LinearOperator]

    def forward(self, image: Array) -> Array:
        pairs = zip(self.parts, image[:, None], strict=True)
        return namespace(image).concat([part.forward(plane) for part, plane in pairs])

    def adjoint(self, data: Array) -> Array:
        pairs = zip(self.parts, data[:, None], strict=True)
        return namespace(data).concat([part.adjoint(plane) for part, plane in pairs])
