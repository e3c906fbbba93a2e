"""`python -m benchmarks.stacks [SECTION...]`. Fluorescence, beside Richardson-Lucy and a peer.

The seeds are not those that the constants were fitted on.
"""

import importlib.util
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

import deblur
from benchmarks.common import Rows, main
from benchmarks.specimens import INSTRUMENTS, OFFSET, error, stack
from deblur.arrays import Array

FRAME = (32, 96, 96)
CASES = (
    ("cells", "widefield water", 5000),
    ("cells", "widefield oil", 100),
    ("fibres", "widefield water", 1000),
    ("tissue", "spinning disc", 300),
    ("cells", "confocal water", 500),
    ("membranes", "confocal water", 30),
)
LUCY_ITERATIONS = 150
PEER_ITERATIONS = 50

# Each gets the stack's and the PSF's files, and leaves its result in `restored`.
_PROGRAMS = {
    "deblur": "import deblur; restored = deblur.restore(image, psf, dtype='float32').image",
    "RedLionfishDeconv": f"""from RedLionfishDeconv import doRLDeconvolutionFromNpArrays as lucy
restored = lucy(light, psf, niter={PEER_ITERATIONS}, method='cpu')
restored = np.roll(restored, -1, (0, 1, 2))  # its PSF's centre lies one voxel further on""",
}
_SCRIPT = f"""import sys, numpy as np
image, psf = np.load(sys.argv[1]), np.load(sys.argv[2])
light = (image.astype(np.float32) - {OFFSET}).clip(0)
%s
np.save(sys.argv[3], restored)
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


@cache
def _case(at: int, frame: tuple[int, ...] = FRAME) -> tuple[str, Array, Array, Array]:
    """A case's name, counts, truth and PSF. The PSF is cropped to the frame, as a user's is."""
    kind, name, peak = CASES[at]
    counts, truth = stack(kind, INSTRUMENTS[name], frame, peak, seed=at)
    psf = INSTRUMENTS[name].psf(frame[0] - 1, FRAME[1] - 1).astype(np.float32)
    return f"{kind}, {name}, {peak} photons", counts, truth, psf


def _lucy_errors(counts: Array, truth: Array, psf: Array) -> Iterator[float]:
    """The errors after more and more iterations, until they rise."""
    last, iterations = np.inf, 4
    while iterations <= LUCY_ITERATIONS:
        settings = {"params": {"max_iter": iterations}, "background": OFFSET, "dtype": "float32"}
        now = error(deblur.restore(counts, psf, algo="richardson-lucy", **settings).image, truth)
        yield now
        if now > last:
            return
        last, iterations = now, iterations * 3 // 2


def quality() -> Rows:
    """the error after fitting a scale and an offset"""
    yield "", "input", "best Richardson-Lucy", "auto", "iterations", "after 3 times as many"
    for at in range(len(CASES)):
        name, counts, truth, psf = _case(at)
        usual = deblur.restore(counts, psf, dtype="float32")
        params = {"max_iter": 3 * usual.iterations, "tol": 0}
        longer = deblur.restore(counts, psf, dtype="float32", params=params)
        lucy = min(_lucy_errors(counts, truth, psf))
        errors = error(counts, truth), lucy, error(usual.image, truth)
        last = f"{error(longer.image, truth):.3f}"
        yield name, *(f"{each:.3f}" for each in errors), usual.iterations, last


def _run(program: str, counts: Array, truth: Array, psf: Array) -> tuple[float, int, str]:
    """A fresh process's seconds, peak megabytes and error."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{name}.npy")) for name in ("image", "psf", "restored")]
        np.save(paths[0], counts)
        np.save(paths[1], psf)
        started = time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-c", _SCRIPT % program, *paths])
        seconds = time.perf_counter() - started
        megabytes = round(int(printed.split()[-1]) * 1024 / 1e6)
        return seconds, megabytes, f"{error(np.load(paths[2]), truth):.3f}"


def speed() -> Rows:
    """whole runs; RedLionfish, if installed, does 50 periodic iterations without the offset"""
    yield "", "", "s", "over deblur's", "peak MB", "error"
    for at in (0, 4):
        name, *arrays = _case(at)
        ours = None
        for module, program in _PROGRAMS.items():
            if importlib.util.find_spec(module):
                seconds, *rest = _run(program, *arrays)
                ours = ours or seconds
                yield name, module, seconds, seconds / ours, *rest


def size() -> Rows:
    """a widefield stack, and one ten times as large"""
    yield "voxels", "s", "peak MB", "error"
    for frame in (FRAME, (FRAME[0], 304, 304)):
        yield f"{np.prod(frame):,}", *_run(_PROGRAMS["deblur"], *_case(0, frame)[1:])


if __name__ == "__main__":
    main(quality, speed, size)
