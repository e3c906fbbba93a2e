"""Find padding: a letterbox, a mosaic's border, or the fill of a deskewed stack.

Padding starts at a corner, has one value and no noise, and ends in a step. A blurred scene has no
steps, so an even part of it, such as a clipped sky, fades into its surroundings.
"""

import itertools

import numpy as np

from deblur.arrays import Array
from deblur.image.layout import Box, whole_box
from deblur.image.source import Padding, Source

_RUN = 8  # pixels of one value that noise never gives
_LINES = 64  # sampled along each axis
_LEAST_STEP = 3  # units of an integer type; less may be a contour of a smooth gradient
_CODEC_ERROR = 0.015  # of the range: how far JPEG moves the lines of an even bar


def _has_an_even_corner(source: Source) -> bool:
    ends = [(slice(0, 2), slice(n - 2, n)) for n in source.extent[-2:]]
    depth = whole_box(source.extent[:-2])
    plane = source.planes[len(source.planes) // 2]
    corners = (plane.read(source.pixels, (*depth, *box)) for box in itertools.product(*ends))
    return any((each == each[..., :1, :1]).all(axis=(0, -1, -2)).any() for each in corners)


def _sampled_lines(source: Source, axis: int) -> Array:
    """Return whole lines along the axis -1 or -2, as channels x lines x length."""
    plane = source.planes[len(source.planes) // 2]
    other = -3 - axis
    lines = []
    for at in np.unique(np.linspace(0, source.extent[other] - 1, _LINES).astype(int)):
        box = list(whole_box(source.extent))
        box[other] = slice(at, at + 1)
        line = np.moveaxis(plane.read(source.pixels, tuple(box)), axis, -1)
        lines.append(line.reshape(len(line), -1, line.shape[-1]))
    return np.concatenate(lines, axis=1).astype(np.float64)


def _ends_in_a_step(distance: Array, least: float) -> bool:
    """Return whether the runs of zeros that begin these lines end in a step."""
    ends = (distance != 0).argmax(axis=1)
    long = np.flatnonzero((ends >= _RUN) & (ends < distance.shape[1] - 2))
    if len(long) < _RUN:
        return False
    first, third = (np.median(distance[long, ends[long] + by]) for by in (0, 2))
    # Clipped noise, and sparse photon counts, soon fall back to the value.
    beyond = np.minimum(ends[long, None] + np.arange(1, _RUN), distance.shape[1] - 1)
    falls_back = np.mean(distance[long[:, None], beyond] == 0) > 0.1
    is_drawn = np.median(np.ptp(distance[long[:, None], beyond[:, :3]], axis=1)) == 0  # flat shapes
    return bool(first >= least and first > 0.7 * third and not (falls_back or is_drawn))


def _bar_width(lines: Array, tolerance: float) -> int:
    """Return the number of first pixels that have the corner's value; 0 unless a step follows."""
    grey = np.nan_to_num(lines.mean(axis=0), posinf=0, neginf=0)
    profile = np.quantile(np.abs(grey - grey[0, 0]), 0.75, axis=0)
    width = int((profile > 5 * tolerance).argmax())
    if not 2 <= width < len(profile) - 2 or np.median(profile[:width]) > tolerance:
        return 0
    if np.mean(np.abs(grey[:, width : width + _RUN] - grey[0, 0]) < tolerance) > 0.4:
        return 0  # the picture itself is mostly of that value
    last, first, _, third = profile[width - 1 : width + 3]
    return width if first > 3 * last and first > 0.8 * third else 0


def find_padding(source: Source) -> Padding | None:
    """Return the padding of a channel, from a sample of its lines; None if it has none."""
    span = source.levels.high - source.levels.low
    if min(source.extent[-2:]) < 4 * _RUN or not span > 0:
        return None
    if not _has_an_even_corner(source):
        return None
    least = _LEAST_STEP if source.pixels.dtype.kind in "iu" else 1e-3 * span
    value = None
    inside: Box = ()
    for axis in (-2, -1):
        lines = _sampled_lines(source, axis)
        widths = []
        for way in (lines, lines[..., ::-1]):
            for corner in (way[:, -1, 0], way[:, 0, 0]):
                with np.errstate(invalid="ignore"):
                    distance = np.abs(way - corner[:, None, None]).max(axis=0)
                if _ends_in_a_step(distance, least):
                    value = tuple(corner.tolist())
            widths.append(_bar_width(way, _CODEC_ERROR * span))
        inside += (slice(widths[0], lines.shape[-1] - widths[1]),)
    has_bars = inside != whole_box(source.extent[-2:])
    return Padding(value, inside) if value or has_bars else None
