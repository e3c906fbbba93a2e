"""`python -m benchmarks.gpu [SECTION...]`. The first GPU, beside its FFTs and other tools.

It needs the extra `gpu`. cuCIM or else CuPy, and DeepInverse, are timed if they are installed.
"""

import importlib.util
import itertools
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import torch
from PIL import Image

import deblur
from benchmarks import peers, size, specimens
from benchmarks.common import Rows, levin, main, observe, psnr
from benchmarks.timing import best, case_of, per_iteration
from deblur.arrays import Array, Shape
from deblur.backend.namespace import to_device, to_host
from deblur.fidelity.noise import Noise
from deblur.methods import METHODS
from deblur.psf import descriptions
from deblur.solvers.loop import iterate
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

DEVICE = "cuda"
PLANE = 4096, 6144
VOLUME = 64, 1024, 1024
MEGAPIXEL = 1024, 1024
BATCH = 8  # files
ITERATIONS = 50
_SIGMA = 0.01


def _is_installed(name: str) -> bool:
    return importlib.util.find_spec(name) is not None


def _repeated(image: Array, shape: Shape) -> Array:
    widths = [(0, max(n - own, 0)) for n, own in zip(shape, image.shape, strict=True)]
    return np.pad(image, widths, "symmetric")[tuple(map(slice, shape))]


def _case(shape: Shape) -> tuple[Array, ...]:
    """Return the observation, the kernel and the truth."""
    volume = len(shape) == 3
    kernel = descriptions.make("gaussian:2.2,19,2.2") if volume else levin(1)
    scene = case_of("volume" if volume else "grey").sharp
    sharp = _repeated(scene, tuple(np.add(shape, kernel.shape) - 1))
    return tuple(each.astype(np.float32) for each in observe(sharp, kernel, _SIGMA))


def _problem(observed: Array, kernel: Array) -> Problem:
    statistics = Statistics(Noise(_SIGMA), scales=(1.0,) * observed.ndim)
    weights = np.ones_like(observed[None])
    return Problem.of(observed[None], weights, kernel, "unknown", statistics).on(DEVICE)


def _iterates(problem: Problem, algo: str, **params: float) -> Iterator[Any]:
    method = METHODS[algo]
    return method.states(problem, method.resolve(params, problem.statistics))


def _iteration(problem: Problem, algo: str) -> float:
    """Return the median milliseconds. The loop waits for the device at each iteration."""
    times: list[float] = []

    def stamp(*_: object) -> None:
        times.append(time.perf_counter())

    iterate(_iterates(problem, algo), ITERATIONS, 0, problem.frame, stamp)
    return 1000 * float(np.median(np.diff(times)))


def _transforms(canvas: Any, count: int) -> None:
    for _ in range(2 * count):
        canvas = torch.fft.irfftn(torch.fft.rfftn(canvas), canvas.shape)
    float(canvas.ravel()[0])  # waits for the device


def card() -> Rows:
    """what the figures are from"""
    yield "device", "PyTorch"
    yield DEVICE if DEVICE == "cpu" else torch.cuda.get_device_name(), torch.__version__


def iteration() -> Rows:
    """one iteration, with the data on the device"""
    yield "", "size", "milliseconds", "over its four FFTs", "over our Richardson-Lucy"
    for shape in (PLANE, VOLUME):
        observed, kernel, _ = _case(shape)
        problem = _problem(observed, kernel)
        limit, _ = per_iteration(partial(_transforms, problem.observed[0]), ITERATIONS)
        times = {algo: _iteration(problem, algo) for algo in ("richardson-lucy", "tv-md")}
        del problem
        torch.cuda.empty_cache()
        if _is_installed("cupy"):
            name, solve = peers.lucy_on_cupy(observed.clip(0), kernel)
            times[name], _ = per_iteration(solve, ITERATIONS)
        for name, each in {"four FFTs": limit, **times}.items():
            yield (
                name,
                "x".join(map(str, shape)),
                each,
                each / limit,
                each / times["richardson-lucy"],
            )


