"""Decide whether a photograph is restored in linear light."""

import math

import numpy as np

from deblur.analysis.tone import linear_light_odds
from deblur.analysis.windows import boxes
from deblur.arrays import Array
from deblur.image.colour import ToneCurve
from deblur.image.inpainting import inpainted
from deblur.image.source import Source
from deblur.operators.field import KernelField

# Log odds. A file that declares its curve is most likely a camera's; one that does not may hold
# measurements, which are linear already.
_PRIOR_ODDS = {True: 2.0, False: -2.0}
_WINDOWS = 4
_LARGEST_KERNEL = 63  # that the network has seen; beyond it, the picture is binned
_SMALLEST_SIDE = 48


def _binned(plane: Array, by: int) -> Array:
    rows, columns = (n // by for n in plane.shape)
    return plane[: rows * by, : columns * by].reshape(rows, by, columns, by).mean(axis=(1, 3))


def blurred_in_linear_light(
    source: Source, field: KernelField, curve: ToneCurve, declared: bool
) -> bool:
    """Whether the blur acted before `curve`, by what the file declares and what the kernel fits."""
    levels = source.levels
    is_encodable = levels.high > 0 and levels.low > -0.1 * levels.high
    if not is_encodable or len(field.shape) == 3 or max(field.shape) == 1:
        return False
    if min(source.extent) < _SMALLEST_SIDE:
        return declared
    by = math.ceil(max(field.shape) / _LARGEST_KERNEL)
    plane = source.planes[len(source.planes) // 2]
    candidates = []
    for box in boxes(source, field.shape, most=16):
        block = source.block(plane, box)
        green = np.s_[len(block.values) // 2, None]
        window = inpainted(block.values[green] / np.float32(levels.white), block.valid[green])[0]
        kernel = field.at(*((side.start + side.stop) / 2 for side in box))
        kernel = _binned(np.pad(kernel, (0, by - 1)), by)
        candidates.append((_binned(window, by), kernel / kernel.sum()))
    candidates.sort(key=lambda each: -np.square(each[0][8::4, 8::4] - each[0][:-8:4, :-8:4]).sum())
    return linear_light_odds(candidates[:_WINDOWS], curve) + _PRIOR_ODDS[declared] > 0
