"""Make each cell's observations, restore them, and score the results."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from deblur import schema
from deblur.arrays import Array
from deblur.errors import DeblurError, DivergenceError
from deblur.evaluate.experiments.results import Cell, Measured
from deblur.evaluate.experiments.spec import MEASURES, Case, Table
from deblur.evaluate.forward_model import simulate
from deblur.image.levels import full_scale
from deblur.image.observation import Observation
from deblur.io import images, kernels
from deblur.operators.canvas import edgetaper
from deblur.pipeline.result import Result
from deblur.pipeline.run import run
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.psf import descriptions
from deblur.settings import Settings


def best_weight(score: Callable[[float], float], start: float) -> float:
    """The weight at the peak of `score`: by factors of two, then a parabola through the last."""
    at = 0
    value = cache(lambda step: score(start * 2.0**step))
    for way in (1, -1):
        while abs(at) < 30 and value(at + way) > value(at):
            at += way
    below, peak, above = value(at - 1), value(at), value(at + 1)
    curvature = 2 * peak - below - above
    offset = (above - below) / (2 * curvature) if 0 < curvature < math.inf else 0
    return start * 2.0 ** (at + offset)


def _resized(kernel: Array, side: int) -> Array:
    from PIL import Image

    picture = Image.fromarray(kernel.astype(np.float32))
    return np.asarray(picture.resize((side, side), Image.Resampling.BILINEAR))


def _taper_loss(work: Job, kernel: Array) -> float:
    """How much further from the truth the observation is with its edges tapered, in dB."""
    observed = np.asarray(work.observation.pixels)
    if observed.ndim != kernel.ndim:
        raise DeblurError("a tapered baseline needs a grey image and one kernel")
    sharp = np.asarray(work.reference)
    borders = np.subtract(sharp.shape, observed.shape) // 2
    frame = tuple(slice(by, by + n) for by, n in zip(borders, observed.shape, strict=True))
    truth = sharp[frame]
    tapered = edgetaper(observed[None], kernel)[0]
    return 20 * math.log10(np.linalg.norm(tapered - truth) / np.linalg.norm(observed - truth))


class Runner:
    """Runs cells on the files under `data` or in `folder`. It remembers the tuned weights."""

    def __init__(self, data: Path, folder: Path, history: bool = False) -> None:
        self._data = data
        self._folder = folder
        self._history = history
        self._weights: dict[str, float] = {}
        self._last_weight: dict[str, float] = {}

    def _find(self, name: str) -> Path:
        places = itertools.chain([self._folder / name], self._data.rglob(name))
        found = next(filter(Path.exists, places), None)
        if found is None:
            raise DeblurError(
                f"there is no {name} under {self._data}; docs/data.md names its source"
            )
        return found

    def _kernel(self, name: str) -> Array | str:
        """A description, a file's kernel, or for `FILE@N` that kernel resized to N pixels."""
        if descriptions.is_description(name):
            return name
        file, _, side = name.partition("@")
        kernel = np.asarray(kernels.read(str(self._find(file))))
        return _resized(kernel, schema.parsed(name, side, schema.whole())) if side else kernel

    def _observe(self, case: Case, image: str, kernel: str) -> Job:
        """Intensities are in 0..1, and the noise level is given, as in the papers."""
        stored = images.read(self._find(image)).pixels[...]
        sharp: Array = stored / full_scale(stored.dtype)
        if case.side:
            top, left = (max(n - case.side, 0) // 2 for n in sharp.shape[:2])
            sharp = sharp[top : top + case.side, left : left + case.side]
        prepared = KernelSpec(self._kernel(kernel), case.settings)
        observed, sigma = simulate(sharp, prepared, case.blur, sigma=case.sigma, bsnr=case.bsnr)
        valid = None
        if case.missing:
            valid = np.random.default_rng(1).random(observed.shape) >= case.missing
        settings = replace(case.settings, noise=sigma, saturation="off")
        return Job(Observation(observed), prepared, settings, valid, sharp)

    def _tuned(self, case: Case, work: Job, key: str) -> Settings:
        """The job's settings, with the weight that is best for the method `case.tune`."""
        assert case.tune
        method = case.tune

        def with_weight(weight: float) -> Settings:
            return replace(work.settings, params={**work.settings.params, "weight": weight})

        def isnr(weight: float) -> float:
            settings = replace(with_weight(weight), algo=method)
            return run(replace(work, settings=settings)).isnr or 0.0

        key += repr(replace(case, settings=replace(case.settings, algo=method)))
        if key not in self._weights:
            start = self._last_weight.get(method, 5 * float(work.settings.noise) ** 2)
            self._weights[key] = self._last_weight[method] = best_weight(isnr, start)
        return with_weight(self._weights[key])

    def _restore(self, case: Case, image: str, kernel: str) -> Result:
        work = self._observe(case, image, kernel)
        settings = self._tuned(case, work, image + kernel) if case.tune else work.settings
        result = run(replace(work, settings=replace(settings, history=self._history)))
        if case.baseline == "tapered" and result.isnr is not None:
            return replace(result, isnr=result.isnr + _taper_loss(work, result.psf))
        return result

    def cell(self, case: Case) -> Cell:
        """The mean figures over the case's images and kernels; NaN if a run diverges."""
        try:
            pairs = itertools.product(case.images, case.kernels)
            results = [self._restore(case, image, kernel) for image, kernel in pairs]
        except DivergenceError:
            return Cell(dict.fromkeys(MEASURES, math.nan))
        figures = [_figures(result) for result in results]
        means = {name: float(np.mean([each[name] for each in figures])) for name in MEASURES}
        return Cell(means, results[0].params, results[0].history or [])

    def table(self, table: Table, progress: Callable[[float], None]) -> Measured:
        cells: dict[tuple[str, str], Cell] = {}
        for row in table.rows:
            for column, case in zip(table.columns, row.cases, strict=True):
                cells[row.label, column] = self.cell(case)
                progress(len(cells) / len(table.rows) / len(table.columns))
        return Measured(table, cells)


def _figures(result: Result) -> dict[str, float]:
    psnr = math.inf if result.psnr is None else result.psnr
    return {
        "isnr": result.isnr or 0.0,
        "psnr": psnr,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "ms_per_iteration": 1000 * result.seconds / max(result.iterations, 1),
        "error": math.sqrt(result.image.size) * 10 ** (-psnr / 20),
    }
