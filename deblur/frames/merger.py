"""One merge: choose the frames, stack them, restore the coadd, and keep the log."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from deblur import backend
from deblur.arrays import Array, Progress
from deblur.errors import SettingsError
from deblur.frames import restoration, selection
from deblur.frames.alignment import Aligner
from deblur.frames.series import Entry, Frame, with_planes
from deblur.frames.settings import MergeSettings
from deblur.frames.stacking import Stack
from deblur.image.layout import shape_of
from deblur.image.observation import Observation
from deblur.operators.field import KernelField
from deblur.photo.blind.kernel_ops import squared
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.placement import Placement
from deblur.pipeline.result import Result
from deblur.planning.job import Job
from deblur.planning.modality import Modality
from deblur.psf import repair

_SURVEYED, _STACKED = 0.1, 0.8  # of the progress bar


@dataclass(frozen=True, kw_only=True)
class Merged(Result):
    """The `Result` of the coadd, with a record for each frame."""

    frames: list[dict[str, Any]] = field(repr=False)
    """From `merge`, a record for each frame.

    It has `name`, `sharpness`, `weight` (they sum to 1), and `left_out` (the reason, or null). A
    merged frame also has `shift` (rows, columns), `rotation` (degrees), `flow` (RMS pixels),
    `exposure`, `blur` (a Gaussian's sigma) and `outliers` (a fraction).
    """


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


def _check(modality: Modality, kernel: Array | None, cluster: Cluster | None) -> None:
    """Raise what the run would of the device, the crop and the kernel, before the long work."""
    Placement(modality.settings.device, math.prod(shape_of(modality.crop)), cluster)
    if kernel is not None:
        repair.fitted(KernelField.uniform(kernel), modality.layout.extent)


def _records(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """Return the log's record of each frame.

    `sharpness` is the RMS gradient, less the noise, over the contrast. `shift` is where the first
    frame's middle lies in this one, and `rotation` is anticlockwise if rows run downwards.
    `exposure` is over the first frame's; for a planet, over the sharpest's. Unless it is from stars
    or given, `blur` omits what all frames share, and a planet's is negative if it beats the mean.
    """
    total = sum(entry.measured["weight"] for entry in entries if entry.measured)
    records = []
    for entry in entries:
        left_out = None if entry.measured else entry.fault or "sharper frames were kept"
        measured = entry.measured or {"weight": 0.0}
        record = {"name": entry.frame.name, "left_out": left_out, "sharpness": entry.sharpness}
        records.append(record | measured | {"weight": measured["weight"] / total})
    return records


def _coadd_job(job: Job, aligner: Aligner, stack: Stack) -> Job:
    """Return the job that restores the stack, with one frame's noise and gain restated for it."""
    modality, units, weight = aligner.modality, aligner.units, stack.coadd.weight
    settings, levels = job.settings, modality.levels
    picture = stack.picture()
    values = units.from_solver(picture, picture.dtype)
    if saturation := levels.clipping(settings.saturation):
        # Highlights must stay as flat as the sensor left them, to be known for what they are.
        values = np.minimum(values, levels.high)
        settings = replace(settings, saturation=saturation)
    if settings.noise != "auto" or not modality.is_measurement:
        noise = stack.noise if settings.noise == "auto" else levels.amount(settings.noise)
        settings = replace(settings, noise=noise / math.sqrt(weight))
    if not isinstance(settings.gain, str):
        settings = replace(settings, gain=settings.gain * weight)
    settings = replace(settings, flip_kernel=False, recenter=False, clean_kernel=False)
    settings = replace(
        settings,
        axes=None,
        scene=modality.name if modality.is_measurement else settings.scene,
        dtype="float32",
        linear=settings.linear if modality.is_measurement else units.curve is not None,
        fill=settings.fill or job.mask is not None or modality.conversion.dtype.kind != "f",
    )
    observation = with_planes(modality.observation, values)
    return replace(job, observation=observation, settings=settings, mask=None)


@contextmanager
def _without_blas_threads() -> Iterator[None]:
    """Between the many small products, they would spin against the compiled loops' threads."""
    with threadpool_limits(1 if backend.name() == "native" else None, "blas"):
        yield


@_without_blas_threads()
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
    job = job_for(selection.usable_of(entries)[0].frame.load())
    assert isinstance(job.settings, MergeSettings)
    warnings, keep = _give_kernels(entries, job), job.settings.keep
    with backend.threads(job.threads):
        aligner, held, others = selection.chosen(entries, job, keep)
        modality = aligner.modality
        _check(modality, entries[0].kernel, cluster)
        steps = iter(np.linspace(_SURVEYED, _STACKED, 1 + len(held) + len(others)))
        stack = Stack(aligner, held, lambda: progress(next(steps)))
        if stack.is_encoded:
            del stack
            job = replace(job, settings=replace(job.settings, linear=False))
            aligner, held, others = selection.chosen(entries, job, keep)
            stack = Stack(aligner, held, lambda: None)
        for entry in others:
            stack.add(entry)
            progress(next(steps))
        coadd_job, kernel = _coadd_job(job, aligner, stack), stack.coadd.kernel()
    del stack  # the run needs its memory
    result = restoration.restored(
        coadd_job, kernel, cluster, lambda done: progress(_STACKED + (1 - _STACKED) * done)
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
