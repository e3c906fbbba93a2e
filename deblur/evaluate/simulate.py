"""The forward model: blur a sharp image and add noise."""

from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.errors import DeblurError
from deblur.image import inpainting
from deblur.image.layout import Layout, whole_box
from deblur.operators.convolution import Blur
from deblur.pipeline.kernel_set import KernelSet

PADDING: dict[str, Any] = {"reflexive": "symmetric", "periodic": "wrap", "unknown": None}


def convolve(block: Array, kernel: Array, boundary: str) -> Array:
    """Channels first, and a kernel of odd sides. The unknown boundary loses the kernel's reach."""
    seen, reach = np.isfinite(block), [size // 2 for size in kernel.shape]
    sharp = inpainting.inpainted(block.astype(np.float64), seen)
    if mode := PADDING[boundary]:
        sharp, seen = (
            np.pad(each, [(by, by) for by in (0, *reach)], mode) for each in (sharp, seen)
        )
    shape = sharp.shape[1:]
    canvas = tuple(map(fourier.fast_length, shape))
    sharp = np.pad(sharp, [(0, 0), *((0, wide - n) for wide, n in zip(canvas, shape, strict=True))])
    valid = slice(None), *(slice(by, n - by) for by, n in zip(reach, shape, strict=True))
    return np.where(seen[valid], Blur(kernel, canvas, np.float64).forward(sharp)[valid], np.nan)


def simulate(
    image: Array,
    kernel: KernelSet,
    boundary: str,
    axes: str | None = None,
    sigma: float = 0.0,
    bsnr: float | None = None,
    seed: int = 0,
) -> tuple[Array, float]:
    """The observation as float64, and its noise level, which `bsnr` may set."""
    layout, prepared = kernel.lay_on(Layout.of(image.shape, axes))
    lost = np.max([each.values.shape for each in prepared], axis=0) - 1
    extent = tuple(
        int(n - by * (boundary == "unknown")) for n, by in zip(layout.extent, lost, strict=True)
    )
    if min(extent) < 1:
        raise DeblurError("the kernel leaves nothing of the image; use the reflexive boundary")
    whole, kept = whole_box(layout.extent), whole_box(extent)
    inner = tuple(
        slice((n - m) // 2, (n + m) // 2) for n, m in zip(layout.extent, extent, strict=True)
    )
    observed, light = np.empty(layout.resized(extent)), np.ones(layout.resized(extent), bool)
    for at, planes in enumerate(layout.channels(separate=len(prepared) > 1)):
        values = prepared[at % len(prepared)].values
        values = np.pad(
            values, [((by + 1 - n) // 2,) * 2 for by, n in zip(lost, values.shape, strict=True)]
        )
        for plane in planes:
            plane.write(observed, kept, convolve(plane.read(image, whole), values, boundary))
            if plane.alpha:
                plane.alpha.write(observed, kept, alpha := plane.alpha.read(image, inner))
                plane.alpha.write(light, kept, np.zeros(alpha.shape, bool))
    if bsnr is not None:
        sigma = float(np.nanstd(observed[light])) / 10 ** (bsnr / 20)
    return observed + light * np.random.default_rng(seed).normal(0, sigma, observed.shape), sigma
