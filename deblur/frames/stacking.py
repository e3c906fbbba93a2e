"""From frames to their coadd.

The first frame and the sharpest few are held together, since their kernels and their outliers can
be told only from each other. Every other frame is then fitted to the coadd so far, added to it and
let go, so that memory does not grow with their number.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from deblur.arrays import Array
from deblur.frames import kernel_estimation, outliers
from deblur.frames.alignment import Aligner, Placed, matched
from deblur.frames.blur_domain import is_encoded_blur
from deblur.frames.coadd import Coadd
from deblur.frames.series import Entry
from deblur.frames.warp import band_power, grey_of
from deblur.image.cutouts import smoothed
from deblur.photo.blind.kernel_ops import radius_of, with_radius
from deblur.psf import repair

_USUAL_BLUR = 0.015  # of the shorter side: what is assumed until the kernels are known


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
        return np.stack(
            [kernel_estimation.speckle_kernel(plane, mean, part) for plane, part in pairs]
        )
    if start is None:
        return kernel_estimation.estimated(planes, weights)
    return kernel_estimation.anchored(kernel_estimation.refitted(planes, weights, start, rounds=2))


def _draft(
    aligned: Iterable[tuple[Placed, Array]], turbulent: bool
) -> tuple[Array, Iterator[Array]]:
    """Return the kernels of roughly aligned greys, and the scene under each as a guide.

    The guides have the shape of the first frame, or under turbulence that of the mean.
    """
    frames, greys = zip(*aligned, strict=True)
    median = outliers.median(greys)
    cleaned = [outliers.cleaned(it, median, _USUAL_BLUR * min(it.shape[1:]))[0] for it in greys]
    blurs = _kernels(frames, cleaned, turbulent)
    used = slice(None if turbulent else 1)
    coadd = _coadd(frames[used], cleaned[used], blurs[used])
    return blurs, (coadd.inside(coadd.predicted(kernel)) for kernel in blurs)


def _affine(
    aligner: Aligner, frames: Sequence[Placed], standard: Array
) -> tuple[list[Placed], Array, Iterator[Array]]:
    """Return the frames with their affine maps and the grey `standard`'s exposure, and a `_draft`.

    A lopsided blur misleads the registration, and a wrong map the kernels, so each is found twice.
    """
    originals = [grey_of(aligner.load(frame.entry)) for frame in frames]
    aligned = []
    for frame, original in zip(frames, originals, strict=True):
        grey, gain = matched(frame.warp.apply(original, order=1), standard)
        aligned.append((replace(frame, gain=gain), grey))
    triples = zip(frames, originals, _draft(aligned, aligner.turbulent)[1], strict=True)
    aligned = [aligner.aligned(*each, by_parts=False) for each in triples]
    return [frame for frame, _ in aligned], *_draft(aligned, aligner.turbulent)


def _aligned(
    aligner: Aligner, frames: Sequence[Placed], advance: Callable[[], None]
) -> tuple[list[Placed], list[Array], Array]:
    """Return the frames laid on each other by parts, their canvases, and their rough kernels."""
    # Poor seeing would pass for a low exposure under a bright sky, so there the best frame sets it.
    best = int(np.argmax([frame.entry.sharpness for frame in frames])) if aligner.turbulent else 0
    standard = frames[best].warp.apply(aligner.load(frames[best].entry))
    frames, blurs, guides = _affine(aligner, frames, grey_of(standard))
    colours = _coadd([frames[best]], [standard], blurs[best, None])
    canvases = []
    for at, (frame, kernel, guide) in enumerate(zip(frames, blurs, guides, strict=True)):
        prediction = colours.inside(colours.predicted(kernel))
        prediction += guide - grey_of(prediction)
        frames[at], image = aligner.aligned(frame, aligner.load(frame.entry), prediction)
        canvases.append(colours.on_canvas(image))
        advance()
    return frames, canvases, blurs


def _clean(frames: Sequence[Placed], canvases: list[Array], blurs: Array) -> list[float]:
    """Replace the outliers and the NaN in `canvases`. Return the fraction of outliers in each.

    The median has no outliers, but the wrong blur. A prediction has the right blur, but the ghost
    of whatever is left in any frame. So the median fills in until no outlier is left.
    """
    median = outliers.median(canvases)
    diameter = 2 * max(map(kernel_estimation.half_light_radius, blurs))

    def roughly() -> Iterator[Array]:
        return (outliers.cleaned(canvas, median, diameter)[0] for canvas in canvases)

    rough = _coadd(frames, roughly(), blurs)
    filled = (
        outliers.cleaned(image, rough.predicted(kernel), filling=median)[0]
        for image, kernel in zip(roughly(), blurs, strict=True)
    )
    fine = _coadd(frames, filled, blurs)
    rejected = []
    for at, kernel in enumerate(blurs):
        canvases[at], fraction = outliers.cleaned(canvases[at], fine.predicted(kernel))
        rejected.append(fraction)
    return rejected


class Stack:
    """The coadd of the first frame, those `held` with it, and any that are added later.

    Each frame's entry is filled in as it joins, and each held frame calls `advance` once. `noise`
    is the sigma of a frame of weight 1, with the errors of the kernels and the warps. `is_encoded`
    says that the frames refute a tone curve that the aligner only assumed.
    """

    def __init__(
        self, aligner: Aligner, held: Sequence[Placed], advance: Callable[[], None]
    ) -> None:
        self._aligner = aligner
        frames, canvases, blurs = _aligned(aligner, [aligner.first, *held], advance)
        inside = Coadd(aligner.first.warp.extent, radius_of(blurs[0])).inside
        self._unseen = np.logical_and.reduce([np.isnan(inside(canvas)) for canvas in canvases])
        rejected = _clean(frames, canvases, blurs)
        greys = [grey_of(inside(canvas)) for canvas in canvases]
        blurs = _kernels(frames, greys, aligner.turbulent, blurs)
        weights = [frame.weight for frame in frames]
        self.is_encoded = aligner.assumes_curve and is_encoded_blur(
            greys, weights, blurs, aligner.units
        )
        self.coadd = _coadd(frames, canvases, blurs)
        self._mean_kernel = blurs.mean(axis=0)
        # Kernels that were fitted to each other lack the shared blur, and do not mix with others.
        self._has_own_kernels = all(frame.kernel is not None for frame in frames)
        self._origin = self._centre(blurs[0])
        # A camera smooths its finest noise away, so the level is read where a restoration meets it.
        power = 0.0
        for frame, grey, kernel, fraction in zip(frames, greys, blurs, rejected, strict=True):
            residual = grey - inside(self.coadd.predicted(kernel, grey=True))
            power += frame.weight * band_power(residual[0])
            self._record(frame, kernel, fraction)
        self.noise = math.sqrt(len(self._unseen) * max(power / len(held), aligner.noise**2))

    def add(self, entry: Entry) -> None:
        """Add one more frame, unless it is of another scene."""
        aligner, coadd = self._aligner, self.coadd
        image = aligner.load(entry)
        if not (frame := aligner.placed(entry, image)):
            return
        own = frame.kernel if self._has_own_kernels else None
        kernel = self._mean_kernel if own is None else own
        prediction = coadd.predicted(kernel)
        frame, image = aligner.aligned(frame, image, coadd.inside(prediction))
        self._unseen &= np.isnan(image)
        if own is None:
            diameter = 2 * kernel_estimation.half_light_radius(kernel)
            [grey], _ = outliers.cleaned(
                grey_of(image), grey_of(coadd.inside(prediction)), diameter
            )
            kernel = self._fitted_kernel(grey, frame.weight)
            prediction = coadd.predicted(kernel)
        canvas, rejected = outliers.cleaned(coadd.on_canvas(image), prediction)
        coadd.add(canvas, kernel, frame.weight)
        self._record(frame, kernel, rejected)

    def picture(self) -> Array:
        """Return channels x rows x columns like the first frame's; NaN where none was observed."""
        return np.where(self._unseen, np.nan, self.coadd.picture(self._origin))

    def _fitted_kernel(self, grey: Array, weight: float) -> Array:
        """Return the kernel of an aligned, clean plane, by the coadd so far."""
        coadd, mean = self.coadd, self._mean_kernel
        known = coadd.picture(grey=True)[0]
        if self._aligner.turbulent:
            relative = kernel_estimation.speckle_kernel(grey, known, weight / coadd.weight)
            kernel = signal.fftconvolve(relative, coadd.kernel(), "same")
            return kernel / kernel.sum()
        start = with_radius(smoothed(mean, 1), radius_of(mean) + 2)[None]
        weights = weight, coadd.weight
        return kernel_estimation.refitted(
            [grey, known], weights, start, rounds=2, known=coadd.kernel()
        )[0]

    def _centre(self, kernel: Array) -> Array:
        """Return the shift that hides in a fitted kernel. A given one has its stated centre."""
        is_fitted = self._aligner.first.entry.kernel is None and not self._aligner.turbulent
        return kernel_estimation.centre_of(kernel) if is_fitted else np.zeros(2)

    def _record(self, frame: Placed, kernel: Array, rejected: float) -> None:
        warp = frame.warp
        # What the frame tells of a small source, and the Gaussian blur that would tell as much.
        energy = float(np.square(smoothed(np.pad(kernel, 4), 1)).sum())
        variance = 1 / (4 * math.pi * energy) - 1
        frame.entry.measured = {
            "shift": (warp.matrix @ [*(self._centre(kernel) - self._origin), 1]).tolist(),
            "rotation": warp.degrees,
            "flow": 0.0 if warp.flow is None else float(np.hypot(*warp.flow.std(axis=(1, 2)))),
            "exposure": frame.gain,
            "blur": math.copysign(math.sqrt(abs(variance)), variance),
            "outliers": rejected,
            "weight": frame.weight * energy,
        }
