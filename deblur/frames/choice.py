"""Which frame is the first, how it is seen, and which others join it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError, SettingsError
from deblur.frames import selection
from deblur.frames.placement import ANOTHER_SCENE, Placed, Placer
from deblur.frames.series import Entry, planes_of
from deblur.image.layout import Pixels
from deblur.image.levels import full_scale
from deblur.image.observation import Observation
from deblur.image.units import Units
from deblur.photo.blind.kernel_ops import squared
from deblur.pipeline.modalities import modality_of, psfs_of
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.planning.modality import Modality
from deblur.psf import repair

_HELD = 3, 8  # the fewest and the most frames that are in memory together
_COPIES = 4  # of each of those, in float32, with its border
_FIRSTS = 3  # frames that are tried as the first, before the frames count as unrelated
_FEWEST_STARS = 5  # with fewer, the frames together show their blurs better
_NAMED = 3  # faults in one error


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


def _units(modality: Modality) -> Units:
    """Return the map to linear intensity. A burst of 8-bit photographs comes from a camera."""
    levels, curve = modality.levels, modality.possible_curve
    if modality.settings.linear is None and not modality.is_measurement and levels.dtype == "uint8":
        curve = modality.curve
    is_nominal = levels.dtype.kind == "f" and levels.high < 1.5
    return Units(curve=curve, white=1.0 if is_nominal else levels.white)


def _linear(frame: Observation, mask: Pixels | None, units: Units) -> Array:
    """Return a frame's linear intensity. Whole numbers have a white of their own."""
    if frame.pixels.dtype.kind in "iu":
        units = replace(units, white=frame.full_scale or full_scale(frame.pixels.dtype))
    return units.to_solver(planes_of(frame, mask))


def _own_kernel(entry: Entry, job: Job, scene: str) -> Array | None:
    """Return the kernel that one frame has by itself: the given one, or that of its stars."""
    if entry.kernel is not None or scene != "sky":
        return entry.kernel
    # A stated resolution makes it measure even stars that are too sharp to restore.
    settings = replace(job.settings, scene=scene, resolution=0.0)
    alone = Job(entry.frame.load(), KernelSpec(None, settings), settings, job.mask)
    [psf] = psfs_of(modality_of(alone))
    if psf.details.get("stars", 0) < _FEWEST_STARS:
        return None
    kernel = squared(repair.stacked([field.central for field in psf.fields if field]).mean(axis=0))
    # One frame shows a lopsided PSF poorly, and an error there would move it. The coadd keeps it.
    return (kernel + kernel[::-1, ::-1]) / 2


@dataclass(frozen=True)
class Choice:
    """The frames that will be merged, and how the first of them is seen."""

    modality: Modality
    units: Units  # from the frames' values to linear intensity
    placer: Placer
    held: list[Placed]
    others: list[Entry]


def _choice(usable: list[Entry], job: Job, keep: int | str) -> Choice:
    """Return the sharpest frames that show the scene of the first. Others get their fault."""
    first, *others = usable
    modality = modality_of(replace(job, observation=first.frame.load(), reference=None))
    units = _units(modality)
    placer = Placer(
        first,
        lambda entry: _linear(entry.frame.load(), job.mask, units),
        lambda entry: _own_kernel(entry, job, modality.name),
        turbulent=modality.name == "planet",
    )
    count = selection.kept_count(keep, len(usable), modality.name == "sky")
    size = 4 * _COPIES * math.prod(modality.observation.pixels.shape)
    room = min(int(np.clip(job.spare_memory() // size, *_HELD)), count) - 1
    ranked = sorted(others, key=lambda entry: -entry.sharpness)
    held: dict[int, Placed] = {}
    # A batch is read in the file's order, since a video cannot go back cheaply.
    while ranked and len(held) < room:
        batch, ranked = ranked[: room - len(held)], ranked[room - len(held) :]
        for entry in sorted(batch, key=others.index):
            if placed := placer.placed(entry, placer.load(entry)):
                held[others.index(entry)] = placed
    rest = set(ranked[: count - 1 - len(held)])
    in_order = [held[at] for at in sorted(held)]
    return Choice(modality, units, placer, in_order, [entry for entry in others if entry in rest])


def chosen(entries: list[Entry], job: Job, keep: int | str) -> Choice:
    """Return the frames to merge. They begin with the first whose scene another frame shows."""
    usable = usable_of(entries)
    for at in range(min(_FIRSTS, len(usable) - 1)):
        for entry in usable[at:]:
            entry.fault = None
        choice = _choice(usable[at:], job, keep)
        if choice.held:
            return choice
        usable[at].fault = ANOTHER_SCENE
    names = ", ".join(entry.frame.name for entry in usable[:_FIRSTS])
    raise DeblurError(f"no two frames show the same scene, as far as was tried: {names}")
