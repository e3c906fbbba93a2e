"""A learned prior: least-squares data steps alternating with small networks.

This is half-quadratic splitting, unrolled and trained from end to end, as in USRNet (Zhang and
others, 2020, doi:10.1109/CVPR42600.2020.00328). Training differentiates `learned` itself, a
batch at a time; see `backend/batches.py`.

Each stage solves `min F(x) + (x - z)' P (x - z) / 2` about the last estimate `z`, with a learned
`P` that is diagonal in the Fourier domain, and a network corrects the result. In `F` every observed
pixel counts alike; the network is told of uneven noise, and of where light went unobserved. It
never sees the kernel, so one set of weights serves every blur.

Colour is restored as grey first, and then as grey and two colour differences together.
On a flat sky, no stage may go below the sky's level.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deblur.arrays import Array, Scalar, Shape
from deblur.backend import accelerated, loops
from deblur.backend.namespace import cast, namespace, scalar, to_host
from deblur.fidelity.gaussian import Gaussian, weighted_residual
from deblur.image.colour import OPPONENT
from deblur.image.measures import local_mean
from deblur.operators.convolution import Convolution
from deblur.priors.network.data_step import DataStep
from deblur.priors.network.denoiser import FAR_BELOW, Conditions, Model, denoiser
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics
from deblur.solvers.unobserved import Unobserved, solve_for_image
from deblur.solvers.wiener import initial_estimate

TRAINED_GRADIENT_SCALE = 0.1
_LARGEST_SCALE = 8  # steeper gradients than that are more often a fault than a scene
_MOST_BEYOND_FRAME = 0.8  # of a pixel's light
_FURTHER_SPARE = 16  # pixels of canvas
_TRAINED_WEIGHTS = 1 / 9, 16  # the range of the pixels' relative weights in training
# Of each kind, the last stages alone count as iterations, so that a stored `max_iter` of 5, or 7
# for colour, reaches the result.
GREY_STATES = 5
_COLOUR_STATES = 2
# Conjugate gradients on the unobserved pixels. Later stages start near the solution.
_FIRST_FILL = {"steps": 40, "strictness": 10}
_LATER_FILL = {"steps": 10}
# Under a varying blur: a step three times more exact gains about 0.1 dB, and takes a sixth longer.
_VARYING_TOLERANCE = 0.01
_VARYING_STEPS = 20


def learned_support(kernel: Array) -> Shape:
    """Return more than the kernel's shape, since each stage carries the opposite edge inwards."""
    return tuple(size + _FURTHER_SPARE for size in kernel.shape)


def _floor(problem: Problem) -> Array | None:
    """Return a lower bound on a flat sky: its level, unless the observation is darker there."""
    statistics = problem.statistics
    if not statistics.flat_background:
        return None
    smooth = local_mean(local_mean(problem.observed))
    least = statistics.background - statistics.background_noise
    return namespace(smooth).where(smooth > least, smooth.clip(max=statistics.background), -np.inf)


def _black(statistics: Statistics) -> Scalar:
    """Return the level of zero intensity, unless the picture lies below it."""
    is_signed = statistics.background < statistics.black - statistics.background_noise
    is_unknown = is_signed | (statistics.black < FAR_BELOW)
    return scalar(namespace(statistics.black).where(is_unknown, FAR_BELOW, statistics.black))


def _scale(statistics: Statistics) -> float:
    """Return the unit in which the scene's gradients are like those in training.

    The solvers' unit is the blurred picture's range, which fine print far exceeds once it is sharp.
    """
    return float(np.clip(statistics.gradient_scale / TRAINED_GRADIENT_SCALE, 1, _LARGEST_SCALE))


