"""A photograph as a pyramid of grey levels, and the parts of each level that say most."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy
from PIL import Image

from deblur.arrays import Array
from deblur.image.colour import SRGB
from deblur.image.layout import Box
from deblur.photo import multiscale
from deblur.photo.blind.frame import Frame
from deblur.photo.tone_network import linear_light_odds

ZOOM = 2**0.5  # from one level to the next finer one
_LEAST_SIDE = 56  # pixels
_ENOUGH = 300_000, 130_000  # pixels at full size and reduced: more hardly improve a small kernel
_SEARCH_PIXELS = 100_000
_PIXELS_A_TAP = 60  # and a large kernel needs about this many for each of its taps
_CELL = 16  # pixels: the side of the squares by which parts are chosen


def _resized(image: Array, shape: tuple[int, ...]) -> Array:
    rows, columns = shape
    return np.asarray(Image.fromarray(image).resize((columns, rows), Image.Resampling.LANCZOS))


@dataclass
class Picture:
    """A grey photograph with white near 1. Level `n` is reduced by `ZOOM ** n`.

    `versions` maps False to the encoded values and True to linear intensity. If it has only one of
    them, it is known that the blur acted on that one.
    """

    versions: dict[bool, Array]
    _levels: dict[tuple[int, bool], Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.encoded.shape

    @property
    def encoded_key(self) -> bool:
        """Which version is the nearest to what the eye sees."""
        return min(self.versions)

    @property
    def encoded(self) -> Array:
        return self.versions[self.encoded_key]

    @property
    def coarsest(self) -> int:
        """The last level that is large enough to show a blur."""
        return int(math.log(min(self.shape) / _LEAST_SIDE, ZOOM))

    @property
    def search_level(self) -> int:
        """The finest level that is small enough for several searches."""
        return max(math.ceil(math.log2(math.prod(self.shape) / _SEARCH_PIXELS)), 0)

    def shape_at(self, level: int) -> tuple[int, ...]:
        return tuple(round(length / ZOOM**level) for length in self.shape)

    def at(self, level: int, linear: bool) -> Array:
        """Return the whole picture at one level, as rows x columns."""
        if not level:
            return self.versions[linear]
        if (level, linear) not in self._levels:
            # Resampling again and again would soften it, so each comes from a far finer level.
            finer = self.at(max(level - 4, 0), linear)
            self._levels[level, linear] = _resized(finer, self.shape_at(level))
        return self._levels[level, linear]

    def refined(self, level: int) -> Array:
        """Return the refiner's result at one level. Found an octave finer, it is crisp."""
        finer = self.at(max(level - 2, 0), self.encoded_key)
        return _resized(multiscale.coarse_to_fine(finer[None]).image[0], self.shape_at(level))

    def is_in_linear_light(self, windows: list[tuple[Array, Array]]) -> bool:
        """Return whether the blur came before the tone curve, by encoded windows and kernels."""
        if len(self.versions) == 1:
            return self.encoded_key
        return linear_light_odds(windows, SRGB) > 0

    def frames(self, level: int, radius: int, linear: bool) -> list[Frame]:
        """Return the level, or the best part of each of its quarters, for kernels of `radius`."""
        image = self.at(level, linear)
        wanted = max(_ENOUGH[level > 0], _PIXELS_A_TAP * (2 * radius) ** 2)
        if image.size <= 1.5 * wanted:
            return [Frame(image, radius)]
        # The parts are chosen on the encoded values, so that they are the same in either version.
        boxes = informative_boxes(self.at(level, self.encoded_key), wanted // 4)
        return [Frame(image[box], radius) for box in boxes]


def _detail(image: Array) -> Array:
    """Return, for each cell, how strong its edges are in their weaker direction.

    Edges of one direction say nothing of the blur along them (Hu and Yang 2012,
    doi:10.1007/978-3-642-33715-4_5), so this is from the structure tensor's smaller eigenvalue.
    """
    small = np.asarray(Image.fromarray(image).reduce(4))
    down, across = np.gradient(small)
    a, b, c = (
        scipy.ndimage.uniform_filter(np.asarray(Image.fromarray(product).reduce(_CELL // 4)), 3)
        for product in (down * down, down * across, across * across)
    )
    return np.sqrt(((a + c) / 2 - np.hypot((a - c) / 2, b)).clip(0))


def informative_boxes(image: Array, pixels: int) -> list[Box]:
    """Return the box of about `pixels` that has most detail in each quarter of `image`."""
    detail = _detail(image)
    height, width = (length // _CELL for length in image.shape)
    down = 1 if width > 3 * height else 4 if height > 3 * width else 2
    height, width = height // down, width // (4 // down)
    cells = pixels // _CELL**2
    rows = min(max(math.isqrt(cells), cells // width), height)
    columns = min(cells // rows, width)
    boxes: list[Box] = []
    for row, column in np.ndindex(down, 4 // down):
        quarter = detail[row * height :, column * width :][:height, :width]
        sums = np.pad(quarter, (1, 0)).cumsum(0, float).cumsum(1)
        sums = sums[rows:] - sums[:-rows]
        sums = sums[:, columns:] - sums[:, :-columns]
        best = np.unravel_index(sums.argmax(), sums.shape)
        top, left = (_CELL * int(at) for at in np.add(best, (row * height, column * width)))
        boxes.append((slice(top, top + _CELL * rows), slice(left, left + _CELL * columns)))
    return boxes
