"""`python -m benchmarks.speed [SECTION...]`. A grey megapixel and a 19-pixel kernel, in float32.

Each entry runs in a process of its own, for its peak memory. Short ones get the best of three.
"""

import itertools
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from scipy import fft

import deblur
from benchmarks import peers
from benchmarks.common import Case, Rows, data, levin, main, observe, picture, psnr
from deblur import native
from deblur.model import fourier, psf
from deblur.model.fourier import Array
from deblur.model.problem import canvas_shape
from deblur.pipeline.machine import cores

HEADINGS = "", "seconds", "PSNR", "peak MB", "time over the first row's"


class Timing(NamedTuple):
    seconds: float
    psnr: float
    megabytes: int


def _case(kind: str) -> Case:
    quarters = [
        picture(data("classic", f"{name}512.png")) for name in ("lena", "barbara", "boat", "man")
    ]
    sharp, kernel = np.pad(np.block([quarters[:2], quarters[2:]]), 9, "reflect"), levin(1)
    if kind == "colour":
        sharp = np.dstack([sharp**0.8, sharp, sharp**1.3])
    if kind == "volume":
        sharp = np.stack([sharp[at : at + 146, 200:346] for at in range(82)])
        kernel = psf.make("gaussian:2.2,19,2.2")
    return Case(*(each.astype(np.float32) for each in observe(sharp, kernel, 0.01)))


def _best(work: Callable[[], Any], tries: int = 3) -> tuple[float, Any]:
    times: list[float] = []
    # The first try pays for the imports, so it stands alone only if it dwarfs them.
    while len(times) < tries and sum(times) < (8 if len(times) > 1 else 30):
        started, result = time.perf_counter(), work()
        times.append(time.perf_counter() - started)
    return min(times), result


