"""One image's way through the pipeline."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur import backend, limits
from deblur.arrays import Shape
from deblur.errors import DeblurError, SettingsError
from deblur.image.layout import Box, Layout, Pixels, shape_of, whole_box
from deblur.image.levels import Conversion, Levels
from deblur.image.source import Source
from deblur.methods import METHODS
from deblur.pipeline import checks, machine, scores, tiles
from deblur.pipeline.channel import Channel, Target
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.kernel_set import KernelSet
from deblur.pipeline.patch import Progress
from deblur.pipeline.plan import make_plan
from deblur.pipeline.result import Result
from deblur.pipeline.survey import survey
from deblur.psf import repair as kernels
from deblur.settings import Settings

Allocate = Callable[[Shape, np.dtype[Any]], Pixels]
# The interpreter, the libraries, and what the allocator keeps.
_OVERHEAD = 230_000_000


@dataclass(frozen=True)
class Job:
    image: Pixels
    kernel: KernelSet
    settings: Settings
    mask: Pixels | None = None
    reference: Pixels | None = None
    axes: str | None = None  # what the file says; the settings overrule it
    voxel: tuple[float, ...] | None = None
    jobs: int = 1  # how many share the machine


def _check(job: Job) -> None:
    for name in ("image", "mask", "reference"):
        pixels = getattr(job, name)
        if pixels is not None and pixels.dtype.kind not in "buif":
            raise DeblurError(f"the {name} must hold real numbers, not {pixels.dtype}")
    if not math.prod(job.image.shape):
        raise DeblurError(f"the image is empty: its shape is {tuple(job.image.shape)}")
    limits.enforce("DEBLUR_MAX_PIXELS", math.prod(job.image.shape), "the image's size")
    method = METHODS.get(job.settings.algo)
    if job.mask is not None and method and not method.masks:
        raise SettingsError(
            f"{job.settings.algo} cannot take a mask; use tv-md with --kernel box:1"
        )


def _region(settings: Settings, extent: Shape, prepared: list[kernels.Kernel]) -> Box:
    """The part of the scene to write."""
    if settings.extend:
        reach = np.min([each.values.shape for each in prepared], axis=0) // 2
        return tuple(slice(-int(by), n + int(by)) for by, n in zip(reach, extent, strict=True))
    if not settings.crop:
        return whole_box(extent)
    left, top, width, height = settings.crop
    if not (0 < height <= extent[-2] - top and 0 < width <= extent[-1] - left):
        raise SettingsError(
            f"the crop {left},{top},{width},{height} (X,Y,W,H) does not lie inside the image, "
            f"which is {extent[-1]} wide and {extent[-2]} high"
        )
    return *whole_box(extent[:-2]), slice(top, top + height), slice(left, left + width)


def _solver_memory(job: Job, output: Pixels) -> int:
    held = [
        each for each in (job.image, job.mask, job.reference, output) if type(each) is np.ndarray
    ]
    allowed = job.settings.memory or max(machine.default_memory(), 2 * _OVERHEAD)
    # The default is a share of what was free with the arrays already loaded.
    arrays = sum(each.nbytes for each in held) if job.settings.memory else 0
    return (allowed - _OVERHEAD) // job.jobs - arrays


def _sources(job: Job, layout: Layout, separate: bool) -> list[Source]:
    mask = None if job.mask is None else layout.spread(job.mask)
    groups = layout.channels(separate)
    sources = [
        Source(job.image, mask, planes, layout.extent, job.settings.fill) for planes in groups
    ]
    if not any(source.levels.count for source in sources):
        raise DeblurError("no pixel is observed: all are NaN, masked or transparent")
    return sources


def _totals(channels: list[Channel]) -> dict[str, Any]:
    """The log's fields that come from the channels."""
    solved = [each for channel in channels for each in channel.solved]
    return channels[0].facts() | {
        "unobserved_pixels": sum(each.unobserved for each in solved),
        "saturated_pixels": sum(each.saturated for each in solved),
        "clipped_pixels": sum(channel.clipped for channel in channels),
        "tiles": max(len(channel.tiles) for channel in channels),
        "channels": [channel.facts() for channel in channels] if len(channels) > 1 else [],
        "history": solved[0].history if channels[0].plan.history else None,
    }


def run(
    job: Job,
    allocate: Allocate = np.empty,
    cluster: Cluster | None = None,
    progress: Progress = lambda _: None,
) -> Result:
    started = time.perf_counter()
    _check(job)
    settings = replace(job.settings, voxel=job.settings.voxel or job.kernel.voxel or job.voxel)
    layout, prepared = job.kernel.lay_on(Layout.of(job.image.shape, settings.axes or job.axes))
    region, truth = _region(settings, layout.extent, prepared), None
    if job.reference is not None:
        truth, peak = scores.place_reference(job.reference, job.image, layout)
    sources = _sources(job, layout, separate=len(prepared) > 1)
    conversion = Conversion.to(settings.dtype, Levels.over([source.levels for source in sources]))
    output = allocate(layout.resized(shape_of(region)), conversion.dtype)
    threads = max((settings.threads or machine.cores()) // job.jobs, 1)
    memory, channels = _solver_memory(job, output), list[Channel]()

    def advance(share: float) -> None:
        progress((len(channels) + share) / len(sources))

    for source, kernel in zip(sources, itertools.cycle(each.values for each in prepared)):
        with backend.threads(threads):
            found = survey(source, kernel, settings)
        plan = make_plan(found, kernel, layout.extent, settings, threads)
        channel = Channel(
            source, plan, tiles.cut(plan, region, layout.extent, memory, settings.tile)
        )
        channel.restore(Target(output, region, conversion), truth, cluster, advance)
        channels.append(channel)
    watching = sum(channel.solved[0].watching for channel in channels)
    seconds, origin = time.perf_counter() - started - watching, [side.start for side in region]

    measured: dict[str, Any] = {}
    if truth:
        restored = scores.Placed(output, tuple(origin), 1 / conversion.factor, conversion.zero)
        measured = scores.score(restored, truth, scores.Placed(job.image), peak, layout, region)
    warnings = [warning for each in prepared for warning in each.warnings]
    warnings += checks.of_output(channels, settings, conversion)
    return Result(
        image=output,
        kernel_sum=prepared[0].total,
        algo=settings.algo,
        axes=layout.axes,
        **_totals(channels),
        **measured,
        seconds=seconds,
        seconds_total=time.perf_counter() - started,
        origin=origin,
        threads=threads,
        warnings=list(dict.fromkeys(warnings)),
        settings=job.settings.stated(),
    )
