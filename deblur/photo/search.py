"""Find or correct a 2-D blur from the picture itself: from its crop, if one is wanted."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from deblur.arrays import Array, Progress
from deblur.errors import DeblurError, SettingsError
from deblur.image import inpainting
from deblur.image.colour import LINEAR
from deblur.image.layout import Box, shape_of, slabs
from deblur.image.measures import rms_radius
from deblur.image.source import Source
from deblur.methods import REFINER
from deblur.operators.field import KernelField
from deblur.photo import survey as surveys
from deblur.photo.encoding import Encoding
from deblur.photo.fusion import aided_survey
from deblur.photo.survey import Survey
from deblur.planning.modality import Modality
from deblur.psf.model import PSF

if TYPE_CHECKING:
    from deblur.photo.blind.picture import Picture

_MOST_PIXELS = 32_000_000  # of a larger picture, the kernel is found from the middle
_LEAST_PIXELS = 1_000_000  # and under a small --memory, from no less than this
_BYTES_A_PIXEL = 36  # two grey pyramids and their making, with a margin for the rest
_BYTES_A_SURVEYED_PIXEL = 400
_SMALLEST_SIDES = 16, 48  # pixels: for the network, and for a kernel
# A kernel pays from an RMS radius between these, in pixels: the sooner, the less it costs.
_WORTH_SEARCHING = 1.2, 2.6
_HOPELESS = 120  # an RMS radius in pixels
_UNBELIEVABLE = 2.5  # a kernel's RMS radius over the blur map's
_NO_EDGES = "the picture has no edges that could show a blur"


@dataclass(frozen=True, kw_only=True)
class SurveyedPSF(PSF):
    """A photograph's blur, with the survey of each of its channels that the refiner goes on from.

    Unless it `deconvolves`, its kernel only describes the blur's mean size and direction.
    """

    surveys: tuple[Survey, ...]
    deconvolves: bool = False
    is_linear: bool = False  # whether the kernel acts before the tone curve
    is_free: bool = False  # whether each node of the field has a kernel of its own


def _searched_box(modality: Modality) -> Box:
    """The middle of the crop, of the same proportions and as large as the memory allows."""
    box = modality.crop
    pixels = min(_MOST_PIXELS, modality.job.spare_memory() // _BYTES_A_PIXEL)
    if (lacking := min(math.prod(shape_of(box)), _LEAST_PIXELS) - pixels) > 0:
        raise DeblurError(
            f"finding the blur needs {math.ceil(lacking * _BYTES_A_PIXEL / 1e6):,} MB more memory "
            "than allowed; raise --memory, or give --kernel"
        )
    fraction = min(math.sqrt(pixels / math.prod(shape_of(box))), 1)
    borders = (int((1 - fraction) * length / 2) for length in shape_of(box))
    return tuple(slice(s.start + by, s.stop - by) for s, by in zip(box, borders, strict=True))


def _widest(sources: list[Source]) -> int:
    return int(np.argmax([each.levels.high - each.levels.low for each in sources]))


def _picture(modality: Modality, source: Source, searched: Box, survey: Survey | None) -> "Picture":
    """A channel in grey: as stored, in linear light, or both if unsure.

    Given a `survey`, its sharp parts are filled in from around them: a caption misleads one kernel.
    """
    from deblur.photo.blind.picture import Picture

    [plane] = source.planes
    encoding = Encoding.of(source.levels, is_linear=False)
    curve = modality.possible_curve
    domains = [False] if not curve else [True] if modality.settings.linear else [False, True]
    versions: dict[bool, list[Array]] = {linear: [] for linear in domains}
    seen = []
    for box in slabs(searched):
        block = source.block(plane, box)
        values = np.where(block.valid, encoding.encoded(block.values), 0)
        for linear, parts in versions.items():
            parts.append((curve.to_linear(values) if curve and linear else values).mean(axis=0))
        seen.append(block.valid.all(axis=0) & (~survey.sharp_pixels(box) if survey else True))
    valid = np.concatenate(seen)[None]
    filled = {
        linear: inpainting.inpainted(np.concatenate(parts, dtype=np.float32)[None], valid)[0]
        for linear, parts in versions.items()
    }
    return Picture(filled)


def _survey(modality: Modality, source: Source) -> Survey:
    encoding = Encoding.of(source.levels, modality.observation.tone_curve == LINEAR)
    pixels = min(surveys.MOST_PIXELS, modality.job.spare_memory() // _BYTES_A_SURVEYED_PIXEL)
    return surveys.of_source(source, modality.crop, encoding, pixels)


def is_blurred(modality: Modality) -> bool:
    """Whether most of a picture's edges are plainly blurred, by the refiner's map."""
    if _too_small(modality.crop, _SMALLEST_SIDES[0]):
        return False
    sources = modality.sources(separate=True)
    return _survey(modality, sources[_widest(sources)]).radius() > surveys.BLURRED


def _too_small(box: Box, side: int) -> str | None:
    reason = f"the picture or its crop is too small to show a blur: a side is under {side} pixels"
    return reason if min(shape_of(box)) < side else None


def _pays(survey: Survey, box: Box) -> bool:
    """Whether a kernel is likely to add to what the network does alone."""
    least = float(np.clip(3 * math.sqrt(math.prod(shape_of(box)) / 1e6), *_WORTH_SEARCHING))
    # A camera that rotates leaves some of the frame nearly sharp, but only a subject quite so.
    is_uneven = survey.radius(0.7) > least + 0.5 and survey.radius(0.15) > least / 3
    return (survey.radius() > least or is_uneven) and survey.radius(0.85) < _HOPELESS


def _described(surveys: tuple[Survey, ...], survey: Survey) -> SurveyedPSF:
    """The PSF of a blur that the refiner mends with no kernel."""
    field = KernelField.uniform(survey.mean.gaussian(min(shape_of(survey.box))))
    details = {"family": "map", "rms_radius": round(float(survey.mean.radius), 2)}
    summary, blur_map = survey.summary, survey.blur_map
    return SurveyedPSF((field,), "blind", summary, details, blur_map=blur_map, surveys=surveys)


def found_psf(modality: Modality, progress: Progress, sources: list[Source] | None = None) -> PSF:
    """Return the blur of one frame, of the family that the user named, if any.

    Given the `sources` that the refiner is to restore, a kernel is sought only where it pays.
    """
    settings, family = modality.settings, modality.job.kernel.family
    searched = _searched_box(modality)
    if reason := _too_small(searched, _SMALLEST_SIDES[sources is None]):
        return PSF.none(reason)
    channels = sources or [modality.sources()[_widest(modality.sources())]]
    found = tuple(_survey(modality, source) for source in channels)
    source, survey = channels[_widest(channels)], found[_widest(channels)]
    progress(0.2)
    psf = _described(found, survey)
    if settings.algo == REFINER:
        return psf
    if not survey.has_edges:
        return PSF.none(_NO_EDGES)
    if survey.is_sharp and not (modality.job.kernel.names_family or settings.region):
        return replace(PSF.none("the picture is sharp"), blur_map=survey.blur_map)
    is_wanted = sources is None or family or _pays(survey, searched)
    if not is_wanted or _too_small(searched, _SMALLEST_SIDES[1]):
        return psf

    from deblur.photo.blind.find import find_kernels  # late: it needs much of SciPy
    from deblur.photo.blind.local_kernels import magnified

    pictures = partial(_picture, modality, source, searched)
    field, is_linear, summary, details, zoom, is_free = find_kernels(
        pictures, survey, family or "auto", progress
    )
    if not family and zoom * rms_radius(field.central) > _UNBELIEVABLE * (survey.radius(0.85) + 1):
        return psf
    corner = np.array([side.start for side in searched])
    if sources and zoom > 1:
        # Such a blur knows no finer detail, so it serves at its own size and far sooner.
        small = field.shifted(*(corner - [side.start for side in survey.box]) / zoom)
        aid = partial(aided_survey, field=small, zoom=zoom, is_linear=is_linear, is_free=is_free)
        psf = replace(psf, surveys=tuple(map(aid, found, sources)))
    field = magnified(field, zoom)
    field = field if field.is_uniform else field.shifted(*corner)
    # A soft lens has no zeros or phase that the network lacks, and each colour has its own.
    is_lens = details["family"] == "gaussian" and is_linear and not family
    deconvolves = zoom == 1 and not is_lens
    psf = replace(psf, fields=(field,), summary=summary, details=details)
    return replace(psf, deconvolves=deconvolves, is_linear=is_linear, is_free=is_free)


def refined_psf(modality: Modality, psf: PSF, progress: Progress) -> PSF:
    """A given PSF, resized or reshaped to fit one frame."""
    from deblur.photo.blind.given_kernel import corrected_kernel

    if psf.is_volume or not all(field and field.is_uniform for field in psf.fields):
        raise SettingsError("--refine-kernel corrects a 2-D kernel, not a volume or a field")
    sources = modality.sources(separate=len(psf.fields) > 1)
    sources = sources if len(psf.fields) > 1 else [sources[_widest(sources)]]
    searched = _searched_box(modality)
    fields = []
    changes = []
    for field, source in zip(filter(None, psf.fields), sources, strict=True):
        survey = _survey(modality, source)
        is_blank = None if survey.has_edges else _NO_EDGES
        if reason := _too_small(searched, _SMALLEST_SIDES[1]) or is_blank:
            return replace(psf, warnings=(*psf.warnings, f"the kernel is as given: {reason}"))
        picture = _picture(modality, source, searched, survey)
        kernel, change = corrected_kernel(picture, field.central, survey.radius())
        fields.append(KernelField.uniform(kernel.astype(float)))
        changes.append(change)
        progress(len(fields) / len(sources))
    summary = f"the given kernel, {', '.join(changes)}"
    return replace(psf, fields=tuple(fields), source="refined", summary=summary)
