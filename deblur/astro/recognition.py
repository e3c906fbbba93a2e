"""Whether a picture is of the deep sky, from its pixels and from its header.

The sky only adds light: it has many small bright spots, and nothing as sharply darker than its
surroundings. A photograph has edges, which are dark on one side. So has a planet, at its limb.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.astro.detection import despiked, find_peaks
from deblur.astro.mean_star import mean_star
from deblur.astro.sky_sample import colour_windows, grey, range_units, sky_boxes
from deblur.estimate.windows import Window
from deblur.image.source import Source
from deblur.image.units import Units

_BLOCK = 32
# On 125 photographs the depth was at least 0.22, and the unevenness at least 3 where the depth was
# under 0.3. On real star fields, stretched or not, the depth was at most 0.22, and the unevenness
# under 2 unless a galaxy filled the frame.
_DEEPEST = 0.3
_DEEPEST_IF_UNEVEN = 0.2
_UNEVEN = 2.0
_BLANK = 1.3
_FEWEST_STARS = 8
_STARS_PER_DEPTH = 250  # what an uneven picture needs besides: the deeper it is, the more stars
_SHORTEST_EXPOSURE = 0.5  # seconds in which a camera that writes EXIF records stars


def _blocks(plane: Array, side: int) -> Array:
    """Return the plane cut into squares, as squares x pixels."""
    rows, columns = (length // side for length in plane.shape)
    cut = plane[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return cut.swapaxes(1, 2).reshape(-1, side**2)


@dataclass(frozen=True)
class _BlockContrast:
    """How far the pixels of small blocks lie below and above their blocks' medians."""

    depth: float  # the darkest blocks' contrast below, over the brightest blocks' above
    is_noiseless: bool  # the background is, as in a drawing
    unevenness: float  # the dark blocks' contrast below, over that of blocks of pure noise

    @property
    def is_blank(self) -> bool:
        """Whether nearly every block holds only noise, as where stars are few."""
        return self.unevenness < _BLANK

    @classmethod
    def of(cls, windows: Sequence[Window]) -> "_BlockContrast":
        ranked = []
        side = min(_BLOCK, *windows[0].values.shape)
        for window in windows:
            observed = _blocks(window.usable, side).mean(axis=1) > 0.8
            blocks = np.sort(_blocks(window.values, side)[observed], axis=1)
            # The fourth brightest pixel, so that hot pixels do not count.
            ranked.append(blocks[:, [side**2 // 20, side**2 // 2, -min(4, side)]])
        low, median, high = np.concatenate(ranked).T
        rise = float(np.quantile(high - median, 0.97)) if median.size else 0.0
        if not rise:
            return cls(np.inf, True, np.inf)
        quiet, deep, deepest = np.quantile(median - low, [0.2, 0.9, 0.97])
        return cls(deepest / rise, not quiet, deep / max(quiet, 1e-3 * rise))


def _count_stars(windows: Sequence[Window], contrast: _BlockContrast, needed: float) -> int:
    """Return the number of sources if they are like stars, and otherwise 0.

    Street lights are mostly clipped, or of many sizes. Letters and markers are equally bright.
    """
    parts = []
    for window in windows:
        found = find_peaks(window.values).significant
        tops = window.values[tuple(found.positions.T)]
        parts.append((tops, found.heights, found.background_rms, found.widths[:, 1]))
    tops, heights, noise, widths = map(np.concatenate, zip(*parts, strict=True))
    if tops.size >= _FEWEST_STARS:
        faint, middle, bright, brightest = np.quantile(heights, [0.1, 0.5, 0.75, 0.9])
        # Near the threshold, stars are equally bright too.
        is_even = bright < 1.3 * faint and middle > 20 * np.median(noise)
        clipped = np.abs(tops - np.quantile(tops, 0.85)) < 0.02 * heights
        if is_even or clipped.mean() > 0.5 or (contrast.is_noiseless and brightest < 2 * middle):
            return 0
        narrow, wide = np.quantile(widths[~clipped], [0.2, 0.6])
        if wide < 1.6 * narrow and (count := int(np.count_nonzero(~clipped))) >= needed:
            return count
    # Faint stars, wide ones and rings show only together.
    mean = mean_star(windows[:4])
    return mean.count if mean else 0


def _has_disc(planes: Sequence[Array]) -> bool:
    """Whether a body with a limb covers over 300 pixels. A galaxy fades far more slowly."""
    from scipy import ndimage

    values = np.array([despiked(plane) for plane in planes])
    sky, top = np.quantile(values, [0.05, 0.9995])
    inner, outer = (values > sky + level * (top - sky) for level in (0.5, 0.25))
    if inner.sum() < max(0.55 * outer.sum(), 300):
        return False
    # Saturated stars are discs too, but many.
    return bool(np.bincount(ndimage.label(outer)[0][outer]).max() > 0.3 * outer.sum())


def is_star_field(windows: Sequence[Window], telescope: bool) -> bool:
    """Whether grey windows show stars. A `telescope`'s lone galaxy or quasar counts too."""
    planes = [window.values for window in windows]
    contrast = _BlockContrast.of(windows)
    is_dark = contrast.depth < _DEEPEST or contrast.is_blank
    if telescope:
        is_deep = is_dark and not _has_disc(planes)
        return is_deep or _count_stars(windows, contrast, _FEWEST_STARS) >= _FEWEST_STARS
    if is_dark and contrast.unevenness < _UNEVEN:
        needed: float = _FEWEST_STARS
    elif contrast.depth < _DEEPEST_IF_UNEVEN:
        needed = max(2 * _FEWEST_STARS, _STARS_PER_DEPTH * contrast.depth)
    else:
        return False
    return _count_stars(windows, contrast, needed) >= needed


def _is_clearly_a_photograph(source: Source, header: Mapping[str, Any]) -> bool:
    """Whether a camera's tags or a few small windows rule the sky out, which is quick to see."""
    exposure = header.get("ExposureTime")
    if isinstance(exposure, int | float) and exposure < _SHORTEST_EXPOSURE:
        return True
    boxes = sky_boxes(source.extent, side=160, most=12)
    contrast = _BlockContrast.of(grey(colour_windows(source, Units(), boxes)))
    return contrast.depth >= 1.3 * _DEEPEST and not contrast.is_blank


def shows_stars(source: Source, header: Mapping[str, Any], telescope: bool) -> bool:
    """Whether the source is of the deep sky. The file of a `telescope` needs less evidence."""
    if min(source.extent) < 8 or source.pixels.dtype == bool or not source.levels.count:
        return False
    if not telescope and _is_clearly_a_photograph(source, header):
        return False
    return is_star_field(grey(colour_windows(source, range_units(source))), telescope)


def has_stars(source: Source) -> bool:
    """Whether it has several stars, whatever else it shows."""
    windows = grey(colour_windows(source, range_units(source)))
    return _count_stars(windows, _BlockContrast.of(windows), _FEWEST_STARS) >= _FEWEST_STARS
