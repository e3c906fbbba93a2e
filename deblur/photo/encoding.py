"""Between a file's values and those that the networks on photographs learned from."""

from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.image.colour import from_linear, to_linear
from deblur.image.inpainting import inpainted
from deblur.image.levels import Levels
from deblur.image.source import Block

_USUAL_RANGE = 0.1, 0.95  # of a blurred photograph that does not clip
_NOMINAL_RANGE = -0.2, 0.25, 1.2  # of white: the least value, the least span, and the highest value


@dataclass(frozen=True)
class Encoding:
    """The networks see `black` as 0 and `white` as 1, after the sRGB curve if `is_linear`."""

    black: float
    white: float
    is_linear: bool = False

    @classmethod
    def of(cls, levels: Levels, is_linear: bool) -> "Encoding":
        """Return the encoding of values in their type's usual range, or of any others."""
        lowest, dimmest, brightest = np.multiply(_NOMINAL_RANGE, levels.full_scale)
        # A narrow range far above 0 lies on an offset, as a thermal camera's does.
        fills_range = levels.high - max(levels.low, 0) > dimmest
        is_nominal = fills_range and lowest < levels.low and levels.high < brightest
        if levels.dtype == np.uint8 or is_nominal:
            return cls(0, levels.full_scale, is_linear)
        if is_linear and levels.high > 0:
            return cls(0, levels.high, is_linear)
        # The steps between whole numbers must not pass for edges.
        span = max(levels.high - levels.low, 200 * (levels.dtype.kind != "f")) or 1
        darkest, lightest = _USUAL_RANGE
        span /= (1 if levels.clipping("auto") else lightest) - darkest
        return cls(levels.low - darkest * span, levels.low + (1 - darkest) * span)

    def encoded(self, values: Array) -> Array:
        """Return a file's values as the networks see them, in float32."""
        wide = values.astype(np.result_type(values, np.float32), copy=False)
        unit = ((wide - self.black) / (self.white - self.black)).astype(np.float32, copy=False)
        return from_linear(unit) if self.is_linear else unit

    def of_block(self, block: Block) -> Array:
        """Return a block's encoded values, with those that were not observed filled in."""
        return inpainted(self.encoded(block.values), block.valid)

    def decoded(self, image: Array, stored: np.dtype) -> Array:
        """Return the inverse of `encoded`, as floats that are precise enough for `stored`."""
        unit = (to_linear(image) if self.is_linear else image).astype(np.result_type(image, stored))
        return unit * (self.white - self.black) + self.black
