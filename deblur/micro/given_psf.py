"""Make a given PSF suit a stack: take off a bead's pedestal, and resample it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.image.measures import robust_sigma
from deblur.micro.stated_optics import StatedOptics
from deblur.operators.field import KernelField
from deblur.psf.model import PSF
from deblur.psf.resampling import on_voxel

SAME_VOXEL = 0.01  # the relative difference between sides that counts as none
_ABSURD_RATIO = 20  # between a PSF's voxel and the image's
_NOTABLE_PEDESTAL = 0.1  # as a fraction of the PSF's sum
_FLAT = 0.03  # how much a pedestal may vary beyond its noise
_BORDER = 3  # pixels
_SIGNIFICANT = 4.0  # sigmas
_SMOOTHINGS = (1.0, 2.5, 6.0)  # in pixels


def pedestal(volume: Array) -> float:
    """Return the even level that a bead's image sits on, or 0.

    It is read on the darkest border of any plane: under a widefield microscope that of the focus,
    which gets no defocused light. A pedestal varies only by noise, while a PSF's own wings slope.
    """
    if min(volume.shape[1:]) < 3 * _BORDER:
        return 0.0
    is_border = np.ones(volume.shape[1:], bool)
    is_border[_BORDER:-_BORDER, _BORDER:-_BORDER] = False
    plane = volume[np.median(volume[:, is_border], axis=1).argmin()]
    border = plane[is_border]
    level = float(np.median(border))
    noise = float(np.diff(plane[[0, 1, -2, -1]], 2).std()) / math.sqrt(6)
    is_flat = robust_sigma(border - level) < min(1.5 * noise + _FLAT * level, level / 4)
    # The bead stands well above the pedestal, and its own plane comes down to it.
    focus = volume[volume.max(axis=(1, 2)).argmax()]
    has_bead = focus.max() - level > max(10 * noise, level / 2)
    has_bead &= np.median(focus[is_border]) - level < level / 2
    if not (is_flat and has_bead and level * volume.size > _NOTABLE_PEDESTAL * volume.sum()):
        return 0.0
    return float(border[np.abs(border - level) <= _SIGNIFICANT * noise + _FLAT * level].mean())


def less_pedestal(volume: Array, level: float) -> Array:
    """Return the bead alone."""
    return above_noise(volume - level) if level else volume


def above_noise(volume: Array) -> Array:
    """Return a bead on a background of 0, with each voxel smoothed until it stands out, or else 0.

    Clipping the noise at 0 instead would leave a new pedestal.
    """
    from scipy.ndimage import gaussian_filter

    if volume.min() >= 0:
        return volume
    noise = float(np.sqrt(np.square(volume[volume <= 0]).mean()))
    bead = np.where(volume > _SIGNIFICANT * noise, volume, 0)
    for sigma in _SMOOTHINGS:
        smooth = gaussian_filter(np.where(bead > 0, 0, volume), (0, sigma, sigma))
        found = (bead == 0) & (smooth > _SIGNIFICANT * noise / (2 * math.sqrt(math.pi) * sigma))
        bead[found] = smooth[found]
    return bead


def _changed(psf: PSF, kernels: list[Array | None], note: str, **details: Any) -> PSF:
    """Return the PSF with other kernels, and with a `note` of what was done to them."""
    fields = tuple(None if kernel is None else KernelField.uniform(kernel) for kernel in kernels)
    summary = f"{psf.summary}; {note}" if psf.summary else note
    return replace(psf, fields=fields, summary=summary, details={**psf.details, **details})


def without_pedestals(psf: PSF) -> PSF:
    """Return a PSF of uniform volumes, with each channel's pedestal taken off."""
    levels = [pedestal(field.central) if field else 0.0 for field in psf.fields]
    if not any(levels):
        return psf
    pairs = zip(psf.fields, levels, strict=True)
    kernels = [less_pedestal(field.central, level) if field else None for field, level in pairs]
    note = f"a pedestal of {', '.join(f'{level:.4g}' for level in levels)} was taken off the PSF"
    return _changed(psf, kernels, note, pedestal=levels if len(levels) > 1 else levels[0])


def on_image_voxel(psf: PSF, stated: StatedOptics, aspect: float) -> PSF:
    """Return a uniform PSF on the image's voxel, if both voxels are known.

    `aspect` is the height of the image's pixel over its width.
    """
    pixel = stated.values.get("pixel")
    # `--voxel` may be in any unit. It says that the file's voxel is not to be believed.
    if not (psf.voxel and pixel) or stated.sources["pixel"] == "--voxel":
        return psf
    axes = 3 if psf.is_volume else 2
    own = psf.voxel[-axes:]
    wanted = (stated.values.get("step", own[0]), pixel * aspect, pixel)[-len(own) :]
    ratios = np.append(np.ones(axes - len(own)), np.divide(wanted, own))
    ratios[np.abs(ratios - 1) < SAME_VOXEL] = 1
    before, after = (" x ".join(f"{side:.4g}" for side in each) + " um" for each in (own, wanted))
    if max(*ratios, *(1 / ratios)) > _ABSURD_RATIO:
        warning = (
            f"the PSF's voxel of {before} is far from the image's {after}, so one is wrong; "
            "the PSF was used as it is"
        )
        return replace(psf, warnings=(*psf.warnings, warning))
    if (ratios == 1).all():
        return psf
    kernels = [on_voxel(field.central, ratios.tolist()) if field else None for field in psf.fields]
    note = f"the PSF was resampled from {before} to {after}"
    return _changed(psf, kernels, note, resampled={"from": list(own), "to": list(wanted)})
