"""Planets, the Moon and the Sun: a round PSF from the limb, and photons over the sky's level."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from deblur.arrays import Array, Progress
from deblur.astro.disc import find_disc
from deblur.astro.limb import VIDEO_GAMMA, Profiles, fit_limb, limb_profiles
from deblur.astro.recognition import has_stars
from deblur.astro.sky_sample import colour_windows, grey, range_units, sky_boxes
from deblur.astro.surface import blur_variance
from deblur.estimate.windows import read
from deblur.image.colour import ToneCurve
from deblur.image.cutouts import smoothed
from deblur.image.source import Source
from deblur.image.units import Units
from deblur.operators.field import KernelField
from deblur.photo.search import found_psf, refined_psf
from deblur.planning.analyse import analyse
from deblur.planning.modality import BlurredChannel, Modality
from deblur.planning.plan import Plan
from deblur.psf import parametric
from deblur.psf.model import PSF
from deblur.solvers.star_model import typical_fwhm

# These were chosen on the drawn planets of benchmarks/sky.py.
_PARAMS = {"smoothing": 4.0}  # of poisson-tv, whose default suits sparse fluorescence
_SHARP = 0.7  # the standard deviation in pixels that sampling alone can pass for
_CURVED = 0.3  # the limb's cost with a tone curve over that without, below which there is one


def _power(exponent: float, zero: float, knee: float, values: Array) -> Array:
    """Return `(values - zero)^exponent`, scaled to keep 1, and along its tangent below `knee`."""
    above = (values - zero) / (1 - zero)
    inside = above.clip((knee - zero) / (1 - zero))
    return inside**exponent * (1 + exponent * (above / inside - 1))


def _root(exponent: float, zero: float, knee: float, linear: Array) -> Array:
    """Return the inverse of `_power`."""
    least = ((knee - zero) / (1 - zero)) ** exponent
    return zero + (1 - zero) * _power(1 / exponent, 0.0, least, linear)


def _sky_level(source: Source) -> float:
    """Return the stored value of the darkest sky."""
    windows = read(source, sky_boxes(source.extent), Units())
    return float(np.quantile([smoothed(window.values, 2) for window in windows], 0.02))


def _planes(source: Source, curve: ToneCurve | None) -> list[Array]:
    """Return grey windows of the source, with `curve` undone."""
    return [window.values for window in grey(colour_windows(source, range_units(source, curve)))]


class Planet(Modality):
    """A disc on a dark sky, or a close view of one."""

    name = "planet"

    def is_recognised(self) -> bool:
        kernel = self.job.kernel
        if kernel.values or kernel.names_family or self.layout.count("Z") > 1:
            return False
        source = self.sources()[0]
        # A disc among stars is a planetary nebula, and a sharp one may be any object on black.
        if find_disc(source, may_be_cut=False) is None or has_stars(source):
            return False
        return self.is_instruments or blur_variance(_planes(source, None)) > _SHARP**2

    @property
    def needs_floats(self) -> bool:
        """A camera's picture is for viewing, and keeps its type."""
        return self.provenance != "camera"

    def find_psf(self, progress: Progress) -> PSF:
        if self.job.kernel.names_family:
            return found_psf(self, progress)
        found = [self._kernels(source) for source in self.sources()]
        fields = tuple(None if k is None else KernelField.uniform(k) for _, ks in found for k in ks)
        if not any(fields):
            reason = "it shows no stars, no limb, and no blur on its surface"
            advice = "give --kernel, such as moffat:4 or gaussian:auto"
            return PSF.none(reason, (f"{reason}, so nothing was changed; {advice}",))
        where, fwhm = found[0][0], typical_fwhm(list(filter(None, fields)))
        summary = f"a round PSF from the {where}, FWHM {fwhm:.2f} pixels"
        return PSF(fields, "planet", summary, {"from": where, "fwhm": round(fwhm, 3)})

    def adapt_psf(self, psf: PSF, progress: Progress) -> PSF:
        return refined_psf(self, psf, progress) if self.settings.refine_kernel else psf

    @property
    def possible_curve(self) -> ToneCurve | None:
        return self._declared_curve or self._video_curve

    def plan(self, channel: BlurredChannel, curve: ToneCurve | None) -> Plan:
        settings, source, field = self.settings, channel.source, channel.field
        is_plain = field.is_uniform and len(field.shape) == 2 and source.levels.count
        if not (is_plain and settings.leaves_method_open):
            return super().plan(channel, curve)
        sky = settings.background
        if sky is None and find_disc(source, may_be_cut=True):
            sky = _sky_level(source)
        settings = replace(settings, background=sky, params={**_PARAMS, **settings.params})
        analysis = analyse(source, field.central, settings, curve)
        reason = "a planet, which no learned prior may redraw"
        return Plan.of("poisson-tv", reason, field, analysis, settings)

    @property
    def _declared_curve(self) -> ToneCurve | None:
        is_encoded = self.provenance == "camera" and self.settings.linear is None
        return self.curve if is_encoded or self.settings.linear else None

    @cached_property
    def _video_curve(self) -> ToneCurve | None:
        """The gamma and the black point of a stacked film, if its limb cannot be fitted without."""
        source = self.sources()[0]
        if self.provenance != "unknown" or self.settings.linear is not None:
            return None
        if (profiles := self._profiles(source, None)) is None:
            return None
        plain, fit = (fit_limb(profiles, curved) for curved in (False, True))
        if fit.cost > _CURVED * plain.cost:
            return None
        white, sky = source.levels.white, _sky_level(source)
        black = fit.black * range_units(source).scale / white
        shape = 1 / VIDEO_GAMMA, sky / white - black, sky / white + 0.01
        return ToneCurve("video", partial(_power, *shape), partial(_root, *shape))

    def _kernels(self, source: Source) -> tuple[str, list[Array | None]]:
        """Return what showed the blur, and each colour's kernel, or None if there is no blur."""
        longest = (min(source.extent) - 1) // 2
        planes = _planes(source, self.possible_curve)
        if profiles := self._profiles(source, self._declared_curve):
            fit = fit_limb(profiles, curved=self._video_curve is not None)
            # A haze makes a limb softer than the markings, which show the blur alone.
            softness = max(-blur_variance(planes, fit.transfer), 0)
            return "limb", [fit.kernel(softness, shift, longest) for shift in profiles.shifts]
        variance = blur_variance(planes)
        colours = len(self.layout.channels(separate=True)) // len(self.sources())
        if variance < _SHARP**2:
            return "surface", [None] * colours
        # A halo cannot be told from the terrain's own spectrum, so that of usual seeing is assumed.
        fwhm = 2 * np.sqrt(variance)
        kernel = parametric.moffat(fwhm, 3, 2 * min(longest, round(4 * fwhm)) + 1)
        return "surface", [kernel / kernel.sum()] * colours

    def _profiles(self, source: Source, curve: ToneCurve | None) -> Profiles | None:
        disc = find_disc(source, may_be_cut=True)
        units = range_units(source, curve)
        clipping = source.levels.clipping(self.settings.saturation)
        ceiling = math.inf if clipping is None else 0.99 * units.level(clipping)
        return limb_profiles(source, units, disc, ceiling) if disc else None
