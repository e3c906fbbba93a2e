"""Least squares with a quadratic prior, when only a part of the blurred canvas was observed.

Were the other values known, one division in the transform would solve it. So we solve for them
instead: they minimise `r' Q r`, where `r` is the completed observation and `Q` is the blur's
`residual_filter`. Reeves (2005), doi:10.1109/TIP.2005.854474.
"""

import numpy as np

from deblur.arrays import Array, Map
from deblur.operators.linear import conjugate_gradients
from deblur.solvers.problem import Problem

MAX_STEPS = 150
TOLERANCE = 0.02  # of the noise variance, for each unobserved value
# What a value beyond the frame counts for in that. A plane's border is mostly spare, its steps are
# few, and what they leave at the corners would differ between tiles.
_BORDER_SHARE = {2: 0.015, 3: 1.0}


class Unobserved:
    """A problem's values of weight 0, under the prior `x' P x / 2` with eigenvalues `spectrum`."""

    def __init__(self, problem: Problem, spectrum: Array | float) -> None:
        self.index = np.flatnonzero(np.broadcast_to(problem.weights == 0, problem.observed.shape))
        border = problem.observed.size - problem.observed[problem.frame].size
        counted = len(self.index) - (1 - _BORDER_SHARE[len(problem.blur.shape)]) * border
        self._tolerance = TOLERANCE * problem.sigma**2 * counted
        self._canvas = np.zeros_like(problem.observed)
        self._problem = problem
        self._prior = spectrum
        self._residual = problem.convolution.residual_filter(spectrum)

    def _restricted(self, operator: Map) -> Map:
        return lambda values: operator(self.on_canvas(values)).take(self.index)

    def on_canvas(self, values: Array) -> Array:
        """A canvas of zeros with `values` at the unobserved places, valid until the next call."""
        self._canvas.reshape(-1)[self.index] = values
        return self._canvas

    def correction(self, target: Array, steps: int) -> Array:
        """A few plain steps on `Q r = target`, for a solver that returns with a warm start."""
        return conjugate_gradients(self._restricted(self._residual), target, steps)

    def fill(self, data: Array, steps: int = MAX_STEPS, strictness: float = 1.0) -> Array:
        """`data` with its unobserved values solved for, starting from those that it holds."""
        if not len(self.index):
            return data
        problem = self._problem
        precondition = problem.convolution.preconditioner(self._prior, problem.weights == 0)
        filled = data.copy()
        filled.reshape(-1)[self.index] += conjugate_gradients(
            self._restricted(self._residual),
            -self._residual(data).take(self.index),
            steps,
            self._tolerance / strictness,
            self._restricted(precondition),
        )
        return filled


def solve_for_image(
    problem: Problem,
    data: Array,
    spectrum: Array,
    start: Array | None,
    tolerance: float,
    steps: int = MAX_STEPS,
) -> Array:
    """Minimise `|M (H x - data)|^2 + x' P x` by conjugate gradients on `x`, from `start` or zero.

    `M` is the problem's mask. This is the way for a blur that no transform makes diagonal. It stops
    at a step that gains less than `tolerance` times the noise's energy.
    """
    blur = problem.blur
    mask = np.sign(problem.weights)
    penalty = blur.diagonal(spectrum)
    least_gain = tolerance * problem.sigma**2 * problem.data.count

    def normal(image: Array) -> Array:
        return blur.adjoint(mask * blur.forward(image)) + penalty(image)

    def step(target: Array) -> Array:
        return conjugate_gradients(normal, target, steps, least_gain, blur.normal_inverse(spectrum))

    if start is None:
        return step(blur.adjoint(mask * data))
    return start + step(blur.adjoint(mask * (data - blur.forward(start))) - penalty(start))


def masked_least_squares(
    problem: Problem, spectrum: Array | float, ratio: float, start: Array, steps: int
) -> Map:
    """Map `rhs` to `argmin F(x) + ratio (x' P x / 2 - rhs' x)`, for weights of 0 and 1.

    Each call takes `steps` of conjugate gradients on the unobserved values, from the last call's.
    """
    solve = problem.convolution.spectral_least_squares(spectrum, ratio)
    restore = problem.convolution.wiener_filter(ratio * spectrum)
    unobserved = Unobserved(problem, ratio * spectrum)
    index = unobserved.index
    data = problem.data.completed(problem.blur.forward(start))

    def step(rhs: Array) -> Array:
        image, blurred = solve(data, rhs)
        if len(index):
            moved = unobserved.correction(blurred.take(index) - data.take(index), steps)
            data.reshape(-1)[index] += moved
            image += restore(unobserved.on_canvas(moved))
        return image

    return step
