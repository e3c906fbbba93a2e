"""One image's way through the pipeline: scene, PSF, plan, tiles, and the log."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from deblur.arrays import Progress, Shape
from deblur.image.layout import Box, Layout, Pixels, shape_of, whole_box
from deblur.image.levels import Conversion
from deblur.operators.field import KernelField
from deblur.pipeline import checks, scores
from deblur.pipeline.channel import Channel, Target
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.modalities import Searches, modality_of, psfs_of
from deblur.pipeline.placement import Placement
from deblur.pipeline.restoration import Restoration
from deblur.pipeline.result import Result
from deblur.planning.job import Job
from deblur.planning.modality import Modality
from deblur.planning.plan import UNCHANGED
from deblur.psf import records
from deblur.psf.model import PSF, summarised

Allocate = Callable[[Shape, np.dtype[Any]], Pixels]
_ESTIMATE_SHARE = 0.6  # of the progress bar, when the PSF is to be found


def _region(modality: Modality, layout: Layout, fields: list[KernelField | None]) -> Box:
    """The part of the scene to restore."""
    if modality.settings.extend and all(fields):
        radii = np.min([field.shape for field in fields if field], axis=0) // 2
        pairs = zip(radii.tolist(), layout.extent, strict=True)
        return tuple(slice(-by, n + by) for by, n in pairs)
    return *whole_box(layout.extent[:-2]), *modality.crop


def _totals(channels: list[Channel]) -> dict[str, Any]:
    """The log's fields that come from the channels."""
    solved = [each for channel in channels for each in channel.solved]
    first = next((each for each in channels if each.solved[0].iterations), channels[0])
    logs = [each.log() | ({} if each.frame is None else {"frame": each.frame}) for each in channels]
    return first.log() | {
        "unobserved_pixels": sum(each.unobserved for each in solved),
        "outlier_pixels": sum(each.outliers for each in solved),
        "saturated_pixels": sum(each.saturated for each in solved),
        "retouched_pixels": sum(each.retouched for each in solved),
        "clipped_pixels": sum(channel.clipped for channel in channels),
        "tiles": max(len(each.tiles) if each.plan.name != UNCHANGED else 1 for each in channels),
        "channels": logs if len(channels) > 1 else [],
        "history": first.solved[0].history if first.plan.history else None,
    }


def run(
    job: Job,
    allocate: Allocate = np.empty,
    cluster: Cluster | None = None,
    progress: Progress = lambda _: None,
    searches: Searches | None = None,
) -> Result:
    """Restore the job's image into an array from `allocate`.

    Runs on one image that share `searches` look for a photograph's blur only once.
    """
    started = time.perf_counter()
    image = job.observation.pixels
    placement = Placement(job.settings.device, math.prod(image.shape), cluster)
    job.release_memory()
    modality = modality_of(job)
    if job.reference is not None:
        # Finding the blur takes long, and only the blur says whether the image is a volume.
        widest = replace(modality.layout, volume=modality.layout.count("Z") > 1)
        scores.surplus(tuple(job.reference.shape), widest)
    spent = _ESTIMATE_SHARE if job.settings.refine_kernel or not job.kernel.values else 0.0
    psfs = psfs_of(modality, lambda done: progress(spent * done), searches)
    fields = [field for psf in psfs for field in psf.fields]
    layout = replace(modality.layout, volume=psfs[0].is_volume)
    part = _region(modality, layout, fields)
    region = whole_box(layout.extent) if job.settings.region else part
    truth = None
    if job.reference is not None:
        scales = job.reference_scale, job.observation.full_scale
        truth, peak = scores.place_reference(job.reference, image, layout, scales)

    conversion = modality.conversion
    if not (any(fields) or modality.is_instruments):
        conversion = Conversion.to(job.settings.dtype, modality.levels)
    output = allocate(layout.resized(shape_of(region)), conversion.dtype)
    job.release_memory()
    memory = job.memory_for_tiles(output, len(region))
    memory -= sum(field.nbytes for field in fields if field)
    target = Target(output, region, conversion, part)
    restoration = Restoration(target, truth, cluster, placement, memory)
    channels: list[Channel] = []
    used: list[PSF] = []

    def advance(done: float) -> None:
        progress(spent + (1 - spent) * (len(used) + done) / len(psfs))

    for frame, psf in zip(modality.frames(), psfs, strict=True):
        restored, psf = restoration.of(frame, psf, advance)
        channels += restored
        used.append(psf)
    recording = sum(channel.solved[0].history_seconds for channel in channels)
    seconds = time.perf_counter() - started - recording

    job.release_memory()
    origin = [side.start for side in region]
    measured: dict[str, Any] = {}
    if truth:
        written = scores.Placed(output, tuple(origin), 1 / conversion.factor, conversion.zero)
        measured = scores.score(written, truth, scores.Placed(image), peak, layout, region)
    psf = summarised(used)
    warnings = [*psf.warnings, *checks.warnings(channels, conversion, modality.is_measurement)]
    warnings += placement.warnings
    if job.settings.resolution is not None and all("fwhm_after" not in it.details for it in used):
        warnings.append("--resolution was ignored: it is for star fields that two-channel restores")
    return Result(
        image=output,
        psf=records.to_array(*used),
        blur_map=used[len(used) // 2].blur_map,
        kernel_sum=psf.given_sum,
        kernel_source=psf.source,
        blur={"summary": psf.summary, **psf.details} if psf.summary or psf.details else None,
        scene=modality.name,
        algo=job.settings.algo,
        axes=layout.axes,
        **_totals(channels),
        **measured,
        seconds=seconds,
        seconds_total=time.perf_counter() - started,
        origin=origin,
        threads=job.threads,
        warnings=list(dict.fromkeys(warnings)),
        settings=job.settings.stated(),
    )
