"""One image's way through the pipeline."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur import limits, native
from deblur.errors import DeblurError, SettingsError
from deblur.methods import METHODS
from deblur.model import kernel as kernels
from deblur.model import psf
from deblur.model.fourier import Array, Shape
from deblur.pipeline import checks, machine, scores, tiles
from deblur.pipeline.channel import Channel, Progress, Target
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.layout import Box, Layout, Pixels, shape_of, whole_box
from deblur.pipeline.levels import Conversion, Levels
from deblur.pipeline.plan import make_plan
from deblur.pipeline.result import Result
from deblur.pipeline.source import Source
from deblur.pipeline.survey import survey
from deblur.settings import Settings

Allocate = Callable[[Shape, np.dtype[Any]], Pixels]
# The interpreter, the libraries, and what the allocator keeps.
_OVERHEAD = 230_000_000


class KernelSet:
    """The user's kernel, prepared once for however many images."""

    def __init__(self, kernel: Any, settings: Settings) -> None:
        method = METHODS.get(settings.algo)
        deblurs = not method or method.deblurs
        if kernel is None and deblurs:
            raise SettingsError("a kernel is needed: a file, or a description such as gaussian:2")
        self.described = isinstance(kernel, str)
        self.voxel = psf.voxel_of(kernel) if self.described else None
        self.values = kernels.checked(
            psf.make(kernel) if self.described else 1 if kernel is None else kernel
        )
        self._repairs = settings.flip_kernel, settings.recenter, settings.clean_kernel
        self._prepared: dict[tuple[Shape, int], kernels.Kernel] = {}
        if self.values.ndim == 2:
            self._prepare(self.values, 0)
        if not deblurs and np.count_nonzero(self.values) > 1:
            raise SettingsError(f"{settings.algo} only denoises; drop the kernel, or use tv-md")

    def _prepare(self, values: Array, channel: int) -> kernels.Kernel:
        key = values.shape, channel
        if key not in self._prepared:
            self._prepared[key] = kernels.prepare(values, *self._repairs)
        return self._prepared[key]

    def lay_on(self, layout: Layout) -> tuple[Layout, list[kernels.Kernel]]:
        layout, parts = layout.with_kernel(self.values)
        if self.described and layout.volume:
            # A described PSF has no depth of its own to respect.
            spare = max(len(self.values) - layout.extent[0], 0) // 2
            parts = [self.values[spare : len(self.values) - spare]]
        prepared = [self._prepare(part, channel) for channel, part in enumerate(parts)]
        return layout, [
            replace(each, values=kernels.fitted(each.values, layout.extent)) for each in prepared
        ]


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
    region = _region(settings, layout.extent, prepared)
    mask = None if job.mask is None else layout.spread(job.mask)
    truth, peak = (
        (None, 1.0)
        if job.reference is None
        else scores.place_reference(job.reference, job.image, layout)
    )
    groups = layout.channels(separate=len(prepared) > 1)
    sources = [Source(job.image, mask, planes, layout.extent, settings.fill) for planes in groups]
    levels = Levels.over([source.levels for source in sources])
    if not levels.count:
        raise DeblurError("no pixel is observed: all are NaN, masked or transparent")
    conversion = Conversion.to(settings.dtype, levels)
    target = Target(
        allocate(layout.resized(shape_of(region)), conversion.dtype), region, conversion
    )
    threads = max((settings.threads or machine.cores()) // job.jobs, 1)
    memory, channels = _solver_memory(job, target.pixels), []
    for at, source in enumerate(sources):
        kernel = prepared[at % len(prepared)].values
        with native.threads(threads):
            plan = make_plan(
                survey(source, kernel, settings), kernel, layout.extent, settings, threads
            )
        channels.append(
            Channel(source, plan, tiles.cut(plan, region, layout.extent, memory, settings.tile))
        )
        channels[-1].restore(
            target, truth, cluster, lambda part: progress((len(channels) - 1 + part) / len(sources))
        )
    seconds, origin = time.perf_counter() - started, tuple(side.start for side in region)
    measured: dict[str, Any] = {}
    if truth:
        restored = scores.Placed(target.pixels, origin, 1 / conversion.factor, conversion.zero)
        measured = scores.score(restored, truth, scores.Placed(job.image), peak, layout, region)
    warnings = [warning for kernel in prepared for warning in kernel.warnings]
    warnings += checks.of_output(channels, settings, conversion)
    solved = [each for channel in channels for each in channel.solved]
    return Result(
        image=target.pixels,
        kernel_sum=prepared[0].total,
        algo=settings.algo,
        axes=layout.axes,
        **channels[0].facts(),
        **measured,
        seconds=seconds - (0 if cluster else sum(each.watching for each in solved)),
        seconds_total=time.perf_counter() - started,
        unobserved_pixels=sum(each.unobserved for each in solved),
        saturated_pixels=sum(each.saturated for each in solved),
        clipped_pixels=sum(channel.clipped for channel in channels),
        origin=list(origin),
        tiles=max(len(channel.tiles) for channel in channels),
        threads=threads,
        warnings=list(dict.fromkeys(warnings)),
        channels=[channel.facts() for channel in channels] if len(channels) > 1 else [],
        settings=job.settings.stated(),
        history=solved[0].history if settings.history else None,
    )
