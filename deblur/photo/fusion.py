"""The refiner's result with a deconvolution's aid, weighed at each place against that without."""

from dataclasses import replace

import numpy as np

from deblur.arrays import Array
from deblur.backend.namespace import Device
from deblur.image.colour import SRGB
from deblur.image.cutouts import smoothed
from deblur.image.layout import Layout, whole_box
from deblur.image.source import Source
from deblur.operators.binning import Binning
from deblur.operators.field import KernelField
from deblur.photo import multiscale
from deblur.photo.blur_map import ramp
from deblur.photo.refiner import Candidate, Refined
from deblur.photo.survey import ALIGNMENT, Survey, reduced
from deblur.planning.analyse import analyse
from deblur.planning.plan import Plan
from deblur.settings import Settings

_CORRECTION = (
    0.18,
    0.32,
)  # the RMS change to the candidate, over the RMS difference of the two results
_IMPLAUSIBLE = 1.5, 2.5  # that difference, over the absolute error that is expected with no kernel
# Of the result with no kernel: under one kernel or camera path, under a field of free kernels, and
# where the candidate was corrected.
_WEIGHTS = 0.08, 0.3, 0.4


def aided(
    observed: Array, alone: Refined, candidate: Array, is_free: bool, device: Device = None
) -> Refined:
    """Return the blend of the result `alone` with the one that a deconvolved `candidate` aids.

    Their errors differ, so a blend beats either. Where the network found little to correct in the
    candidate, the kernel is right, and those two share nearly all the weight. Elsewhere the aided
    result is dropped if it lies further from the other than that one can be from the truth.
    """
    candidate = candidate.clip(0, max(observed.max(), 1))
    result = multiscale.refined(observed, candidate, Candidate.DECONVOLVED, device)
    # Noise and fine texture say nothing of the kernel.
    greys = smoothed(np.stack([(result.image - x).mean(0) for x in (candidate, alone.image)]), 1)
    binning = Binning(alone.error.shape, ALIGNMENT)
    squares = binning.forward(np.stack([*greys, alone.error, result.error]) ** 2)
    correction, apart, error_alone, error = np.sqrt(smoothed(squares, 1.5) + 1e-9)
    distrust = ramp(correction / apart, *_CORRECTION)
    least = _WEIGHTS[1] if is_free else np.minimum(_WEIGHTS[0], (error / apart) ** 2 / 2)
    most = np.interp(apart / error_alone, _IMPLAUSIBLE, (_WEIGHTS[2], 1)).astype(np.float32)
    weight = least + distrust * (most - least)
    trust, weight = binning.adjoint(np.stack([1 - distrust, weight]))
    image = result.image + trust / 2 * (candidate - result.image)
    return result._replace(image=image + weight * (alone.image - image))


def _deconvolved(observed: Array, field: KernelField, is_linear: bool) -> Array:
    """Return the learned prior's result for encoded values, channels x rows x columns."""
    layout, settings = (
        Layout.of(observed.shape, "SYX"),
        Settings(saturation="off", linear=is_linear),
    )
    source = Source(observed, layout.planes(), layout.extent)
    analysis = analyse(source, field.typical, settings, SRGB if is_linear else None)
    plan = Plan.of("learned", None, field, analysis, settings)
    block = source.block(source.planes[0], whole_box(layout.extent))
    problem, _ = plan.problem(block)
    *_, state = plan.states(problem, block)
    return analysis.units.from_solver(state.image[problem.frame], observed.dtype)


def aided_survey(
    survey: Survey, source: Source, field: KernelField, zoom: int, is_linear: bool, is_free: bool
) -> Survey:
    """Return the survey with its result at `zoom`, aided by a `field` in the pixels of that."""
    observed = reduced(source, survey.box, survey.encoding, zoom)
    candidate = _deconvolved(observed, field, is_linear or survey.encoding.is_linear)
    result = aided(observed, multiscale.coarse_to_fine(observed), candidate, is_free)
    return replace(survey, zoom=zoom, result=result)
