"""The refiner's look at a whole photograph, from which all that is done to it follows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur.arrays import Array
from deblur.backend.namespace import Device
from deblur.estimate.windows import grid
from deblur.image.cutouts import smoothed
from deblur.image.layout import Box, overlap, relative, shape_of, whole_box
from deblur.image.source import Source
from deblur.photo import multiscale
from deblur.photo.blur_map import BlurMap, ramp
from deblur.photo.encoding import Encoding
from deblur.photo.refiner import CELL, Refined

MOST_PIXELS = 1_300_000  # that are surveyed; a larger picture is halved until it has no more
ALIGNMENT = 32  # pixels: two levels of the network repeat after so many
_CONTEXT = 48  # pixels around a crop
_BAND = 256  # rows that are read at a time
_WINDOWS, _WINDOW_SIDE = 12, 256  # of a reduced picture, which are looked at in full size
_EDGE_STRENGTHS = 0.01, 0.05  # RMS gradients, over which a cell comes to show its blur
_PEAK_BINS = 24  # that one frequency and its opposite fill under a Hann window
_FAINTEST_EDGE = 0.004  # of white, so that the bands of a shading do not count
# RMS radii, in pixels.
_PLAIN = 1.05, 1.9  # of a part that is plainly blurred, or a third of that if it is a line
_SOFT = 0.2, 1.75  # of a whole picture, over which it goes from sharp to plainly blurred
_SHARP = 0.75  # half of the edges of a sharp picture stay under it
BLURRED = 1.5  # of a part
_WIDE = 4.5  # of a defocus that may be meant; beyond 2 megapixels it grows with the picture
_FAR_SHARPER = 0.3  # of the typical radius
_LEAST_BLURRED = 0.13  # of the edges: sharp pictures have nearly so many beyond their focus
_LEAST_MOVING = 0.01  # of the area, in which there are moving edges
_ELONGATED = 0.4, 0.6  # anisotropies, over which a blur goes from defocus to motion


@dataclass(frozen=True)
class Survey:
    """The network's `result` for the part `box` of a picture, reduced by `zoom`.

    `cells` is the blur in many small squares, in pixels of the full size. Their `weights`, from 0
    to 1, say how clearly each shows it.
    """

    box: Box
    zoom: int
    encoding: Encoding
    result: Refined
    cells: BlurMap
    weights: Array
    has_edges: bool  # and not only a smooth shading, or one sine wave
    wide: float  # the RMS radius from which a defocus may be meant
    blur_map: Array  # the RMS radius over the crop, for people

    def radius(self, quantile: float = 0.5) -> float:
        """Return the RMS radius in pixels that this fraction of the picture's edges stay under."""
        radii, weights = self.cells.radius, self.weights + 1e-6
        return float(np.quantile(radii, quantile, weights=weights, method="inverted_cdf"))

    @cached_property
    def mean(self) -> BlurMap:
        """The one blur that is typical of the blurred parts."""
        return self.cells.mean(self.weights * self.restored(self.cells) + 1e-6)

    @cached_property
    def variation(self) -> float:
        """The RMS difference of the blur among the picture's ninths, over its size.

        A caption or any other sharp part does not count.
        """
        radius = self.cells.radius
        shape = self.cells.anisotropy * radius
        weights = self.weights * (radius > _FAR_SHARPER * self.radius()) + 1e-6
        planes = np.stack([radius**0, radius, shape.real, shape.imag]) * weights
        for axis in (1, 2):
            planes = np.add.reduceat(planes, np.arange(3) * planes.shape[axis] // 3, axis)
        mean = planes[1:].sum((1, 2), keepdims=True) / planes[0].sum()
        squares = np.square(planes[1:] / planes[0] - mean).sum(axis=0)
        return math.sqrt(np.average(squares, weights=planes[0])) / (mean[0].item() + 0.1)

    def _meant(self, blur: BlurMap) -> Array:
        """Return how surely each place is a background, far more out of focus than the subject."""
        wide = max(self.wide, 3 * self.radius(0.15))
        is_round = 1 - ramp(np.abs(blur.anisotropy), *_ELONGATED)
        return ramp(blur.radius, 0.85 * wide, 1.1 * wide) * is_round

    def restored(self, blur: BlurMap) -> Array:
        """Return how far each place of a map is to be restored, from 0 to 1.

        A slight round blur may be the lens's or the scene's own, above all in a sharp picture.
        """
        plain = ramp(blur.radius * (1 + 2 * np.abs(blur.anisotropy)), *_PLAIN)
        softness = np.maximum(ramp(self.radius(), *_SOFT), ramp(self.radius(0.85), *_PLAIN))
        slight = softness * ramp(blur.radius, 0.2, 0.6)
        return np.maximum(plain, slight) * (1 - self._meant(blur))

    @cached_property
    def is_sharp(self) -> bool:
        """Whether nothing is blurred, but for a background or what lies just beyond the focus."""
        cells, total = self.cells, self.weights.sum()
        weights = self.weights * (1 - self._meant(cells))
        soft, blurred = (weights * (cells.radius > each) for each in (_SHARP, BLURRED))
        moving = blurred * (np.abs(cells.anisotropy) > _ELONGATED[1])
        is_in_focus = soft.sum() <= total / 2 and blurred.sum() <= _LEAST_BLURRED * total
        return bool(is_in_focus and moving.mean() < _LEAST_MOVING)

    def sharp_pixels(self, box: Box) -> Array:
        """Return the mask, over `box`, of what is far sharper than the picture at large."""
        typical = self.radius() / self.zoom
        limit = _FAR_SHARPER * typical if typical > BLURRED else 0
        cells = (np.arange(s.start, s.stop) // (self.zoom * CELL) for s in relative(box, self.box))
        return (BlurMap(self.result.blur).radius < limit)[np.ix_(*cells)]

    @property
    def summary(self) -> str:
        """What the map shows, in a user's words."""
        kind = "motion" if abs(self.mean.anisotropy) > _ELONGATED[0] else "blur"
        part = " in part of the picture" * (self.radius(0.15) < _SHARP)
        return f"{kind} with an RMS radius of {self.mean.radius:.1f} pixels{part}"

    def restoration(self, observed: Array, box: Box, device: Device) -> Refined:
        """Return the network's result with no kernel, for the encoded values that lie at `box`."""
        inside = relative(box, self.box)
        if self.zoom > 1:
            top, left = (side.start for side in inside)
            if self.zoom == 2:
                return multiscale.finer(observed, self.result, 2, (top, left), device)
            half, corner = multiscale.halved(observed), (top // 2, left // 2)
            coarse = multiscale.finer(half, self.result, self.zoom // 2, corner, device)
            return multiscale.finer(observed, coarse, device=device)
        if device is not None:
            return multiscale.coarse_to_fine(observed, device)
        image, error, blur = self.result
        cells = (slice(side.start // CELL, -(-side.stop // CELL)) for side in inside)
        return Refined(image[:, *inside], error[inside], blur[:, *cells])


def _edge_strengths(image: Array) -> Array:
    """Return the RMS gradient in each cell of an image."""
    grey = image.mean(axis=0)
    energy = sum(np.diff(grey, axis=at, append=grey.take([-1], at)) ** 2 for at in (0, 1))
    starts = [np.arange(0, length, CELL) for length in grey.shape]
    sums = np.add.reduceat(np.add.reduceat(energy, starts[0], 0), starts[1], 1)
    return np.sqrt(sums) / CELL


def _weights(strengths: Array) -> Array:
    """Return how clearly each cell of a restored image shows a blur, from 0 to 1."""
    # In a dim picture, or under a long blur, even the strongest edges are weak.
    scale = np.clip(np.quantile(strengths, 0.97) / _EDGE_STRENGTHS[1], 0.1, 1)
    return ramp(strengths / scale, *_EDGE_STRENGTHS)


def _has_edges(observed: Array) -> bool:
    """Return whether a picture can show a blur. A shading or a sine wave cannot."""
    grey = multiscale.halved(observed.mean(axis=0, keepdims=True))[0]
    detail = smoothed(grey, 1) - smoothed(grey, 3)
    detail = detail[tuple(slice(min(8, n // 4), n - min(8, n // 4)) for n in grey.shape)]
    sizes = np.abs(detail)
    # The largest of Gaussian noise is some 6 times its median size.
    if sizes.max() < _FAINTEST_EDGE + 6 * min(np.median(sizes), _FAINTEST_EDGE):
        return False
    power = np.abs(np.fft.fft2(detail * np.outer(*map(np.hanning, detail.shape)))) ** 2
    peak = np.sort(power, axis=None)[-_PEAK_BINS:]
    return bool(min(grey.shape) < 2 * _PEAK_BINS or peak.sum() < 0.99 * power.sum())


def reduced(source: Source, box: Box, encoding: Encoding, zoom: int) -> Array:
    """Return the encoded values in `box` of a source's one plane, reduced by a power of 2."""
    rows, columns = box
    bands = []
    for top in range(rows.start, rows.stop, _BAND):
        band = slice(top, min(top + _BAND, rows.stop)), columns
        image = encoding.of_block(source.block(source.planes[0], band))
        for _ in range(zoom.bit_length() - 1):
            image = multiscale.halved(image)
        bands.append(image)
    return np.concatenate(bands, axis=1)


def of_source(source: Source, crop: Box, encoding: Encoding, most_pixels: int) -> Survey:
    """Return the survey of the `crop` of a source with one plane, of grey or RGB."""
    around = (slice((s.start - _CONTEXT) // ALIGNMENT * ALIGNMENT, s.stop + _CONTEXT) for s in crop)
    box = overlap(tuple(around), whole_box(source.extent))
    zoom = 2 ** max(math.ceil(math.log(math.prod(shape_of(box)) / most_pixels, 4)), 0)
    observed = reduced(source, box, encoding, zoom)
    result = multiscale.coarse_to_fine(observed)
    side = zoom * CELL
    inside = tuple(slice(at.start // side, -(-at.stop // side)) for at in relative(crop, box))
    cells, weights = (
        BlurMap(result.blur[:, *inside]),
        _weights(_edge_strengths(result.image))[inside],
    )
    wide = _WIDE * math.sqrt(max(math.prod(source.extent) / 2e6, 1))
    found = cells, weights, _has_edges(observed), wide / zoom, zoom * cells.radius
    survey = Survey(box, zoom, encoding, result, *found)
    if zoom == 1:
        return survey
    # A slight blur is lost in the reduction, and a fine pattern can turn into a false one.
    windows = grid(crop, (_WINDOW_SIDE,) * 2, _WINDOWS, centred=True)
    results = [multiscale.coarse_to_fine(reduced(source, each, encoding, 1)) for each in windows]
    fine = BlurMap(np.concatenate([each.blur for each in results], axis=2))
    strengths = np.concatenate([_edge_strengths(each.image) for each in results], axis=1)
    is_crisp = (strengths > _EDGE_STRENGTHS[1]) & (fine.radius < _SHARP)
    if survey.is_sharp or (survey.radius() > _SHARP and is_crisp.mean() > _LEAST_BLURRED):
        return replace(survey, cells=fine, weights=_weights(strengths), wide=wide)
    return replace(survey, cells=cells.magnified(zoom), wide=wide)
