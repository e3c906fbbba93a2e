"""Find a photograph's kernel, or its field of kernels, coarse to fine."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from deblur.arrays import Array, Progress
from deblur.operators.field import KernelField
from deblur.photo.blind import families, kernel_ops, local_kernels
from deblur.photo.blind.fit import initial_kernel
from deblur.photo.blind.frame import Frame
from deblur.photo.blind.kernel_refinement import refined_kernel
from deblur.photo.blind.likelihood import negative_log_likelihood
from deblur.photo.blind.picture import ZOOM, Picture
from deblur.photo.refiner import CELL
from deblur.photo.survey import Survey
from deblur.psf import parametric

_FIRST_RADIUS = 1.3  # RMS, in the pixels of the level at which the search starts
_MARGIN = 0.02  # nats a pixel, by which another kernel must beat the one in hand
_LONG = 32  # the RMS radius in pixels from which a kernel is left at the survey's size
_FAINT = 0.1  # of the peak
# The blur map's variation under which no field is tried, and that at which one is as likely to
# serve as one kernel. The latter is fitted to 114 simulated shakes.
_EVEN, _UNDECIDED = 0.12, 0.25
_STEADY_SIDE = 320  # pixels: in a smaller picture the map varies too much by itself


class Blur(NamedTuple):
    """What was found, with the words and the parameters for the log."""

    field: KernelField
    is_linear: bool  # whether it acts on linear intensity
    summary: str
    details: dict[str, Any]
    zoom: int = 1  # the field is in the pixels of the picture reduced by this
    is_free: bool = False  # whether each node has a kernel of its own


def _first_level(picture: Picture, size: float) -> int:
    return min(round(math.log(max(size / _FIRST_RADIUS, 1), ZOOM)), picture.coarsest + 1)


def start_from_refiner(picture: Picture, size: float, last: int = 0) -> tuple[Array, int]:
    """Return a first kernel for a blur with an RMS radius of about `size`, and its level.

    There the blur is so small that the refiner undoes it alone. The kernel maps that result onto
    the picture. The level is no finer than `last`.
    """
    level = max(_first_level(picture, size) - 1, last)
    image = picture.at(level, picture.encoded_key)
    frame = Frame(image, int(min(3 * size / ZOOM**level + 4, min(image.shape) / 4)))
    return initial_kernel(frame, picture.refined(level)), level


def start_from_point(picture: Picture, size: float, last: int = 0) -> tuple[Array, int]:
    """Return another such start, which a repeating pattern does not mislead."""
    level = max(_first_level(picture, size) + 1, last)
    return kernel_ops.squared(parametric.gaussian(0.3 * size / ZOOM**level)), level


def _likeliest(picture: Picture, linear: bool, level: int, kernels: list[Array]) -> Array:
    """Return the first of the `kernels`, unless another or the first's core is clearly likelier.

    Long parallel edges say nothing of a kernel along them, where a faint trail can grow.
    """
    core = kernel_ops.without_specks(kernels[0] * (kernels[0] > _FAINT * kernels[0].max()))
    kernels = [kernel_ops.trimmed(each) for each in (*kernels, core)]
    radius = min(max(map(kernel_ops.radius_of, kernels)), min(picture.shape_at(level)) // 5)
    frames = picture.frames(level, radius, linear)
    costs = [negative_log_likelihood([f.imputed(each) for f in frames], each) for each in kernels]
    costs[0] -= _MARGIN
    return kernels[int(np.argmin(costs))]


def coarse_kernel(picture: Picture, size: float, level: int) -> tuple[Array, bool]:
    """Return the kernel at a coarse `level`, and whether it acts on linear intensity."""
    linear = picture.encoded_key
    start = start_from_refiner(picture, size, level)
    kernel = refined_kernel(picture, linear, *start, level)
    if is_in_linear_light(picture, level, kernel) != linear:
        linear = not linear
        kernel = refined_kernel(picture, linear, *start, level)
    other = refined_kernel(picture, linear, *start_from_point(picture, size, level), level)
    return _likeliest(picture, linear, level, [kernel, other]), linear


def is_in_linear_light(picture: Picture, level: int, kernel: Array) -> bool:
    """Return whether the blur, which is `kernel` at that `level`, came before the tone curve."""
    frames = picture.frames(level, 1, picture.encoded_key)
    return picture.is_in_linear_light([(frame.image, kernel) for frame in frames])


def _one_kernel(picture: Picture, survey: Survey, family: str, size: float) -> Blur:
    """Return the kernel that best serves the whole picture, of an RMS radius of about `size`."""
    middle = max(min(picture.search_level, _first_level(picture, size) - 1), 0)
    kernel, linear = coarse_kernel(picture, size, middle + 1)
    kernel = refined_kernel(picture, linear, kernel_ops.resized(kernel, ZOOM), middle, middle)
    if is_in_linear_light(picture, middle, kernel) != linear:
        linear = not linear
        kernel = refined_kernel(picture, linear, kernel, middle, middle)
    kernel = _likeliest(picture, linear, middle, [kernel])

    zoom = survey.zoom if size > _LONG and family in ("auto", "shake") else 1
    last = min(2 * int(math.log2(zoom)), middle)
    if middle > last:
        kernel = refined_kernel(picture, linear, kernel_ops.resized(kernel, ZOOM), middle - 1, last)
    if zoom > 1:
        kernel = kernel_ops.trimmed(kernel_ops.reduced(kernel, zoom / ZOOM**last))
        summary = f"camera shake of up to {zoom * len(kernel)} pixels"
        return Blur(KernelField.uniform(kernel), linear, summary, {"family": "shake"}, zoom)
    frames = picture.frames(0, kernel_ops.radius_of(kernel), linear)
    found = families.best_model(frames, kernel, family, survey.mean)
    field = KernelField.uniform(kernel_ops.trimmed(found.kernel).astype(float))
    return Blur(field, linear, found.summary, {"family": found.family, **found.parameters})


def find_kernels(
    pictures: Callable[[Survey | None], Picture], survey: Survey, family: str, progress: Progress
) -> Blur:
    """Return the blur of a picture, of whose size and evenness the `survey` has a rough idea.

    `family` is "auto", or the user's word for the blur: "shake", "motion", "disk" or "gaussian".
    `pictures` returns the picture, without the sharp parts of a survey if it is given one.
    """
    size = survey.radius(0.85)  # a start that is too coarse does no harm
    one = _one_kernel(pictures(survey), survey, family, size)
    progress(0.6)
    side = min(survey.blur_map.shape) * survey.zoom * CELL
    may_vary = family in ("auto", "shake") and local_kernels.has_room(side, size)
    if not may_vary or survey.variation <= _EVEN:
        return one
    picture = pictures(None)
    field, zoom, linear, free = local_kernels.find_field(picture, size, survey.blur_map)
    summary = f"a blur of up to {zoom * max(field.shape)} pixels that varies over the frame"
    varying = Blur(field, linear, summary, {"family": "shake"}, zoom, free)
    of_one, of_field = (
        local_kernels.trial_correction(picture, each.field, each.zoom, each.is_linear)
        for each in (one, varying)
    )
    variation = survey.variation if side > _STEADY_SIDE else min(survey.variation, _UNDECIDED)
    odds = math.sqrt(variation / _UNDECIDED)
    return varying if of_field < odds * of_one else one
