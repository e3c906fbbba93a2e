"""Wiener's filter for a scene whose spectrum falls as `1 / f^2`.

Problem: `min misfit(x) + weight |D x|^2 / 2`, solved exactly, unseen pixels included.
"""

import numpy as np

from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import open_solution


def wiener(problem: Problem, weight: float) -> States:
    image = open_solution(problem, weight, patience=30)

    def objective() -> float:
        roughness = float(np.square(problem.gradient.forward(image)).sum())
        return problem.misfit(image) + weight * roughness / 2

    yield State(image, objective, finished=True)
