"""Between the image's values and the solvers' unit scale."""

from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.image.colour import from_linear, to_linear


@dataclass(frozen=True)
class Units:
    """Solvers see `(light - offset) / scale`. `white` is set if the values are sRGB-encoded."""

    offset: float = 0.0
    scale: float = 1.0
    white: float | None = None

    def to_solver(self, values: Array, dtype: type = np.float32) -> Array:
        light = values.astype(np.result_type(values, dtype), order="C")
        if self.white:
            light = to_linear(light / self.white) * self.white
        light -= self.offset
        light /= self.scale
        return light.astype(dtype, copy=False)

    def level(self, value: float) -> float:
        return float(self.to_solver(np.array([value]), np.float64)[0])

    def from_solver(self, image: Array, stored: np.dtype) -> Array:
        light = image.astype(np.result_type(image, stored)) * self.scale + self.offset
        return from_linear(light / self.white) * self.white if self.white else light
