"""The plan of a star field: each colour's blur, noise and clipping, and the tiles' problems."""

from dataclasses import dataclass

import numpy as np

from deblur.analysis.cosmic_rays import cosmic_rays
from deblur.arrays import Array
from deblur.fidelity.noise import Noise
from deblur.image.cutouts import smoothed
from deblur.image.inpainting import inpainted
from deblur.image.source import Block
from deblur.operators.field import KernelField
from deblur.pipeline.plan import Plan
from deblur.solvers.loop import States
from deblur.solvers.photometry import star_widths
from deblur.solvers.problem import Problem


@dataclass(frozen=True)
class SkyPlan(Plan):
    """The tuples have an entry for each colour, in the solvers' units."""

    fields: tuple[KernelField, ...] = ()
    noises: tuple[Noise, ...] = ()
    ceilings: tuple[float, ...] = ()  # where the sensor clipped
    resolution: float | None = None
    finds_cosmic_rays: bool = True

    def clipped(self, block: Block) -> Array:
        observed = self.analysis.units.to_solver(block.values)
        return block.valid & (observed >= np.array(self.ceilings, np.float32)[:, None, None])

    def _variance(self, block: Block, observed: Array) -> Array:
        """The file's own where it states one, and otherwise the noise model's."""
        pairs = zip(self.noises, smoothed(observed, 1), strict=True)
        modelled: Array = np.array([noise.variance(light) for noise, light in pairs], self.dtype)
        if block.variance is None or self.analysis.units.curve:
            return modelled
        stated = block.variance / np.float64(self.analysis.units.scale) ** 2
        return np.where(np.isfinite(stated) & (stated > 0), stated, modelled).astype(self.dtype)

    def problem(self, block: Block) -> tuple[Problem, None]:
        statistics = self.analysis.statistics
        observed = inpainted(self.analysis.units.to_solver(block.values, self.dtype), block.valid)
        variance = self._variance(block, observed)
        clipped = self.clipped(block)
        fitted = block.valid
        if self.finds_cosmic_rays:
            narrowest = min(float(star_widths(field).min()) for field in self.fields)
            hits = cosmic_rays(observed, variance, narrowest)
            fitted = fitted & ~hits
            observed = inpainted(observed, ~hits)
        weights = (fitted & ~clipped) * statistics.noise.sigma**2 / variance
        return Problem.of(observed, weights, self.kernel, self.boundary, statistics), None

    def states(self, problem: Problem, block: Block) -> States:
        pairs = zip(problem.frame[1:], block.box, strict=True)
        offset = [on_canvas.start - in_image.start for on_canvas, in_image in pairs]
        fields = tuple(field.shifted(*offset) for field in self.fields)
        ceilings = np.array(self.ceilings, np.float32)[:, None, None]
        clipped = np.zeros(problem.observed.shape, bool)
        clipped[problem.frame] = block.valid & (problem.observed[problem.frame] >= ceilings)
        return self.method.states(
            problem, self.params, resolution=self.resolution, fields=fields, clipped=clipped
        )
