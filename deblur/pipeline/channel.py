"""Restore one channel: every tile of every plane, by one plan, into the output."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.image.layout import Box, Pixels, Plane, overlap, padded_to, relative, whole_box
from deblur.image.levels import Conversion, full_scale
from deblur.image.source import Source
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.patch import Patch, Progress, Solved, solve
from deblur.pipeline.plan import Plan
from deblur.pipeline.scores import Placed
from deblur.pipeline.tiles import Tile


@dataclass(frozen=True)
class Target:
    pixels: Pixels
    region: Box  # where it lies in the input
    conversion: Conversion


@dataclass
class Channel:
    source: Source
    plan: Plan
    tiles: list[Tile]
    solved: list[Solved] = field(default_factory=list)  # without their images
    clipped: int = 0

    def restore(
        self, target: Target, truth: Placed | None, cluster: Cluster | None, progress: Progress
    ) -> None:
        work = list(itertools.product(self.source.planes, self.tiles))

        def run(plan: Plan, patches: Iterable[Patch]) -> Iterator[Solved]:
            if cluster:
                return cluster.solve_all(plan, patches)
            return (
                solve(plan, patch, lambda part: progress((len(self.solved) + part) / len(work)))
                for patch in patches
            )

        def finish(plan: Plan, part: list[tuple[Plane, Tile]], iterations: int) -> None:
            patches = (
                self._patch(*each, truth if plan.history else None, iterations) for each in part
            )
            for (plane, tile), solved in zip(part, run(plan, patches), strict=True):
                self._write(target, plane, tile, solved)
                progress(len(self.solved) / len(work))

        # A tile that stopped by its own tolerance would show as a seam, so one sets the count.
        by_pilot = len(self.tiles) > 1 and bool(self.plan.params.get("tol"))
        rest = list(work)
        if by_pilot or self.plan.history:
            at, leeway = self._typical(work)
            tol = {"tol": leeway * self.plan.params["tol"]} if by_pilot else {}
            finish(replace(self.plan, params=self.plan.params | tol), [rest.pop(at)], 0)
        iterations = self.solved[0].iterations if by_pilot else 0
        finish(replace(self.plan, history=False), rest, iterations)
        if iterations:
            self.solved = [
                replace(each, converged=self.solved[0].converged) for each in self.solved
            ]

    def _typical(self, work: list[tuple[Plane, Tile]]) -> tuple[int, float]:
        """Among a few of the tiles, the one whose detail is nearest their mean.

        Also a factor on its tolerance, which makes its change relative to the whole image's norm.
        """
        candidates = range(0, len(work), math.ceil(len(work) / 16))
        detail, energy = [], []
        for plane, tile in (work[at] for at in candidates):
            block = self.source.block(plane, tile.read)
            sample, seen = block.values[..., ::4, ::4], block.seen[..., ::4, ::4]
            light = self.plan.survey.units.to_solver(np.where(seen, sample, 0), np.float64) * seen
            detail.append(np.abs(np.diff(light)).sum() / light.size)
            energy.append(np.square(light).mean())
        best = int(np.abs(np.subtract(detail, np.mean(detail))).argmin())
        return candidates[best], math.sqrt(np.mean(energy) / energy[best]) if energy[best] else 1.0

    def _patch(self, plane: Plane, tile: Tile, truth: Placed | None, iterations: int) -> Patch:
        sharp = truth.read(plane, overlap(tile.core, tile.read)) if truth else None
        return Patch(
            self.source.block(plane, tile.read), relative(tile.core, tile.read), sharp, iterations
        )

    def _write(self, target: Target, plane: Plane, tile: Tile, solved: Solved) -> None:
        box, dtype = relative(tile.core, target.region), target.conversion.dtype
        values, clipped = target.conversion.apply(solved.image)
        plane.write(target.pixels, box, values)
        self.clipped += clipped
        self.solved.append(replace(solved, image=np.empty(0)))
        if plane.alpha:
            plane.alpha.write(target.pixels, box, self._alpha(plane.alpha, tile.core, dtype))

    def _alpha(self, plane: Plane, core: Box, dtype: np.dtype[Any]) -> Array:
        inside = overlap(core, whole_box(self.source.extent))
        alpha, top = plane.read(self.source.pixels, inside), full_scale(dtype)
        if dtype.kind != "f" and dtype != alpha.dtype:
            alpha = np.rint(alpha / full_scale(alpha.dtype) * top).clip(0, top)
        return padded_to(alpha, inside, core).astype(dtype)

    @property
    def residual(self) -> float:
        """The root mean square, in the solvers' units."""
        fitted = max(sum(each.fitted for each in self.solved), 1)
        return math.sqrt(sum(each.residual_energy for each in self.solved) / fitted)

    def facts(self) -> dict[str, Any]:
        """The log's fields that may differ between channels."""
        plan = self.plan
        scale = self.plan.survey.units.scale
        noise = self.plan.survey.conditions.noise
        return {
            "method": plan.name,
            "reason": plan.reason,
            "boundary": plan.boundary,
            "params": plan.params | self.solved[0].found,
            "noise_sigma": noise.sigma * scale,
            "gain": 1 / (noise.gain * scale) if noise.gain else None,
            "saturation": plan.survey.saturation,
            "iterations": max(each.iterations for each in self.solved),
            "converged": all(each.converged for each in self.solved),
            "residual_rms": self.residual * scale,
            "backend": backend.name(np.dtype(plan.dtype)),
        }
