"""Three ways to solve `min TV(x)` subject to `|M (H x - y)|^2 <= tau N sigma^2`.

The weight is then the constraint's multiplier, so the noise level alone sets it (Morozov's
discrepancy principle). Each method reports the equivalent `weight` that it found.
"""

import math
from functools import partial

import numpy as np

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.operators.gradient import total_length
from deblur.solvers import admm, splits
from deblur.solvers.loop import State, States
from deblur.solvers.problem import Problem
from deblur.solvers.quadratic import first_guess


def _bound(problem: Problem, tau: float) -> float:
    return tau * problem.count * problem.sigma**2


def _variation(problem: Problem, image: Array) -> float:
    return total_length(problem.gradient.forward(image))


def _found(multiplier: float) -> dict[str, float]:
    return {"weight": 1 / multiplier} if multiplier > 0 else {}


def ape_sba(
    problem: Problem, tau: float, isotropic: bool, penalty: float, data_penalty: float, relax: float
) -> States:
    """He, Hu, Zhang, Shi and Hu, Mathematical Problems in Engineering, 2014, Algorithm 1.

    Split Bregman with copies of `H x` and `D x`. The first is projected on the ball, which gives
    the multiplier in closed form (31). `penalty` is beta2, and `data_penalty` is beta1 / beta2;
    any positive values converge. Unlike the paper's, the projection skips unseen pixels.
    """
    start, ball = first_guess(problem), splits.Ball(problem, _bound(problem, tau))
    variation = admm.total_variation if isotropic else admm.anisotropic_variation
    prior, blurred = variation(problem, start, 1 / penalty, relax), problem.blur.forward(start)
    solve = problem.blur.least_squares(prior.power, 1 / data_penalty)
    data = splits.proximal_split(ball, blurred, relax)
    step = admm.alternate(solve, data, prior.split, start, blurred)
    while True:
        image = step()
        found = _found(penalty * data_penalty * ball.stretch)
        yield State(image, partial(prior.value, image), found=found)


def c_salsa(
    problem: Problem, tau: float, penalty: float, data_penalty: float, inner_iter: int
) -> States:
    """Afonso, Bioucas-Dias and Figueiredo, IEEE Trans. Image Processing, 2011.

    ADMM with copies of `H x` and of `x` itself, whose proximal map is `inner_iter` warm steps of
    Chambolle's projection. The original has `data_penalty = 1`, which converges far more slowly.
    """
    start, ball = first_guess(problem), splits.Ball(problem, _bound(problem, tau))
    dual, blurred = np.zeros_like(problem.gradient.forward(start)), problem.blur.forward(start)
    denoise = partial(problem.gradient.denoise, weight=1 / penalty, dual=dual, steps=inner_iter)
    step = admm.alternate(
        problem.blur.least_squares(1.0, 1 / data_penalty),
        splits.proximal_split(ball, blurred, 1.0),
        splits.proximal_split(denoise, start, 1.0),
        start,
        blurred,
    )
    while True:
        image = step()
        found = _found(penalty * data_penalty * ball.stretch)
        yield State(image, partial(_variation, problem, image), found=found)


def _newton(energy: Array, power: Array, bound: float, gain: float) -> float:
    """The `gain >= 0` at which `sum(energy / (1 + gain power)^2)` meets the bound."""
    for _ in range(30):
        damping = 1 / (1 + gain * power)
        terms = energy * damping * damping
        excess = float(terms.sum(dtype=np.float64)) - bound
        slope = 2 * float((terms * damping * power).sum(dtype=np.float64))
        if abs(excess) < 1e-6 * bound or slope == 0 or (gain == 0 and excess < 0):
            break
        # The sum is convex and falling, so Newton's method approaches from the left.
        gain = min(max(gain + excess / slope, 0), 1e12)
    return gain


def autoregsel(problem: Problem, tau: float, step: float) -> States:
    """After Wen and Chan, IEEE Trans. Image Processing, 2012, from a description of that paper.

    A primal-dual iteration with the dual step `1 / (step |D|^2)`. The primal step is solved in the
    Fourier domain, at the multiplier that Newton's method finds to put the residual on the bound.
    Unseen pixels take the last prediction, so at a fixed point they add nothing to the residual.
    """
    blur, gradient, bound = problem.blur, problem.gradient, _bound(problem, tau)
    image = ahead = first_guess(problem)
    dual, blurred, gain = np.zeros_like(gradient.forward(image)), blur.forward(image), 0.0
    # Parseval's identity for a real FFT, which stores most frequencies once for two.
    last = blur.frequencies()[-1]
    parseval = (np.where((last == 0) | (last == 0.5), 1, 2) / math.prod(blur.shape)).astype(
        blur.dtype
    )
    while True:
        pull = gradient.ascend(ahead, dual, 1 / (step * gradient.norm_squared), 1.0)
        spectrum = fourier.forward(image - step * pull)
        residual = fourier.forward(problem.completed(blurred)) - blur.transfer * spectrum
        gain = _newton(parseval * np.square(np.abs(residual)).sum(axis=0), blur.power, bound, gain)
        spectrum += blur.transfer.conj() * residual * (gain / (1 + gain * blur.power))
        blurred = fourier.inverse(blur.transfer * spectrum, blur.shape[-1])
        previous, image = image, fourier.inverse(spectrum, blur.shape[-1])
        ahead = 2 * image - previous
        yield State(image, partial(_variation, problem, image), found=_found(gain / step))
