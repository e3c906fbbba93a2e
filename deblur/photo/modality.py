"""Photographs, and whatever is no other kind of scene."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from deblur.arrays import Progress
from deblur.image.colour import ToneCurve
from deblur.image.layout import shape_of
from deblur.image.source import Source
from deblur.methods import REFINER
from deblur.operators.field import KernelField
from deblur.photo.kernel_check import mismatch
from deblur.photo.photo_plan import PhotoPlan
from deblur.photo.search import SurveyedPSF, found_psf, refined_psf
from deblur.photo.survey import Survey
from deblur.photo.tone import blurred_in_linear_light
from deblur.planning.analyse import analyse, cleaned_windows
from deblur.planning.modality import BlurredChannel, Modality
from deblur.planning.plan import Plan
from deblur.psf.model import PSF

# Log odds that the blur came before a tone curve. A bare JPEG is often a camera's, stripped of its
# tags. Any other file needs evidence that none of 300 pictures gave which were blurred as stored.
_PRIOR_ODDS: dict[str | None, float] = {"camera": 2.0, "JPEG": -1.5}
_UNDECLARED_ODDS = -3.2


@dataclass(frozen=True)
class _SurveyedChannel(BlurredChannel):
    survey: Survey
    deconvolves: bool
    is_free: bool


class Photo(Modality):
    """The blur is found from the picture itself, and a tone curve may lie over it."""

    name = "photo"
    is_measurement = False

    def is_recognised(self) -> bool:
        return True

    @property
    def is_refined(self) -> bool:
        """Whether the refiner has the last word: unless the user chose a kernel or a method."""
        settings = self.settings
        is_open = settings.leaves_method_open and settings.background is None
        is_blind = not (self.job.kernel.values or settings.extend)
        return settings.algo == REFINER or (is_open and is_blind)

    @property
    def _refined_sources(self) -> list[Source]:
        """The channels as the refiner takes them: RGB, or else one by one as grey."""
        [first, *_] = together = self.sources()
        is_rgb = math.prod(shape_of(first.planes[0].index)) == 3 * math.prod(first.extent)
        point = KernelField.uniform(np.ones((1, 1)))
        if is_rgb and (self.provenance == "camera" or self._colours_are_related(first, point)):
            return together
        return self.sources(separate=True)

    def find_psf(self, progress: Progress) -> PSF:
        return found_psf(self, progress, self._refined_sources if self.is_refined else None)

    def adapt_psf(self, psf: PSF, progress: Progress) -> PSF:
        return refined_psf(self, psf, progress) if self.settings.refine_kernel else psf

    def channels(self, psf: PSF) -> Sequence[BlurredChannel | Source]:
        if not (self.is_refined and isinstance(psf, SurveyedPSF) and (field := psf.fields[0])):
            return super().channels(psf)
        pairs = zip(self._refined_sources, psf.surveys, strict=True)
        return [
            _SurveyedChannel(
                source.within(bounds=survey.box), field, survey, psf.deconvolves, psf.is_free
            )
            for source, survey in pairs
        ]

    def plan(self, channel: BlurredChannel, curve: ToneCurve | None) -> Plan:
        if not isinstance(channel, _SurveyedChannel):
            return super().plan(channel, curve)
        settings = self.settings
        if channel.deconvolves:
            plan = super().plan(channel, curve)
        else:
            plain = replace(settings, algo=REFINER, params={}, outliers="off", boundary=None)
            analysis = analyse(channel.source, channel.field.central, plain)
            reason = None if settings.algo == REFINER else "no kernel would add to the network"
            plan = Plan.of(REFINER, reason, channel.field, analysis, plain)
        everywhere = self.job.kernel.names_family or settings.algo == REFINER or settings.region
        return PhotoPlan(
            **{each.name: getattr(plan, each.name) for each in fields(plan)},
            survey=channel.survey,
            strength=settings.strength,
            everywhere=bool(everywhere),
            is_free=channel.is_free,
        )

    @property
    def possible_curve(self) -> ToneCurve | None:
        """A camera's file has one. So may 8 bits, but not of a bare array with its kernel."""
        if self.settings.linear is not None:
            return super().possible_curve
        is_picture = self.observation.row_order or not self.job.kernel.values
        is_for_viewing = is_picture and self.observation.pixels.dtype == "uint8"
        return self.curve if self.provenance == "camera" or is_for_viewing else None

    def curve_to_undo(self, source: Source, field: KernelField, psf: PSF) -> ToneCurve | None:
        curve = self.possible_curve
        if curve is None or self.settings.linear:
            return curve
        if self.settings.algo != "auto":
            return None
        if isinstance(psf, SurveyedPSF):
            return curve if psf.is_linear else None
        kind = "camera" if self.provenance == "camera" else self.observation.file_format
        odds = _PRIOR_ODDS.get(kind, _UNDECLARED_ODDS)
        return curve if blurred_in_linear_light(source, field, curve, odds) else None

    def kernel_warnings(self, source: Source, field: KernelField) -> list[str]:
        """A warning, if the picture clearly shows a blur of another size or orientation."""
        if not (field.is_uniform and len(field.shape) == 2 and self.settings.algo == "auto"):
            return []
        windows = cleaned_windows(source, field.central, self.settings)
        size, is_flipped = mismatch(windows, field.central)
        if is_flipped:
            advice = "drop" if self.settings.flip_kernel else "try"
            return [
                "the kernel may be the wrong way round: turned by 180 degrees, it gives cleaner "
                f"edges; {advice} --flip-kernel"
            ]
        if size == 1:
            return []
        fault = f"{abs(1 / size - 1):.0%} too {'wide' if size < 1 else 'narrow'}"
        return [f"the kernel seems about {fault}, and was used as given; try --refine-kernel"]
