"""Maximum likelihood for photon counts.

Richardson (1972), doi:10.1364/JOSA.62.000055, and Lucy (1974), doi:10.1086/111605.

Problem: `min sum(m - y log m)` over the observed pixels, with `m = H x + pedestal` and `x >= 0` the
light above the background.

Iteration: `x <- x * H'(M y / m) / H'M`. Dividing by `H'M` is what handles masks and the unknown
boundary (Bertero and Boccacci, 2005). Stopping early is the regularisation. Options:

- `accelerate` steps from an extrapolated point, as Biggs and Andrews (1997) do. The inertia follows
  Nesterov's fixed schedule, so that all the tiles of an image move alike.
- `weight` adds TV one step late (Dey and others, 2006).
- `detection` leaves whatever is within that many sigmas of the background as a smooth field.
  Otherwise the iteration gathers noise into points that look like stars.
"""

import itertools
from functools import partial

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.fidelity.poisson import Poisson
from deblur.image.statistics import local_mean
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.wiener import initial_estimate

_LEAST_COVERAGE = 0.01


def _support(problem: Problem, matched: Array, detection: float) -> Array:
    """1 where the matched filter finds light, falling to 0 at `detection` sigmas."""
    noise = problem.statistics.background_noise * np.sqrt(np.square(problem.blur.kernel).sum())
    return (2 * matched / float(detection * noise) - 2).clip(0, 1)


def _without_specks(problem: Problem, light: Array, detection: float) -> Array:
    """The final image, with whatever is too faint to count as a point source blurred again."""
    statistics = problem.statistics

    def blurred(image: Array) -> Array:
        return problem.blur.forward(image)[tuple(map(slice, light.shape))]

    variance = statistics.background_noise**2 + statistics.noise.gain * blurred(light).clip(0)
    flux = local_mean(light) * 3 ** (light.ndim - 1)
    sigmas = flux * np.sqrt(float(np.square(problem.blur.kernel).sum()) / variance)
    specks = light * (3 - 2 * sigmas / detection).clip(0, 1)
    return light - specks + blurred(specks) + statistics.background


def _curvature(problem: Problem, image: Array) -> Array:
    """The gradient of TV, smoothed at the noise level."""
    field = problem.gradient.forward(image)
    field /= np.sqrt(np.square(field).sum(axis=(0, 1)) + problem.sigma**2)
    return problem.gradient.adjoint(field)


def richardson_lucy(problem: Problem, accelerate: bool, weight: float, detection: float) -> States:
    blur = problem.blur
    background = problem.statistics.background
    pedestal = problem.statistics.pedestal
    counts = np.maximum(problem.observed - background + pedestal, 0)
    data = Poisson(counts, problem.weights, pedestal)
    coverage = np.maximum(blur.adjoint(data.weights), _LEAST_COVERAGE)
    # Beyond the frame the iteration learns slowly, so it is given the solved border.
    completed = problem.data.completed(blur.forward(initial_estimate(problem))) - background
    matched = blur.adjoint(completed) / (1 if blur.wrap else 2 ** (completed.ndim - 1))
    step = _support(problem, matched, detection) / coverage if detection else 1 / coverage
    light = np.maximum(matched, 1e-3 * pedestal)
    ahead = light.copy()
    work = ahead if weight else blur.fast_form(ahead)
    final = partial(_without_specks, problem, light, detection) if detection else None

    def objective(image: Array) -> float:
        return data.value(blur.forward(image - background))

    for iteration in itertools.count():
        work = blur.adjoint(data.descent(blur.forward(work)))
        if weight:
            tv_gradient = weight * _curvature(problem, ahead)
            work = (work - tv_gradient) / np.maximum(1 + tv_gradient / coverage, 0.5)
        inertia = iteration / (iteration + 3) if accelerate else 0.0
        image = np.empty_like(light)
        # In one pass: light = ahead * (1 + step * work), image = light + background, and then
        # ahead = work = light + inertia * (light's change).
        backend.lucy_update(step, inertia, background, light, ahead, image, work)
        yield State(image, partial(objective, image), final=final)
