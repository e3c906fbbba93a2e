"""Restore one channel: every tile of every plane, by one plan, into the output."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur import backend
from deblur.arrays import Array, Progress
from deblur.image.layout import Box, Pixels, Plane, overlap, padded_to, relative, whole_box
from deblur.image.levels import Conversion, full_scale
from deblur.image.source import Source
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.scores import Placed
from deblur.pipeline.tile import TileResult, TileTask, solve_tile
from deblur.pipeline.tiling import Tile
from deblur.planning.plan import UNCHANGED, Plan

_PILOT_CANDIDATES = 16
_FEATHER = 12  # pixels


@dataclass(frozen=True)
class Target:
    """The output's pixels, where they lie in the input, and how values become their type."""

    pixels: Pixels
    region: Box
    conversion: Conversion
    restored: Box  # all of `region`, or a part that is blended into the input

    def blended(self, image: Array, observed: Array, box: Box) -> Array:
        """Return the `image` of `box`, faded into `observed` at the restored part's inner edges."""
        ramps = []
        for side, part, whole in zip(box[-2:], self.restored[-2:], self.region[-2:], strict=True):
            places = np.arange(side.start, side.stop) + 0.5
            before = places - part.start if part.start > whole.start else np.inf
            after = part.stop - places if part.stop < whole.stop else np.inf
            width = min(_FEATHER, (part.stop - part.start) / 8)
            ramps.append(np.minimum(before, after).clip(max=width) / width + 0 * places)
        weights = np.outer(*ramps)
        return np.where(np.isfinite(observed), observed + weights * (image - observed), image)


