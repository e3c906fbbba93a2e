"""The data term for photon counts."""

from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.fidelity.data_term import DataTerm


@dataclass(frozen=True)
class Poisson(DataTerm):
    """`sum(weights * (mean - observed * log(mean)))`, where `mean = predicted + pedestal`.

    The pedestal is light that is always there. Read noise is modelled by adding its variance, in
    photons, to both the pedestal and the observed counts. The prediction is never negative.
    """

    pedestal: float

    def value(self, point: Array) -> float:
        mean = np.maximum(point, 0) + self.pedestal
        return float((self.weights * (mean - self.observed * np.log(mean))).sum(dtype=np.float64))

    def descent(self, predicted: Array) -> Array:
        """Minus the gradient, in place. `predicted` may be in an operator's fast form."""
        backend.lucy_ratio(self.observed, self.weights, self.pedestal, predicted)
        return predicted

    def gradient(self, predicted: Array) -> Array:
        return -self.descent(predicted)

    def prox(self, point: Array, step: float) -> Array:
        half = (point + self.pedestal - step * self.weights) / 2
        mean = half + np.sqrt(half**2 + step * self.weights * self.observed)
        return np.maximum(mean - self.pedestal, 0)
