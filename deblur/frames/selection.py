"""Which frames can be used, which of them is the first, and which others join it."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from deblur.arrays import Array, Progress, Shape, size_text
from deblur.errors import DeblurError, SettingsError
from deblur.frames.alignment import ANOTHER_SCENE, Aligner, Placed
from deblur.frames.series import Entry, planes_of
from deblur.frames.warp import filled, grey_of, reduced_shape, resized
from deblur.planning.job import Job

_SMALLEST_SIDE = 32  # pixels
_SHORT = 32  # frames, which are all kept
_BEST = 0.25  # of a longer film
_NOISE_GAIN = 0.273  # the energy of the gradients of white noise of variance 1, once it is halved
_HELD = 3, 8  # the fewest and the most frames that are in memory together
_COPIES = 4  # of each of those, in float32, with its border
_FIRSTS = 3  # frames that are tried as the first, before the frames count as unrelated
_NAMED = 3  # faults in one error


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
        grey = filled(grey_of(planes))[0]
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


def usable_of(entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries with no fault, of which there must be two."""
    usable = [entry for entry in entries if entry.fault is None]
    if len(usable) > 1:
        return usable
    faults = [f"{entry.frame.name}: {entry.fault}" for entry in entries if entry.fault]
    if not faults:
        raise SettingsError("merging needs two frames or more; `deblur run` restores one")
    named = "; ".join(faults[:_NAMED] + ["..."] * (len(faults) > _NAMED))
    raise DeblurError(f"fewer than two frames are left to merge ({named})")


def _kept_count(keep: int | str, count: int, is_deep_sky: bool) -> int:
    """Return how many of `count` frames the setting `keep` asks for.

    Exposures of the deep sky are limited by their noise, so all of them count.
    """
    if keep == "auto":
        return count if is_deep_sky else max(round(_BEST * count), _SHORT)
    return max(round(float(keep[:-1]) / 100 * count), 2) if isinstance(keep, str) else keep


def _sharpest(
    aligner: Aligner, others: list[Entry], job: Job, keep: int | str
) -> tuple[list[Placed], list[Entry]]:
    """Return the sharpest `others`: those to be held with the first frame, and those to follow."""
    count = _kept_count(keep, len(others) + 1, aligner.modality.name == "sky")
    size = 4 * _COPIES * math.prod(aligner.modality.observation.pixels.shape)
    wanted = min(int(np.clip(job.spare_memory() // size, *_HELD)), count) - 1
    ranked = sorted(others, key=lambda entry: -entry.sharpness)
    held: list[Placed] = []
    while ranked and (lacking := wanted - len(held)):
        # A batch is read in the file's order, since a video cannot go back cheaply.
        batch, ranked = sorted(ranked[:lacking], key=others.index), ranked[lacking:]
        held += filter(None, (aligner.placed(entry, aligner.load(entry)) for entry in batch))
    held.sort(key=lambda frame: others.index(frame.entry))
    rest = set(ranked[: count - 1 - len(held)])
    return held, [entry for entry in others if entry in rest]


def chosen(
    entries: list[Entry], job: Job, keep: int | str
) -> tuple[Aligner, list[Placed], list[Entry]]:
    """Return the aligner of the first frame whose scene another shows, and its `_sharpest`."""
    usable = usable_of(entries)
    for at, first in enumerate(usable[:-1][:_FIRSTS]):
        for entry in usable[at:]:
            entry.fault = None
        aligner = Aligner(first, job)
        held, others = _sharpest(aligner, usable[at + 1 :], job, keep)
        if held:
            return aligner, held, others
        first.fault = ANOTHER_SCENE
    names = ", ".join(entry.frame.name for entry in usable[:_FIRSTS])
    raise DeblurError(f"no two frames show the same scene, as far as was tried: {names}")