@dataclass
class Channel:
    """A channel's work, and after `restore` what became of it."""

    source: Source
    plan: Plan
    tiles: list[Tile]
    frame: int | None = None  # if the frames are restored apart
    solved: list[TileResult] = field(default_factory=list)  # without their images
    clipped: int = 0  # values that did not fit the output's type
    flux: float = 0.0  # the restored values' sum, in the input's units
    summed: int = 0  # how many they are
    clipped_flux: float = 0.0  # what clipping took from it
    written_flux: float = 0.0  # what is left after rounding too

    def restore(
        self, target: Target, truth: Placed | None, cluster: Cluster | None, progress: Progress
    ) -> None:
        """Solve one pilot tile to the tolerance, and then the rest for as many iterations."""
        work = list(itertools.product(self.source.planes, self.tiles))

        def advance(fraction: float = 0.0) -> None:
            progress((len(self.solved) + fraction) / len(work))

        def results(plan: Plan, tasks: Iterable[TileTask]) -> Iterator[TileResult]:
            if cluster and plan.name != UNCHANGED:
                return cluster.solve_all(plan, tasks)
            return (solve_tile(plan, task, advance) for task in tasks)

        def finish(plan: Plan, part: list[tuple[Plane, Tile]], iterations: int) -> None:
            sharp = truth if plan.history else None
            tasks = (self._task(plane, tile, sharp, iterations) for plane, tile in part)
            for (plane, tile), solved in zip(part, results(plan, tasks), strict=True):
                self._write(target, plane, tile, solved)
                advance()

        # A tile that stopped by its own tolerance would show as a seam, so one sets the count.
        by_pilot = len(self.tiles) > 1 and bool(self.plan.params.get("tol"))
        rest = list(work)
        if by_pilot or self.plan.history:
            at, factor = self._pilot(work) if len(work) > 1 else (0, 1.0)
            tol = {"tol": factor * self.plan.params["tol"]} if by_pilot else {}
            finish(replace(self.plan, params=self.plan.params | tol), [rest.pop(at)], 0)
        iterations = self.solved[0].iterations if by_pilot else 0
        finish(replace(self.plan, history=False), rest, iterations)
        if iterations:
            converged = self.solved[0].converged
            self.solved = [replace(each, converged=converged) for each in self.solved]

    def _pilot(self, work: list[tuple[Plane, Tile]]) -> tuple[int, float]:
        """The index of a tile whose detail is near the mean, and a factor on its tolerance.

        The factor makes that tile's change relative to the whole image's norm.
        """
        candidates = range(0, len(work), math.ceil(len(work) / _PILOT_CANDIDATES))
        detail = []
        energy = []
        for plane, tile in (work[at] for at in candidates):
            block = self.source.block(plane, tile.read)
            valid = block.valid[..., ::4, ::4]
            values = np.where(valid, block.values[..., ::4, ::4], 0)
            light = self.plan.analysis.units.to_solver(values, np.float64) * valid
            detail.append(np.abs(np.diff(light)).sum() / light.size)
            energy.append(np.square(light).mean())
        best = int(np.abs(np.subtract(detail, np.mean(detail))).argmin())
        return candidates[best], math.sqrt(np.mean(energy) / energy[best]) if energy[best] else 1.0

    def _task(self, plane: Plane, tile: Tile, truth: Placed | None, iterations: int) -> TileTask:
        sharp = truth.read(plane, overlap(tile.core, tile.read)) if truth else None
        block = self.source.block(plane, tile.read)
        return TileTask(block, relative(tile.core, tile.read), sharp, iterations)

    def _write(self, target: Target, plane: Plane, tile: Tile, solved: TileResult) -> None:
        box = relative(tile.core, target.region)
        conversion = target.conversion
        if target.restored != target.region and self.plan.name != UNCHANGED:
            observed = plane.read(self.source.pixels, tile.core)
            solved = replace(solved, image=target.blended(solved.image, observed, tile.core))
        values, clipped = conversion.apply(solved.image)
        plane.write(target.pixels, box, values)
        self.clipped += clipped
        if conversion.dtype.kind != "f":
            self.flux += float(np.nansum(solved.image, dtype=np.float64))
            self.summed += values.size
            written = float(values.sum(dtype=np.float64)) / conversion.factor
            self.written_flux += written + conversion.zero * values.size
            self.clipped_flux += conversion.excess(solved.image) if clipped else 0
        self.solved.append(replace(solved, image=np.empty(0)))
        if plane.alpha:
            plane.alpha.write(target.pixels, box, self._alpha(plane.alpha, tile.core, values.dtype))

    def _alpha(self, plane: Plane, core: Box, dtype: np.dtype[Any]) -> Array:
        inside = overlap(core, whole_box(self.source.extent))
        alpha = plane.read(self.source.pixels, inside)
        if dtype.kind != "f" and dtype != alpha.dtype:
            top = full_scale(dtype)
            alpha = np.rint(alpha / full_scale(alpha.dtype) * top).clip(0, top)
        return padded_to(alpha, inside, core).astype(dtype)

    @property
    def residual(self) -> float:
        """The root mean square, in the solvers' units."""
        fitted = max(sum(each.fitted for each in self.solved), 1)
        return math.sqrt(sum(each.residual_energy for each in self.solved) / fitted)

    def log(self) -> dict[str, Any]:
        """The log's fields that may differ between channels."""
        plan = self.plan
        scale = plan.analysis.units.scale
        noise = plan.analysis.statistics.noise
        placed = max(self.solved, key=lambda each: (each.device, each.backend))  # a GPU, if any
        return {
            "method": plan.name,
            "reason": plan.reason,
            "boundary": plan.boundary,
            "params": plan.params | self.solved[0].found,
            "noise_sigma": noise.sigma * scale,
            "gain": 1 / (noise.gain * scale) if noise.gain else None,
            "background": plan.background,
            "saturation": plan.analysis.saturation,
            "linear": plan.analysis.units.curve is not None,
            "iterations": max(each.iterations for each in self.solved),
            "converged": all(each.converged for each in self.solved),
            "residual_rms": self.residual * scale,
            "backend": placed.backend or backend.name(plan.dtype),
            "device": placed.device,
        }
