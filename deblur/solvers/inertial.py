"""Inertial ADMM for convex and nonconvex anisotropic TV.

Sun, Barrio, Rodríguez and Jiang, "Inertial nonconvex alternating minimizations for the image
deblurring", IEEE Trans. Image Processing, 2019.

Problem: `min F(x) + weight * sum |D x|^q`, for `q` of 1 or 1/2.

Iteration: ADMM from the points `x + inertia (x - x_before)`, and the multiplier likewise. It can
stop on the paper's residual (37), the step of image and multiplier together. The paper's mu is
`1 / weight` and its delta is `penalty`. Convergence is proved only for the extended form, and only
for a large penalty.

We depart from it in solving for unobserved pixels, and in the default start. The extended form
follows the paper's description in words, and has not been checked against its formulas.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from deblur.arrays import Array, Scalar
from deblur.backend import fourier
from deblur.backend.namespace import copy, dot, like, namespace
from deblur.errors import SettingsError
from deblur.priors.sparsity import Sparsity, SquareRootSparsity
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.unobserved import masked_least_squares
from deblur.solvers.wiener import initial_estimate

# It maps a target for the gradient to the image, and to the gradient that the split compares.
ImageStep = Callable[[Array], tuple[Array, Array]]


class _Iterate(NamedTuple):
    image: Array
    gradient: Array
    multiplier: Array  # scaled by the penalty


def _plain_step(problem: Problem, start: Array, ratio: float) -> ImageStep:
    solve = masked_least_squares(problem, problem.laplacian_spectrum(), ratio, start, 2)

    def step(target: Array) -> tuple[Array, Array]:
        image = solve(problem.gradient.adjoint(target))
        return image, problem.gradient.forward(image)

    return step


def _extended_step(problem: Problem, start: Array, ratio: float, coupling: float) -> ImageStep:
    """Return the step for a copy of the image for each direction.

    They are tied by `coupling |x1 - x2|^2 / 2`. The second copy is eliminated in the Fourier
    domain, which leaves the plain step's form.
    """
    if not problem.blur.wrap or start.ndim != 3:
        raise SettingsError("iadmm's extended form is for planes, and has no reflexive boundary")
    xp = namespace(start)
    gradient = problem.gradient
    down, across = gradient.axis_spectra(problem.blur.frequencies())
    response = coupling / (coupling + across) + xp.zeros_like(down)
    follow = fourier.filter_of(response)
    solve = masked_least_squares(problem, down + response * across, ratio, start, 2)
    one_axis = like(np.eye(2), start)[:, :, None, None, None]

    def step(target: Array) -> tuple[Array, Array]:
        first_rhs, second_rhs = (gradient.adjoint(target * axis) for axis in one_axis)
        first = solve(first_rhs + follow(second_rhs))
        second = follow(first + second_rhs / coupling)
        return first, xp.stack([gradient.forward(first)[0], gradient.forward(second)[1]])

    return step


def iadmm(
    problem: Problem,
    weight: float,
    q: float,
    inertia: float,
    penalty: float,
    start: str,
    extended: bool,
    coupling: float,
    stop: str,
) -> States:
    """Yield the iterates.

    `start` is "solved" or "observed", and `stop` is "change" or the paper's "residual".
    `coupling` ties the two copies of the `extended` form.
    """
    prior = (Sparsity if q == 1 else SquareRootSparsity)(problem.gradient)
    # The paper's constants and its residual are for intensities in 0..1.
    full_scale = problem.statistics.full_scale
    ratio = max(penalty * weight / full_scale, 1e-14)
    image = initial_estimate(problem) if start == "solved" else problem.observed
    if start != "solved" and not problem.blur.wrap:
        image = copy(image[problem.frame])
    make_step = partial(_extended_step, coupling=coupling) if extended else _plain_step
    image_step = make_step(problem, image, ratio)

    def objective(image: Array) -> float:
        return problem.fidelity(image) + weight * full_scale ** (1 - q) * prior(image)

    def norm(image: Array, multiplier: Array) -> Scalar:
        return (dot(image, image) + penalty**2 * dot(multiplier, multiplier)) ** 0.5

    gradient = problem.gradient.forward(image)
    last = point = _Iterate(image, gradient, namespace(image).zeros_like(gradient))
    last_residual = math.inf
    while True:
        auxiliary = prior.prox(point.gradient + point.multiplier, full_scale ** (2 - q) / penalty)
        image, gradient = image_step(auxiliary - point.multiplier)
        new = _Iterate(image, gradient, point.multiplier + gradient - auxiliary)
        if stop == "residual":
            residual = norm(image - point.image, new.multiplier - point.multiplier)
            residual /= full_scale + norm(point.image - problem.statistics.black, point.multiplier)
            yield State(image, partial(objective, image), residual, done=residual > last_residual)
            last_residual = residual
        else:
            yield State(image, partial(objective, image))
        point = _Iterate(*(x + inertia * (x - old) for x, old in zip(new, last, strict=True)))
        last = new
