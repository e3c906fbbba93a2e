"""How much a kernel would help or harm a picture, by a network. `training/blind/` trains it.

Measures of sparsity prefer an over-sharpened result to a right one. The network is shown the
picture and two linear deconvolutions of it, and predicts by how much each part's error falls.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from deblur.arrays import Array
from deblur.priors.network import layers
from deblur.psf.blind import kernels
from deblur.psf.blind.frame import Frame
from deblur.psf.blind.likelihood import surprise
from deblur.psf.blind.picture import ZOOM, Picture
from deblur.psf.blind.trial import Trial, network_input

CELL = 16  # pixels: the side of the squares whose error is predicted
LEAST_GAIN = 1.0  # dB: a kernel that promises less may well do harm
_NATS_A_DECIBEL = 0.02  # what an expected gain counts beside the likelihood
_REACH = 12  # pixels: the network cannot see the ghosts of a larger kernel
_SMALLER = 0.7
_WINDOWS = 3
_DECIBELS = 10 / np.log(10)


class Appraisal(NamedTuple):
    """What a kernel is worth."""

    gain: float  # in dB, as the network expects it
    demerit: float  # the surprise less that gain: together they rank better than either alone


def _gain(completed: Sequence[Frame], kernel: Array) -> float:
    means = []
    for frame in completed:
        planes, _ = network_input(Trial.of(frame, kernel))
        gains = _DECIBELS * layers.Runner().run(layers.load("critic"), planes)[3]
        means.append(np.average(gains, weights=frame.taper))
    return float(np.mean(means))


def gain(picture: Picture, kernel: Array, linear: bool) -> float:
    """The mean dB by which `kernel` lowers the error, at the first level that shows all of it."""
    level = math.ceil(math.log(max(kernels.reach(kernel) / _REACH, 1), ZOOM))
    level = min(level, picture.coarsest)
    small = kernels.reduced(kernel, ZOOM**level)
    frames = picture.frames(level, kernels.radius_of(small), linear)
    return _gain([frame.completed(small) for frame in frames], small)


def is_too_wide(windows: Array, kernel: Array) -> bool:
    """Whether `kernel` promises nothing, and a far smaller one would do clearly better.

    `windows` is windows x rows x columns, in any units that put black at 0.
    """
    windows = (0.8 * windows / windows.max()).astype(np.float32)  # so that no light seems clipped
    pictures = [Picture({False: each}) for each in sorted(windows, key=np.std)[-_WINDOWS:]]
    kernel = kernels.squared(kernel)
    given, smaller = (
        np.mean([gain(picture, each, False) for picture in pictures])
        for each in (kernel, kernels.resized(kernel, _SMALLER))
    )
    return bool(given < min(LEAST_GAIN, smaller - LEAST_GAIN))


def appraisal(frames: Sequence[Frame], kernel: Array) -> Appraisal:
    """What one `kernel` is worth on all the frames."""
    completed = [frame.completed(kernel) for frame in frames]
    expected = _gain(completed, kernel)
    return Appraisal(expected, surprise(completed, kernel) - _NATS_A_DECIBEL * expected)


def demerit(frames: Sequence[Frame], kernel: Array) -> float:
    """How badly `kernel` explains the frames. Only its difference from another's has a meaning."""
    return appraisal(frames, kernel).demerit


def patchwise(frames: Sequence[Frame], own: Iterable[Array]) -> Appraisal:
    """The mean appraisal of frames that each have their `own` kernel."""
    each = [appraisal([frame], kernel) for frame, kernel in zip(frames, own, strict=True)]
    return Appraisal(*np.mean(each, axis=0).tolist())
