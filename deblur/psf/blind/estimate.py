"""From a photograph to its PSF, or to the reason for leaving it alone."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
_MOST_REACH = 100  # pixels: a path of that length may lie all on one side of its centre of mass
_LEAST_SIDE = 56  # pixels, of the coarsest level
# Of each rival estimate: how many levels higher it starts, and how selective of edges it is.
_STARTS = (0, 1.0), (3, 1.0), (1, 1.8)
_FINE_SELECTIVITY = (
    1.5  # with more edges than this admits, the fine levels wear a kernel's tail away
)
_TRIAL_PIXELS = 100_000  # rival estimates are compared at a level of about this size
_AGREED = 0.89  # the similarity from which two estimates confirm each other
# Nats a pixel for a unit of mean similarity to the rivals. The likelihood alone leans to too small
# a kernel on real pictures, which no one kernel explains exactly.
_SUPPORT = 0.5
_LEAST_EXPLAINED = 0.4  # of the rough spread: a smaller Gaussian is only the core of the blur
_ORDINARY_SPREAD = 1.4  # pixels, or a sigma of 1: pictures that people call sharp have this much
_GENTLE_SIGMA = 0.8  # pixels


class Estimate(NamedTuple):
    """A kernel of any shape at one level of a picture."""

    kernel: Array
    level: int
    linear: bool  # whether it acts on linear light
    limit: float  # the most that it may reach, in pixels of level 0
    is_confirmed: bool = False  # whether another estimate came to the same kernel


def coarse_estimate(picture: Picture, spread: float, progress: Progress) -> Estimate:
    """The likeliest of several estimates, each taken through the cheap levels.

    Those that start at different levels, or in either version of the picture, fail in different
    ways. `spread` is the kernel's rough size. It may be far too low, as a kernel with one bright
    point looks small, so some of the estimates start higher and have more room.
    """
    coarsest = int(math.log(min(picture.shape) / _LEAST_SIDE, ZOOM))
    top = min(round(math.log(min(max(spread, 2), _MOST_REACH / 3), ZOOM)), coarsest)
    level = math.ceil(math.log2(math.prod(picture.shape) / _TRIAL_PIXELS))
    level = max(min(level, top - 2), 0)
    limit = min(max(_REACH_PER_SPREAD * spread, _LEAST_LIMIT), _MOST_REACH)
    rivals = []
    for linear, (higher, selectivity) in itertools.product(picture.versions, _STARTS):
        levels = range(min(top + higher, coarsest), level - 1, -1)
        room = min(limit * ZOOM**higher, _MOST_REACH)
        kernel = pyramid.descend(picture, linear, kernels.IDENTITY, levels, room, selectivity)
        rivals.append(Estimate(kernel, level, linear, room))
        progress(len(rivals) / len(_STARTS) / len(picture.versions))
    # A fit that has run away is seldom found twice.
    alike = np.zeros((len(rivals), len(rivals)))
    for one, other in itertools.combinations(range(len(rivals)), 2):
        similarity = kernels.similarity(rivals[one].kernel, rivals[other].kernel)
        alike[one, other] = alike[other, one] = similarity
    confirmed = np.flatnonzero(alike.max(axis=1) > _AGREED)
    if not confirmed.size:
        return min(rivals, key=lambda rival: kernels.spread(rival.kernel))
    radius = max(kernels.radius_of(rivals[at].kernel) for at in confirmed)
    frames = picture.frames(level, radius, picture.stored_key)
    support = _SUPPORT * alike.sum(axis=1) / (len(rivals) - 1)
    best = rivals[min(confirmed, key=lambda at: surprise(frames, rivals[at].kernel) - support[at])]
    linear = pyramid.acts_on_light(picture, level, best.kernel, best.linear)
    return best._replace(linear=linear, is_confirmed=True)


def _psf(found: Candidate) -> PSF:
    details = {"family": found.family, **found.parameters}
    field = KernelField.uniform(kernels.trimmed(found.kernel).astype(float))
    return PSF((field,), "blind", found.summary, details)


def _gentle(free: Array) -> PSF:
    """Only the core of a doubtful kernel, and no more of that than is safe to undo."""
    sigma = min(families.nearest("gaussian", free).parameters["sigma"], _GENTLE_SIGMA)
    return replace(
        _psf(Candidate.of("gaussian", sigma=sigma)),
        summary="no kernel explains the blur well, so the picture is only sharpened gently",
    )


def find_blur(picture: Picture, family: str, progress: Progress) -> PSF:
    """The picture's blur, of `family`, or of whichever explains it best if that is "auto"."""
    if reason := judge.unfit(picture):
        return PSF.none(reason)
    verdict = judge.verdict(picture)
    if verdict.reason_to_leave:
        return PSF.none(verdict.reason_to_leave)
    estimate = coarse_estimate(picture, verdict.spread, lambda share: progress(share / 2))
    finer = range(estimate.level - 1, -1, -1)
    free = pyramid.descend(
        picture, estimate.linear, estimate.kernel, finer, estimate.limit, _FINE_SELECTIVITY
    )
    progress(0.7)
    frames = picture.frames(0, kernels.radius_of(free), estimate.linear)
    found = families.simplest(frames, free, family, verdict.spread)
    if family == "auto" and max(kernels.spread(found.kernel), verdict.spread) < _ORDINARY_SPREAD:
        return PSF.none("the picture is as sharp as an ordinary lens makes it")
    if found.family == "gaussian":
        is_sure = kernels.spread(found.kernel) > _LEAST_EXPLAINED * verdict.spread
    else:
        is_sure = estimate.is_confirmed or found.family == "disk"
    if not is_sure and family == "auto":
        return _gentle(free)
    return _psf(Candidate("shake", polished(frames, free)) if found.family == "shake" else found)
