"""Cut from a run what its page shows: one plane, before and after, and the residual."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur.model.colour import from_linear, to_linear
from deblur.model.fourier import Array
from deblur.pipeline.job import Job
from deblur.pipeline.layout import Layout, overlap, relative, whole_box
from deblur.pipeline.levels import Conversion, full_scale
from deblur.pipeline.result import Result
from deblur.pipeline.scores import Placed, levels_of
from deblur.pipeline.simulate import convolve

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


def entry(label: str, command: str, job: Job, result: Result) -> Entry:
    layout, prepared = job.kernel.lay_on(Layout.of(job.image.shape, result.axes))
    groups = layout.channels()
    plane, sides = groups[0][len(groups[0]) // 2], (result.image.shape[at] for at in layout.spatial)
    written = tuple(slice(at, at + n) for at, n in zip(result.origin, sides, strict=True))
    region = overlap(written, whole_box(layout.extent))
    box = tuple(map(_middle, region, (_DEPTH, _SIDE, _SIDE)[-len(region) :]))
    levels = levels_of(job.image, layout.axes)
    conversion = Conversion.to(job.settings.dtype, levels)
    observed = Placed(job.image).read(plane, box)[:3]
    restored = Placed(
        result.image, tuple(result.origin), 1 / conversion.factor, conversion.zero
    ).read(plane, box)[:3]
    white = full_scale(levels.dtype)
    light = to_linear(restored / white) if job.settings.linear else restored
    blurred = np.concatenate(
        [
            convolve(each[None], prepared[at % len(prepared)].values, "reflexive")
            for at, each in enumerate(light)
        ]
    )
    residual = observed - (from_linear(blurred) * white if job.settings.linear else blurred)
    # Near the border, the blur needs scene that the output does not hold.
    reach = [
        min(size // 2, n // 4)
        for size, n in zip(prepared[0].values.shape[-2:], residual.shape[-2:], strict=True)
    ]
    inner = np.zeros(residual.shape[-2:], bool)
    inner[tuple(slice(by, n - by) for by, n in zip(reach, inner.shape, strict=True))] = True
    arrays = [
        each[:, each.shape[1] // 2] if layout.volume else each
        for each in (observed, restored, residual * inner)
    ]
    parts = ["the first channel"] * (len(groups) > 1) + ["the middle plane"] * (
        layout.volume or len(groups[0]) > 1
    )
    parts += [f"the central {_SIDE} pixels"] * (
        relative(box, region)[-2:] != relative(region, region)[-2:]
    )
    displayed = levels.dtype == np.uint8 or (len(observed) == 3 and levels.dtype.kind == "u")
    return Entry(
        label,
        command,
        result.log(),
        arrays[0],
        arrays[1],
        arrays[2],
        white if displayed else None,
        ", ".join(parts),
    )
