"""ADMM for deconvolution with unknown boundaries.

Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the alternating direction
method of multipliers", IEEE Trans. Image Processing, 2013.

Problem: `min misfit(x) + weight * R(x)`, where `R` is total variation, the l1 norm of a Haar
frame's coefficients (analysis), or that of coefficients that add up to `x` (synthesis).

Iteration: a least-squares step in the Fourier domain, then each term's proximal map. The mask
either joins the misfit's proximal map (mask decoupling, MD) or is met in the least-squares step by
conjugate gradients on the unseen pixels (CG). It converges for any positive penalties and
`0 < relax < 2`.

The paper's lambda is `weight`, its mu2 is `weight / threshold`, and its mu1 is
`min(1, data_penalty * mu2)`. We depart from it in starting with the border solved, in
over-relaxing, and in a smaller `data_penalty`; none of these changes the minimiser. The analysis
prior leaves the coarse band free, so that the result does not depend on where zero lies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from deblur import backend
from deblur.arrays import Array, Map
from deblur.operators.convolution import LeastSquares
from deblur.operators.gradient import total_length
from deblur.operators.haar import HaarFrame
from deblur.solvers import splits
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import MaskedStep, first_guess

# |g| and g^2 / (2 s) cost the same at g = 2 s: the start's quadratic weight is `weight / s`.
_TYPICAL_SLOPE = 0.25
_LEAST_PENALTY = 1e-12


@dataclass(frozen=True)
class Prior:
    """A regulariser as ADMM sees it."""

    power: Array | float  # the eigenvalues of G'G
    split: Map
    value: Callable[[Array], float]


def total_variation(problem: Problem, start: Array, threshold: float, relax: float) -> Prior:
    gradient = problem.gradient
    return Prior(
        gradient.power(problem.blur),
        splits.isotropic_split(gradient, start, threshold, relax),
        lambda image: total_length(gradient.forward(image)),
    )


def anisotropic_variation(problem: Problem, start: Array, threshold: float, relax: float) -> Prior:
    gradient = problem.gradient
    return Prior(
        gradient.power(problem.blur),
        splits.sparse_split(gradient, start, threshold, relax),
        lambda image: float(np.abs(gradient.forward(image)).sum()),
    )


def frame_analysis(
    problem: Problem, start: Array, threshold: float, relax: float, levels: int
) -> Prior:
    frame = HaarFrame(levels)
    return Prior(
        1.0,
        splits.sparse_split(frame, start, threshold, relax, free=1),
        lambda image: float(np.abs(frame.forward(image)[:-1]).sum()),
    )


def frame_synthesis(
    problem: Problem, start: Array, threshold: float, relax: float, levels: int
) -> Prior:
    """The coefficients' least-squares step is `z = r + W'(x - W r)` by the paper's (18), where `r`
    is their pull and `x` solves the image's own step with the pull `W r`."""
    frame = HaarFrame(levels)
    pull, pulled = frame.forward(start), start
    state = splits.soft_start(pull, threshold)

    def update(image: Array) -> Array:
        nonlocal pull, pulled
        pull += frame.forward(image - pulled)
        backend.soft_split(threshold, relax, state, pull)
        pulled = frame.adjoint(pull)
        return pulled

    return Prior(1.0, update, lambda _: float(np.maximum(np.abs(state) - threshold, 0).sum()))


def alternate(
    solve: LeastSquares, data: Map, prior: Map, image: Array, blurred: Array
) -> Callable[[], Array]:
    """One ADMM step a call, over a data split and a prior's split."""

    def step() -> Array:
        nonlocal image, blurred
        image, blurred = solve(data(blurred), prior(image))
        return image

    return step


def admm(
    problem: Problem,
    regularizer: Callable[..., Prior],
    weight: float,
    threshold: float,
    relax: float,
    data_penalty: float = 0.0,
    cg_steps: int = 0,
    **frame: int,
) -> States:
    start = first_guess(problem, weight / _TYPICAL_SLOPE)
    penalty = max(weight / threshold, _LEAST_PENALTY)
    prior = regularizer(problem, start, weight / penalty, relax, **frame)

    def objective(image: Array) -> float:
        return problem.misfit(image) + weight * prior.value(image)

    image = start
    if cg_steps:
        masked_step = MaskedStep(problem, prior.power, penalty, start, cg_steps)

        def step() -> Array:
            return masked_step(prior.split(image))
    else:
        # Without a prior to balance it, a tiny mu1 would only lose the data to rounding.
        mu1, blurred = min(1.0, max(data_penalty * penalty, 1e-4)), problem.blur.forward(start)
        solve = problem.blur.least_squares(prior.power, penalty / mu1)
        data = splits.data_split(problem, blurred, mu1, relax)
        step = alternate(solve, data, prior.split, start, problem.blur.row_spectra(blurred))
    while True:
        image = step()
        yield State(image, partial(objective, image))
