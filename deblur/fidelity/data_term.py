"""What every data term offers."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array, Map
from deblur.operators.proximal import ProximalTerm, admm_split


@dataclass(frozen=True)
class DataTerm(ProximalTerm):
    """How far a prediction `H x` is from the `observed` values, with a weight for each.

    A weight is 0 where nothing was observed. `weights` has one channel when all share it.
    """

    observed: Array
    weights: Array

    @abstractmethod
    def gradient(self, predicted: Array) -> Array:
        """The gradient of `value`. It may overwrite `predicted`."""

    @property
    def count(self) -> int:
        """The number of values that were observed."""
        return int(np.count_nonzero(self.weights)) * len(self.observed) // len(self.weights)

    def completed(self, predicted: Array) -> Array:
        """The observation, with what was not observed taken from a prediction."""
        return np.where(self.weights > 0, self.observed, predicted)

    def split(self, start: Array, step: float, relax: float, fast_form: Map) -> Map:
        """This term's `admm_split`, which may overwrite its argument and answer in `fast_form`."""
        return admm_split(self, start, self.gradient(start.copy()), step, relax)