def _peak_megabytes() -> float:
    """Not from getrusage, whose figure a process inherits from its parent."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _measure(solve: Callable[[Case], Array], kind: str) -> Timing:
    native.keep_freed_memory()
    case = _case(kind)
    seconds, image = _best(partial(solve, case))
    return Timing(seconds, psnr(np.asarray(image), case.sharp), round(_peak_megabytes()))


def _timed(solve: Callable[[Case], Array], kind: str = "grey") -> Timing:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, solve, kind).result()


def _table(timings: dict[str, Timing]) -> Rows:
    first = next(iter(timings.values())).seconds
    return [HEADINGS, *((name, *each, each.seconds / first) for name, each in timings.items())]


def _ours(case: Case, backend: str = "native", **settings: Any) -> Array:
    os.environ["DEBLUR_BACKEND"] = backend
    return deblur.restore(case.observed, case.kernel, **settings).image


def _scikit(case: Case, count: int, threads: int = -1) -> Array:
    from skimage.restoration import richardson_lucy

    with fft.set_workers(threads):
        return richardson_lucy(case.observed.clip(0), case.kernel, count)


def _diplib(case: Case, count: int) -> Array:
    import diplib

    # Without padding, which is its fastest way.
    return diplib.RichardsonLucy(case.observed.clip(0), case.kernel, 0.0, count, set())


def _pyproximal(case: Case, weight: float, step: float, goal: float, by_hand: bool) -> Array:
    reached = []

    def watch(image: Array) -> None:
        reached[:] = [image]
        if psnr(image, case.sharp) >= goal:
            raise StopIteration

    with suppress(StopIteration), fft.set_workers(cores()):
        peers.primal_dual(case.observed, case.kernel, weight, step, by_hand, watch)
    return reached[0]


def variation() -> Rows:
    """TV to within 0.1 dB of its converged PSNR; PyProximal at the best of three step sizes"""
    case = _case("grey")
    converged = deblur.restore(*case[:2], algo="tv-md", params={"tol": 0, "max_iter": 200})
    goal = psnr(converged.image, case.sharp) - 0.1
    enough = next(
        count
        for count in itertools.count(1)
        if psnr(_iterating(case, "tv-md")(count), case.sharp) >= goal
    )
    peer = partial(_pyproximal, weight=converged.params["weight"], goal=goal)
    by_hand, step = min((_timed(partial(peer, step=at, by_hand=True)), at) for at in (4, 8, 16))
    yield from _table(
        {
            "tv-md, no settings": _timed(partial(_ours, algo="tv-md")),
            "tv-md, stopped by the truth": _timed(
                partial(_ours, algo="tv-md", params={"max_iter": enough})
            ),
            "PyProximal, PyLops's blur": _timed(partial(peer, step=step, by_hand=False)),
            "PyProximal, our blur": by_hand,
        }
    )
    yield "converged", "", goal + 0.1, "", ""


def _per_iteration(solve: Callable[[int], Any], count: int = 40) -> float:
    """In milliseconds, with the setting up taken away."""
    return 1000 * (_best(lambda: solve(count + 2))[0] - _best(lambda: solve(2))[0]) / count


def _iterating(case: Case, algo: str, **settings: Any) -> Callable[[int], Array]:
    return lambda count: _ours(case, algo=algo, params={"tol": 0, "max_iter": count}, **settings)


def iteration() -> Rows:
    """one iteration of tv-md, in milliseconds"""
    native.keep_freed_memory()
    case = _case("grey")
    canvas = np.ones((1, *canvas_shape(case.observed.shape, case.kernel.shape)), np.float32)

    def by_scipy(count: int) -> None:
        for _ in range(2 * count):
            fft.irfft2(fft.rfft2(canvas))

    def compiled(count: int) -> None:
        for _ in range(2 * count):
            spectrum = fourier.begun(canvas)
            native.columns_forward(2, spectrum)
            native.columns_inverse(2, spectrum)
            fourier.finished(spectrum, canvas.shape[-1])

    def bare(transforms: Callable[[int], None]) -> float:
        with native.threads(cores()):
            return _per_iteration(transforms)

    # A shared machine's speed drifts, so the three take turns, and the medians stand.
    rounds = [
        (_per_iteration(_iterating(case, "tv-md"), 100), bare(compiled), bare(by_scipy))
        for _ in range(7)
    ]
    times = np.median(rounds, axis=0).tolist()
    yield "", "milliseconds", "an iteration over this"
    for name, each in zip(("tv-md", "its four FFTs", "the same by SciPy"), times, strict=True):
        yield name, each, times[0] / each


def lucy() -> Rows:
    """one iteration of Richardson-Lucy, in milliseconds; the volume is 64x128x128"""
    native.keep_freed_memory()
    yield "", "deblur", "scikit-image", "DIPlib", "the faster peer over ours"
    for kind in ("grey", "volume"):
        case = _case(kind)
        solvers = (
            _iterating(case, "richardson-lucy"),
            partial(_scikit, case),
            partial(_diplib, case),
        )
        ours, *theirs = (_per_iteration(solve, 20) for solve in solvers)
        yield kind, ours, *theirs, min(theirs) / ours


def default() -> Rows:
    """the default, beside 50 iterations of Richardson-Lucy"""
    return _table(
        {
            "auto": _timed(_ours),
            "auto, in colour": _timed(_ours, "colour"),
            "scikit-image, threaded": _timed(partial(_scikit, count=50)),
            "scikit-image, as it comes": _timed(partial(_scikit, count=50, threads=1)),
            "DIPlib": _timed(partial(_diplib, count=50)),
        }
    )


def compiled() -> Rows:
    """30 iterations of lpama"""
    lpama = partial(_ours, algo="lpama", params={"tol": 0, "max_iter": 30})
    return _table(
        {backend: _timed(partial(lpama, backend=backend)) for backend in ("native", "numpy")}
    )


def threads() -> Rows:
    """seconds for a whole restoration, and milliseconds for an iteration"""
    yield "", "one thread", "two threads", "ratio"
    for algo in ("auto", "tv-md", "lpama"):
        one, two = (_timed(partial(_ours, algo=algo, threads=count)).seconds for count in (1, 2))
        yield algo, one, two, one / two
    native.keep_freed_memory()
    for algo in ("tv-md", "richardson-lucy"):
        one, two = (
            _per_iteration(_iterating(_case("grey"), algo, threads=count)) for count in (1, 2)
        )
        yield f"an iteration of {algo}", one, two, one / two


def startup() -> Rows:
    """a whole process on a 256x256 PNG, in seconds"""
    case = _case("grey")
    script = (
        "import numpy; from skimage import io, restoration, util;"
        "image = util.img_as_float(io.imread('in.png'));"
        "image = restoration.wiener(image, numpy.load('k.npy'), 0.01);"
        "io.imsave('out.png', util.img_as_ubyte(image.clip(0, 1)))"
    )
    ours = [
        Path(sys.executable).with_name("deblur"),
        "run",
        "in.png",
        "--kernel",
        "k.npy",
        "-o",
        "out.png",
    ]
    commands = {
        "scikit-image's wiener": [sys.executable, "-c", script],
        "deblur run": ours,
        "with --algo tv-md": [*ours, "--algo", "tv-md"],
    }
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Image.fromarray(
            np.rint(case.observed[128:384, 128:384].clip(0, 1) * 255).astype(np.uint8)
        ).save("in.png")
        np.save("k.npy", case.kernel)
        times = [
            _best(partial(subprocess.run, line, check=True, capture_output=True), 7)[0]
            for line in commands.values()
        ]
    return [
        ("", "seconds", HEADINGS[-1]),
        *((name, each, each / times[0]) for name, each in zip(commands, times, strict=True)),
    ]


if __name__ == "__main__":
    main(variation, iteration, lucy, default, compiled, threads, startup)
