"""Tell flat shapes with hard edges from other pictures, by restoring a window with TV.

Total variation recovers such a scene almost exactly when the noise is low, which a few learned
stages cannot. The rows "flat shapes" of `benchmarks/quality.py` show what that is worth.
"""

import itertools
from dataclasses import replace

import numpy as np

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.image.statistics import local_mean
from deblur.methods import METHODS
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

_ITERATIONS = 20
_NEARLY_NOISELESS = 0.0028


def _gradient_length(image: Array) -> Array:
    return np.hypot(np.diff(image, axis=1)[:, :, 1:], np.diff(image, axis=2)[:, 1:])


def _erases_detail(kernel: Array) -> bool:
    """Whether the kernel removes nearly all power above 0.3 cycles a pixel, as defocus does."""
    power = np.square(np.abs(fourier.transfer(kernel, (64, 64))))
    return bool(power[np.hypot(*fourier.frequencies((64, 64))) > 0.3].mean() < 0.002)


def _restored(window: Array, kernel: Array, statistics: Statistics) -> Array:
    problem = Problem.of(window, np.ones_like(window), kernel, "unknown", statistics)
    method = METHODS["tv-md"]
    states = method.states(problem, method.resolve({}, statistics))
    return next(itertools.islice(states, _ITERATIONS, None)).image[problem.frame]


def is_flat_shapes(windows: Array, kernel: Array, statistics: Statistics) -> bool:
    """Whether windows x channels x rows x columns show a piecewise constant scene."""
    sigma = statistics.noise.sigma
    window = max(windows, key=np.std).mean(axis=0, keepdims=True)
    if min(window.shape[1:]) < 2 * max(kernel.shape) or sigma > 0.03:
        return False
    before = _gradient_length(local_mean(window))
    busy = before > sigma
    clean = sigma < _NEARLY_NOISELESS
    if not busy.any() or not (clean or (busy.mean() < 0.5 and _erases_detail(kernel))):
        return False
    after = _gradient_length(_restored(window, kernel, replace(statistics, channels=1)))
    # The ramps of a blurred hard edge collapse; those of shading and texture stay.
    collapsed = np.mean(after[busy] < before[busy] / 3)
    return bool(collapsed > (0.25 if clean else 0.55))
