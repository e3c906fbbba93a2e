"""Cut from a run what its page shows: one plane, before and after, the residual and the kernel."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.evaluate.forward_model import convolve
from deblur.evaluate.report.figures import mosaic
from deblur.image.colour import SRGB
from deblur.image.layout import Layout, overlap, whole_box
from deblur.image.levels import Conversion, full_scale
from deblur.image.units import Units
from deblur.operators.field import KernelField
from deblur.pipeline.result import Result
from deblur.pipeline.scores import Placed, levels_of
from deblur.planning.job import Job
from deblur.psf import records

_SIDE = 1200
_LEAST_SIDE = 128
_BYTES_A_PIXEL = 180  # in colour, while the page is made
_DEPTH = 64
_GAP = 4  # rows between a volume's two views


@dataclass(frozen=True)
class Entry:
    """One run on the page. The pictures are channels x rows x columns, in the input's units."""

    label: str
    command: str
    log: dict[str, Any]
    observed: Array
    restored: Array
    residual: Array
    kernel: Array | None  # rows x columns, with a peak of 1
    white: float | None  # for a picture that is meant to be seen as it is
    caption: str
    blur_map: Array | None  # rows x columns of RMS radii in pixels, over all that was restored


def _middle(side: slice, most: int) -> slice:
    spare = max(side.stop - side.start - most, 0)
    return slice(side.start + spare // 2, side.stop - (spare + 1) // 2)


def _residual(observed: Array, restored: Array, fields: list[KernelField], units: Units) -> Array:
    """Blank near the border, where the blur needs scene that the output does not hold."""
    pairs = zip(units.to_solver(restored, np.float64), itertools.cycle(fields))
    blurred = np.concatenate(
        [convolve(channel[None], field, "reflexive") for channel, field in pairs]
    )
    residual = observed - units.from_solver(blurred, observed.dtype)
    sides = zip(fields[0].shape[-2:], residual.shape[-2:], strict=True)
    rows, columns = (
        np.minimum(np.arange(n), np.arange(n)[::-1]) >= min(size // 2, n // 4) for size, n in sides
    )
    return residual * np.outer(rows, columns)


def _sections(volume: Array, stretch: int) -> Array:
    """The middle XY plane above the middle XZ plane, whose rows are repeated `stretch` times."""
    channels, depth, rows, columns = volume.shape
    gap = np.full((channels, _GAP, columns), np.fmin.reduce(volume, axis=None))
    side = volume[:, :, rows // 2].repeat(stretch, axis=1)
    return np.concatenate([volume[:, depth // 2], gap, side], axis=1)


def entry(label: str, command: str, job: Job, result: Result, count: int = 1) -> Entry:
    """The first channel's middle plane, or two sections through its volume.

    `result` is the pipeline's own. The warnings that files add name paths and their contents.

    Less is shown if a page of `count` entries would not fit `--memory`.
    """
    image = job.observation.pixels
    volume = len(result.origin) == 3
    layout = replace(Layout.of(image.shape, result.axes), volume=volume)
    groups = layout.channels()
    frame = len(groups[0]) // 2
    plane = groups[0][frame]
    sides = (result.image.shape[at] for at in layout.spatial)
    written = tuple(slice(at, at + n) for at, n in zip(result.origin, sides, strict=True))
    region = overlap(written, whole_box(layout.extent))
    pixels = job.spare_memory(result.image) if job.settings.memory else np.inf
    pixels /= _BYTES_A_PIXEL * count * (_DEPTH if volume else 1)
    side = int(np.clip(pixels, _LEAST_SIDE**2, _SIDE**2) ** 0.5)
    box = tuple(map(_middle, region, (_DEPTH, side, side)[-len(region) :]))

    levels = levels_of(image, layout.axes)
    white = full_scale(levels.dtype)
    conversion = Conversion.to(job.settings.dtype, levels)
    output = Placed(result.image, tuple(result.origin), 1 / conversion.factor, conversion.zero)
    observed, restored = (each.read(plane, box)[:3] for each in (Placed(image), output))
    fields = records.fields_in(result.psf, len(box), frame) if result.psf is not None else [None]
    point = KernelField.uniform(np.ones((1,) * len(box)))
    curve = (job.observation.tone_curve or SRGB) if result.linear else None
    units = Units(curve=curve, white=white)
    shown = [(field or point).shifted(-box[-2].start, -box[-1].start) for field in fields]
    residual = _residual(observed, restored, shown, units)
    pictures = observed, restored, residual
    if volume:
        voxel = job.settings.voxel or job.observation.voxel or (1, 1)
        stretch = int(np.clip(round(voxel[0] / voxel[-1]), 1, 8))
        observed, restored, residual = (_sections(each, stretch) for each in pictures)

    parts = {
        "the first channel": len(groups) > 1,
        "the middle plane": volume or len(groups[0]) > 1,
        "XY above XZ": volume,
        f"the central {side} pixels": box[-2:] != region[-2:],
    }
    caption = ", ".join(part for part, applies in parts.items() if applies)
    for_viewing = levels.dtype == np.uint8 or (len(observed) == 3 and levels.dtype.kind == "u")
    shown_to = white if for_viewing and result.scene == "photo" else None
    kernel = mosaic(fields[0]) if fields[0] else None
    log = result.log()
    pictures = observed, restored, residual
    return Entry(label, command, log, *pictures, kernel, shown_to, caption, result.blur_map)
