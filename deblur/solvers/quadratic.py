"""Least squares with a quadratic prior, when only a part of the blurred canvas was seen.

Were the unseen values known, one division in the transform would solve it. So we solve for them
instead (Reeves, 2005): they minimise `r' Q r`, where `r` is the completed observation.
"""

from dataclasses import replace

import numpy as np

from deblur.arrays import Array, Map
from deblur.solvers.problem import Problem

_MAX_STEPS = 150
_SETTLED = 0.02  # of the noise variance, for each unseen value
# What a value beyond the frame counts for in that. A plane's border is mostly spare, its steps are
# few, and what they leave at the corners would differ between tiles.
_BORDER_SHARE = {2: 0.015, 3: 1.0}
_LEAST_WEIGHT = 1e-13


def dot(left: Array, right: Array) -> float:
    # Not BLAS: its threads would spin against ours, and its sums depend on their number.
    return float(np.multiply(left, right).sum())


def conjugate_gradients(
    apply: Map,
    target: Array,
    steps: int,
    settled: float = 0.0,
    precondition: Map | None = None,
) -> Array:
    """Solve `apply(x) = target` from zero, until a step gains no more than `settled`."""
    solution, direction, last = np.zeros_like(target), np.zeros_like(target), 1.0
    for _ in range(steps):
        scaled = precondition(target) if precondition else target
        size = dot(target, scaled)
        direction = scaled + size / last * direction
        pushed = apply(direction)
        curvature = dot(direction, pushed)
        if min(size, curvature) <= 1e-30:
            break
        solution += size / curvature * direction
        target, last = target - size / curvature * pushed, size
        if size**2 / curvature <= settled:
            break
    return solution


class Unseen:
    """The unseen values of a problem, under the prior `x' P x / 2` with eigenvalues `prior`."""

    def __init__(self, problem: Problem, prior: Array | float) -> None:
        self.index = np.flatnonzero(np.broadcast_to(problem.trust == 0, problem.observed.shape))
        border = problem.observed.size - problem.observed[problem.frame].size
        counted = len(self.index) - (1 - _BORDER_SHARE[len(problem.blur.shape)]) * border
        self.settled = _SETTLED * problem.sigma**2 * counted
        self._canvas = np.zeros_like(problem.observed)
        self._problem, self._prior, self._leftover = problem, prior, problem.blur.leftover(prior)

    def _restricted(self, operator: Map) -> Map:
        return lambda values: operator(self.spread(values)).take(self.index)

    def spread(self, values: Array) -> Array:
        self._canvas.reshape(-1)[self.index] = values
        return self._canvas

    def correction(self, target: Array, steps: int) -> Array:
        """A few plain steps, for a solver that will come back with a warm start."""
        return conjugate_gradients(self._restricted(self._leftover), target, steps)

    def fill(self, data: Array, steps: int = _MAX_STEPS, patience: float = 1.0) -> Array:
        """`data` with its unseen values solved for, starting from those that it holds."""
        if not len(self.index):
            return data
        filled = data.copy()
        filled.reshape(-1)[self.index] += conjugate_gradients(
            self._restricted(self._leftover),
            -self._leftover(data).take(self.index),
            steps,
            self.settled / patience,
            self._restricted(
                self._problem.blur.preconditioner(self._prior, self._problem.trust == 0)
            ),
        )
        return filled


class MaskedStep:
    """`argmin misfit(x) + ratio (x' P x / 2 - pull' x)`, for a sequence of similar pulls."""

    def __init__(
        self, problem: Problem, prior: Array | float, ratio: float, start: Array, steps: int
    ) -> None:
        self._solve = problem.blur.least_squares(prior, ratio)
        self._deconvolve = problem.blur.deconvolver(ratio * prior)
        self._unseen, self._steps = Unseen(problem, ratio * prior), steps
        self._data = problem.completed(problem.blur.forward(start))

    def __call__(self, pull: Array) -> Array:
        image, blurred = self._solve(self._data, pull)
        index = self._unseen.index
        if len(index):
            moved = self._unseen.correction(
                blurred.take(index) - self._data.take(index), self._steps
            )
            self._data.reshape(-1)[index] += moved
            image += self._deconvolve(self._unseen.spread(moved))
        return image


def smooth_solution(problem: Problem, weight: float, patience: float = 1.0) -> Array:
    """The minimiser of `misfit(x) + weight |D x|^2 / 2`, every seen value counting alike."""
    blur = problem.blur
    prior = max(weight, _LEAST_WEIGHT) * problem.gradient.power(blur)
    if blur.wrap:
        filled = Unseen(problem, prior).fill(problem.observed, patience=patience)
        return blur.deconvolver(prior)(filled)
    # Most of a mirrored canvas is unseen, so here it is quicker to solve for the image.
    seen = replace(problem, trust=np.sign(problem.trust))
    start, stiffness = first_guess(problem, weight), blur.diagonal(prior)
    return start + conjugate_gradients(
        lambda image: blur.adjoint(seen.trust * blur.forward(image)) + stiffness(image),
        -seen.slope(start) - stiffness(start),
        _MAX_STEPS,
        1e-3 * _SETTLED * problem.sigma**2 * problem.count / patience,
        blur.diagonal(blur.inverse(prior * 2 ** start[0].ndim)),
    )


def _step_across_gap(problem: Problem) -> Array:
    """The smoothest image that jumps, where the canvas wraps, from one edge's level to the other's.

    It is the smooth part of Moisan's periodic plus smooth decomposition (2011).
    """
    source, power = np.zeros_like(problem.observed), problem.gradient.power(problem.blur)
    for axis, scale in enumerate(problem.gradient.scales, 1):
        lines, ends = np.moveaxis(problem.observed, axis, 0), np.moveaxis(source, axis, 0)
        jump = scale**2 * (lines[problem.frame[axis].start] - lines[problem.frame[axis].stop - 1])
        ends[0] += jump
        ends[-1] -= jump
    return problem.blur.diagonal(1 / np.where(power > 0, power, np.inf))(source)


def open_solution(problem: Problem, weight: float, patience: float = 1.0) -> Array:
    """The smooth solution, without the pull between opposite edges that a periodic canvas has."""
    if problem.fills_canvas:
        return smooth_solution(problem, weight, patience)
    step = _step_across_gap(problem)
    return step + smooth_solution(problem.less(step), weight, patience)


def first_guess(problem: Problem, weight: float | None = None) -> Array:
    """Where the iterative methods start: a linear restoration with the border already solved."""
    if weight is None:
        weight = (problem.sigma / problem.conditions.texture) ** 2
    if problem.blur.wrap:
        return open_solution(problem, weight)
    wider = problem.without_boundary()
    return open_solution(wider, weight)[wider.frame].copy()
