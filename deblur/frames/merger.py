"""One merge: choose the frames, stack them, restore the coadd, and keep the log."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur import backend
from deblur.arrays import Array, Progress
from deblur.errors import DeblurError, SettingsError
from deblur.frames import restoration, selection
from deblur.frames.placement import ANOTHER_SCENE, Placed, Placer
from deblur.frames.series import Entry, Frame, planes_of, with_planes
from deblur.frames.settings import MergeSettings
from deblur.frames.stacking import Stack, stacked
from deblur.image.layout import Pixels, shape_of
from deblur.image.levels import full_scale
from deblur.image.observation import Observation
from deblur.image.units import Units
from deblur.operators.field import KernelField
from deblur.photo.blind.kernel_ops import squared
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.modalities import modality_of, psfs_of
from deblur.pipeline.placement import Placement
from deblur.pipeline.result import Result
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.planning.modality import Modality
from deblur.psf import repair

_HELD = 3, 8  # the fewest and the most frames that are in memory together
_COPIES = 4  # of each of those, in float32, with its border
_FIRSTS = 3  # frames that are tried as the first, before the frames count as unrelated
_NAMED = 3  # faults in one error
_SURVEYED, _STACKED = 0.1, 0.8  # of the progress bar


@dataclass(frozen=True, kw_only=True)
class Merged(Result):
    """A `Result`, with a record for each frame; see `docs/merge.md`."""

    frames: list[dict[str, Any]] = field(repr=False)


def _give_kernels(entries: Sequence[Entry], job: Job) -> list[str]:
    """Put each given kernel in its frame's entry, and return the warnings about them."""
    values, settings = job.kernel.values, job.settings
    if not values:
        return []
    if len(values) == 1 and values[0].ndim == 3 and not values[0].dtype.names:
        values = list(values[0])
    if len(values) not in (1, len(entries)) or any(each.ndim != 2 for each in values):
        raise SettingsError(
            f"give one 2-D kernel for all the frames, or one for each of the {len(entries)}"
        )
    repairs = settings.flip_kernel, settings.recenter, settings.clean_kernel
    prepared = [repair.prepare(each, *repairs) for each in values]
    kernels = repair.stacked([squared(each.values) for each in prepared])
    for at, entry in enumerate(entries):
        entry.kernel = kernels[at % len(kernels)]
    return list(dict.fromkeys(text for each in prepared for text in each.warnings))


def _usable(entries: Sequence[Entry]) -> list[Entry]:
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
    fields = [field for field in psfs_of(modality_of(alone))[0].fields if field]
    return squared(repair.stacked([it.central for it in fields]).mean(axis=0)) if fields else None


@dataclass(frozen=True)
class Choice:
    """The frames that will be merged, and how the first of them is seen."""

    modality: Modality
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
    return Choice(modality, placer, in_order, [entry for entry in others if entry in rest])


def _chosen(entries: list[Entry], job: Job, keep: int | str) -> Choice:
    """As `_choice`, for the first frame whose scene another frame shows."""
    usable = _usable(entries)
    for at in range(min(_FIRSTS, len(usable) - 1)):
        for entry in usable[at:]:
            entry.fault = None
        choice = _choice(usable[at:], job, keep)
        if choice.held:
            return choice
        usable[at].fault = ANOTHER_SCENE
    names = ", ".join(entry.frame.name for entry in usable[:_FIRSTS])
    raise DeblurError(f"no two frames show the same scene, as far as was tried: {names}")


def _check(modality: Modality, kernel: Array | None, cluster: Cluster | None) -> None:
    """Raise what the run would of the device, the crop and the kernel, before the long work."""
    Placement(modality.settings.device, math.prod(shape_of(modality.crop)), cluster)
    if kernel is not None:
        repair.fitted(KernelField.uniform(kernel), modality.layout.extent)


def _records(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """Return the log's record of each frame. The weights sum to 1."""
    total = sum(entry.measured["weight"] for entry in entries if entry.measured)
    records = []
    for entry in entries:
        left_out = None if entry.measured else entry.fault or "sharper frames were kept"
        measured = entry.measured or {"weight": 0.0}
        record = {"name": entry.frame.name, "left_out": left_out, "sharpness": entry.sharpness}
        records.append(record | measured | {"weight": measured["weight"] / total})
    return records


def _coadd_job(job: Job, modality: Modality, stack: Stack) -> Job:
    """Return the job that restores a stack, whose first frame is the image of `modality`."""
    settings, levels, units = job.settings, modality.levels, _units(modality)
    values = units.from_solver(stack.picture, stack.picture.dtype)
    if saturation := levels.clipping(settings.saturation):
        # Highlights must stay as flat as the sensor left them, to be known for what they are.
        values = np.minimum(values, levels.high)
        settings = replace(
            settings, saturation=saturation if np.nanmin(values) < saturation else "off"
        )
    noise = None if modality.is_measurement else stack.noise
    if settings.noise != "auto":
        noise = levels.amount(settings.noise)
    settings = replace(
        restoration.for_coadd(settings, stack.weight, noise),
        axes=None,
        scene=modality.name if modality.is_measurement else settings.scene,
        dtype="float32",
        linear=settings.linear if modality.is_measurement else units.curve is not None,
        fill=settings.fill or job.mask is not None or modality.conversion.dtype.kind != "f",
    )
    observation = with_planes(modality.observation, values)
    return replace(job, observation=observation, settings=settings, mask=None)


def merged(
    frames: Sequence[Frame],
    job_for: Callable[[Observation], Job],
    cluster: Cluster | None = None,
    progress: Progress = lambda _: None,
) -> tuple[Merged, Observation]:
    """Return the one picture that `frames` make, and the first frame that is in it.

    `job_for` gives the job that would restore one frame alone. Its settings are `MergeSettings`,
    and its kernels are one for all the frames or one for each.
    """
    started = time.perf_counter()
    entries = [Entry(frame) for frame in frames]
    selection.survey(entries, lambda done: progress(_SURVEYED * done))
    job = job_for(_usable(entries)[0].frame.load())
    assert isinstance(job.settings, MergeSettings)
    warnings = _give_kernels(entries, job)
    with backend.threads(job.threads):
        choice = _chosen(entries, job, job.settings.keep)
        _check(choice.modality, entries[0].kernel, cluster)
        steps = iter(np.linspace(_SURVEYED, _STACKED, 1 + len(choice.held) + len(choice.others)))
        stack = stacked(choice.placer, choice.held, choice.others, lambda: progress(next(steps)))
    modality = choice.modality
    result = restoration.restored(
        _coadd_job(job, modality, stack),
        stack.kernel,
        cluster,
        lambda done: progress(_STACKED + (1 - _STACKED) * done),
    )
    if job.settings.noise == "auto":
        # The level is ours, and a coadd's kernel has none of the zeros by which a run checks it.
        result = replace(result, warnings=[it for it in result.warnings if "--noise" not in it])
    image, clipped = modality.conversion.apply(result.image)
    warnings += [f"{it.frame.name} was left out: {it.fault}" for it in entries if it.fault]
    seconds = time.perf_counter() - started
    own: dict[str, Any] = {
        "image": image,
        "clipped_pixels": clipped,
        "seconds": seconds,
        "seconds_total": seconds,
        "warnings": [*warnings, *result.warnings, *filter(None, [modality.conversion.note])],
        "settings": job.settings.stated(),
    }
    return Merged(**(vars(result) | own), frames=_records(entries)), modality.observation
