"""Star fields: the PSF comes from the stars, and the scene is points plus an extended part."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from deblur.arrays import Progress
from deblur.astro import recognition
from deblur.astro.sky_plan import SkyChannel, plan_sky
from deblur.astro.sky_psf import is_undersampled, psf_of_stars, width_warnings
from deblur.astro.sky_sample import SkySample, stretch_of
from deblur.astro.stretch import Stretch
from deblur.image.colour import ToneCurve
from deblur.image.source import Source
from deblur.photo.search import found_psf, refined_psf
from deblur.planning.modality import BlurredChannel, Modality
from deblur.planning.plan import Plan
from deblur.psf.model import PSF
from deblur.solvers.star_model import typical_fwhm
from deblur.solvers.two_channel import default_resolution


class Sky(Modality):
    """A telescope's file, or a picture of stars."""

    name = "sky"

    def is_recognised(self) -> bool:
        return self.layout.count("Z") == 1 and self.shows_stars

    @property
    def needs_floats(self) -> bool:
        """A finished picture of the sky is for viewing, and keeps its type."""
        return self.is_instruments or not (self.provenance == "camera" or self._stretch)

    def find_psf(self, progress: Progress) -> PSF:
        even_if_sharp = self.settings.resolution is not None
        psf = self._with_widths(psf_of_stars(self._samples, self.layout.extent, even_if_sharp))
        is_wanted = self.job.kernel.names_family and not any(psf.fields)
        return found_psf(self, progress) if is_wanted else psf

    def adapt_psf(self, psf: PSF, progress: Progress) -> PSF:
        warnings: tuple[str, ...] = ()
        if self.settings.refine_kernel and self.shows_stars:
            measured = self.find_psf(progress)
            if measured.source == "stars":
                return replace(measured, source="refined")
            warnings = (f"the kernel was not refined: {measured.summary}",)
        elif self.settings.refine_kernel:
            psf = refined_psf(self, psf, progress)
        elif self._uses_two_channel(psf):
            warnings = width_warnings(_fwhm(psf), self._samples[0].peaks)
        return self._with_widths(replace(psf, warnings=psf.warnings + warnings))

    def channels(self, psf: PSF) -> Sequence[BlurredChannel | Source]:
        """Colours stay together whatever their kernels, since they share one list of stars."""
        if not self._uses_two_channel(psf):
            return super().channels(psf)
        channels = []
        for at, (source, sample) in enumerate(zip(self.sources(), self._samples, strict=True)):
            count = len(sample.colours)
            fields = tuple(filter(None, map(psf.of_channel, range(at * count, (at + 1) * count))))
            largest = max(fields, key=lambda field: math.prod(field.shape))
            channels.append(SkyChannel(source, largest, fields, sample))
        return channels

    def plan(self, channel: BlurredChannel, curve: ToneCurve | None) -> Plan:
        if not (isinstance(channel, SkyChannel) and channel.source.levels.count):
            return super().plan(channel, curve)
        resolution = self._resolution(typical_fwhm(channel.fields))
        return plan_sky(channel, self.settings, resolution, self._white)

    @cached_property
    def shows_stars(self) -> bool:
        """Whether it is of the deep sky. A telescope may also show a planet or the Moon."""
        return self.settings.scene == self.name or recognition.shows_stars(
            self.sources()[0], self.observation.header, self.provenance == "telescope"
        )

    @cached_property
    def _stretch(self) -> Stretch | None:
        """The tone curve to undo. Calibrated data and raw mosaics have none."""
        if self.settings.linear is not None:
            return Stretch(self.possible_curve) if self.possible_curve else None
        is_linear = self.observation.mosaic or "BUNIT" in self.observation.header
        return None if is_linear else stretch_of(self.sources()[0])

    @cached_property
    def _samples(self) -> list[SkySample]:
        """One for each of `sources()`."""
        saturation = self.settings.saturation
        return [SkySample.of(source, self._stretch, saturation) for source in self.sources()]

    @property
    def _white(self) -> float:
        """The stored value that stars must stay below to keep their flux in the output's type."""
        output = self.conversion
        if self._stretch or output.dtype.kind == "f":
            return math.inf
        return (output.ceiling or np.iinfo(output.dtype).max) / output.factor + output.zero

    def _uses_two_channel(self, psf: PSF) -> bool:
        """Whether that method can take this PSF, and the settings ask for no other."""
        fields = [field for field in psf.fields if field and field.central.size > 1]
        if psf.is_volume or len(fields) < len(psf.fields):
            return False
        if not self.settings.leaves_method_open:
            return self.settings.algo == "two-channel"
        is_unfit = psf.source == "given" and any(map(is_undersampled, fields))
        return self.settings.background is None and not is_unfit and self.shows_stars

    def _resolution(self, fwhm: float) -> float:
        stated = self.settings.resolution
        return default_resolution(fwhm, bool(self.observation.mosaic)) if stated is None else stated

    def _with_widths(self, psf: PSF) -> PSF:
        """Return the PSF, with the stars' FWHM before and after for the log."""
        if not self._uses_two_channel(psf):
            return psf
        before = _fwhm(psf)
        after = self._resolution(before)
        summary = f"{psf.summary or 'the given PSF'}, FWHM {before:.2f} to {after:.2f} pixels"
        widths = {"fwhm_before": round(before, 3), "fwhm_after": round(after, 3)}
        psf = replace(psf, summary=summary, details={**psf.details, **widths})
        if self.levels.high * (before / max(after, 1)) ** 2 <= self._white:
            return psf
        warning = (
            "the brightest stars are left wider, to fit the output's type with their flux; "
            "--dtype float32 gives all one width"
        )
        return replace(psf, warnings=(*psf.warnings, warning))


def _fwhm(psf: PSF) -> float:
    return typical_fwhm([field for field in psf.fields if field])
