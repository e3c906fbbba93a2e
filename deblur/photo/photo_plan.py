"""The plan of a photograph with no given kernel, in which the refiner has the last word."""

from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.backend.namespace import Device
from deblur.image.cutouts import smoothed
from deblur.image.source import Block
from deblur.photo import multiscale
from deblur.photo.blur_map import BlurMap
from deblur.photo.fusion import aided
from deblur.photo.refiner import CELL
from deblur.photo.survey import ALIGNMENT, Survey
from deblur.planning.plan import Plan

_ROUND_AMOUNT = 0.85  # of a round blur, since the network also undoes the scene's own softness
_SHARPENING_SIGMA = 1.5  # pixels, of the unsharp mask for a strength above 1


def _at_strength(image: Array, observed: Array, strength: float) -> Array:
    """Return less of the restoration for a `strength` under 1, and a crisper one above it."""
    excess = (strength - 1) / (strength + 1)
    softer = smoothed(image, _SHARPENING_SIGMA) if excess > 0 else observed
    return image + excess * (image - softer)


@dataclass(frozen=True, kw_only=True)
class PhotoPlan(Plan):
    """The method is the refiner itself, or else one whose result is the refiner's candidate."""

    survey: Survey
    strength: float
    everywhere: bool  # also where the picture seems sharp, or soft on purpose
    is_free: bool  # whether each node of the field has a kernel of its own

    context = 3 * ALIGNMENT
    alignment = ALIGNMENT
    has_last_word = True

    def finished(self, block: Block, image: Array | None, device: Device) -> Array:
        survey, encoding = self.survey, self.survey.encoding
        observed = encoding.of_block(block)
        result = survey.restoration(observed, block.box, device)
        if image is not None:
            result = aided(observed, result, encoding.encoded(image), self.is_free, device)
        restored = result.image
        if image is None and survey.zoom == 1:
            # The network errs differently on the transposed picture, and this one is small.
            second = multiscale.coarse_to_fine(observed.swapaxes(1, 2), device)
            restored = (restored + second.image.swapaxes(1, 2)) / 2
        restored = self.with_grain(_at_strength(restored, observed, self.strength), observed)
        restored = np.maximum(restored, min(observed.min(), 0))
        if self.everywhere:
            return encoding.decoded(restored, block.values.dtype)
        blur = BlurMap(result.blur)
        cells = survey.restored(blur)
        if image is None:
            cells *= np.interp(np.abs(blur.anisotropy), (0.2, 0.5), (_ROUND_AMOUNT, 1))
        amount = multiscale.enlarged(cells[None], CELL, observed.shape[1:]).clip(0, 1)
        restored = encoding.decoded(observed + amount * (restored - observed), block.values.dtype)
        return np.where(block.valid & (amount == 0), block.values, restored)
