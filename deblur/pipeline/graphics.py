"""Tell flat shapes with hard edges from other pictures, by restoring a window with TV.

Total variation recovers such a scene almost exactly when the noise is low, which a few learned
stages cannot.
"""

import itertools
from dataclasses import replace

import numpy as np

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.image.statistics import local_mean
from deblur.methods import METHODS
from deblur.solvers.problem import Conditions, pose

_ITERATIONS = 20
_NEARLY_NOISELESS = 0.0028


def _slopes(image: Array) -> Array:
    return np.hypot(np.diff(image, axis=1)[:, :, 1:], np.diff(image, axis=2)[:, 1:])


def _erases_detail(kernel: Array) -> bool:
    """Defocus does, and shake does not. What survives, the learned prior restores better."""
    power = np.square(np.abs(fourier.transfer(kernel, (64, 64))))
    return bool(power[np.hypot(*fourier.frequencies((64, 64))) > 0.3].mean() < 0.002)


def _restored(window: Array, kernel: Array, conditions: Conditions) -> Array:
    problem, method = (
        pose(window, np.ones_like(window), kernel, "unknown", conditions),
        METHODS["tv-md"],
    )
    states = method.solve(
        problem, **method.for_solver(method.resolve({}, conditions, 1), conditions.unit)
    )
    return next(itertools.islice(states, _ITERATIONS, None)).image[problem.frame]


def is_flat_shapes(windows: Array, kernel: Array, conditions: Conditions) -> bool:
    """`windows` is windows x channels x rows x columns."""
    sigma, window = conditions.noise.sigma, max(windows, key=np.std).mean(axis=0, keepdims=True)
    if min(window.shape[1:]) < 2 * max(kernel.shape) or sigma > 0.03:
        return False
    before = _slopes(local_mean(window))
    busy, clean = before > sigma, sigma < _NEARLY_NOISELESS
    if not busy.any() or not (clean or (busy.mean() < 0.5 and _erases_detail(kernel))):
        return False
    after = _slopes(_restored(window, kernel, replace(conditions, channels=1)))
    # The ramps of a blurred hard edge collapse; those of shading and texture stay.
    collapsed = np.mean(after[busy] < before[busy] / 3)
    return bool(collapsed > (0.25 if clean else 0.55))
