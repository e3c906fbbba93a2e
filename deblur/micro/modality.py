"""Fluorescence microscopy: the PSF comes from the optics, and the noise from counting photons."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from deblur.arrays import Progress
from deblur.errors import SettingsError
from deblur.image.colour import ToneCurve
from deblur.image.optics import SCANNED
from deblur.image.source import Source
from deblur.micro.computed_psf import computed_psf
from deblur.micro.fitted_optics import fitted_acquisition
from deblur.micro.given_psf import SAME_VOXEL, on_image_voxel, without_pedestals
from deblur.micro.photon_plan import PhotonPlan, analyse_photons
from deblur.micro.psf_parameters import Acquisition, warnings_of
from deblur.micro.stated_optics import StatedOptics, stated_optics
from deblur.photo.search import found_psf, refined_psf
from deblur.planning.modality import BlurredChannel, Modality
from deblur.planning.plan import Plan
from deblur.psf.model import PSF

_PROCESSED = "the file says that it is already deconvolved"
_LIGHT_TOUCH = 4  # iterations; a second full deconvolution would break lines into beads


class Micro(Modality):
    """A microscope's file, or a stack. Each channel stands alone."""

    name = "micro"

    def is_recognised(self) -> bool:
        kernel = self.job.kernel
        if self.layout.count("Z") == 1 or kernel.names_family or kernel.has_frames:
            return False
        return not kernel.values or kernel.psf_for(self.layout).is_volume

    @property
    def measures_psf(self) -> bool:
        kernel = self.job.kernel
        if not self.settings.refine_kernel:
            return kernel.names_family
        return kernel.has_frames or not kernel.psf_for(self.layout).is_volume

    def find_psf(self, progress: Progress) -> PSF:
        if self.job.kernel.names_family:
            return found_psf(self, progress)
        if self.observation.deconvolved and self.settings.algo == "auto":
            advice = "use the raw file, or name a method such as --algo poisson-tv"
            return PSF.none(_PROCESSED, (f"{_PROCESSED}, so nothing was changed; {advice}",))
        is_stack = self.layout.count("Z") > 1
        is_section = self.observation.rows_are_depth and not is_stack
        planes = self.layout.extent[0] if is_section else self.layout.count("Z")
        if is_stack:
            pairs = zip(self._optics, self.sources(volume=True, separate=True), strict=True)
            channels = [fitted_acquisition(*pair, self.settings.algo != "auto") for pair in pairs]
        else:
            channels = [Acquisition.of(stated, planes) for stated in self._optics]
        lacking = next((each for each in channels if each.missing), None)
        if lacking and not any(each.is_complete for each in channels):
            is_plain = is_stack and self.provenance != "microscope"
            other = ". If its planes are separate pictures, give --axes TYX" if is_plain else ""
            raise SettingsError(f"no PSF can be computed: {lacking.advice}{other}")
        shape = planes, *self.layout.extent
        return self._warned(computed_psf(channels, shape, is_section, self._aspect, progress))

    def adapt_psf(self, psf: PSF, progress: Progress) -> PSF:
        psf = self._warned(refined_psf(self, psf, progress) if self.settings.refine_kernel else psf)
        if not all(field.is_uniform and not field.axial for field in psf.fields if field):
            return psf
        if psf.is_volume and not self.job.kernel.described:
            psf = without_pedestals(psf)
        if not self.observation.rows_are_depth:
            psf = on_image_voxel(psf, self._optics[0], self._aspect)
        skipped = [at for at, stated in enumerate(self._optics) if stated.is_transmitted]
        if self.settings.algo != "auto" or len(skipped) in (0, len(self._optics)):
            return psf
        warnings = warnings_of([Acquisition.of(self._optics[at], 1) for at in skipped])
        return replace(psf.without(skipped, len(self._optics)), warnings=(*psf.warnings, *warnings))

    def channels(self, psf: PSF) -> Sequence[BlurredChannel | Source]:
        if self.settings.algo != "auto":
            return super().channels(psf)
        # The colours of a stack are stains, which share neither their edges nor their noise.
        sources = self.sources(psf.is_volume, separate=True)
        pairs = ((source, psf.of_channel(at)) for at, source in enumerate(sources))
        return [BlurredChannel(source, field) if field else source for source, field in pairs]

    def plan(self, channel: BlurredChannel, curve: ToneCurve | None) -> Plan:
        settings, field = self.settings, channel.field
        is_named = settings.algo == "poisson-tv"
        if settings.linear or not (field.is_uniform and (is_named or settings.leaves_method_open)):
            return super().plan(channel, curve)
        is_scanned = any(stated.values.get("modality") in SCANNED for stated in self._optics)
        if is_scanned and settings.outliers is None:
            # One detector saw every pixel in turn, so none is hot: a spike is a photon.
            settings = replace(settings, outliers="off")
        if self.observation.deconvolved and not is_named:
            settings = replace(settings, params={"max_iter": _LIGHT_TOUCH, **settings.params})
        is_known = is_named or settings.optics or any(it.is_fluorescence for it in self._optics)
        analysis = analyse_photons(channel.source, field.central, settings, bool(is_known))
        if analysis is None:
            return super().plan(channel, curve)
        reason = None if is_named else "fluorescence, whose noise is that of its photons"
        return PhotonPlan.of("poisson-tv", reason, field, analysis, settings)

    @cached_property
    def _optics(self) -> list[StatedOptics]:
        count = len(self.layout.channels(separate=True))
        return stated_optics(self.observation, self.job.settings, count)

    @property
    def _aspect(self) -> float:
        """A pixel's height over its width."""
        voxel = self.settings.voxel
        aspect = voxel[-2] / voxel[-1] if voxel else 1.0
        return aspect if abs(aspect - 1) > SAME_VOXEL else 1.0

    def _warned(self, psf: PSF) -> PSF:
        """Return the PSF, with a warning if the image has been deconvolved before."""
        warning = f"{_PROCESSED}, so little can be gained; use the raw one"
        is_processed = self.observation.deconvolved
        return replace(psf, warnings=(*psf.warnings, warning)) if is_processed else psf
