"""The coadd of a few frames that are held together.

Their kernels and their outliers can be told only from each other.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from deblur.arrays import Array
from deblur.frames import kernels, outliers, speckle
from deblur.frames.coadd import Coadd
from deblur.frames.exposure import matched
from deblur.frames.placement import Placed, Placer, grey_of
from deblur.frames.warp import reduced_shape, resized
from deblur.psf import repair

_USUAL_BLUR = 0.015  # of the shorter side: what is assumed until the kernels are known
_BAND_GAIN = 1.086  # of the variance of white noise, when it is halved and its Laplacian taken


@dataclass(frozen=True)
class Group:
    """The coadd of N frames, and what was found of each."""

    coadd: Coadd
    frames: list[Placed]
    kernels: Array  # N x side x side
    rejected: list[float]  # the fraction of each frame that was outliers
    noise: float  # the sigma of a frame of weight 1, with the errors of the kernels and the warps
    unseen: Array  # channels x rows x columns: true where no frame was observed

    @property
    def has_own_kernels(self) -> bool:
        """Whether the kernels are whole, rather than what differs between the frames."""
        return all(frame.kernel is not None for frame in self.frames)


def _coadd(frames: Sequence[Placed], images: Iterable[Array], blurs: Array) -> Coadd:
    coadd = Coadd(frames[0].warp.extent, blurs.shape[-1] // 2)
    for frame, image, kernel in zip(frames, images, blurs, strict=True):
        coadd.add(image, kernel, frame.weight)
    return coadd


def _kernels(
    frames: Sequence[Placed], greys: Sequence[Array], turbulent: bool, start: Array | None = None
) -> Array:
    """Return the kernels of aligned, clean frames. Their own are used only if each has one."""
    own = [frame.kernel for frame in frames if frame.kernel is not None]
    if len(own) == len(frames):
        return repair.stacked(own)
    planes, weights = [grey[0] for grey in greys], [frame.weight for frame in frames]
    if turbulent:
        mean = np.average(planes, 0, np.array(weights, np.float32))
        pairs = zip(planes, np.divide(weights, sum(weights)), strict=True)
        return np.stack([speckle.relative_kernel(plane, mean, part) for plane, part in pairs])
    if start is None:
        return kernels.estimated(planes, weights)
    return kernels.anchored(kernels.refitted(planes, weights, start, rounds=2))


@dataclass(frozen=True)
class _Draft:
    """Frames under their affine maps alone, with their aligned greys and their kernels."""

    frames: list[Placed]
    greys: list[Array]
    blurs: Array

    @classmethod
    def of(cls, aligned: Sequence[tuple[Placed, Array]], turbulent: bool) -> "_Draft":
        frames, greys = map(list, zip(*aligned, strict=True))
        usual = outliers.median(greys)
        spread = _USUAL_BLUR * min(usual.shape[1:])
        greys = [outliers.cleaned(grey, usual, spread)[0] for grey in greys]
        return cls(frames, greys, _kernels(frames, greys, turbulent))

    def guides(self, turbulent: bool) -> Iterator[Array]:
        """Return the scene under each frame's blur: in the shape of the first, or of the mean."""
        used = slice(None if turbulent else 1)
        coadd = _coadd(self.frames[used], self.greys[used], self.blurs[used])
        return (coadd.inside(coadd.predicted(kernel)) for kernel in self.blurs)


def _draft(placer: Placer, frames: Sequence[Placed], standard: Array) -> _Draft:
    """Return the frames' affine maps and their kernels, with exposures as in the grey `standard`.

    A lopsided blur misleads the registration, and a wrong map the kernels, so each is found twice.
    """
    originals = [grey_of(placer.load(frame.entry)) for frame in frames]
    aligned = []
    for frame, original in zip(frames, originals, strict=True):
        grey, gain = matched(frame.warp.apply(original, order=1), standard)
        aligned.append((replace(frame, gain=gain), grey))
    guides = _Draft.of(aligned, placer.turbulent).guides(placer.turbulent)
    aligned = [
        placer.aligned(*each, by_parts=False)
        for each in zip(frames, originals, guides, strict=True)
    ]
    return _Draft.of(aligned, placer.turbulent)


