"""The terms that ADMM alternates over.

A split `v = G x` takes the new `x`, updates `v` and its scaled multiplier `d`, and returns its pull
on the next `x`, `G'(v - d)`. It stores only `v + d`, as `native/twins.py` explains. Data splits
take `H x`, which they may overwrite, and leave `H'` to the least-squares step.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from deblur import backend
from deblur.arrays import Array, Map
from deblur.backend import fourier
from deblur.operators.gradient import Gradient
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import dot


class Linear(Protocol):
    def forward(self, image: Array) -> Array: ...

    def adjoint(self, field: Array) -> Array: ...


def data_split(problem: Problem, blurred: Array, penalty: float, relax: float) -> Map:
    """Mask decoupling: the misfit acts on a copy of the blurred image, pixel by pixel."""
    # The multiplier starts as the one that fits `blurred`, so that a good start is not lost.
    state = blurred + problem.trust / penalty * (blurred - problem.observed)

    def update(blurred: Array) -> Array:
        backend.data_split(problem.observed, problem.trust, penalty, relax, state, blurred)
        return blurred

    return update


def isotropic_split(gradient: Gradient, start: Array, threshold: float, relax: float) -> Map:
    state, kept = gradient.forward(start), np.ones_like(start[0])
    pull = fourier.empty_row_spectra(start) if gradient.wrap else np.empty_like(start)

    def update(image: Array) -> Array:
        backend.gradient_split(
            image, gradient.scales, gradient.wrap, threshold, relax, state, kept, pull
        )
        return pull

    return update


def soft_start(field: Array, threshold: float, free: int = 0) -> Array:
    """The state whose proximal map is `field`."""
    state = field + threshold * np.sign(field)
    state[len(field) - free :] = field[len(field) - free :]
    return state


def sparse_split(
    operator: Linear, start: Array, threshold: float, relax: float, free: int = 0
) -> Map:
    """The l1 norm of a frame's coefficients, or of the gradient for anisotropic TV.

    The last `free` bands are not penalised.
    """
    state = soft_start(operator.forward(start), threshold, free)
    cut = len(state) - free

    def update(image: Array) -> Array:
        field = operator.forward(image)
        backend.soft_split(threshold, relax, state[:cut], field[:cut])
        if free:
            backend.soft_split(0.0, relax, state[cut:], field[cut:])
        return operator.adjoint(field)

    return update


def proximal_split(prox: Callable[[Array], Array], start: Array, relax: float) -> Map:
    """Any term with a proximal map."""
    state, copy = start.copy(), start

    def update(value: Array) -> Array:
        nonlocal state, copy
        state = state + relax * (value - copy)
        copy = prox(state)
        return 2 * copy - state

    return update


class Ball:
    """Projection on `|M (v - y)|^2 <= bound`. `stretch` is how far outside the last point lay."""

    def __init__(self, problem: Problem, bound: float) -> None:
        self.problem, self.radius, self.stretch = problem, math.sqrt(bound), 0.0

    def __call__(self, point: Array) -> Array:
        residual = self.problem.trust * (point - self.problem.observed)
        self.stretch = max(math.sqrt(dot(residual, residual)) / self.radius - 1, 0)
        return point - self.stretch / (1 + self.stretch) * residual
