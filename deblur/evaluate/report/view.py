"""Cut from a run what its page shows: one plane, before and after, and the residual."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.evaluate.simulate import convolve
from deblur.image.colour import from_linear, to_linear
from deblur.image.layout import Layout, overlap, whole_box
from deblur.image.levels import Conversion, full_scale
from deblur.pipeline.job import Job
from deblur.pipeline.result import Result
from deblur.pipeline.scores import Placed, levels_of
from deblur.psf.repair import Kernel

_SIDE, _DEPTH = 1200, 64


@dataclass(frozen=True)
class Entry:
    """The arrays are channels x rows x columns, in the input's units."""

    label: str
    command: str
    log: dict[str, Any]
    observed: Array
    restored: Array
    residual: Array
    white: float | None  # for a picture that is meant to be seen as it is
    caption: str


def _middle(side: slice, most: int) -> slice:
    spare = max(side.stop - side.start - most, 0)
    return slice(side.start + spare // 2, side.stop - (spare + 1) // 2)


def _residual(
    observed: Array, restored: Array, kernels: list[Kernel], white: float | None
) -> Array:
    """Blank near the border, where the blur needs scene that the output does not hold."""
    light = to_linear(restored / white) if white else restored
    pairs = zip(light, itertools.cycle(kernels))
    blurred = np.concatenate(
        [convolve(each[None], kernel.values, "reflexive") for each, kernel in pairs]
    )
    residual = observed - (from_linear(blurred) * white if white else blurred)
    sides = zip(kernels[0].values.shape[-2:], residual.shape[-2:], strict=True)
    rows, columns = (
        np.minimum(np.arange(n), np.arange(n)[::-1]) >= min(size // 2, n // 4) for size, n in sides
    )
    return residual * np.outer(rows, columns)


def entry(label: str, command: str, job: Job, result: Result) -> Entry:
    layout, kernels = job.kernel.lay_on(Layout.of(job.image.shape, result.axes))
    groups, levels = layout.channels(), levels_of(job.image, layout.axes)
    plane, sides = groups[0][len(groups[0]) // 2], (result.image.shape[at] for at in layout.spatial)
    written = tuple(slice(at, at + n) for at, n in zip(result.origin, sides, strict=True))
    region = overlap(written, whole_box(layout.extent))
    box = tuple(map(_middle, region, (_DEPTH, _SIDE, _SIDE)[-len(region) :]))

    conversion, white = Conversion.to(job.settings.dtype, levels), full_scale(levels.dtype)
    output = Placed(result.image, tuple(result.origin), 1 / conversion.factor, conversion.zero)
    observed, restored = (each.read(plane, box)[:3] for each in (Placed(job.image), output))
    residual = _residual(observed, restored, kernels, white if job.settings.linear else None)
    if layout.volume:
        middle = observed.shape[1] // 2
        observed, restored, residual = (each[:, middle] for each in (observed, restored, residual))

    parts = {
        "the first channel": len(groups) > 1,
        "the middle plane": layout.volume or len(groups[0]) > 1,
        f"the central {_SIDE} pixels": box[-2:] != region[-2:],
    }
    caption = ", ".join(part for part, applies in parts.items() if applies)
    for_viewing = levels.dtype == np.uint8 or (len(observed) == 3 and levels.dtype.kind == "u")
    shown_to = white if for_viewing else None
    return Entry(label, command, result.log(), observed, restored, residual, shown_to, caption)
