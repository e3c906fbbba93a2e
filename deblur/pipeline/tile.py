"""Solve one tile, or one whole plane. This is all that a cluster's workers run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur import backend
from deblur.arrays import Array, Progress, Shape
from deblur.backend.namespace import Device, to_host
from deblur.errors import DivergenceError
from deblur.estimate import saturation
from deblur.image.cutouts import smoothed
from deblur.image.layout import Box, overlap, padded_to, relative, whole_box
from deblur.image.source import Block
from deblur.pipeline import device
from deblur.pipeline.retouch import with_highlights, with_sharp_layer
from deblur.pipeline.scores import decibels
from deblur.planning.plan import UNCHANGED, Plan
from deblur.solvers.loop import State, iterate
from deblur.solvers.problem import Problem

_JUDGED_PLANES = 6  # of a volume
_MODEL_ERROR = 0.01  # of the contrast, which even a noiseless image is not fitted to
_DETAIL = 3  # pixels


@dataclass(frozen=True)
class TileTask:
    block: Block
    core: Box  # what to keep, in the block's coordinates; it may reach beyond the block
    truth: Array | None = None  # over the core, for a history's ISNR
    iterations: int = 0  # set, so that all the tiles of an image stop together


@dataclass(frozen=True)
class TileResult:
    """The restored core, and counts of values within it."""

    image: Array  # in the input's units
    iterations: int = 0
    converged: bool = True
    residual_energy: float = 0.0
    fitted: int = 0
    misfit: float = 0.0
    unobserved: int = 0
    outliers: int = 0
    saturated: int = 0
    retouched: int = 0
    found: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    history_seconds: float = 0.0
    device: str = "cpu"
    backend: str = ""  # none, if there was nothing to solve


@dataclass
class _History:
    """Each iteration's figures, and the seconds that they took."""

    isnr: Callable[[Array], float | None]
    full_scale: float
    steps: list[dict[str, Any]] = field(default_factory=list)
    seconds: float = 0.0

    def record(self, iteration: int, state: State, change: float | None) -> None:
        started = time.perf_counter()
        image = state.final() if state.final else state.image
        step = {"iteration": iteration, "objective": state.objective() / self.full_scale**2}
        self.steps.append(step | {"change": change, "isnr": self.isnr(to_host(image))})
        self.seconds += time.perf_counter() - started


def _on_canvas(box: Box, problem: Problem) -> Box:
    pairs = zip(box, problem.frame[1:], strict=True)
    return slice(None), *(slice(side.start + at.start, side.stop + at.start) for side, at in pairs)


def _needs_no_solve(plan: Plan, block: Block) -> bool:
    """Return whether the observation is itself the answer."""
    if plan.name == UNCHANGED:
        return True
    if block.valid.any() and not (block.valid | block.blank).all():
        return False
    known = (values[valid] for values, valid in zip(block.values, block.valid, strict=True))
    constant = all((values == values[:1]).all() for values in known)
    return constant or (plan.kernel.size == 1 and plan.params.get("weight") == 0)


def _isnr(restored: Array, observed: Array, truth: Array) -> float | None:
    known = np.isfinite(observed) & np.isfinite(truth)
    return decibels(*(np.square(image - truth)[known].sum() for image in (observed, restored)))


def _residual(problem: Problem, state: State) -> Array:
    """Return `H x - y` over the frame, and 0 at the pixels that were not fitted."""
    if state.residual:
        residual = state.residual()[problem.frame]
    else:
        residual = (problem.blur.forward(state.image) - problem.observed)[problem.frame]
    return np.where(to_host(problem.weights[problem.frame] > 0), to_host(residual), 0)


