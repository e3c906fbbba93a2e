"""From frames to their coadd.

The first frame and the sharpest few are merged as a group. Every other frame is then fitted to the
coadd so far, added to it and let go, so that memory does not grow with their number.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from deblur.arrays import Array
from deblur.frames import kernels, outliers, speckle
from deblur.frames.coadd import Coadd
from deblur.frames.group import Group, grouped
from deblur.frames.placement import Placed, Placer, grey_of
from deblur.frames.series import Entry
from deblur.image.cutouts import smoothed
from deblur.photo.blind.kernel_ops import radius_of, with_radius


@dataclass(frozen=True)
class Stack:
    """The coadd in the first frame's geometry and units, and its blur."""

    picture: Array  # channels x rows x columns; NaN where no frame was observed
    kernel: Array
    weight: float  # the first frame's variance over the picture's
    noise: float  # the first frame's sigma, by how the frames differ from their predictions


def _fitted_kernel(
    frame: Placed, grey: Array, coadd: Coadd, usual: Array, turbulent: bool
) -> Array:
    """Return the kernel of an aligned, clean plane, by the coadd of other frames."""
    known = coadd.picture(grey=True)[0]
    if turbulent:
        relative = speckle.relative_kernel(grey, known, frame.weight / coadd.weight)
        kernel = signal.fftconvolve(relative, coadd.kernel(), "same")
        return kernel / kernel.sum()
    start = with_radius(smoothed(usual, 1), radius_of(usual) + 2)[None]
    weights = frame.weight, coadd.weight
    return kernels.refitted([grey, known], weights, start, rounds=2, known=coadd.kernel())[0]


def _joined(
    placer: Placer, group: Group, frame: Placed, image: Array
) -> tuple[Placed, Array, float]:
    """Add one more frame to the group's coadd. Return it, its kernel and its outliers' fraction."""
    coadd = group.coadd
    own = frame.kernel if group.has_own_kernels else None
    kernel = group.kernels.mean(axis=0) if own is None else own
    prediction = coadd.predicted(kernel)
    frame, image = placer.aligned(frame, image, coadd.inside(prediction))
    np.logical_and(group.unseen, np.isnan(image), out=group.unseen)
    if own is None:
        spread = 2 * kernels.half_light_radius(kernel)
        [grey], _ = outliers.cleaned(grey_of(image), grey_of(coadd.inside(prediction)), spread)
        kernel = _fitted_kernel(frame, grey, coadd, kernel, placer.turbulent)
        prediction = coadd.predicted(kernel)
    canvas, rejected = outliers.cleaned(coadd.on_canvas(image), prediction)
    coadd.add(canvas, kernel, frame.weight)
    return frame, kernel, rejected


def stacked(
    placer: Placer, held: Sequence[Placed], others: Sequence[Entry], advance: Callable[[], None]
) -> Stack:
    """Merge the first frame, those `held` with it, and `others`, and fill in their entries.

    Each frame calls `advance` once.
    """
    group = grouped(placer, held, advance)
    # A shift can hide in a kernel that was fitted. A given one has its stated centre.
    is_fitted = placer.first.entry.kernel is None and not placer.turbulent
    origin = is_fitted * kernels.centre_of(group.kernels[0])

    def record(frame: Placed, kernel: Array, rejected: float) -> None:
        warp = frame.warp
        # What the frame tells of a small source, and the Gaussian blur that would tell as much.
        energy = float(np.square(smoothed(np.pad(kernel, 4), 1)).sum())
        variance = 1 / (4 * math.pi * energy) - 1
        frame.entry.measured = {
            "shift": (
                warp.matrix @ [*(is_fitted * kernels.centre_of(kernel) - origin), 1]
            ).tolist(),
            "rotation": warp.degrees,
            "flow": 0.0 if warp.flow is None else float(np.hypot(*warp.flow.std(axis=(1, 2)))),
            "exposure": frame.gain,
            "blur": math.copysign(math.sqrt(abs(variance)), variance),
            "outliers": rejected,
            "weight": frame.weight * energy,
        }

    for each in zip(group.frames, group.kernels, group.rejected, strict=True):
        record(*each)
    for entry in others:
        image = placer.load(entry)
        if frame := placer.placed(entry, image):
            record(*_joined(placer, group, frame, image))
        advance()
    coadd = group.coadd
    picture = np.where(group.unseen, np.nan, coadd.picture(origin))
    return Stack(picture, coadd.kernel(), coadd.weight, group.noise)
