"""One kernel from the stars of a plane or the beads of a stack, for `deblur kernel extract`."""

import contextlib

import numpy as np

from deblur.arrays import Array
from deblur.astro.detection import find_peaks
from deblur.astro.psf_fit import measure_psf
from deblur.astro.sky_sample import saturation_level, sky_boxes
from deblur.errors import DeblurError
from deblur.estimate.windows import Window
from deblur.image.cutouts import cutouts
from deblur.image.inpainting import inpainted
from deblur.micro.beads import Extraction, mean_bead
from deblur.micro.cone import with_cone

_BEAD_RADII = 6, 4, 3, 2  # in FWHM; the first that leaves a bead clear of edges and neighbours


def _filled(plane: Array) -> Array:
    """Return the plane with NaN inpainted, and scaled to a range of about 1."""
    known = np.isfinite(plane)
    scale = float(np.abs(plane[known]).max(initial=0)) or 1.0
    return inpainted((plane / scale).astype(np.float32)[None], known[None])[0]


def _from_stars(plane: Array, size: int | None) -> Extraction | None:
    values = _filled(plane)
    usable = np.isfinite(plane)
    windows = [
        Window((box[0].start, box[1].start), values[box], usable[box])
        for box in sky_boxes(plane.shape)
    ]
    level = saturation_level(windows)
    found = measure_psf([window.clipped_at(level) for window in windows], plane.shape)
    if found.field is None:
        return None
    kernel = found.field.central
    if size:
        kernel = cutouts(kernel, np.array([kernel.shape]) // 2, size // 2, 0)[0, :size, :size]
    return Extraction(kernel / kernel.sum(), found.used, found.dropped, not found.field.is_uniform)


def _lone_beads(image: Array, depth: int | None) -> Extraction:
    """Return the mean bead in the largest box that leaves one clear."""
    projection = np.fmax.reduce(image.reshape(-1, *image.shape[-2:]))
    fwhm = find_peaks(_filled(projection)).typical_fwhm
    sides = [2 * round(radius * fwhm) + 1 for radius in _BEAD_RADII]
    shapes = [(depth or side, side, side)[-image.ndim :] for side in sides]
    for shape in shapes[:-1]:
        with contextlib.suppress(DeblurError):
            return mean_bead(image, shape)
    return mean_bead(image, shapes[-1])


def extract(image: Array, size: int | None, depth: int | None) -> Extraction:
    """Return the kernel of a plane or a volume with NaN where clipped. Sides of None are found."""
    if image.ndim == 2 and (found := _from_stars(image, size)):
        return found
    if size:
        return mean_bead(image, (depth or size, size, size)[-image.ndim :])
    core = _lone_beads(image, depth)
    return with_cone(image, core, depth) if image.ndim == 3 else core
