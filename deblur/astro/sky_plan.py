"""The plan of a star field: each colour's blur, noise and clipping, and the tiles' problems."""

import dataclasses
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.astro.cosmic_rays import cosmic_rays
from deblur.astro.photometry import find_stars
from deblur.astro.sky_noise import measure_sky_noise
from deblur.astro.sky_sample import SkySample
from deblur.backend.namespace import to_host
from deblur.fidelity.noise import Noise
from deblur.image.cutouts import smoothed
from deblur.image.inpainting import inpainted
from deblur.image.levels import Levels
from deblur.image.source import Block
from deblur.image.units import Units
from deblur.operators.field import KernelField
from deblur.planning.analyse import Analysis
from deblur.planning.modality import BlurredChannel
from deblur.planning.plan import Plan
from deblur.settings import Settings
from deblur.solvers.loop import States
from deblur.solvers.problem import Problem
from deblur.solvers.star_model import sharpest_fwhm, typical_fwhm
from deblur.solvers.statistics import Statistics

_STRETCHED_ERROR = 0.01  # of the stored range, since such a picture has had other processing
_LEAST_NOISE = 1e-6  # of the range of the values


@dataclass(frozen=True)
class SkyChannel(BlurredChannel):
    """Colours that are restored together, since they share their stars."""

    fields: tuple[KernelField, ...]  # one for each colour
    sample: SkySample


class StarFinderPlan(Plan):
    """The plan of `two-channel` for a scene of any kind: it lends the solver our star finder."""

    @classmethod
    def like(cls, plan: Plan) -> "StarFinderPlan":
        return cls(*(getattr(plan, each.name) for each in dataclasses.fields(Plan)))

    def states(self, problem: Problem, block: Block, **measured: Any) -> States:
        return self.method.states(problem, self.params, find_stars=find_stars, **measured)


@dataclass(frozen=True)
class SkyPlan(StarFinderPlan):
    """The tuples have an entry for each colour, in the solvers' units."""

    fields: tuple[KernelField, ...] = ()
    noises: tuple[Noise, ...] = ()
    ceilings: tuple[float, ...] = ()  # where the sensor clipped
    resolution: float | None = None
    white: float = np.inf  # the most that the output's type holds
    stored_error: float = 0.0  # of a stretched picture, in its own values
    narrowest: float = 0.0  # the FWHM under which a peak is a cosmic ray

    def clipped(self, block: Block) -> Array:
        observed = self.analysis.units.to_solver(block.values)
        return block.valid & (observed >= np.array(self.ceilings, np.float32)[:, None, None])

    def _variance(self, block: Block, observed: Array) -> Array:
        """Return each pixel's variance: the file's where it states one, or else the model's."""
        pairs = zip(self.noises, smoothed(observed, 1), strict=True)
        modelled: Array = np.array([noise.variance(level) for noise, level in pairs], self.dtype)
        units = self.analysis.units
        if units.curve:
            brighter = units.from_solver(observed, observed.dtype) + self.stored_error
            return np.maximum(modelled, np.square(units.to_solver(brighter, self.dtype) - observed))
        if block.variance is None:
            return modelled
        stated = block.variance / np.float64(units.scale) ** 2
        return np.where(np.isfinite(stated) & (stated > 0), stated, modelled).astype(self.dtype)

    def without_outliers(self, block: Block) -> Block:
        if not self.analysis.rejects_outliers:
            return block
        observed = inpainted(self.analysis.units.to_solver(block.values), block.valid)
        hits = block.valid & cosmic_rays(observed, self._variance(block, observed), self.narrowest)
        found = hits if block.outliers is None else hits | block.outliers
        return replace(block, valid=block.valid & ~hits, outliers=found)

    def problem(self, block: Block) -> tuple[Problem, None]:
        statistics = self.analysis.statistics
        observed = inpainted(self.analysis.units.to_solver(block.values, self.dtype), block.valid)
        variance = self._variance(block, observed)
        clipped = self.clipped(block)
        weights = (block.valid & ~clipped) * statistics.noise.sigma**2 / variance
        return Problem.of(observed, weights, self.kernel, self.boundary, statistics), None

    def states(self, problem: Problem, block: Block, **measured: Any) -> States:
        pairs = zip(problem.frame[1:], block.box, strict=True)
        offset = [on_canvas.start - in_image.start for on_canvas, in_image in pairs]
        fields = tuple(field.shifted(*offset) for field in self.fields)
        ceilings = np.array(self.ceilings, np.float32)[:, None, None]
        clipped = np.zeros(problem.observed.shape, bool)
        observed = to_host(problem.observed[problem.frame])
        clipped[problem.frame] = block.valid & (observed >= ceilings)
        return super().states(
            problem,
            block,
            resolution=self.resolution,
            fields=fields,
            clipped=clipped,
            sky_noise=[noise.sigma for noise in self.noises],
            white=self.white,
        )


def _with_rounding(noise: Noise, units: Units, levels: Levels) -> Noise:
    """Return the noise, raised to that of rounding the sky to the stored type."""
    sky = float(units.from_solver(np.array(noise.level), np.dtype(float)))
    step = units.level(sky + 1) - noise.level if levels.dtype.kind in "iu" else 0
    least = max(step / math.sqrt(12), _LEAST_NOISE)
    return replace(noise, sigma=max(noise.sigma, least), floor=max(noise.floor, least))


def _as_stated(noise: Noise, units: Units, levels: Levels, settings: Settings) -> Noise:
    """Return the noise, with the settings `noise` and `gain` applied."""
    if settings.noise != "auto":
        sigma = max(levels.amount(settings.noise) / units.scale, _LEAST_NOISE)
        noise = replace(noise, sigma=sigma, floor=sigma)
    if isinstance(settings.gain, str):
        return noise if settings.gain == "auto" else replace(noise, gain=0.0)
    return replace(noise, gain=1 / (settings.gain * units.scale))


def plan_sky(channel: SkyChannel, settings: Settings, resolution: float, white: float) -> SkyPlan:
    """Return the plan that draws stars `resolution` pixels wide, under the stored value `white`."""
    sample, levels = channel.sample, channel.source.levels
    units = sample.units
    measured = measure_sky_noise(sample.colours, typical_fwhm(channel.fields))
    measured = [_with_rounding(noise, units, levels) for noise in measured]
    noises = [_as_stated(noise, units, levels, settings) for noise in measured]
    typical, estimated = noises[len(noises) // 2], measured[len(noises) // 2].sigma
    statistics = Statistics(
        typical,
        channels=len(noises),
        full_scale=levels.full_scale / units.scale,
        background=typical.level,
        background_noise=typical.sigma,
        contrast=typical.sigma,
        gradient_scale=typical.sigma,
    )
    lowest = np.array(min(sample.saturation))
    saturation = float(units.from_solver(lowest, lowest.dtype)) if lowest < np.inf else None
    rejects = settings.rejects_outliers
    # The frame's own stars have a say, since a given kernel may be too wide.
    widths = sample.peaks.typical_fwhm, *map(sharpest_fwhm, channel.fields)
    return SkyPlan.of(
        "two-channel",
        "a star field" if settings.algo == "auto" else None,
        channel.field,
        Analysis(units, statistics, saturation, estimated, estimated, rejects_outliers=rejects),
        settings,
        fields=channel.fields,
        noises=tuple(noises),
        ceilings=tuple(sample.saturation),
        resolution=resolution,
        white=units.level(white) if white < math.inf else math.inf,
        stored_error=_STRETCHED_ERROR * (levels.high - levels.low),
        narrowest=float(min(widths)),
    )
