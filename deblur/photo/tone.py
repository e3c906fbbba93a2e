"""Decide whether a photograph is restored in linear light."""

import math
from collections.abc import Iterator

import numpy as np

from deblur.arrays import Array
from deblur.estimate.windows import busiest
from deblur.image.colour import ToneCurve
from deblur.image.layout import Box
from deblur.image.levels import Levels
from deblur.image.measures import block_means
from deblur.image.source import Source
from deblur.operators.field import KernelField
from deblur.photo.tone_network import linear_light_odds

_PLANES = 4  # windows times colours that are judged, at least
_LARGEST_KERNEL = 31  # pixels: the network sees little of a larger one, so the picture is binned
_SMALLEST_SIDE = 48


def _evenly_blurred(box: Box, colours: Array, field: KernelField) -> Iterator[tuple[Array, Array]]:
    """A window and its kernel; or, where the blur varies, its quarters and theirs."""
    count = 1 if field.is_uniform else 2
    sides = np.array(colours.shape[1:]) // count
    for place in np.ndindex(count, count):
        corner = sides * place
        middle = corner + sides / 2 + [side.start for side in box]
        yield colours[:, *map(slice, corner, corner + sides)], field.at(*middle)


def is_encodable(levels: Levels) -> bool:
    """Whether these values could have come out of a tone curve."""
    return levels.high > 0 and levels.low > -0.1 * levels.high


def blurred_in_linear_light(
    source: Source, field: KernelField, curve: ToneCurve, prior_odds: float
) -> bool:
    """Whether the blur acted before `curve`, by the prior log odds and what the kernel fits."""
    if not is_encodable(source.levels) or len(field.shape) == 3 or max(field.shape) == 1:
        return False
    # Within a kernel's length of the frame's edge, either domain rings.
    if min(source.extent) < max(_SMALLEST_SIDE, 3 * max(field.shape)):
        return prior_odds > 0
    by = math.ceil(max(field.shape) / _LARGEST_KERNEL)
    found = busiest(source, tuple(by * length for length in field.shape))
    count = len(found[0][1])
    by_colour: list[list[tuple[Array, Array]]] = [[] for _ in range(count)]
    for window in found[: math.ceil(_PLANES / count)]:
        for colours, local in _evenly_blurred(*window, field):
            kernel = block_means(np.pad(local, (0, by - 1)), by)
            for windows, colour in zip(by_colour, colours, strict=True):
                windows.append((block_means(colour, by), kernel / kernel.sum()))
    # One colour can mislead, such as the green of leaves on white.
    odds = np.mean([linear_light_odds(windows, curve) for windows in by_colour])
    return bool(odds + prior_odds > 0)
