"""`python -m benchmarks.size [SECTION...]`. The whole command on large or awkward jobs."""

import itertools
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

import deblur
from benchmarks import specimens
from benchmarks.common import Case, Rows, data, levin, main, observe, picture
from benchmarks.timing import best, case_of
from deblur.operators.field import KernelField
from deblur.psf import descriptions, records
from deblur.psf.model import PSF

_TILE = 512
_COMMAND = """
import sys
from deblur.cli.main import main
if main(sys.argv[1:], standalone_mode=False):
    sys.exit(1)
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


def command(*words: object) -> tuple[float, int]:
    """Return the seconds and the peak megabytes of `deblur` with these words."""
    started = time.perf_counter()
    line = [sys.executable, "-c", _COMMAND, *map(str, words)]
    done = subprocess.run(line, text=True, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started, round(int(done.stdout.split()[-1]) * 1024 / 1e6)


def write_photograph(path: Path, rows: int, columns: int, colour: bool = True) -> None:
    """Write a tiled TIFF of a blurred photograph that is repeated, with fresh noise each time."""
    sharp = 0.9 * picture(data("colour", "set5", "baby.png"))
    blurred = ndimage.convolve(sharp, levin(1)[..., None], mode="wrap")
    rng = np.random.default_rng(0)
    blurred = blurred if colour else blurred[..., 1]
    count = -(-rows // _TILE) * -(-columns // _TILE)
    tiles = (
        np.rint(255 * blurred + rng.normal(0, 2.55, blurred.shape)).clip(0, 255).astype(np.uint8)
        for _ in range(count)
    )
    shape = (rows, columns, 3)[: blurred.ndim]
    tifffile.imwrite(path, tiles, shape=shape, dtype=np.uint8, tile=(_TILE, _TILE))


def _run(rows: int, columns: int, colour: bool, *options: object) -> tuple[float, int]:
    """Return `command` for such a photograph, with its kernel unless the options name one."""
    kernel = () if "--kernel" in options else ("--kernel", data("levin_kernels", "k1.npy"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.tif")
        write_photograph(path, rows, columns, colour)
        return command("run", path, *kernel, *options)


def colour() -> Rows:
    """24 colour megapixels, with --memory 1GB"""
    yield "", "seconds", "peak MB"
    for algo in ("auto", "tv-md"):
        yield algo, *_run(4000, 6000, True, "--algo", algo, "--memory", "1GB")


def huge() -> Rows:
    """400 grey megapixels, with --memory 2GB"""
    yield "", "seconds", "peak MB"
    yield "tv-md", *_run(20000, 20000, False, "--algo", "tv-md", "--memory", "2GB")


def _sharp_mosaic(rows: int, columns: int) -> Image.Image:
    photos = [np.asarray(Image.open(path)) for path in sorted(data("colour", "kodak").iterdir())]
    row = np.hstack([each if len(each) == _TILE else each.swapaxes(0, 1) for each in photos])
    return Image.fromarray(np.pad(row, [(0, rows), (0, columns), (0, 0)], "wrap")[:rows, :columns])


def corners() -> Rows:
    """jobs that are easily slow, each below a plain one"""
    yield "", "seconds", "peak MB"
    yield "1000x1000", *_run(1000, 1000, False)
    yield "25x40000", *_run(25, 40000, False)
    yield "wiener, 24 colour megapixels", *_run(4000, 6000, True, "--algo", "wiener")
    yield "the same in 400 MB", *_run(4000, 6000, True, "--algo", "wiener", "--memory", "400MB")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield "316x316, one kernel", *_run(316, 316, False)
        for count in (4, 13, 40):
            nodes = tuple(np.linspace(0, 315, count))
            field = KernelField(np.tile(levin(1), (count, count, 1, 1)), nodes, nodes)
            np.save("field.npy", records.to_array(PSF((field,), "given")))
            yield f"a field of {count**2:,}", *_run(316, 316, False, "--kernel", "field.npy")
        instrument = specimens.INSTRUMENTS["widefield water"]
        counts, _ = specimens.stack("cells", instrument, (32, 128, 128), 1000, 0)
        np.save("stack.npy", np.pad(counts, [(0, 0), (0, 128), (0, 128)], "reflect"))
        np.save("psf.npy", instrument.psf(31, 63))
        words = "run", "stack.npy", "--kernel", "psf.npy"
        yield "a stack of 32x256x256", *command(*words)
        yield "the same in 256 MB", *command(*words, "--memory", "256MB")
        _sharp_mosaic(4000, 6000).save("sharp.jpg", quality=92)
        seconds, _ = best(lambda: Image.open("sharp.jpg").save("copy.jpg", quality=92))
        yield "24 megapixels read and written by Pillow", seconds, ""
        yield "the same, found to be sharp", *command("run", "sharp.jpg")


def _seams(name: str, case: Case, algo: str) -> tuple[str, ...]:
    whole, tiled = (deblur.restore(*case[:2], algo=algo, tile=n).image for n in (None, 1000))
    gap, edge = np.atleast_3d(np.abs(tiled - whole)).mean(axis=2) / 0.01, len(case.kernel)
    parts = gap[edge:-edge, edge:-edge], gap
    worst = (max(part.mean(axis=0).max(), part.mean(axis=1).max()) for part in parts)
    return algo, f"{name}, {edge} pixels", *(f"{each:.3f}" for each in worst)


def seams() -> Rows:
    """tiles against the whole: the worst row's or column's mean difference, over the noise"""
    yield "", "kernel", "away from the frame's edge", "with the edge"
    photo = picture(data("colour", "kodak", "kodim19.png"))
    sharp = np.pad(photo, [(0, 2000 - len(photo)), (0, 2000 - photo.shape[1]), (0, 0)], "reflect")
    for number, algo in itertools.product((1, 4), ("auto", "tv-md", "richardson-lucy", "wiener")):
        yield _seams(f"Levin's {number}", observe(sharp, levin(number), 0.01), algo)
    sharp = np.pad(case_of("grey").sharp, (0, 1024), "reflect")
    for algo in ("auto", "tv-md"):
        yield _seams("Gaussian", observe(sharp, descriptions.make("gaussian:2"), 0.01), algo)
    for name, algo in itertools.product(("text", "postcard"), ("auto", "tv-md")):
        kernel = np.load(data("real", "photo", f"{name}_kernel.npy"))
        yield _seams(name, observe(sharp, kernel / kernel.sum(), 0.01), algo)


if __name__ == "__main__":
    main(colour, corners, huge, seams)
