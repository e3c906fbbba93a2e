"""Lay frames on the first, in its geometry and in its units."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.arrays import Array
from deblur.estimate.noise_level import sigma_upper_bound
from deblur.frames import registration
from deblur.frames.series import Entry, planes_of
from deblur.frames.warp import Warp, filled, grey_of, reduced_shape, resized
from deblur.image.cutouts import smoothed
from deblur.image.levels import full_scale
from deblur.image.measures import robust_sigma
from deblur.image.units import Units
from deblur.photo.blind.kernel_ops import squared
from deblur.pipeline.modalities import modality_of, psfs_of
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.planning.modality import Modality
from deblur.psf import repair

ANOTHER_SCENE = "it does not show the same scene"
_QUIETEST = 1e-3  # of a frame's contrast: less noise than this earns no more weight
_FEWEST_STARS = 5  # with fewer, the frames together show their blurs better
_CELLS = 40  # in which exposures are compared, along the shorter side
_MISFIT = 0.02  # of a cell's contrast: what is left of the difference between two blurs


def _ramps(shape: tuple[int, ...]) -> tuple[Array, ...]:
    return np.ix_(*((np.arange(n, dtype=np.float32) + 0.5) / n - 0.5 for n in shape))


def _exposure(values: Array, reference: Array) -> Array:
    """Return the gain, offset and two slopes that make `values` of `reference`, robustly."""
    seen = np.isfinite(values + reference)
    shape = reduced_shape(seen.shape, max(min(seen.shape) / _CELLS, 4))
    # Means over so large an area hardly depend on the blur.
    planes = seen, *(np.where(seen, each, 0) for each in (values, reference))
    cover, *sums = (smoothed(resized(each, shape).astype(float), 1.5) for each in planes)
    used = cover > 0.5 * cover.max()
    target, source = (each[used] / cover[used] for each in sums)
    if source.size < 4 or not np.ptp(source):
        return np.array([1.0, 0, 0, 0])
    middle, contrast = np.median(source), source.std()
    ramps = (np.broadcast_to(ramp, shape)[used] for ramp in _ramps(shape))
    terms = np.column_stack([(source - middle) / contrast, np.ones_like(source), *ramps])
    weights = np.ones_like(source)
    for _ in range(6):
        line = np.linalg.lstsq(terms * weights[:, None], target * weights)[0]
        residual = target - terms @ line
        scale = np.hypot(robust_sigma(residual), _MISFIT * line[0] * terms[:, 0]) + 1e-30
        weights = 1 / np.hypot(1, residual / scale)
    gain = line[0] / contrast
    return np.array([gain, line[1] - gain * middle, *line[2:]] if gain > 0 else [1.0, 0, 0, 0])


def matched(image: Array, reference: Array) -> tuple[Array, float]:
    """Return an aligned frame in the reference's units, and its exposure over the reference's.

    Both are channels x rows x columns, with NaN where unobserved. Each channel has its own gain,
    and a sky that may slope.
    """
    down, across = _ramps(image.shape[1:])
    lines = [_exposure(*pair).tolist() for pair in zip(image, reference, strict=True)]
    planes = [
        (plane - (offset + by_row * down) - by_column * across) / gain
        for plane, (gain, offset, by_row, by_column) in zip(image, lines, strict=True)
    ]
    return np.stack(planes), float(np.mean([line[0] for line in lines]))


def _units(modality: Modality) -> Units:
    """Return the map to linear intensity. 8-bit photographs are first taken to be a camera's."""
    levels, curve = modality.levels, modality.possible_curve
    if modality.settings.linear is None and not modality.is_measurement and levels.dtype == "uint8":
        curve = modality.curve
    is_nominal = levels.dtype.kind == "f" and levels.high < 1.5
    return Units(curve=curve, white=1.0 if is_nominal else levels.white)


def _noise(image: Array) -> float:
    grey = filled(grey_of(image))
    return max(sigma_upper_bound(grey), _QUIETEST * float(grey.std()))


@dataclass(frozen=True)
class Placed:
    """A frame whose place in the picture is known. Its noise and gain are over the first's."""

    entry: Entry
    warp: Warp
    kernel: Array | None  # on the picture's grid, if the frame has one by itself
    noise: float = 1.0
    gain: float = 1.0

    @property
    def weight(self) -> float:
        """Its inverse variance, once its exposure is matched."""
        return (self.gain / self.noise) ** 2


class Aligner:
    """Lays frames on the `first`, which decides the `modality` and the `units` of all."""

    def __init__(self, first: Entry, job: Job) -> None:
        self._job = job
        self.modality = modality_of(replace(job, observation=first.frame.load(), reference=None))
        self.units = _units(self.modality)
        self.assumes_curve = job.settings.linear is None and self.units.curve is not None
        # Under turbulence, no one frame has the true shape of the scene.
        self.turbulent = self.modality.name == "planet"
        image = self.load(first)
        self._pyramid = registration.pyramid(grey_of(image)[0])
        self.noise = _noise(image)  # of the first frame's grey
        self.first = Placed(first, Warp.rigid(image.shape[1:]), self._own_kernel(first))

    def load(self, entry: Entry) -> Array:
        """Return a frame's channels in linear intensity. Integers have a white of their own."""
        frame, units = entry.frame.load(), self.units
        if frame.pixels.dtype.kind in "iu":
            units = replace(units, white=frame.full_scale or full_scale(frame.pixels.dtype))
        return units.to_solver(planes_of(frame, self._job.mask))

    def _own_kernel(self, entry: Entry) -> Array | None:
        """Return the kernel that one frame has by itself: the given one, or that of its stars."""
        if entry.kernel is not None or self.modality.name != "sky":
            return entry.kernel
        # A stated resolution makes it measure even stars that are too sharp to restore.
        settings = replace(self._job.settings, scene="sky", resolution=0.0)
        alone = Job(entry.frame.load(), KernelSpec(None, settings), settings, self._job.mask)
        [psf] = psfs_of(modality_of(alone))
        if psf.details.get("stars", 0) < _FEWEST_STARS:
            return None
        kernel = squared(repair.stacked([it.central for it in psf.fields if it]).mean(axis=0))
        # One frame shows a lopsided PSF poorly, and an error would move it. The coadd keeps it.
        return (kernel + kernel[::-1, ::-1]) / 2

    def placed(self, entry: Entry, image: Array) -> Placed | None:
        """Return a frame with its rough place. One of another scene gets its fault instead."""
        warp = registration.registered(self._pyramid, grey_of(image)[0], self.turbulent)
        if warp is None:
            entry.fault = ANOTHER_SCENE
            return None
        kernel = self._own_kernel(entry)
        kernel = None if kernel is None else warp.rotated(kernel)
        return Placed(entry, warp, kernel, _noise(image) / self.noise)

    def aligned(
        self, frame: Placed, image: Array, prediction: Array, by_parts: bool = True
    ) -> tuple[Placed, Array]:
        """Return the frame and its `image`, laid on a prediction of it and in that one's units."""
        if frame.entry is self.first.entry and not self.turbulent:
            return frame, image
        greys = grey_of(prediction)[0], grey_of(image)[0]
        warp = registration.refined(frame.warp, *greys, self.turbulent, by_parts)
        image, gain = matched(warp.apply(image), prediction)
        return replace(frame, warp=warp, gain=gain), image
