"""A first look at every frame: which can be used, and which are the sharpest."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from deblur.arrays import Array, Progress, Shape, size_text
from deblur.errors import DeblurError, SettingsError
from deblur.frames.series import Entry, planes_of
from deblur.frames.warp import filled, reduced_shape, resized

_SMALLEST_SIDE = 32  # pixels
_SHORT = 32  # frames, which are all kept
_BEST = 0.25  # of a longer film
_NOISE_GAIN = 0.273  # the energy of the gradients of white noise of variance 1, once it is halved


def _sharpness(grey: Array) -> float:
    """Return the RMS of a plane's gradients, less the noise's, over that of its values."""
    half = resized(grey, reduced_shape(grey.shape, 2))
    energy = sum(np.square(np.diff(half, axis=axis), dtype=float).mean() for axis in (0, 1))
    # A mean and no median, since a planet's noise is not that of the sky round it.
    noise = np.square(np.diff(np.diff(grey, 2, 0), 2, 1), dtype=float).mean() / 36
    return math.sqrt(max(energy - _NOISE_GAIN * noise, 0)) / (float(half.std()) or 1)


def survey(entries: Sequence[Entry], progress: Progress) -> None:
    """Read each frame once, and note its sharpness or its fault. The usual size is right."""
    kinds: dict[int, tuple[Shape, int]] = {}
    for at, entry in enumerate(entries):
        progress(at / len(entries))
        try:
            planes = planes_of(entry.frame.load())
        except SettingsError:
            raise
        except DeblurError as error:
            entry.fault = str(error).removeprefix(f"{entry.frame.name}: ")
            continue
        grey = filled(planes.mean(axis=0, keepdims=True))[0]
        if min(grey.shape) < _SMALLEST_SIDE:
            entry.fault = f"it is {size_text(grey.shape)}, under {_SMALLEST_SIDE} pixels a side"
        elif not np.ptp(grey):
            entry.fault = "it is blank"
        else:
            entry.sharpness = _sharpness(grey)
            kinds[at] = grey.shape, len(planes)
    for usual, _ in Counter(kinds.values()).most_common(1):
        for at, kind in kinds.items():
            if kind != usual:
                entries[at].fault = f"it is {_described(*kind)}, not {_described(*usual)}"


def _described(extent: Shape, channels: int) -> str:
    return size_text(extent) + f" in {channels} channels" * (channels > 1)


def kept_count(keep: int | str, count: int, is_deep_sky: bool) -> int:
    """Return how many of `count` frames the setting `keep` asks for.

    Exposures of the deep sky are limited by their noise, so all of them count.
    """
    if keep == "auto":
        return count if is_deep_sky else max(round(_BEST * count), _SHORT)
    return max(round(float(keep[:-1]) / 100 * count), 2) if isinstance(keep, str) else keep
