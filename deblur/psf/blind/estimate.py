"""From a photograph to its PSF, or to the reason for leaving it alone."""

import math
from typing import NamedTuple

from deblur.arrays import Array, Progress
from deblur.operators.field import KernelField
from deblur.psf.blind import families, judge, kernels, pyramid
from deblur.psf.blind.families import Candidate
from deblur.psf.blind.likelihood import surprise
from deblur.psf.blind.picture import ZOOM, Picture
from deblur.psf.blind.polish import polished
from deblur.psf.model import PSF

_REACH_PER_SPREAD = 4.5  # the limit on a kernel's reach, over the network's rough spread
_LEAST_LIMIT = 14  # pixels
_LEAST_SIDE = 56  # pixels, of the coarsest level
_TRIAL_PIXELS = 130_000  # rival estimates are compared at a level of about this size


class Estimate(NamedTuple):
    """A kernel of any shape at one level of a picture."""

    kernel: Array
    level: int
    linear: bool  # whether it was found in linear light
    agreement: float  # its similarity to the nearest of the rival estimates


def coarse_estimate(picture: Picture, spread: float, limit: float, progress: Progress) -> Estimate:
    """The likeliest of several estimates, each taken through the cheap levels.

    Those that start at different levels, or in either version of the picture, fail in different
    ways. `spread` is the kernel's rough size and `limit` the most that it may reach, in pixels.
    """
    coarsest = int(math.log(min(picture.shape) / _LEAST_SIDE, ZOOM))
    top = min(round(math.log(max(spread, 1), ZOOM)), coarsest)
    level = math.ceil(math.log2(math.prod(picture.shape) / _TRIAL_PIXELS))
    level = max(min(level, top - 3), 0)
    starts = [(top, pyramid.FIRST_COST), (min(top + 1, coarsest), pyramid.FIRST_COST / 2)]
    rivals = []
    for linear in picture.versions:
        for start, cost in starts:
            levels = range(start, level - 1, -1)
            kernel = pyramid.descend(picture, linear, kernels.IDENTITY, levels, limit, cost)
            rivals.append((kernel, linear))
            progress(len(rivals) / len(starts) / len(picture.versions))
    radius = max(kernels.radius_of(kernel) for kernel, _ in rivals)
    versions = [picture.frames(level, radius, linear) for linear in picture.versions]
    rivals.sort(key=lambda rival: sum(surprise(frames, rival[0]) for frames in versions))
    (kernel, linear), *others = rivals
    agreement = max(kernels.similarity(kernel, other) for other, _ in others)
    return Estimate(kernel, level, linear, agreement)


def _psf(found: Candidate) -> PSF:
    details = {"family": found.family, **found.parameters}
    field = KernelField.uniform(kernels.trimmed(found.kernel).astype(float))
    return PSF((field,), "blind", found.summary, details)


def find_blur(picture: Picture, family: str, progress: Progress) -> PSF:
    """The picture's blur, of `family`, or of whichever explains it best if that is "auto"."""
    if reason := judge.unfit(picture):
        return PSF.none(reason)
    verdict = judge.verdict(picture)
    if verdict.reason_to_leave:
        return PSF.none(verdict.reason_to_leave)
    limit = max(_REACH_PER_SPREAD * verdict.spread, _LEAST_LIMIT)
    estimate = coarse_estimate(picture, verdict.spread, limit, lambda share: progress(share / 2))
    finer = range(estimate.level - 1, -1, -1)
    free = pyramid.descend(picture, estimate.linear, estimate.kernel, finer, limit)
    progress(0.7)
    frames = picture.frames(0, kernels.radius_of(free), estimate.linear)
    found = families.simplest(frames, free, family)
    if found.family == "shake":
        found = Candidate("shake", polished(frames, free))
    return _psf(found)
