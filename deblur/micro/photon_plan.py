"""The plan of a channel of fluorescence, which is analysed by its camera and not its spectrum."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from deblur.arrays import Array, Shape
from deblur.estimate import photon_transfer
from deblur.estimate.windows import Window, grid
from deblur.image.layout import whole_box
from deblur.image.source import Block, Source
from deblur.image.units import Units
from deblur.methods.method import Method
from deblur.micro.camera_offset import dark_noise, find_offset, typical_level
from deblur.planning.analyse import Analysis, saturation_level
from deblur.planning.plan import Plan
from deblur.settings import Settings
from deblur.solvers.loop import States
from deblur.solvers.poisson_tv import haze_fraction
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

_WINDOWS = {2: (128, 128), 3: (16, 48, 48)}  # their sides, in a plane and in a volume
_MOST_WINDOWS = 36
_MOST_TIMES = 3
_ARRAYS_FOR_A_DEPTH = 4
_DEEP_PADDING = 0.75  # of what a deep PSF asks for; the rest joins only the outermost planes


class PhotonPlan(Plan):
    """The plan of `poisson-tv`, which keeps saturated voxels in the fit as lower bounds."""

    @property
    def method(self) -> Method:
        """The method, with memory for a response and its conjugate at each further depth."""
        method, axial = super().method, self.field.axial
        each, besides = method.footprint
        further = len(axial.planes) - 1 if axial else 0
        return replace(method, footprint=(each, besides + _ARRAYS_FOR_A_DEPTH * further))

    @cached_property
    def support(self) -> Shape:
        """The padding, along Z so much that the light of a deep PSF hardly comes round again."""
        planes, *sides = super().support
        if axial := self.field.axial:
            planes = max(planes, int(_DEEP_PADDING * self.method.support(axial.kernels[0])[0]))
        return planes, *sides

    def problem(self, block: Block) -> tuple[Problem, Array | None]:
        unclipped = replace(self, analysis=replace(self.analysis, saturation=None))
        return Plan.problem(unclipped, block)

    def states(self, problem: Problem, block: Block) -> States:
        axial = self.field.axial and self.field.axial.shifted(-block.box[0].start)
        return self.method.states(problem, self.params, saturated=self.clipped(block), axial=axial)


def _windows(source: Source, units: Units, saturation: float | None) -> Array:
    """Return windows x space from a few time points, with NaN where saturated or unobserved."""
    planes = source.planes[:: math.ceil(len(source.planes) / _MOST_TIMES)]
    whole, sides = whole_box(source.extent), _WINDOWS[len(source.extent)]
    most = _MOST_WINDOWS // len(planes)
    is_small = math.prod(source.extent) <= most * math.prod(sides)
    boxes = [whole] if is_small else grid(whole, sides, most, centred=True)
    level = math.inf if saturation is None else float(units.to_solver(np.array(saturation)))
    windows = (Window.of(source.block(plane, box), units) for plane in planes for box in boxes)
    return np.concatenate([window.clipped_at(level).with_nan for window in windows])


def analyse_photons(
    source: Source, kernel: Array, settings: Settings, is_known: bool
) -> Analysis | None:
    """Return the analysis for `poisson-tv`, or None if there is no noise or no sign of photons.

    `is_known` says that no such sign is needed. The solvers' 0 is the specimen's typical level.
    """
    levels = source.levels
    if not levels.count or levels.low == levels.high:
        return None
    saturation = saturation_level(levels, kernel, settings)
    units = Units(levels.low, levels.high - levels.low)
    windows = _windows(source, units, saturation)
    gain = None if isinstance(settings.gain, str) else 1 / (settings.gain * units.scale)
    line = photon_transfer.measure(windows, gain)
    if line is None or not (is_known or gain or line.growth > 1):
        return None
    mean = float(np.nanmean(windows, dtype=np.float64))
    estimated = line.noise_at(mean).sigma
    if settings.noise != "auto":
        given = max(levels.amount(settings.noise) / units.scale, estimated / 1000)
        line = replace(line, gain=line.gain * (given / estimated) ** 2)
    black = min(units.level(0), 0.0)
    if settings.background is None:
        least = black if levels.low >= 0 else -math.inf
        offset = max(find_offset(windows, line, haze_fraction(kernel)), least)
    else:
        offset = units.level(settings.background)
    dark = dark_noise(line, offset)
    typical = typical_level(windows, dark)
    sigma = math.sqrt(dark.variance(mean))
    statistics = Statistics(
        replace(dark, sigma=sigma, level=mean - typical),
        scales=(1.0,) * kernel.ndim,
        contrast=float(np.nanstd(windows)),
        full_scale=levels.full_scale / units.scale,
        black=black - typical,
        background=offset - typical,
        brightest=1 - typical,
        background_noise=dark.sigma,
    )
    units = replace(units, offset=units.offset + typical * units.scale)
    rejects = settings.rejects_outliers
    return Analysis(units, statistics, saturation, estimated, estimated, rejects_outliers=rejects)
