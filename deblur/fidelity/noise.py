"""The noise model that the data terms assume."""

from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array


@dataclass(frozen=True)
class Noise:
    """Gaussian noise of variance `sigma^2 + gain * (light - level)`, never under `least^2`."""

    sigma: float
    gain: float = 0.0
    level: float = 0.0
    least: float = 0.0
    shared: float | None = None  # the level in the mean of the colour channels, when measured
    misfit: float = 0.0  # the share of the variance that may be the kernel's error

    def variance(self, light: Array | float) -> Array:
        return np.maximum(self.sigma**2 + self.gain * (light - self.level), self.least**2)
