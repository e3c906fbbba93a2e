"""LPAMA and the methods that Yun and Woo compare it with.

Yun and Woo, "Linearized proximal alternating minimization algorithm for motion deblurring by
nonlocal regularization", Pattern Recognition, 2011.

Problem: `min misfit(x) + weight * sum |D x|`, where `D` is the local gradient, or the nonlocal one
on a graph that is rebuilt from the iterate every `refresh` steps (their Algorithm 1).

The paper's mu is `weight`, its delta is `step`, its alpha (tau for PDHG) is `penalty`, and its `p`
is `-dual`. Our defaults depart from it: a start with the border solved, the best few links of the
window in place of all, a floor under the nearest links, no projection on 0..255, and a `penalty`
within the condition of (25), which the paper's 50 breaks.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.errors import SettingsError
from deblur.operators.gradient import Gradient, shrink, total_length
from deblur.operators.nonlocal_gradient import NEAREST, NonlocalGradient
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import MaskedStep, conjugate_gradients, first_guess

AnyGradient = Gradient | NonlocalGradient


@dataclass
class Framework:
    """Algorithm 1, which all the methods share: the start, the graph, and the projection."""

    problem: Problem
    weight: float
    step: float
    regularizer: str
    start: str
    box: bool
    refresh: int
    h: float
    patch: int
    window: int
    neighbours: int
    floor: float

    def __post_init__(self) -> None:
        if self.regularizer == "nonlocal" and self.problem.observed.ndim > 3:
            raise SettingsError("nonlocal TV is for planes; for a volume set regularizer=local")
        self.step /= max(self.problem.lipschitz(), 1.0) if self.start == "solved" else 1.0
        black, unit = self.problem.conditions.black, self.problem.conditions.unit
        self.bounds = (black, black + unit) if self.box else (-math.inf, math.inf)

    @cached_property
    def first(self) -> Array:
        problem = self.problem
        if self.start == "solved":
            return first_guess(problem).clip(*self.bounds)
        seen = problem.observed if problem.blur.wrap else problem.trust * problem.observed
        return problem.blur.adjoint(seen).clip(*self.bounds)

    def gradient_of(self, image: Array) -> AnyGradient:
        if self.regularizer == "local":
            return self.problem.gradient
        return NonlocalGradient.of(
            image, self.h, self.patch, self.window, self.neighbours, self.floor
        )

    def is_due(self, iteration: int) -> bool:
        refreshed = self.regularizer == "nonlocal" and self.refresh > 0
        return refreshed and iteration > 0 and iteration % self.refresh == 0

    def descend(self, image: Array, pull: Array, observed: Array | None = None) -> Array:
        moved = self.problem.slope(image, observed)
        backend.descend(image, pull, self.step, *self.bounds, moved)
        return moved

    def state(self, image: Array, gradient: AnyGradient, finished: bool | None = None) -> State:
        def objective() -> float:
            return self.problem.misfit(image) + self.weight * total_length(gradient.forward(image))

        return State(image, objective, finished=finished)


def _zero_field(gradient: AnyGradient, image: Array) -> Array:
    return np.zeros((gradient.degree, *image.shape), image.dtype)


def _screened(
    gradient: AnyGradient, stiffness: float, target: Array, guess: Array, steps: int
) -> Array:
    """`(I + stiffness D'D)^-1 target`, by conjugate gradients from `guess`."""

    def apply(image: Array) -> Array:
        return image + stiffness * gradient.adjoint(gradient.forward(image))

    return guess + conjugate_gradients(apply, target - apply(guess), steps)


def lpama(problem: Problem, penalty: float, ramp: int = 0, **shared: Any) -> States:
    """Iteration (31). Its shrinkage and multiplier update are together one projection on a ball.

    It is stable while `step * (|H|^2 + penalty |D|^2 / 2) < 2`. With `ramp` it is LPAMA-h: the
    weight rises tenfold to its value over that many steps.
    """
    run = Framework(problem, **shared)
    image, gradient = run.first, run.gradient_of(run.first)
    dual, pull = _zero_field(gradient, image), np.zeros_like(image)
    for iteration in itertools.count():
        image = run.descend(image, pull)
        if run.is_due(iteration):
            gradient = run.gradient_of(image)
            dual[NEAREST:] = 0  # these now stand for other links
        rising = iteration + 1 < ramp
        weight = run.weight * (10 ** ((iteration + 1 - ramp) / ramp) if rising else 1)
        pull = gradient.ascend(image, dual, penalty, weight)
        yield run.state(image, gradient, finished=False if rising else None)


def pdhg(problem: Problem, penalty: float, inner_iter: int, **shared: Any) -> States:
    """Zhu and Chan's primal-dual hybrid gradient, iteration (18). Its data step is implicit."""
    run = Framework(problem, **shared)
    image, gradient = run.first, run.gradient_of(run.first)
    dual = _zero_field(gradient, image)
    solve = MaskedStep(problem, 1.0, 1 / run.step, image, inner_iter)
    for iteration in itertools.count():
        if run.is_due(iteration):
            gradient = run.gradient_of(image)
            dual[NEAREST:] = 0
        pull = gradient.ascend(image, dual, penalty, run.weight)
        image = solve(image - run.step * pull).clip(*run.bounds)
        yield run.state(image, gradient)


