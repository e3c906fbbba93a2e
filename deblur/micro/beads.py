"""The PSF as the mean of lone beads: for stacks, and for spots that no profile fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend.fourier import frequencies
from deblur.errors import DeblurError, SettingsError
from deblur.image.inpainting import inpainted
from deblur.image.measures import centroid, full_widths, local_mean, robust_sigma

_DETECTION = 10  # sigmas of the smoothed image
_MOST_BEADS = 300
_LEAST_TRANSFER = 0.1  # a bead's response is not undone where it is weaker than about this


@dataclass(frozen=True)
class Extraction:
    """A measured kernel, and the point sources that it came from."""

    kernel: Array
    used: int
    dropped: Mapping[str, int]  # the number of sources left out for each reason
    varies: bool = False  # over the field
    # Of every bead, used or not, beginning with one that was: its voxel, and its brightness.
    places: Array = field(default_factory=lambda: np.empty((0, 3), int))
    heights: Array = field(default_factory=lambda: np.empty(0))


def _peaks(smooth: Array) -> Array:
    """Return the N x axes positions of the objects that stand out of the noise, brightest first."""
    from scipy import ndimage

    noise = max(robust_sigma(smooth[smooth < 0]), 1e-6 * float(smooth.max()))
    maxima = np.argwhere(
        (smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > _DETECTION * noise)
    )
    maxima = maxima[np.argsort(-smooth[tuple(maxima.T)], kind="stable")][: 10 * _MOST_BEADS]
    kept = maxima[:1]
    for peak in maxima[1:]:
        nearest = kept[np.square(kept - peak).sum(axis=1).argmin()]
        path = np.linspace(peak, nearest, np.abs(peak - nearest).max() + 1).round().astype(int)
        along = smooth[tuple(path.T)]
        # Two maxima with no valley between them are one object, such as a hollow bead.
        if along[0] - along.min() > max(0.3 * along[0], 5 * noise):
            kept = np.vstack([kept, peak])
    return kept


def _centred_bead(stamp: Array) -> Array:
    """Return the stamp less its background, with the centroid of its core in the middle.

    The background is the border of the darkest planes, which get no defocused light.
    """
    from scipy import fft, ndimage

    is_border = np.pad(np.zeros(np.subtract(stamp.shape[-2:], 2), bool), 1, constant_values=True)
    borders = np.atleast_2d(stamp[..., is_border])
    medians = np.median(borders, axis=1, keepdims=True)
    noise = robust_sigma(borders[medians.argmin()] - medians.min())
    # The median of whole counts is up to half a count off, which a large box would gather.
    levels = borders.clip(medians - 3 * noise, medians + 3 * noise).mean(axis=1)
    error = noise / np.sqrt(is_border.sum())
    bead = stamp - levels[levels <= levels.min() + 6 * error].mean()
    offset = centroid(bead - 0.2 * bead.max())
    return fft.ifftn(ndimage.fourier_shift(fft.fftn(bead), -offset)).real


def _is_typical(beads: Array) -> Array:
    """Whether each of N beads has about the median shape, as close pairs and clumps have not."""
    flat = beads.reshape(len(beads), -1)
    shapes = flat / np.linalg.norm(flat, axis=1, keepdims=True)
    distance = np.linalg.norm(shapes - np.median(shapes, axis=0), axis=1)
    return distance <= 2 * np.median(distance) + 0.02


def mean_bead(image: Array, size: Shape) -> Extraction:
    """Return a kernel of this size, from a plane or a volume whose saturated pixels are NaN."""
    from scipy import ndimage

    known = np.isfinite(image)
    image = inpainted(image[None].astype(np.float64), known[None])[0]
    half = np.array(size) // 2
    # The median removes hot pixels, and the top-hat any background that is wider than a bead.
    smooth = local_mean(ndimage.median_filter(image, 3, axes=(-2, -1))[None])[0]
    smooth = ndimage.white_tophat(smooth, (1, size[-1], size[-1])[-image.ndim :])
    smooth -= np.median(smooth)
    peaks = _peaks(smooth)
    heights, stamps = smooth[tuple(peaks.T)], list[Array]()
    dropped = {"clipped": 0, "crowded": 0, "at the edge": 0}
    used = []
    for at, (peak, height) in enumerate(zip(peaks, heights, strict=True)):
        start = peak - half
        box = tuple(map(slice, start, start + size))
        near = (np.abs(peaks - peak) <= half + 2).all(axis=1)
        if (start < 0).any() or (start + size > image.shape).any():
            dropped["at the edge"] += 1
        elif not known[box].all():
            dropped["clipped"] += 1
        elif heights[near].sum() > 1.03 * height:
            dropped["crowded"] += 1
        elif len(stamps) < _MOST_BEADS and (bead := _centred_bead(image[box])).sum() > 0:
            stamps.append(bead)
            used.append(at)
    if not stamps:
        reasons = ", ".join(f"{count} {why}" for why, count in dropped.items())
        raise DeblurError(
            f"no usable star or bead among {len(peaks)} found ({reasons}); try a smaller --size"
        )
    beads = np.array(stamps)
    beads = beads[_is_typical(beads)]
    kernel = np.tensordot([bead.max() ** 0.5 for bead in beads], beads, 1)
    dropped["of another shape"] = len(stamps) - len(beads)
    places, heights = (np.roll(each, -used[0], axis=0) for each in (peaks, heights))
    return Extraction(kernel / kernel.sum(), len(beads), dropped, False, places, heights)


def less_bead(kernel: Array, diameter: float, voxel: Sequence[float]) -> Array:
    """Return the image of a point, from that of an evenly dyed sphere, by a Wiener filter.

    `diameter` and the `voxel`'s sides, one for each of the kernel's axes, have the same unit.
    """
    from scipy import fft, special

    width = full_widths(kernel)[-1] * voxel[-1]
    if diameter > width:
        raise SettingsError(
            f"a bead of {diameter:g} um is wider than its image of {width:.2g} um, and hides the "
            "PSF; check --bead-diameter, which is in micrometres, or use smaller beads"
        )
    axes = zip(frequencies(kernel.shape), voxel, strict=True)
    phase = np.pi * diameter * np.sqrt(sum(np.square(cycles / side) for cycles, side in axes))
    sphere = special.spherical_jn(0, phase) + special.spherical_jn(2, phase)  # 3 j1(x) / x
    gains = sphere * (1 + _LEAST_TRANSFER**2) / (sphere**2 + _LEAST_TRANSFER**2)
    point = fft.irfftn(fft.rfftn(kernel) * gains, kernel.shape) * (kernel != 0)
    return np.asarray(point / point.sum())
