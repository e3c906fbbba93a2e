"""Priors that count each coefficient by itself: anisotropic TV, and sparsity in a frame."""

import math
from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array, Map
from deblur.priors.prior import Prior


@dataclass
class Sparsity(Prior):
    """The l1 norm of the coefficients, but for the last `free` bands."""

    free: int = 0

    def value(self, point: Array) -> float:
        return float(np.abs(point[: len(point) - self.free]).sum())

    def prox(self, point: Array, step: float) -> Array:
        shrinkage = point.clip(-step, step)
        shrinkage[len(point) - self.free :] = 0
        return point - shrinkage

    def split(self, start: Array, step: float, relax: float, fast_form: Map) -> Map:
        state = self.transform.forward(start)  # the compiled split keeps only v + d
        cut = len(state) - self.free
        state[:cut] += step * np.sign(state[:cut])

        def update(image: Array) -> Array:
            bands = self.transform.forward(image)
            backend.soft_split(step, relax, state[:cut], bands[:cut])
            if self.free:
                backend.soft_split(0.0, relax, state[cut:], bands[cut:])
            return self.transform.adjoint(bands)

        return update


class SynthesisSparsity(Sparsity):
    """The l1 norm of coefficients `z` in a Parseval frame `W` that add up to the image, `W' z`.

    ADMM's unknown is then `z`, which `split` keeps. By equation (18) of Almeida and Figueiredo its
    least-squares step is `z = r + W (x - W' r)`. Here `r = v - d`, and `x` solves the image's own
    step with `W' r` as the prior's right-hand side. Calling the prior gives the latest `z`'s norm.
    """

    def __call__(self, image: Array) -> float:
        return self.value(self.prox(self._state, self._step))

    def split(self, start: Array, step: float, relax: float, fast_form: Map) -> Map:
        rhs = self.transform.forward(start)
        image_rhs = start
        self._state = rhs + step * np.sign(rhs)
        self._step = step

        def update(image: Array) -> Array:
            nonlocal rhs, image_rhs
            rhs += self.transform.forward(image - image_rhs)
            backend.soft_split(step, relax, self._state, rhs)
            image_rhs = self.transform.adjoint(rhs)
            return image_rhs

        return update


class SquareRootSparsity(Prior):
    """The sum of the square roots of the coefficients' sizes, which is not convex.

    Its proximal map is the half thresholding of Xu, Chang, Xu and Zhang (2012),
    doi:10.1109/TNNLS.2012.2197412.
    """

    def value(self, point: Array) -> float:
        return float(np.sqrt(np.abs(point)).sum())

    def prox(self, point: Array, step: float) -> Array:
        # Most values become 0, and are skipped.
        large = np.flatnonzero(np.abs(point) > 1.5 * step ** (2 / 3))
        kept = point.take(large)
        angle = np.arccos(step / 4 * (np.abs(kept) / 3) ** -1.5)
        result = np.zeros_like(point)
        result.reshape(-1)[large] = 2 / 3 * kept * (1 + np.cos(2 / 3 * (math.pi - angle)))
        return result
