"""The size and direction of the blur at each place, as the refiner measures them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deblur.arrays import Array

_MOST_ANISOTROPY = 0.9  # so that a line has some width


def ramp(values: Array | float, low: float, high: float) -> Array:
    """Return 0 up to `low`, 1 from `high`, and a straight line between."""
    return np.clip((values - low) / (high - low), 0, 1)


@dataclass(frozen=True)
class BlurMap:
    """`values` is 3 x any shape. For a kernel with second moments `xx`, `yy` and `xy`, and an RMS
    radius `r`, they are `log(1 + r)` times 1, `(xx - yy) / r^2` and `2 xy / r^2`, nearly.
    """

    values: Array

    @cached_property
    def radius(self) -> Array:
        """The RMS radius, in pixels."""
        return np.expm1(self.values[0].clip(0))

    @cached_property
    def anisotropy(self) -> Array:
        """`(xx - yy + 2i xy) / r^2`: of size 0 for a round blur, and 1 for a line."""
        return (self.values[1] + 1j * self.values[2]) / self.values[0].clip(0.3)

    def magnified(self, zoom: float) -> "BlurMap":
        """Return the map for the same picture, `zoom` times as large."""
        size = np.log1p(zoom * self.radius)
        return BlurMap(size * np.stack([size**0, self.anisotropy.real, self.anisotropy.imag]))

    def mean(self, weights: Array) -> "BlurMap":
        """Return the one blur that is the weighted mean of all."""
        return BlurMap(np.average(self.values.reshape(3, -1), 1, weights.ravel()))

    def gaussian(self, side: float = math.inf) -> Array:
        """Return the Gaussian of sum 1 with the moments of a single blur, cut to at most `side`."""
        radius, stretch = max(float(self.radius), 0.3), complex(self.anisotropy)
        stretch *= _MOST_ANISOTROPY / max(abs(stretch), _MOST_ANISOTROPY)
        support = int(min(3 * radius + 1, (side - 1) / 2))
        y, x = np.indices((2 * support + 1,) * 2) - support
        form = x**2 + y**2 - stretch.real * (x**2 - y**2) - 2 * stretch.imag * x * y
        kernel = np.exp(-form / (radius**2 * (1 - abs(stretch) ** 2)))
        return kernel / kernel.sum()
