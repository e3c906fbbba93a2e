"""TV deblurring whose weight is integrated out under a hierarchical prior.

Daon, "Proximal methods for image deblurring", after Oliveira, Bioucas-Dias and Figueiredo, 2009.

Problem: `min misfit(x) / sigma^2 + eta (N + 1) log(TV(x) + 1)`.

Iteration: majorisation-minimisation. Every `refresh` steps the weight becomes
`sigma^2 eta (N + 1) / (TV(x) + 1)`; between them, forward-backward or Douglas-Rachford steps work
on the convex problem, with Chambolle's projection as TV's proximal map. Forward-backward needs
`step < 2`; Douglas-Rachford takes any.

We depart from the report in using the blur's true adjoint, which it takes to be the blur itself,
and in starting from a linear restoration. Douglas-Rachford is the variant that it left undone.
"""

import itertools
from functools import partial

import numpy as np

from deblur.arrays import Array
from deblur.operators.gradient import total_length
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import MaskedStep, first_guess


def bayes_tv(
    problem: Problem, eta: float, splitting: str, step: float, refresh: int, inner_iter: int
) -> States:
    gradient, unit = problem.gradient, problem.conditions.unit
    image = anchor = first_guess(problem)
    dual, count = np.zeros_like(gradient.forward(image)), image[problem.frame].size + 1
    if splitting == "douglas-rachford":
        data_prox = MaskedStep(problem, 1.0, 1 / step, image, 3)
    else:
        step /= problem.lipschitz()

    def variation(image: Array) -> float:
        return total_length(gradient.forward(image)[:, *problem.frame]) + unit

    def objective(image: Array) -> float:
        prior = problem.sigma**2 * eta * count * np.log(variation(image) / unit)
        return problem.misfit(image) + float(prior)

    for iteration in itertools.count():
        if iteration % refresh == 0:
            weight = problem.sigma**2 * eta * count / variation(image)
        if splitting == "douglas-rachford":
            image = gradient.denoise(anchor, step * weight, dual, inner_iter)
            anchor = anchor + data_prox(2 * image - anchor) - image
        else:
            moved = image - step * problem.slope(image)
            image = gradient.denoise(moved, step * weight, dual, inner_iter)
        yield State(image, partial(objective, image), found={"weight": weight})
