"""Richardson (1972) and Lucy (1974): maximum likelihood for photon counts.

Problem: `min sum(m - y log m)` over the seen pixels, with `m = H x + pedestal` and `x >= 0` the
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
from deblur.image.statistics import local_mean
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import first_guess

_LEAST_COVERAGE = 0.01


def _support(problem: Problem, smoothed: Array, detection: float) -> Array:
    """1 where the matched filter finds light, falling to 0 at `detection` sigmas."""
    spread = problem.conditions.sky_noise * np.sqrt(np.square(problem.blur.kernel).sum())
    return (2 * smoothed / float(detection * spread) - 2).clip(0, 1)


def _without_specks(problem: Problem, light: Array, detection: float) -> Array:
    """Blur again whatever is too faint to count as a point source. It keeps its flux."""
    conditions, blur = problem.conditions, problem.blur
    shown = blur.forward(light)[tuple(map(slice, light.shape))].clip(0)
    variance = conditions.sky_noise**2 + conditions.noise.gain * shown
    flux = local_mean(light) * 3 ** (light.ndim - 1)
    sigmas = flux * np.sqrt(float(np.square(blur.kernel).sum()) / variance)
    specks = light * (3 - 2 * sigmas / detection).clip(0, 1)
    return (
        light
        - specks
        + blur.forward(specks)[tuple(map(slice, light.shape))]
        + conditions.background
    )


def _curvature(problem: Problem, image: Array) -> Array:
    field = problem.gradient.forward(image)
    field /= np.sqrt(np.square(field).sum(axis=(0, 1)) + problem.sigma**2)
    return problem.gradient.adjoint(field)


def richardson_lucy(problem: Problem, accelerate: bool, weight: float, detection: float) -> States:
    blur, trust = problem.blur, problem.trust
    background, pedestal = problem.conditions.background, problem.conditions.pedestal
    counts = np.maximum(problem.observed - background + pedestal, 0)
    coverage = np.maximum(blur.adjoint(trust), _LEAST_COVERAGE)
    # Beyond the frame the iteration learns slowly, so it is given the solved border.
    completed = problem.completed(blur.forward(first_guess(problem))) - background
    smoothed = blur.adjoint(completed) / (1 if blur.wrap else 2 ** (completed.ndim - 1))
    gain = _support(problem, smoothed, detection) / coverage if detection else 1 / coverage
    light = np.maximum(smoothed, 1e-3 * pedestal)
    ahead = light.copy()
    work = ahead if weight else blur.row_spectra(ahead)
    polish = partial(_without_specks, problem, light, detection) if detection else None

    def objective(image: Array) -> float:
        model = np.maximum(blur.forward(image - background), 0) + pedestal
        return float((trust * (model - counts * np.log(model))).sum(dtype=np.float64))

    for iteration in itertools.count():
        ratio = blur.forward(work)
        backend.lucy_ratio(counts, trust, pedestal, ratio)
        work = blur.adjoint(ratio)
        if weight:
            pull = weight * _curvature(problem, ahead)
            work = (work - pull) / np.maximum(1 + pull / coverage, 0.5)
        inertia, image = iteration / (iteration + 3) if accelerate else 0.0, np.empty_like(light)
        backend.lucy_update(gain, inertia, background, light, ahead, image, work)
        yield State(image, partial(objective, image), polish=polish)
