"""The forward model: blur a sharp image and add noise."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.errors import DeblurError, SettingsError
from deblur.image.inpainting import inpainted
from deblur.image.layout import Layout, whole_box
from deblur.operators.field import KernelField
from deblur.operators.varying import blur_of
from deblur.planning.kernel_spec import KernelSpec
from deblur.psf import repair

PADDING: dict[str, Any] = {"reflexive": "symmetric", "periodic": "wrap", "unknown": None}


def convolve(block: Array, field: KernelField, boundary: str) -> Array:
    """A block of channels x space, blurred by kernels of odd sides, with NaN where it had any.

    Under the unknown boundary it is smaller by the kernels' radius on each side.
    """
    valid = np.isfinite(block)
    radius = [size // 2 for size in field.shape]
    sharp = inpainted(block.astype(np.float64), valid)
    if mode := PADDING[boundary]:
        padding = [(by, by) for by in (0, *radius)]
        sharp, valid = np.pad(sharp, padding, mode), np.pad(valid, padding, mode)
    shape = sharp.shape[1:]
    canvas = tuple(map(fourier.fast_length, shape))
    sharp = np.pad(sharp, [(0, 0), *((0, wide - n) for wide, n in zip(canvas, shape, strict=True))])
    inner = slice(None), *(slice(by, n - by) for by, n in zip(radius, shape, strict=True))
    # A field's positions are those of the observation, which starts a kernel's radius further in.
    blurred = blur_of(field.shifted(*radius[-2:]), canvas, np.float64).forward(sharp)
    return np.where(valid[inner], blurred[inner], np.nan)


def _fields(kernel: KernelSpec, layout: Layout) -> tuple[Layout, list[KernelField]]:
    """One field, or one for each channel, all of one shape; and the layout that they imply."""
    psf = kernel.repaired(kernel.psf_for(layout))
    fields = [field for field in psf.fields if field]
    if not fields or len(fields) < len(psf.fields):
        raise SettingsError("a kernel is needed: a file, or a description such as gaussian:2")
    layout = replace(layout, volume=psf.is_volume)
    fields = [repair.fitted(field, layout.extent) for field in fields]
    shape = np.max([field.shape for field in fields], axis=0)
    return layout, [
        replace(field, kernels=repair.padded(field.kernels, (*field.kernels.shape[:2], *shape)))
        for field in fields
    ]


def simulate(
    image: Array,
    kernel: KernelSpec,
    boundary: str,
    axes: str | None = None,
    sigma: float = 0.0,
    bsnr: float | None = None,
    seed: int = 0,
) -> tuple[Array, float]:
    """The observation as float64, and its noise level, which `bsnr` may set."""
    layout, fields = _fields(kernel, Layout.of(image.shape, axes))
    lost = np.subtract(fields[0].shape, 1) * (boundary == "unknown")
    extent = tuple((layout.extent - lost).tolist())
    if min(extent) < 1:
        raise DeblurError("the kernel leaves nothing of the image; use the reflexive boundary")
    whole = whole_box(layout.extent)
    kept = whole_box(extent)
    inner = tuple(slice(by // 2, by // 2 + n) for by, n in zip(lost, extent, strict=True))
    observed = np.empty(layout.resized(extent))
    is_colour = np.ones(observed.shape, bool)  # and not alpha
    for at, planes in enumerate(layout.channels(separate=len(fields) > 1)):
        for plane in planes:
            blurred = convolve(plane.read(image, whole), fields[at % len(fields)], boundary)
            plane.write(observed, kept, blurred)
            if plane.alpha:
                plane.alpha.write(observed, kept, alpha := plane.alpha.read(image, inner))
                plane.alpha.write(is_colour, kept, np.zeros(alpha.shape, bool))
    if bsnr is not None:
        sigma = float(np.nanstd(observed[is_colour])) / 10 ** (bsnr / 20)
    noise = np.random.default_rng(seed).normal(0, sigma, observed.shape)
    return observed + is_colour * noise, sigma
