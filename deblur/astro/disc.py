"""A body with a limb on a dark sky: a planet, the Moon or the Sun."""

from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.image.cutouts import smoothed
from deblur.image.source import Source

_SMALLEST_FRAME = 32
_DARK_SKY = 0.05  # of the body's brightness
_OUTLINE = 0.25  # likewise
_COMPACT = 0.7  # of the ellipse of its own moments, which Saturn or a half Moon nearly fills
_SOFTEST = 0.2  # the outline's scale length over the radius: 0.36 for a Gaussian, more for galaxies
_POINTS = 200  # on the outline


@dataclass(frozen=True)
class Disc:
    """The outline of the largest bright body, in the frame's pixels."""

    points: Array  # N x 2
    normals: Array  # N x 2, towards the sky
    radius: float


def _thumbnail(source: Source) -> tuple[Array, int]:
    """Return the middle plane in grey, about 256 pixels long, and the step between its pixels."""
    step = max(max(source.extent) // 256, 1)
    plane = source.planes[len(source.planes) // 2]
    columns = slice(0, source.extent[1])
    boxes = ((slice(row, row + 1), columns) for row in range(0, source.extent[0], step))
    lines = [plane.read(source.pixels, box)[:, 0, ::step].mean(axis=0) for box in boxes]
    return np.nan_to_num(lines, nan=source.levels.low), step


def _arc_radius(points: Array) -> float | None:
    """Return the radius of the circle that N x 2 points lie on to within a pixel, if they do."""
    terms = np.c_[2 * points, np.ones(len(points))]
    centre = np.linalg.lstsq(terms, np.square(points).sum(axis=1))[0][:2]
    radii = np.linalg.norm(points - centre, axis=1)
    return float(radii.mean()) if radii.std() < 1 else None


def find_disc(source: Source, may_be_cut: bool) -> Disc | None:
    """Return the lone body of the frame, or if it `may_be_cut`, one that shows a circular limb."""
    if min(source.extent) < _SMALLEST_FRAME or not source.levels.high > source.levels.low:
        return None
    values, step = _thumbnail(source)
    sky, top = np.quantile(values, [0.05, 0.9995])
    values = (values - sky) / (top - sky or 1)
    border = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    is_whole = bool(np.quantile(border, 0.75) < _DARK_SKY)
    if not (is_whole or may_be_cut):
        return None
    from scipy import ndimage

    values = smoothed(values, 1)
    labels, count = ndimage.label(values > _OUTLINE)
    areas = np.bincount(labels.ravel())[1:]
    if not count or areas.max() < 0.9 * areas.sum():
        return None
    body = ndimage.binary_fill_holes(labels == areas.argmax() + 1)
    points = np.argwhere(body & ~ndimage.binary_erosion(body, border_value=1))
    if len(points) < 24:
        return None
    points = points[:: len(points) // _POINTS + 1]
    is_whole &= areas.max() > _COMPACT * 4 * np.pi * np.linalg.det(np.cov(np.nonzero(body))) ** 0.5
    radius = (body.sum() / np.pi) ** 0.5 if is_whole else may_be_cut and _arc_radius(points)
    steep = np.quantile(np.hypot(*np.gradient(values))[tuple(points.T)], 0.75)
    if not radius or _SOFTEST * steep * radius < _OUTLINE:
        return None
    gradients = np.gradient(smoothed(body.astype(float), 3))
    normals = -np.stack([each[tuple(points.T)] for each in gradients], axis=1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    return Disc(step * points.astype(float), normals, step * radius)