def iadm(problem: Problem, penalty: float, inner_iter: int = 0, **shared: Any) -> States:
    """Xiao and Yang's inexact ADM, iteration (21): ADMM with the misfit linearised.

    Without `inner_iter` it is IADM-e (33), which linearises the penalty too and inverts nothing.
    """
    run = Framework(problem, **shared)
    image, gradient = run.first, run.gradient_of(run.first)
    copy = field = gradient.forward(image)
    scaled = np.zeros_like(field)
    for iteration in itertools.count():
        if run.is_due(iteration):
            gradient = run.gradient_of(image)
            copy = field = gradient.forward(image)
            scaled[NEAREST:] = 0
        if inner_iter:
            pull = penalty * gradient.adjoint(scaled - copy)
            target = image - run.step * (problem.slope(image) + pull)
            image = _screened(gradient, run.step * penalty, target, image, inner_iter)
            image = image.clip(*run.bounds)
        else:
            image = run.descend(image, penalty * gradient.adjoint(field - copy + scaled))
        field = gradient.forward(image)
        scaled += field
        copy = shrink(scaled, run.weight / penalty)
        scaled -= copy
        yield run.state(image, gradient)


def _split_bregman(
    gradient: AnyGradient, noisy: Array, threshold: float, stiffness: float
) -> Iterator[Array]:
    """Iteration (16), with the sign of its `t` update corrected."""
    image, copy = noisy, _zero_field(gradient, noisy)
    scaled = np.zeros_like(copy)
    while True:
        target = noisy + stiffness * gradient.adjoint(copy - scaled)
        image = _screened(gradient, stiffness, target, image, 2)
        scaled += gradient.forward(image)
        copy = shrink(scaled, threshold)
        scaled -= copy
        yield image


def bossb(problem: Problem, penalty: float, inner_iter: int, tau: float, **shared: Any) -> States:
    """Bregmanised operator splitting (Zhang, Burger, Bresson and Osher), iteration (14).

    It adds the residual back to the data, so its limit fits the noise, and stopping early is part
    of the method. We stop once the mean squared residual has fallen to `tau sigma^2` from above.
    """
    run = Framework(problem, **shared)
    image = run.first
    gradient = run.gradient_of(run.first)
    data = problem.observed
    was_above = False
    for iteration in itertools.count():
        if run.is_due(iteration):
            gradient = run.gradient_of(image)
        noisy = image - run.step * problem.slope(image, data)
        inner = _split_bregman(gradient, noisy, run.weight / penalty, run.step * penalty)
        image = next(itertools.islice(inner, inner_iter - 1, None)).clip(*run.bounds)
        residual = problem.trust * (problem.observed - problem.blur.forward(image))
        data = data + residual
        above = float(np.square(residual).sum()) > tau * problem.count * problem.sigma**2
        yield run.state(image, gradient, finished=True if was_above and not above else None)
        was_above = above