def _denoised_box(problem: Problem) -> tuple[slice, ...]:
    """Return the frame and a little more than the kernel's radius, in whole blocks of 4 pixels.

    Beyond it the canvas holds nothing, and the opposite edge begins.
    """
    if problem.fills_canvas:
        return problem.frame
    borders = ((size // 2 + 4) // 4 * 4 for size in problem.blur.kernel.shape)
    return slice(None), *(
        slice(side.start - border, side.stop + border + (side.start - side.stop) % 4)
        for side, border in zip(problem.frame[1:], borders, strict=True)
    )


def _mask(problem: Problem) -> Array:
    """Return 1 where a pixel was observed, and 0 elsewhere."""
    return cast(problem.weights > 0, problem.blur.dtype)


def _unobserved_light(problem: Problem) -> Array:
    """Return the fraction of each pixel's light that was not recorded.

    The networks take a spot that lost all of its light for a saturated highlight, which a
    corner is not.
    """
    outside = namespace(problem.weights).ones_like(problem.weights)
    outside[problem.frame] = 0
    excess = (problem.blur.adjoint(outside) - _MOST_BEYOND_FRAME).clip(0)
    return problem.blur.adjoint(1 - _mask(problem)) - excess


def _conditions(problem: Problem, box: tuple[slice, ...]) -> Conditions:
    weights = problem.weights[box][0]
    weights = namespace(weights).where(weights > 0, weights, 1).clip(*_TRAINED_WEIGHTS)
    return Conditions(
        sigma=scalar(problem.sigma),
        model_error=scalar(problem.statistics.noise.model_error),
        relative_noise=1 / weights**0.5,
        unobserved=2 * _unobserved_light(problem)[box][0],
        black=_black(problem.statistics),
        scale=_scale(problem.statistics),
    )


def _least_squares(
    problem: Problem, estimate: Array | None, prior: Array, weak_factor: float
) -> tuple[Array, Array]:
    """Return the step from `estimate`, or from zero, and what a weaker prior would add to it."""
    blur = problem.blur
    is_first = estimate is None
    residual = problem.observed
    if estimate is not None:
        residual = weighted_residual(blur.forward(estimate), problem.observed, -_mask(problem))
    if not isinstance(blur, Convolution):
        start = problem.replicated() if is_first else None
        change = solve_for_image(
            problem, residual, prior, start, _VARYING_TOLERANCE, _VARYING_STEPS
        )
        # (H'H + w P) extra = (1 - w) P change. It only informs the network, so it may be rough.
        rhs = blur.diagonal((1 - weak_factor) * prior)(change)
        return change, blur.normal_inverse(weak_factor * prior)(rhs)
    effort = _FIRST_FILL if is_first else _LATER_FILL
    residual = Unobserved(problem, prior).fill(residual, **effort)
    change = blur.wiener_filter(prior)(residual)
    extra = blur.wiener_filter(weak_factor * prior)(residual)
    extra -= change
    return change, extra


class _Stepped(NamedTuple):
    """A data step's result, and what the network is told of it."""

    estimate: Array
    change: Array
    extra: Array
    noise_gain: Scalar


def _data_step(
    problem: Problem, estimate: Array | None, step: DataStep, known: Conditions, laplacian: Array
) -> _Stepped:
    blur = problem.blur
    prior = step.prior(known.sigma / known.scale, known.model_error, blur.power, laplacian)
    change, extra = _least_squares(problem, estimate, prior, step.weak_factor)
    noise_gain = scalar(blur.inverse(prior).mean() ** 0.5)
    if estimate is None:
        return _Stepped(change, namespace(change).zeros_like(change), extra, noise_gain)
    return _Stepped(estimate + change, change, extra, noise_gain)


def _stages(model: Model, grey: Problem, chroma: Problem | None = None) -> Iterator[list[Array]]:
    """Yield the estimates of grey and of any chroma, after each stage that is an iteration."""
    box = _denoised_box(grey)
    known = _conditions(grey, box)
    laplacian = grey.laplacian_spectrum()
    floor = _floor(grey)
    denoise = denoiser(model, known, grey.fills_canvas)
    problems = [grey] if chroma is None else [grey, chroma]
    stages = [steps for steps in model.steps if len(steps) <= len(problems)]
    estimates: list[Array] = []
    for stage, steps in enumerate(stages):
        starts = [*estimates, None]
        parts = [
            _data_step(problem, start, step, known, laplacian)
            for problem, start, step in zip(problems, starts, steps, strict=False)
        ]
        estimates = [part.estimate for part in parts]
        images = [plane for estimate in estimates for plane in estimate[box]]
        changes = [plane for part in parts for plane in part.change[box]]
        changes += [plane for part in parts for plane in part.extra[box]]
        gains = [part.noise_gain for part in parts for _ in part.estimate]
        denoised = iter(denoise(stage, images, changes, gains))
        for estimate in estimates:
            for channel in range(len(estimate)):
                estimate[box][channel] = next(denoised)
        del parts, images, changes, denoised
        if floor is not None:
            estimates[0] = namespace(floor).maximum(estimates[0], floor)
        remaining = sum(len(later) == len(steps) for later in stages[stage:])
        if remaining <= (GREY_STATES if len(steps) == 1 else _COLOUR_STATES):
            yield estimates


def _part(problem: Problem, observed: Array, weights: Array, sigma: float) -> Problem:
    """Return the problem of some channels, with their own noise level."""
    noise = replace(problem.statistics.noise, sigma=sigma)
    statistics = replace(problem.statistics, noise=noise)
    return replace(problem, data=Gaussian(observed, weights), statistics=statistics)


@accelerated(loops.mixed)
def _mixed(image: Array, matrix: Array) -> Array:
    """Return `matrix` times each pixel's three channels, with no GPU's low-precision product."""
    first, second, third = image
    return namespace(image).stack(
        [a * first + b * second + c * third for a, b, c in matrix.tolist()]
    )


def _in_colour(problem: Problem, noise_factor: float, model: Model) -> Iterator[Array]:
    """Yield the grey stages' results and then the colour ones', each as an RGB image."""
    observed, weights = problem.observed, problem.weights
    xp = namespace(observed)
    if len(weights) > 1:
        # A pixel that lost one channel still has two, so only that one is predicted.
        observed = problem.data.imputed(problem.blur.forward(initial_estimate(problem)))
        red, green, blue = weights[:, None]
        weights = blue.clip(xp.minimum(red, green), xp.maximum(red, green))  # their median
    noise = problem.statistics.noise
    # Each colour is scaled to the same noise, so that the three mixtures' noise is independent.
    to_opponent = OPPONENT / np.array(noise.colour_levels or 1.0)
    to_colours = np.linalg.inv(to_opponent)
    opponent = _mixed(observed, to_opponent)
    levels, to_grey = problem.statistics, float(to_opponent[0].sum())
    levels = replace(levels, black=to_grey * levels.black, background=to_grey * levels.background)
    problem = replace(problem, statistics=levels)
    sigma = noise_factor * (noise.grey_sigma or noise.sigma / 3**0.5)
    parts = (_part(problem, planes, weights, sigma) for planes in (opponent[:1], opponent[1:]))
    for grey, *chroma in _stages(model, *parts):
        yield _mixed(xp.concat([grey, *(chroma or [opponent[1:]])]), to_colours)


def _is_grey(image: Array) -> bool:
    return bool(to_host((image == image[0]).all()).all())


def _plane_by_plane(problem: Problem, noise_factor: float, model: Model) -> Iterator[Array]:
    """Yield the grey stages' results, each channel being restored by itself."""
    observed = problem.observed
    xp = namespace(observed)
    weights = xp.broadcast_to(problem.weights, observed.shape)
    sigma = noise_factor * problem.sigma
    # Grey that was saved as colour is restored once, and stays grey.
    count = 1 if len(problem.weights) == 1 and _is_grey(observed) else len(observed)
    parts = (_part(problem, observed[at, None], weights[at, None], sigma) for at in range(count))
    for estimates in zip(*(_stages(model, part) for part in parts), strict=True):
        yield xp.concat([grey for [grey] in estimates] * (len(observed) // count))


def learned(problem: Problem, smoothing: float, model: Model | None = None) -> States:
    """Yield the stages' results. `smoothing` is a factor on the noise's variance."""
    is_colour = len(problem.observed) == 3 and not _is_grey(problem.observed)
    count = GREY_STATES + (_COLOUR_STATES if is_colour else 0)
    restore = _in_colour if is_colour else _plane_by_plane
    for stage, image in enumerate(restore(problem, smoothing**0.5, model or Model.shipped()), 1):
        yield State(image, partial(problem.fidelity, image), done=stage == count)
