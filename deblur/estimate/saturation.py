"""Saturated pixels, which say only that the scene is at least so bright.

Levels are in the solvers' units, and masks are channels x space over the frame.
"""

import numpy as np

from deblur.arrays import Array
from deblur.estimate.noise_level import sigma_upper_bound
from deblur.image.measures import local_mean, rms_radius
from deblur.solvers.problem import Problem
from deblur.solvers.wiener import initial_estimate

_COVERED = 0.7  # of a highlight's intensity, at least, falls on clipped pixels
RINGING = 0.12  # how far a linear restoration overshoots an edge that is merely white
_STEEP = 0.05  # a pixel over the mean of its neighbours
_NEGLIGIBLE = 0.03  # of the noise
_WIDEST_BORDER = 2  # pixels
_DWARFED = 0.08  # the picture's range over the highlight's


def highlight_level(windows: Array) -> float | None:
    """Return a clipping level, if a few highlights are over 12 times the range of the rest.

    `windows` is in units in which the whole image spans 0..1. Such highlights are best treated as
    saturated. Bright things on a dark background are the picture itself, and give None.
    """
    sample = windows[..., ::3, ::3]
    dark, middle, bright = np.quantile(sample, [0.02, 0.5, 0.98]).tolist()
    if bright - dark > _DWARFED or bright - middle > 4 * (middle - dark):
        return None
    has_contrast = bright - dark > 20 * sigma_upper_bound(windows)
    return dark + 3 * (bright - dark) if has_contrast else None


def highlights(observed: Array, clipped: Array, border: int = 3) -> Array:
    """Return the clipped pixels that the intensity rises steeply into, dilated by `border` pixels.

    They mark something far brighter than white, beside which a slight error of the kernel is large.
    """
    region = clipped & (observed - local_mean(observed) > _STEEP)
    for _ in range(border if region.any() else 0):
        region = local_mean(region.astype(np.float32)) > 0
    return region


def coverage(problem: Problem, mask: Array) -> Array:
    """Return the fraction of each scene pixel's intensity that falls on `mask`, on the canvas."""
    return problem.blur.adjoint(problem.with_weights(mask).weights)


def _footprint(problem: Problem, scene: Array) -> Array:
    """Return the mask of the pixels that a scene on the canvas, of values up to 1, falls on."""
    return problem.blur.forward(scene.astype(problem.blur.dtype))[problem.frame] > 1e-3


def beside(problem: Problem, mask: Array) -> Array:
    """Return one plane's mask of the pixels that see some of the same scene as `mask` does."""
    return _footprint(problem, coverage(problem, mask.max(axis=0)[None]))


def beyond_white(problem: Problem, clipped: Array, level: float) -> Array:
    """Return the mask to leave out of the fit: where the intensity exceeded `level`, and a border.

    Other `clipped` pixels show a scene that is merely white, as paper or a cloud is, and are kept.
    A linear restoration of all the pixels tells them apart: at a highlight it is brighter than
    white. An area that is too thin to be the blurred image of anything, as white lettering is,
    holds no highlight.
    """
    blur, frame = problem.blur, problem.frame
    wide_enough = coverage(problem, clipped.max(axis=0)[None]) > _COVERED
    if not wide_enough.any():
        return np.zeros_like(clipped)
    clipped = clipped & _footprint(problem, wide_enough)
    linear = initial_estimate(problem)
    excess = blur.forward((linear - level - RINGING).clip(0))[frame]
    exceeded = clipped & (excess > _NEGLIGIBLE * problem.sigma)
    # A small kernel carries nothing into a wide hole, which would then come back as a flat patch.
    border = min(int(rms_radius(blur.kernel) / 1.4), _WIDEST_BORDER)
    return exceeded | highlights(problem.observed[frame], exceeded, border)
