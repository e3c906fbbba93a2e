"""Decide whether a photograph's kernel is stretched or shrunk to fit its blur."""

from dataclasses import replace

import numpy as np

from deblur.analysis import enlargement
from deblur.analysis.kernel_size import Size, best_size, stretched
from deblur.analysis.noise import finest_detail, measure
from deblur.analysis.windows import busiest
from deblur.arrays import Array, Shape
from deblur.image.colour import ToneCurve
from deblur.image.source import Source
from deblur.operators.field import KernelField
from deblur.pipeline.analyse import cleaned_windows
from deblur.psf import repair
from deblur.psf.model import PSF
from deblur.settings import Settings

# On 200 right kernels under a camera's faults, the evidence reached 0.043, and only with JPEG.
_EVIDENCE = 0.015
_STRONG_EVIDENCE = 0.07
_COLOURED = 0.6  # of the noise's variance
_LEAST_NOISE = 1e-5
_LEAST_CHANGE = 0.05  # coloured noise can account for less


def _is_clear(size: Size) -> bool:
    return size.evidence > _EVIDENCE and abs(size.stretch - 1) > _LEAST_CHANGE


def _may_be_compression(planes: Array, kernel: Array, size: Size) -> bool:
    """JPEG drops faint detail beside a null, and so moves it a little. Its noise is not white."""
    if size.evidence > _STRONG_EVIDENCE:
        return False
    kernel = stretched(kernel, size.stretch)
    left = measure(planes[:, None], kernel, (1, 1), _LEAST_NOISE, None, find_gain=False)
    return left.noise.model_error > _COLOURED


def _grey(windows: Array) -> Array:
    return windows.mean(axis=1)


def stretch_for(
    source: Source, kernel: Array, settings: Settings, curve: ToneCurve | None
) -> float:
    """The blur's size over the kernel's; 1 unless the picture clearly shows another."""
    windows = np.stack([window for _, window in busiest(source, kernel.shape)])
    if not _is_clear(best_size(_grey(windows), kernel)):
        return 1
    # Clipped lights and outliers can mislead, but take longer to remove.
    stored = _grey(cleaned_windows(source, kernel, settings, None))
    # The end of an enlarged frame's spectrum passes for a null.
    if enlargement.noise_factor(stored, kernel, max(finest_detail(stored), _LEAST_NOISE)) > 1:
        return 1
    size = best_size(stored, kernel)
    if not _is_clear(size) or _may_be_compression(stored, kernel, size):
        return 1
    if not curve:
        return size.stretch
    # The wrong domain moves the nulls at strong edges, and the right one is not known yet.
    in_light = best_size(_grey(cleaned_windows(source, kernel, settings, curve)), kernel)
    agree = (in_light.stretch - 1) / (size.stretch - 1) > 0.5
    return min(size.stretch, in_light.stretch, key=lambda each: abs(each - 1)) if agree else 1


def resized(psf: PSF, stretch: float, extent: Shape) -> PSF:
    """A PSF of one kernel, `stretch` times as large and with a warning that says so."""
    (field,) = filter(None, psf.fields)
    field = repair.fitted(KernelField.uniform(stretched(field.central, stretch)), extent)
    fault, remedy = ("wide", "shrunk") if stretch < 1 else ("narrow", "stretched")
    warning = (
        f"the kernel seems about {abs(1 / stretch - 1):.0%} too {fault}, so it was {remedy} to "
        "fit; with --noise it is used as it is"
    )
    return replace(psf, fields=(field,), warnings=(*psf.warnings, warning))