def _misfit(problem: Problem, residual: Array, where: Box) -> float:
    """Return the mean size of the residual's detail, in units of each pixel's noise.

    Noise alone gives about 0.8. Haze is smooth and bright spots are few, so neither raises it much.
    """
    planes = np.s_[:, :: residual.shape[1] // _JUDGED_PLANES + 1] if residual.ndim == 4 else ...
    observed, residual = problem.observed[where][planes], residual[planes]
    variance = problem.statistics.noise.variance(np.maximum(observed, observed + residual))
    variance += (_MODEL_ERROR * problem.statistics.contrast) ** 2
    whitened = (residual / np.sqrt(variance)).reshape(-1, *residual.shape[-2:])
    detail = np.abs(whitened - smoothed(whitened, _DETAIL))[whitened != 0]
    return float(detail.mean()) if detail.size else 0.0


def _convergence_box(inner: Box, extent: Shape, kernel_shape: Shape) -> Box:
    """Return the box in which the change is measured, without the cut edges that settle last."""
    sides = zip(inner, kernel_shape, extent, strict=True)
    return tuple(slice(min(core.start, size), max(core.stop, n - size)) for core, size, n in sides)


def _finished(plan: Plan, block: Block, image: Array | None) -> tuple[Array, Device]:
    """Return `plan.finished`, and the device that it ran on."""
    with backend.threads(plan.threads), device.acquired(plan.device, plan.threads) as chosen:
        return plan.finished(block, image, chosen), chosen


def _placed(plan: Plan, chosen: Device) -> dict[str, Any]:
    return {"device": chosen or "cpu", "backend": "torch" if chosen else backend.name(plan.dtype)}


def solve_tile(plan: Plan, task: TileTask, progress: Progress = lambda _: None) -> TileResult:
    """Set the tile's problem up, iterate, and return the core in the input's units."""
    block = task.block
    extent = block.values.shape[1:]
    inner = overlap(task.core, whole_box(extent))
    observed = block.values[:, *inner]
    unobserved = int(np.count_nonzero(~block.valid[:, *inner]))
    if _needs_no_solve(plan, block):
        return TileResult(padded_to(observed, inner, task.core), unobserved=unobserved)
    if not plan.method.solve:
        image, chosen = _finished(plan, block, None)
        np.copyto(image, block.values, where=block.blank)
        return TileResult(image[:, *inner], 1, unobserved=unobserved, **_placed(plan, chosen))
    max_iter = task.iterations or plan.params.get("max_iter", 1)
    tol = 0.0 if task.iterations else plan.params.get("tol", 0.0)
    full_scale = plan.analysis.statistics.full_scale

    def cut(canvas: Array, box: Box) -> Array:
        return plan.analysis.units.from_solver(canvas[_on_canvas(box, problem)], observed.dtype)

    def isnr(canvas: Array) -> float | None:
        return None if task.truth is None else _isnr(cut(canvas, inner), observed, task.truth)

    def callback(iteration: int, state: State, change: float | None) -> None:
        progress(iteration / max_iter)
        if plan.history:
            history.record(iteration, state, change)

    history = _History(isnr, full_scale)
    with backend.threads(plan.threads), np.errstate(over="ignore", invalid="ignore"):
        block = plan.without_outliers(block)
        problem, left_out = plan.problem(block)
        watched = _on_canvas(_convergence_box(inner, extent, plan.kernel.shape), problem)
        where = _on_canvas(inner, problem)
        with device.acquired(plan.device, plan.threads) as chosen:
            placed = problem.on(chosen)
            outcome = iterate(plan.states(placed, block), max_iter, tol, watched, callback)
            residual = _residual(placed, outcome.state)
            canvas, weight = to_host(outcome.state.image), float(to_host(outcome.state.weight))
            iterations, converged = outcome.iterations, outcome.converged
            del placed, outcome  # the next tile needs the device's memory
        changed, clipped = 0, plan.clipped(block)
        # A named method returns its own result.
        if left_out is not None and plan.is_automatic:
            white = plan.analysis.units.level(plan.analysis.saturation or 0)
            solved, canvas = canvas, with_highlights(problem, canvas, left_out & clipped, white)
            change = np.abs(canvas[where] - solved[where])
            changed = int(np.count_nonzero(change > problem.sigma))
        image, frame = cut(canvas, task.core), None
        if (noise := plan.analysis.flat_area_noise) and not plan.counts_photons:
            frame = cut(canvas, whole_box(extent))
            frame = with_sharp_layer(problem, frame, residual, plan.analysis, noise)
        if plan.has_last_word or plan.grain:
            frame = cut(canvas, whole_box(extent)) if frame is None else frame
            frame, _ = _finished(plan, block, frame)
        if frame is not None:
            image[:, *relative(inner, task.core)] = frame[:, *inner]
        fitted = np.broadcast_to(problem.weights[problem.frame] > 0, residual.shape)
        if left_out is not None:
            # The misfit beside a highlight says nothing of the kernel.
            fitted = fitted & ~saturation.beside(problem, left_out)
        residual = (residual * fitted)[:, *inner]
    if not np.isfinite(image).all():
        raise DivergenceError(f"{plan.name} gave values that are not finite; try its defaults")
    np.copyto(image[:, *relative(inner, task.core)], observed, where=block.blank[:, *inner])
    return TileResult(
        image,
        iterations,
        converged,
        residual_energy=float(np.square(residual).sum(dtype=np.float64)),
        fitted=int(np.count_nonzero(fitted[:, *inner])),
        misfit=_misfit(problem, residual, where) if plan.counts_photons else 0.0,
        unobserved=unobserved,
        outliers=0 if block.outliers is None else int(np.count_nonzero(block.outliers[:, *inner])),
        saturated=int(np.count_nonzero(clipped[:, *inner])),
        retouched=changed,
        found={"weight": weight / full_scale} if weight else {},
        history=history.steps,
        history_seconds=history.seconds,
        **_placed(plan, chosen),
    )