def _aligned(
    placer: Placer, frames: Sequence[Placed], advance: Callable[[], None]
) -> tuple[list[Placed], list[Array], Array]:
    """Return the frames laid on each other by parts, their canvases, and their rough kernels."""
    # Poor seeing would pass for a low exposure under a bright sky, so there the best frame sets it.
    at = int(np.argmax([frame.entry.sharpness for frame in frames])) * placer.turbulent
    standard = frames[at].warp.apply(placer.load(frames[at].entry))
    draft = _draft(placer, frames, grey_of(standard))
    blurs, guides = draft.blurs, draft.guides(placer.turbulent)
    frames, canvases = draft.frames, []
    del draft
    colours = _coadd([frames[at]], [standard], blurs[at, None])
    for at, (kernel, guide) in enumerate(zip(blurs, guides, strict=True)):
        prediction = colours.inside(colours.predicted(kernel))
        prediction += guide - grey_of(prediction)
        frames[at], image = placer.aligned(frames[at], placer.load(frames[at].entry), prediction)
        canvases.append(colours.on_canvas(image))
        advance()
    return frames, canvases, blurs


def _clean(frames: Sequence[Placed], canvases: list[Array], blurs: Array) -> list[float]:
    """Replace the outliers and the NaN in `canvases`. Return the fraction of outliers in each.

    The median has no outliers, but the wrong blur. A prediction has the right blur, but the ghost
    of whatever is left in any frame. So the median fills in until no outlier is left.
    """
    usual = outliers.median(canvases)
    spread = 2 * max(map(kernels.half_light_radius, blurs))

    def roughly() -> Iterator[Array]:
        return (outliers.cleaned(canvas, usual, spread)[0] for canvas in canvases)

    rough = _coadd(frames, roughly(), blurs)
    filled = (
        outliers.cleaned(image, rough.predicted(kernel), filling=usual)[0]
        for image, kernel in zip(roughly(), blurs, strict=True)
    )
    fine = _coadd(frames, filled, blurs)
    rejected = []
    for at, kernel in enumerate(blurs):
        canvases[at], fraction = outliers.cleaned(canvases[at], fine.predicted(kernel))
        rejected.append(fraction)
    return rejected


def _band_power(plane: Array) -> float:
    """Return the variance of the white noise that is as strong as a plane at middle frequencies."""
    band = ndimage.laplace(resized(plane, reduced_shape(plane.shape, 2)))
    squares = np.square(band, dtype=float)
    # Clipped highlights fit no kernel, and must not set the level of all the rest.
    return float(squares.clip(max=np.quantile(squares, 0.98)).mean()) / _BAND_GAIN


def grouped(placer: Placer, others: Sequence[Placed], advance: Callable[[], None]) -> Group:
    """Merge the first frame and `others`. Each calls `advance` once."""
    frames, canvases, blurs = _aligned(placer, [placer.first, *others], advance)
    inside = Coadd(placer.first.warp.extent, blurs.shape[-1] // 2).inside
    unseen = np.logical_and.reduce([np.isnan(inside(canvas)) for canvas in canvases])
    rejected = _clean(frames, canvases, blurs)
    greys = [grey_of(inside(canvas)) for canvas in canvases]
    blurs = _kernels(frames, greys, placer.turbulent, blurs)
    coadd = _coadd(frames, canvases, blurs)
    # A camera smooths its finest noise away, so the level is taken where a restoration meets it.
    power = sum(
        frame.weight * _band_power(grey[0] - inside(coadd.predicted(kernel, grey=True))[0])
        for frame, grey, kernel in zip(frames, greys, blurs, strict=True)
    )
    noise = math.sqrt(len(unseen) * max(power / len(others), placer.noise**2))
    return Group(coadd, frames, blurs, rejected, noise, unseen)