def variation() -> Rows:
    """TV on a megapixel, to within 0.1 dB of its converged PSNR; a peer at its best settings"""
    observed, kernel, sharp = _case(MEGAPIXEL)
    converged = deblur.restore(observed, kernel, algo="tv-md", params={"tol": 0, "max_iter": 200})
    goal, weight = psnr(converged.image, sharp) - 0.1, converged.params["weight"]

    def ours() -> Iterator[Any]:
        problem = _problem(observed, kernel)
        return (
            state.image[problem.frame][0] for state in _iterates(problem, "tv-md", weight=weight)
        )

    def seconds(solver: Callable[[], Iterator[Any]]) -> float:
        """The truth finds the count of iterations in a first run, which is not timed."""
        scores = enumerate(psnr(to_host(x), sharp) for x in itertools.islice(solver(), 1000))
        count = next((at for at, score in scores if score >= goal), None)
        if count is None:
            return np.inf
        return best(lambda: to_host(next(itertools.islice(solver(), count, None))), 3)[0]

    times = {"tv-md": seconds(ours)}
    if _is_installed("deepinv"):
        tensors = (to_device(each, DEVICE) for each in (observed, kernel))
        for name, solver in peers.deepinverse_solvers(*tensors, weight):
            times[name] = min(times.get(name, np.inf), seconds(solver))
    yield "", "milliseconds", "over tv-md's"
    for name, each in times.items():
        yield name, 1000 * each, each / times["tv-md"]


def nonlocal_tv() -> Rows:
    """lpama on a megapixel, in seconds"""
    restore = partial(deblur.restore, *_case(MEGAPIXEL)[:2], algo="lpama", threads=2)
    host, device = (best(partial(restore, device=each), 3)[0] for each in ("cpu", DEVICE))
    return [("two cores", DEVICE, "ratio"), (host, device, host / device)]


def _write_jpeg(name: str, shape: Shape) -> None:
    size.write_photograph(Path("in.tif"), *shape)
    Image.fromarray(tifffile.imread("in.tif")).save(name, quality=95)


def command() -> Rows:
    """the whole command, in seconds a file"""
    yield "", "seconds", "peak MB on the host"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write_jpeg("in.jpg", PLANE)
        np.save("k.npy", levin(1))
        files = [shutil.copy("in.jpg", f"{at}.jpg") for at in range(BATCH)]
        for name, kernel in (("with its kernel", ["--kernel", "k.npy"]), ("with none", [])):
            for count in (1, BATCH):
                seconds, peak = size.command("run", *files[:count], *kernel, "--device", DEVICE)
                yield f"{count} x JPEG, {name}", seconds / count, peak
        part = tuple(map(min, VOLUME, (64, 192, 192)))
        counts, _ = specimens.stack("cells", specimens.INSTRUMENTS["widefield oil"], part, 1000, 0)
        tifffile.imwrite("stack.tif", _repeated(counts, VOLUME), metadata={"axes": "ZYX"})
        optics = ["--optics", "na=1.4", "--optics", "emission=520", "--voxel", "0.2,0.065,0.065"]
        yield "a widefield stack", *size.command("run", "stack.tif", *optics, "--device", DEVICE)


def switch() -> Rows:
    """the whole command on a JPEG with its kernel, in seconds; auto should match the quicker"""
    yield "megapixels", "cpu", DEVICE, "auto"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        np.save("k.npy", levin(1))
        for divisor in (4, 2, 1):
            rows, columns = (side // divisor for side in PLANE)
            _write_jpeg("in.jpg", (rows, columns))
            run = partial(size.command, "run", "in.jpg", "--kernel", "k.npy", "--device")
            yield rows * columns / 1e6, *(run(each)[0] for each in ("cpu", DEVICE, "auto"))


if __name__ == "__main__":
    if not torch.cuda.is_available():
        raise SystemExit("Skipped: PyTorch sees no GPU.")
    main(card, iteration, variation, nonlocal_tv, command, switch)
