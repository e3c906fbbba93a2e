"""Inertial ADMM for convex and nonconvex anisotropic TV.

Sun, Barrio, Rodríguez and Jiang, "Inertial nonconvex alternating minimizations for the image
deblurring", 2019.

Problem: `min misfit(x) + weight * sum |D x|^q`, for `q` of 1 or 1/2.

Iteration: ADMM from the points `x + inertia (x - x_before)`, and the multiplier likewise. It can
stop on the paper's residual (37), the step of image and multiplier together. The paper's mu is
`1 / weight` and its delta is `penalty`. Convergence is proved only for the extended form, and only
for a large penalty.

We depart from it in solving for unseen pixels, and in the default start. The extended form is our
reconstruction, since our copy of the paper has lost its formulas.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.errors import SettingsError
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import MaskedStep, dot, first_guess

# A step maps the pull on the gradient to the image, and to the gradient that the split compares.
Step = Callable[[Array], tuple[Array, Array]]


def soft_threshold(values: Array, threshold: float) -> Array:
    return values - values.clip(-threshold, threshold)


def half_threshold(values: Array, threshold: float) -> Array:
    """The proximal map of `threshold * sqrt|x|`. Most values become 0, and are skipped."""
    result = np.zeros_like(values)
    large = np.flatnonzero(np.abs(values) > 1.5 * threshold ** (2 / 3))
    kept = values.take(large)
    angle = np.arccos(threshold / 4 * (np.abs(kept) / 3) ** -1.5)
    result.reshape(-1)[large] = 2 / 3 * kept * (1 + np.cos(2 / 3 * (math.pi - angle)))
    return result


def _plain_step(problem: Problem, start: Array, stiffness: float) -> Step:
    gradient = problem.gradient
    solve = MaskedStep(problem, gradient.power(problem.blur), stiffness, start, 2)

    def step(pull: Array) -> tuple[Array, Array]:
        image = solve(gradient.adjoint(pull))
        return image, gradient.forward(image)

    return step


def _extended_step(problem: Problem, start: Array, stiffness: float, coupling: float) -> Step:
    """Two copies of the image, one for each direction, tied by `coupling |x1 - x2|^2 / 2`.

    The second copy is eliminated in the Fourier domain, which leaves the plain step's form.
    """
    if not problem.blur.wrap or start.ndim != 3:
        raise SettingsError("iadmm's extended form is for planes, and has no reflexive boundary")
    gradient, dtype = problem.gradient, start.dtype
    pairs = zip(gradient.scales, problem.blur.frequencies(), strict=True)
    down, across = (np.square(2 * scale * np.sin(np.pi * f)).astype(dtype) for scale, f in pairs)
    share = coupling / (coupling + across) + 0 * down
    follow = fourier.filter_of(share)
    solve = MaskedStep(problem, down + share * across, stiffness, start, 2)
    only = np.eye(2, dtype=dtype)[:, :, None, None, None]

    def step(pull: Array) -> tuple[Array, Array]:
        first_pull, second_pull = (gradient.adjoint(pull * axis) for axis in only)
        first = solve(first_pull + follow(second_pull))
        second = follow(first + second_pull / coupling)
        return first, np.stack([gradient.forward(first)[0], gradient.forward(second)[1]])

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
    # The paper's constants and its residual are for intensities on the image's own full scale.
    unit, black = problem.conditions.unit, problem.conditions.black
    stiffness, threshold = max(penalty * weight / unit, 1e-14), unit ** (2 - q) / penalty
    image = first_guess(problem) if start == "solved" else problem.observed
    if start != "solved" and not problem.blur.wrap:
        image = image[problem.frame].copy()
    step = (
        _extended_step(problem, image, stiffness, coupling)
        if extended
        else _plain_step(problem, image, stiffness)
    )
    prox = soft_threshold if q == 1 else half_threshold

    def objective(image: Array) -> float:
        prior = float((np.abs(problem.gradient.forward(image)) ** q).sum())
        return problem.misfit(image) + weight * unit ** (1 - q) * prior

    field = problem.gradient.forward(image)
    scaled = np.zeros_like(field)
    current = ahead = image, field, scaled
    last = math.inf
    while True:
        image_ahead, field_ahead, scaled_ahead = ahead
        copy = prox(field_ahead + scaled_ahead, threshold)
        image, field = step(copy - scaled_ahead)
        scaled = scaled_ahead + field - copy
        if stop == "residual":
            moved = _size(image - image_ahead, scaled - scaled_ahead, penalty)
            residual = moved / (unit + _size(image_ahead - black, scaled_ahead, penalty))
            yield State(image, partial(objective, image), residual, residual > last or None)
            last = residual
        else:
            yield State(image, partial(objective, image))
        before, current = current, (image, field, scaled)
        image_ahead, field_ahead, scaled_ahead = (
            now + inertia * (now - then) for now, then in zip(current, before, strict=True)
        )
        ahead = image_ahead, field_ahead, scaled_ahead


def _size(image: Array, scaled: Array, penalty: float) -> float:
    return math.sqrt(dot(image, image) + penalty**2 * dot(scaled, scaled))
