"""Complete a channel's optics from its stack, where the stack shows them."""

from dataclasses import asdict, replace

import numpy as np

from deblur.arrays import Array
from deblur.errors import SettingsError
from deblur.image.layout import whole_box
from deblur.image.measures import centroid
from deblur.image.source import Source
from deblur.micro.aberration import fit_aberration
from deblur.micro.bispectrum import Bispectrum, detail_of, tapered
from deblur.micro.psf_parameters import Acquisition
from deblur.micro.stated_optics import StatedOptics
from deblur.psf.microscope_models import Microscope

_DESKEW = "deskew it first, as ZEN's Deskew does, or give a --kernel from beads scanned that way"
_LEAST_EXTENT = 8, 32, 32  # of a stack that can show anything
_LEAST_SHEAR = 0.4  # the lateral drift over the step; scans at 30 to 45 degrees have 0.7 or more
_LEAST_DRIFT = 0.5  # pixels
_SIGNIFICANT = 8  # the peak of the planes' cross-correlation, in its standard deviations
_SHEETS = np.geomspace(0.5, 32, 13)  # the thicknesses to try, in z steps
_NEARLY_BEST = 0.8  # of the best score; on simulated stacks, about what the true sheet has
_LEAST_SCORE = 8  # of the best sheet


def _fit_sheet(
    stack: Bispectrum, microscope: Microscope, pixel: float, step: float
) -> float | None:
    """Return the sheet's FWHM, if the stack shows it. It, `pixel` and `step` are in nm.

    Details that are deep themselves favour too thick a sheet, which would do more harm than too
    thin a one. So this is the thinnest that scores nearly as well as the best.
    """
    sheets = step * _SHEETS
    kernels = (replace(microscope, sheet=it).psf(pixel, step, *stack.kernel_size) for it in sheets)
    scores = np.array([stack.scores(kernel)[0].sum() for kernel in kernels])
    wanted = _NEARLY_BEST * scores.max()
    first = int(np.argmax(scores >= wanted))
    if scores.max() < _LEAST_SCORE:
        return None
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(wanted, scores[around], sheets[around]))


def _drift(detail: Array) -> float:
    """Return how far details move from one plane to the next, in pixels.

    `detail` is windows x Z x Y x X, without haze. The result is 0 if the planes are unrelated.
    """
    from scipy import fft

    area = detail.shape[2:]
    spectra = fft.rfft2(tapered(detail))
    cross = (spectra[:, 1:] * spectra[:, :-1].conj()).sum(axis=(0, 1))
    correlation = fft.fftshift(fft.irfft2(cross, area))
    if correlation.max() <= _SIGNIFICANT * correlation.std():
        return 0.0
    return float(np.linalg.norm(centroid(correlation - correlation.max() / 2)))


def _is_dark(source: Source) -> bool:
    """Whether most of the middle plane is dark, as it never is in transmitted light."""
    planes, *area = source.extent
    middle = slice(planes // 2, planes // 2 + 1), *whole_box(tuple(area))
    values = source.block(source.planes[0], middle).values
    median, bright = np.quantile(np.nan_to_num(values.astype(np.float32)), [0.5, 0.999])
    return bool(median < bright / 2)


def fitted_acquisition(stated: StatedOptics, source: Source, is_forced: bool) -> Acquisition:
    """Return a volume's optics, with its light sheet and its aberration if they show.

    A stack that looks sheared is refused, unless the user has named a method and so `is_forced`.
    """
    if stated.values.get("sheared"):
        raise SettingsError(f"the file says that its light-sheet stack is sheared; {_DESKEW}")
    found = Acquisition.of(stated, source.extent[0], _is_dark(source))
    can_fit = found.is_complete or found.missing == ["sheet"]
    if not (can_fit and source.levels.count) or np.less(source.extent, _LEAST_EXTENT).any():
        return found
    pixel, step = found.sides
    detail = detail_of(source)
    if found.microscope.modality == "light-sheet" and not is_forced:
        pixels = _drift(detail)
        if pixels > max(_LEAST_SHEAR * step / pixel, _LEAST_DRIFT):
            raise SettingsError(
                f"the light-sheet stack is sheared by {pixels:.1f} pixels a plane; {_DESKEW}. "
                "If the specimen itself leans, give --algo poisson-tv"
            )
    stack = Bispectrum(detail)
    if found.missing and (sheet := _fit_sheet(stack, found.microscope, pixel, step)):
        found = found.with_values("fitted", sheet=round(sheet / 1000, 2))
    is_matched = found.stated.get("sample_index") == found.microscope.objective.immersion_index
    if found.missing or is_matched:
        return found
    if fit := fit_aberration(stack, found.microscope, pixel, step, found.stated):
        found = found.with_values("fitted", **asdict(fit))
        return found.with_values("assumed", sample_index=fit.sample_index)
    return found
