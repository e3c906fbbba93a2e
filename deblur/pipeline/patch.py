"""Solve one tile, or one whole plane. This is all that a cluster's workers run."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur import backend
from deblur.analysis import saturation as saturated
from deblur.arrays import Array, Shape
from deblur.errors import DivergenceError
from deblur.image import inpainting
from deblur.image.layout import Box, overlap, padded_to, relative, whole_box
from deblur.image.source import Block
from deblur.image.statistics import local_mean
from deblur.pipeline.plan import Plan
from deblur.pipeline.scores import decibels
from deblur.solvers.loop import Outcome, State, drive
from deblur.solvers.problem import Problem, pose

Progress = Callable[[float], None]
_MOSTLY_CLIPPED = 0.9


@dataclass(frozen=True)
class Patch:
    block: Block
    core: Box  # what to keep, in the block's coordinates; it may reach beyond the block
    truth: Array | None = None  # over the core, for a history's ISNR
    iterations: int = 0  # set, so that all the tiles of an image stop together


@dataclass(frozen=True)
class Solved:
    image: Array  # in the input's units
    iterations: int = 0
    converged: bool = True
    residual_energy: float = 0.0
    fitted: int = 0
    unobserved: int = 0
    saturated: int = 0
    found: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    watching: float = 0.0  # the seconds that the history took


def _shared(planes: Array) -> Array:
    """One plane for all channels, if they agree."""
    return planes[:1] if (planes == planes[:1]).all() else planes


def _pose(plan: Plan, block: Block, clipped: Array) -> tuple[Problem, Array | None]:
    """Also the pixels that were left out as too bright."""
    conditions = plan.survey.conditions
    with np.errstate(invalid="ignore", over="ignore"):
        observed = inpainting.inpainted(
            plan.survey.units.to_solver(block.values, plan.dtype), block.seen
        )
    trust: Array = _shared(block.seen).astype(plan.dtype)
    if conditions.noise.gain and plan.method.photons:
        light = local_mean(local_mean(observed)).mean(axis=0)
        trust *= conditions.noise.sigma**2 / conditions.noise.variance(light)
    problem = pose(observed, trust, plan.kernel, plan.boundary, conditions)
    if plan.survey.saturation is None or not clipped.any():
        return problem, None
    level = plan.survey.units.level(plan.survey.saturation)
    clipped = clipped & ~saturated.by_noise_alone(observed, clipped, level, conditions.noise.sigma)
    lit = saturated.with_rims(observed, clipped)
    left_out = _shared(clipped | lit)
    if not left_out.any() or left_out.mean() > _MOSTLY_CLIPPED:
        return problem, None
    if conditions.noise.misfit and plan.method.photons:
        trust /= saturated.glare(problem, lit)
    return problem.trusting(trust * ~left_out), left_out & block.seen


def _on_canvas(box: Box, problem: Problem) -> Box:
    pairs = zip(box, problem.frame[1:], strict=True)
    return slice(None), *(slice(side.start + at.start, side.stop + at.start) for side, at in pairs)


def _unchanged(plan: Plan, block: Block) -> bool:
    """Whether the observation is itself the minimiser."""
    unblurred = plan.kernel.size == 1 and plan.params.get("weight") == 0
    if block.seen.any() and not (block.seen | block.void).all():
        return False
    known = (values[seen] for values, seen in zip(block.values, block.seen, strict=True))
    flat = all((values == values[:1]).all() for values in known)
    return unblurred or flat


@dataclass
class _History:
    """Each iteration's figures, and the seconds that they took."""

    isnr: Callable[[Array], float | None]
    unit: float
    steps: list[dict[str, Any]] = field(default_factory=list)
    seconds: float = 0.0

    def record(self, iteration: int, state: State, change: float | None) -> None:
        started = time.perf_counter()
        step = {"iteration": iteration, "objective": state.objective() / self.unit**2}
        self.steps.append(step | {"change": change, "isnr": self.isnr(state.image)})
        self.seconds += time.perf_counter() - started


def _isnr(restored: Array, observed: Array, truth: Array) -> float | None:
    known = np.isfinite(observed) & np.isfinite(truth)
    return decibels(*(np.square(image - truth)[known].sum() for image in (observed, restored)))


def _residual(problem: Problem, canvas: Array, box: Box) -> Array:
    """The values at the pixels that were fitted."""
    where = _on_canvas(box, problem)
    residual = problem.blur.forward(canvas)[where] - problem.observed[where]
    return residual[np.broadcast_to(problem.trust[where] > 0, residual.shape)]


def _judged(patch: Patch, kernel_shape: Shape) -> Box:
    """Where convergence is measured. A tile's cut edges settle last, and so are left out."""
    extent = patch.block.values.shape[1:]
    sides = zip(overlap(patch.core, whole_box(extent)), kernel_shape, extent, strict=True)
    return tuple(slice(min(core.start, size), max(core.stop, n - size)) for core, size, n in sides)


def _iterate(
    plan: Plan, patch: Patch, problem: Problem, history: _History, progress: Progress
) -> Outcome:
    max_iter = patch.iterations or plan.params.get("max_iter", 1)
    tol = 0.0 if patch.iterations else plan.params.get("tol", 0.0)

    def watch(iteration: int, state: State, change: float | None) -> None:
        progress(iteration / max_iter)
        if plan.history:
            history.record(iteration, state, change)

    params = plan.method.for_solver(plan.params, problem.conditions.unit)
    judged = _on_canvas(_judged(patch, plan.kernel.shape), problem)
    return drive(plan.method.solve(problem, **params), max_iter, tol, judged, watch)


def solve(plan: Plan, patch: Patch, progress: Progress = lambda _: None) -> Solved:
    block, core, survey = patch.block, patch.core, plan.survey
    inner = overlap(core, whole_box(block.values.shape[1:]))
    stored, unobserved = block.values[:, *inner], int(np.count_nonzero(~block.seen[:, *inner]))
    if _unchanged(plan, block):
        return Solved(padded_to(stored, inner, core), unobserved=unobserved)
    level = math.inf if survey.saturation is None else survey.saturation
    clipped = block.seen & (block.values >= level)

    def cut(canvas: Array, box: Box) -> Array:
        return survey.units.from_solver(canvas[_on_canvas(box, problem)], stored.dtype)

    def isnr(canvas: Array) -> float | None:
        return None if patch.truth is None else _isnr(cut(canvas, inner), stored, patch.truth)

    with backend.threads(plan.threads), np.errstate(over="ignore", invalid="ignore"):
        problem, left_out = _pose(plan, block, clipped)
        history = _History(isnr, survey.conditions.unit)
        outcome = _iterate(plan, patch, problem, history, progress)
        canvas = outcome.state.image
        residual = _residual(problem, canvas, inner)
        if left_out is not None:
            canvas = canvas + saturated.missing_light(problem, canvas, left_out)
            if problem.conditions.noise.misfit:
                canvas[problem.frame] += saturated.shadows(problem, canvas, left_out)
        image = cut(canvas, core)
    if not np.isfinite(image).all():
        raise DivergenceError(f"{plan.name} gave values that are not finite; try its defaults")
    np.copyto(image[:, *relative(inner, core)], stored, where=block.void[:, *inner])
    return Solved(
        image,
        outcome.iterations,
        outcome.converged,
        residual_energy=float(np.square(residual).sum(dtype=np.float64)),
        fitted=residual.size,
        unobserved=unobserved,
        saturated=int(np.count_nonzero(clipped[:, *inner])),
        found={name: value / survey.conditions.unit for name, value in outcome.state.found.items()},
        history=history.steps,
        watching=history.seconds,
    )
