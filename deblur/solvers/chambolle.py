"""TV denoising by projection on the dual ball.

Chambolle, "An algorithm for total variation minimization and applications", J. Math. Imaging and
Vision, 2004. Problem: `min |x - y|^2 / 2 + weight * TV(x)`. It has no notion of a missing pixel, so
those are filled from their surroundings first.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from deblur.arrays import Array
from deblur.operators.gradient import total_length
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem


def chambolle(problem: Problem, weight: float) -> States:
    noisy = problem.observed[problem.frame].copy()
    # Without blur nothing beyond the frame matters, so only the periodic boundary wraps.
    gradient = replace(problem.gradient, wrap=noisy.shape == problem.observed.shape)
    dual = np.zeros_like(gradient.forward(noisy))

    def objective(image: Array) -> float:
        misfit = float(np.square(image - noisy).sum()) / 2
        return misfit + weight * total_length(gradient.forward(image))

    while True:
        canvas = np.zeros((len(noisy), *problem.blur.shape), noisy.dtype)
        canvas[problem.frame] = image = gradient.denoise(noisy, weight, dual, 1)
        yield State(canvas, partial(objective, image))
