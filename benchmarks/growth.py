"""`python -m benchmarks.growth [SECTION...]`. Each feature on a job, and on one ten times as large.

Time and memory should grow no faster than the job.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import cache, partial
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import deblur
from benchmarks import bursts, specimens
from benchmarks.ablation_blurs import rotation
from benchmarks.camera import quantised
from benchmarks.common import Rows, data, main, observe
from benchmarks.size import command
from benchmarks.timing import best
from deblur.arrays import Array
from deblur.methods import METHODS
from deblur.psf import descriptions
from tests.star_fields import draw

SIDES = 512, 1620  # of a picture, in pixels
_KERNEL = "shake:19,2"
_GIVEN = f"run shaken.png --kernel {_KERNEL}"
_OPTICS = (
    "--optics na=1.2 --optics emission=600 --optics immersion_index=1.33 --voxel 0.35,0.13,0.13"
)
_ROOT = tempfile.TemporaryDirectory()


def _scene(side: int) -> Array:
    """Return a mosaic of photographs, in 0..1."""
    files = sorted(data("train", "clic").glob("*.png"))
    photos = (np.asarray(Image.open(file).convert("RGB")) for file in files[3:])
    tiles = [each[:420, :420] for each in photos if min(each.shape[:2]) >= 420][:16]
    return np.vstack([np.hstack(tiles[at::4]) for at in range(4)])[:side, :side] / 255


def _save(name: str, image: Array) -> None:
    Image.fromarray(image).save(name, compress_level=1)


def _write_photographs(side: int) -> None:
    scene, rng = _scene(side), np.random.default_rng(0)
    for name, blur in (("soft", "gaussian:1.3"), ("defocused", "disk:5"), ("shaken", _KERNEL)):
        case = observe(scene, descriptions.make(blur), 0.01)
        _save(f"{name}.png", quantised(case.observed))
    _save("grey.png", quantised(case.observed[..., 1]))
    _save("sharp.png", quantised(case.sharp))
    _save("mask.png", quantised(1.0 * (rng.random(case.sharp.shape[:2]) > 0.2)))
    _save("turned.png", quantised(rotation(scene[..., 1], rng, degrees=(1000 / side,) * 2)))
    for at, frame in enumerate(bursts.burst(scene, 0, count=4)):
        _save(f"burst{at}.png", frame)


def _write_instruments(side: int) -> None:
    for name, stretch in (("stars", 0), ("coma", 0.6)):
        field = draw(7, side, count=side**2 // 1500, apart=0, stretch=stretch)
        tifffile.imwrite(f"{name}.tif", field.frame)
    tifffile.imwrite("planet.tif", bursts.film(7, 1, side // 2)[0][0])
    instrument = specimens.INSTRUMENTS["widefield water"]
    for name, kind in (("stack", "cells"), ("beads", "puncta")):
        counts, _ = specimens.stack(kind, instrument, (24, side // 4, side // 4), 2000, 7)
        tifffile.imwrite(f"{name}.tif", counts)
    frames = round(16 * (side / SIDES[0]) ** 2)
    np.save("film.npy", bursts.film(7, 4 * frames)[0])
    np.save("subs.npy", bursts.exposures(7, frames // 2)[0])


@cache
def _folder(side: int) -> Path:
    folder = Path(_ROOT.name, str(side))
    folder.mkdir()
    with chdir(folder):
        _write_photographs(side)
        _write_instruments(side)
    return folder


def _both(work: Callable[[], tuple[float, ...]]) -> Iterator[tuple[float, ...]]:
    for side in SIDES:
        with chdir(_folder(side)):
            yield work()


def _table(*lines: str) -> Rows:
    yield "deblur", "seconds", "ten times the job", "ratio", "peak MB", "ten times the job"
    for line in lines:
        (small, least), (large, most) = _both(partial(command, *line.split()))
        yield line.replace(_OPTICS, "OPTICS"), small, large, large / small, least, most


def methods() -> Rows:
    """each method with its kernel, in grey"""
    names = [name for name in METHODS if name not in ("chambolle", "refiner")]
    lines = (f"run grey.png --kernel {_KERNEL} --algo {name}" for name in names)
    return _table(*lines, "run grey.png --algo chambolle", "run grey.png --algo refiner")


def options() -> Rows:
    """the default with its kernel, in colour"""
    flags = (
        *("", "--mask mask.png", "--refine-kernel", "--extend", "--tile 256", "--grain 0.5"),
        *("--report", "--history --reference sharp.png", "--precision float64"),
        *("--boundary edgetaper", "--crop 0,0,200,200", "--region 0,0,200,200"),
        *(f"-o out.{suffix}" for suffix in ("jpg", "tif", "webp", "avif", "jxl", "exr", "fits")),
    )
    return _table(*(f"{_GIVEN} {each}" for each in flags))


def blind() -> Rows:
    """photographs with no kernel"""
    files = "sharp", "soft", "defocused", "shaken", "turned"
    flags = "--kernel disk:auto", "--region 0,0,200,200"
    return _table(*(f"run {f}.png" for f in files), *(f"run defocused.png {f}" for f in flags))


def instruments() -> Rows:
    """stars, a planet and a stack"""
    return _table("run stars.tif", "run coma.tif", "run planet.tif", f"run stack.tif {_OPTICS}")


def frames() -> Rows:
    """merge: larger frames of a burst, and more frames of the others"""
    burst = " ".join(f"burst{at}.png" for at in range(4))
    films = (f"merge {name}.npy --axes TYX -o out.tif" for name in ("film", "subs"))
    return _table(f"merge {burst} -o out.png", *films)


def commands() -> Rows:
    """the other commands"""
    return _table(
        "info shaken.png",
        f"simulate sharp.png --kernel {_KERNEL} --noise 1% -o out.png",
        "score shaken.png --reference sharp.png",
        f"compare grey.png --kernel {_KERNEL} --algo tv-md --algo wiener",
        "kernel estimate shaken.png -o k.npy",
        "kernel extract stars.tif -o k.npy",
        "kernel extract beads.tif -o k.npy",
    )


def _restore(file: str, kernel: str | None, algo: str) -> tuple[float]:
    image = np.asarray(Image.open(file))
    return (best(partial(deblur.restore, image, kernel, algo=algo))[0],)


def library() -> Rows:
    """`restore` on arrays, after its imports"""
    yield "image", "kernel", "method", "seconds", "ten times the job", "ratio"
    jobs = [("grey.png", _KERNEL, algo) for algo in ("auto", "tv-md", "lpama", "richardson-lucy")]
    jobs += [(file, None, "auto") for file in ("sharp.png", "soft.png", "shaken.png", "stars.tif")]
    for job in jobs:
        (small,), (large,) = _both(partial(_restore, *job))
        yield *job, small, large, large / small


if __name__ == "__main__":
    main(methods, options, blind, instruments, frames, commands, library)
