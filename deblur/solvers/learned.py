"""A learned prior: exact data steps alternating with small networks.

Each stage solves `min misfit(x) + (x - z)' P (x - z) / 2` about the last estimate `z`, with a
learned `P` that is diagonal in the Fourier domain, and a network cleans the result. The networks
never see the kernel or the mask, so any of either works. `training/network.py` is this same
computation in PyTorch.

Colour is restored as grey and two colour differences, with the restored grey guiding the other two.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.fidelity.gaussian import Gaussian
from deblur.image.colour import OPPONENT
from deblur.image.statistics import local_mean
from deblur.priors.network import denoiser, weights
from deblur.priors.network.unet import Facts
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.unobserved import Unobserved
from deblur.solvers.wiener import initial_estimate


def _floor(problem: Problem) -> Array | None:
    """On a bare sky nothing is darker than the sky, unless the observation shows that it is."""
    statistics = problem.statistics
    if not statistics.bare_background:
        return None
    smooth = local_mean(local_mean(problem.observed))
    least = statistics.background - statistics.background_noise
    return np.where(smooth > least, smooth.clip(max=statistics.background), -np.inf)


def _scene(problem: Problem) -> tuple[slice, ...]:
    """The part of the canvas that the networks clean: the frame, and a little more than the kernel
    reaches. Beyond it the canvas holds nothing, and the opposite edge begins."""
    if problem.fills_canvas:
        return problem.frame
    rims = ((size // 2 + 4) // 4 * 4 for size in problem.blur.kernel.shape)
    return slice(None), *(
        slice(side.start - rim, side.stop + rim + (side.start - side.stop) % 4)
        for side, rim in zip(problem.frame[1:], rims, strict=True)
    )


def _facts(problem: Problem, seen: Array) -> Facts:
    scene = _scene(problem)
    relative_noise = 1 / np.sqrt(np.where(seen > 0, problem.weights, 1)[scene].clip(1 / 9, 16))
    blind = 2 * problem.blur.adjoint(1 - seen)[scene]
    misfit = problem.statistics.noise.model_error
    return Facts(float(problem.sigma), float(misfit), relative_noise[0], blind[0])


def _stages(name: str, problem: Problem, guide: Array | None = None) -> Iterator[Array]:
    blur, scene, seen = problem.blur, _scene(problem), np.sign(problem.weights)
    roughness, facts, against = problem.roughness(), _facts(problem, seen), -seen
    floor, guides = (_floor(problem), []) if guide is None else (None, list(guide[scene]))
    denoise = denoiser.denoiser(name, facts, problem.fills_canvas)
    estimate = np.zeros_like(problem.observed)
    for stage, step in enumerate(weights.data_steps(name)):
        prior = step.prior(facts.sigma, facts.misfit, blur.power, roughness)
        if stage:
            residual = blur.forward(estimate)
            backend.weighted_misfit(problem.observed, against, residual)
            residual = Unobserved(problem, prior).fill(residual, steps=3)
        else:
            residual = Unobserved(problem, prior).fill(problem.observed, steps=40, strictness=10)
        change, bolder = (
            blur.wiener_filter(each)(residual) for each in (prior, step.boldness * prior)
        )
        bolder -= change
        estimate, spread = estimate + change, float(np.sqrt(blur.inverse(prior).mean()))
        changes = [*(change if stage else np.zeros_like(change))[scene], *bolder[scene]]
        estimate[scene] = denoise(stage, [*estimate[scene], *guides], changes, spread)
        if floor is not None:
            estimate = np.maximum(estimate, floor)
        yield estimate


def _part(problem: Problem, observed: Array, trust: Array, sigma: float) -> Problem:
    noise = replace(problem.statistics.noise, sigma=sigma)
    statistics = replace(problem.statistics, noise=noise)
    return replace(problem, data=Gaussian(observed, trust), statistics=statistics)


def _mix(matrix: Array, image: Array) -> Array:
    return np.einsum("oc,c...->o...", matrix.astype(image.dtype), image)


def _in_colour(problem: Problem, doubt: float) -> Iterator[Array]:
    observed, trust = problem.observed, problem.weights
    if len(trust) > 1:
        # A pixel that lost one channel still has two, so only that one is predicted.
        observed = problem.data.completed(problem.blur.forward(initial_estimate(problem)))
        trust = np.median(trust, axis=0, keepdims=True)
    opponent, to_colours = _mix(OPPONENT, observed), np.linalg.inv(OPPONENT)[:, 1:]
    sigma = doubt * (problem.statistics.noise.grey_sigma or problem.sigma / 3**0.5)
    colours = _mix(to_colours, opponent[1:])
    for grey in _stages("grey", _part(problem, opponent[:1], trust, sigma)):
        yield grey + colours
    for chroma in _stages("chroma", _part(problem, opponent[1:], trust, sigma), grey):
        yield grey + _mix(to_colours, chroma)


def _plane_by_plane(problem: Problem, doubt: float) -> Iterator[Array]:
    observed, trusts = problem.observed, np.broadcast_to(problem.weights, problem.observed.shape)
    # Grey that was saved as colour is restored once, and stays grey.
    count = 1 if len(problem.weights) == 1 and (observed == observed[0]).all() else len(observed)
    parts = (
        _part(problem, observed[[at]], trusts[[at]], doubt * problem.sigma) for at in range(count)
    )
    for planes in zip(*(_stages("grey", part) for part in parts), strict=True):
        yield np.concatenate(planes * (len(observed) // count))


def learned(problem: Problem, smoothing: float) -> States:
    observed, steps = problem.observed, weights.data_steps
    coloured = len(observed) == 3 and bool((observed != observed[0]).any())
    count = len(steps("grey")) + (len(steps("chroma")) if coloured else 0)
    images = (_in_colour if coloured else _plane_by_plane)(problem, smoothing**0.5)
    for stage, image in enumerate(images, 1):
        yield State(image, partial(problem.fidelity, image), finished=stage == count or None)
