"""`python -m benchmarks.stacks [SECTION...]`. Fluorescence, beside Richardson-Lucy and a peer.

The seeds are not those that the constants were fitted on.
"""

import importlib.util
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft

import deblur
from benchmarks.common import Rows, data, main
from benchmarks.specimens import INSTRUMENTS, OFFSET, Instrument, error, stack
from deblur.arrays import Array
from deblur.psf.diffraction import Objective
from deblur.psf.microscope_models import Microscope

FRAME = (32, 96, 96)
CASES = (
    ("cells", "widefield water", 5000),
    ("cells", "widefield oil", 100),
    ("fibres", "widefield water", 1000),
    ("tissue", "spinning disc", 300),
    ("cells", "confocal water", 500),
    ("membranes", "confocal water", 30),
)
# A specimen, a modality, the depth in water under an oil lens in um, and the photons.
MISMATCHES = (
    ("cells", "widefield", 0, 2000),
    ("cells", "widefield", 2, 2000),
    ("fibres", "widefield", 5, 500),
    ("tissue", "widefield", 10, 2000),
    ("puncta", "widefield", 20, 1000),
    ("cells", "confocal", 0, 300),
    ("cells", "confocal", 8, 300),
)
# A specimen, the detection's NA, the pixel and the step in nm, and the sheet's FWHM in um.
SHEETS = (
    ("cells", 1.1, 104, 300, 1.2),
    ("membranes", 1.0, 145, 400, 1.5),
    ("tissue", 0.8, 400, 1000, 3),
    ("fibres", 0.5, 400, 1500, 5),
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


def _from_optics(
    counts: Array, truth: Array, instrument: Instrument, **stated: float
) -> tuple[dict[str, str], float]:
    """What is fitted when a file states only the lens and the light, and the result's error."""
    microscope = instrument.microscope
    optics = {
        "modality": microscope.modality,
        "na": microscope.objective.na,
        "immersion_index": microscope.objective.immersion_index,
        "emission": microscope.emission,
        "excitation": microscope.excitation,
        "pixel": instrument.pixel / 1000,
        "step": instrument.step / 1000,
    }
    result = deblur.restore(counts, axes="ZYX", optics=optics | stated)
    used = result.blur["optics"][0].items()
    fitted = {key: it["value"] for key, it in used if key != "name" and it["source"] == "fitted"}
    return fitted, error(result.image, truth)


def _with_true_psf(counts: Array, truth: Array, instrument: Instrument) -> float:
    psf = instrument.psf(2 * FRAME[0] - 1, FRAME[1] + 1)
    return error(deblur.restore(counts, psf, algo="poisson-tv").image, truth)


def mismatch() -> Rows:
    """an oil lens of NA 1.4 looks into water, and the file does not say so"""
    yield "", "input", "taken as matched", "auto", "true PSF", "fitted"
    for at, (kind, modality, depth, peak) in enumerate(MISMATCHES):
        objective = Objective(1.4, 1.515, 1.33 if depth else 1.515, 1000 * depth)
        instrument = Instrument(Microscope(objective, modality, 520, 488, 1), 90, 250)
        case = *stack(kind, instrument, FRAME, peak, seed=20 + at), instrument
        fitted, usual = _from_optics(*case)
        matched = _from_optics(*case, sample_index=1.515)[1]
        errors = error(*case[:2]), matched, usual, _with_true_psf(*case)
        name = f"{kind}, {modality}, {depth} um, {peak} photons"
        yield name, *(f"{each:.3f}" for each in errors), ", ".join(map(str, fitted.values()))


def sheet() -> Rows:
    """light sheets whose thickness the file does not state"""
    yield "", "input", "as widefield", "auto", "true PSF", "fitted um"
    for at, (kind, na, pixel, step, thickness) in enumerate(SHEETS):
        plain = Microscope(Objective(na, 1.333, 1.333), "widefield", 520, 488, 0)
        lit = replace(plain, modality="light-sheet", sheet=1000 * thickness)
        instrument = Instrument(lit, pixel, step)
        counts, truth = stack(kind, instrument, FRAME, 500, seed=40 + at)
        fitted, usual = _from_optics(counts, truth, instrument)
        widefield = _from_optics(counts, truth, Instrument(plain, pixel, step))[1]
        errors = error(counts, truth), widefield, usual, _with_true_psf(counts, truth, instrument)
        name = f"{kind}, NA {na}, {thickness} um"
        yield name, *(f"{each:.3f}" for each in errors), str(fitted["sheet"])


def nucleus() -> Rows:
    """a real nucleus under a widefield microscope, beside its confocal twin"""
    path = data("unseen", "xyzc_16bit__dna_conf_wf.tif")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "restored.npy")
        subprocess.check_call(
            [sys.executable, "-m", "deblur", "run", path, "-o", output, "--quiet"]
        )
        restored = np.load(output)[:, 1]
    confocal, widefield = tifffile.imread(path).astype(float).swapaxes(0, 1)
    twin = fft.rfftn((confocal - confocal.mean()) / confocal.std()).conj()
    yield "", "correlation at the best whole shift", "planes above half of the peak"
    for name, volume in {"confocal": confocal, "widefield": widefield, "auto": restored}.items():
        shifts = fft.irfftn(twin * fft.rfftn(volume / volume.std()), volume.shape) / volume.size
        profile = volume[:, 55:75, 50:80].mean(axis=(1, 2)) - np.median(volume)
        yield name, f"{shifts.max():.3f}", np.count_nonzero(profile > profile.max() / 2)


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
    main(quality, mismatch, sheet, nucleus, speed, size)
