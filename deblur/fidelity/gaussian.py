"""Data terms for Gaussian noise: least squares, and a bound on the residual."""

import math
from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array, Map
from deblur.fidelity.data_term import DataTerm
from deblur.operators.linear import dot


class Gaussian(DataTerm):
    """`sum(weights * (predicted - observed)^2) / 2`. The weights are relative inverse variances."""

    def value(self, point: Array) -> float:
        return float((self.weights * np.square(point - self.observed)).sum(dtype=np.float64)) / 2

    def gradient(self, predicted: Array) -> Array:
        backend.weighted_misfit(self.observed, self.weights, predicted)
        return predicted

    def prox(self, point: Array, step: float) -> Array:
        return (point + step * self.weights * self.observed) / (1 + step * self.weights)

    def split(self, start: Array, step: float, relax: float, fast_form: Map) -> Map:
        # The compiled split keeps only `state = v + d`.
        state = start + step * self.weights * (start - self.observed)

        def update(predicted: Array) -> Array:
            predicted = fast_form(predicted)
            backend.data_split(self.observed, self.weights, 1 / step, relax, state, predicted)
            return predicted

        return update


@dataclass(frozen=True)
class ResidualBound(DataTerm):
    """The constraint `|weights * (predicted - observed)|^2 <= bound`, for weights of 0 and 1.

    Each projection appends to `excesses` how far outside the ball its point lay, in radii. That is
    the constraint's Lagrange multiplier times the step.
    """

    bound: float
    excesses: list[float]

    def _residual(self, point: Array) -> tuple[Array, float]:
        residual = self.weights * (point - self.observed)
        return residual, max(math.sqrt(dot(residual, residual) / self.bound) - 1, 0)

    def value(self, point: Array) -> float:
        return math.inf if self._residual(point)[1] > 1e-6 else 0.0

    def gradient(self, predicted: Array) -> Array:
        return np.zeros_like(predicted)

    def prox(self, point: Array, step: float) -> Array:
        residual, excess = self._residual(point)
        self.excesses.append(excess)
        return point - excess / (1 + excess) * residual
