"""A blur that varies over the frame: `python -m benchmarks.varying`.

A camera turns during the exposure. The picture is made by rotating the scene, and is restored with
the true kernels on a grid. Times are CPU seconds on one thread, over those of one kernel.
"""

import os
import time
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import deblur
from deblur.arrays import Array
from deblur.operators.field import KernelField
from deblur.psf import records
from deblur.psf.model import PSF
from deblur.psf.parametric import trace

PICTURES = "boat512", "man512", "couple512"
NOISE = 0.01
_POSES = np.linspace(-0.5, 0.5, 41)
_DRIFT = np.stack([6 * _POSES, 3 * np.cos(4 * _POSES) - 1.4], axis=1)  # pixels


def _rotations(degrees: float) -> Array:
    cos, sin = np.cos(np.radians(degrees) * _POSES), np.sin(np.radians(degrees) * _POSES)
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)


def turned(sharp: Array, degrees: float) -> Array:
    """The mean of the scene over the poses of a camera that turns about the middle, and drifts."""
    centre = (np.array(sharp.shape) - 1) / 2
    views = (
        ndimage.affine_transform(sharp, m.T, centre - m.T @ (centre + by), order=1, mode="reflect")
        for m, by in zip(_rotations(degrees), _DRIFT, strict=True)
    )
    return sum(views) / len(_POSES)


def true_field(shape: tuple[int, int], degrees: float, spacing: int) -> Array:
    """The kernels of `turned`, about `spacing` pixels apart, as `restore` takes them."""
    rows, columns = (np.linspace(0, n - 1, round(n / spacing) + 1) for n in shape)
    places = np.stack(np.meshgrid(rows, columns, indexing="ij"), -1) - (np.array(shape) - 1) / 2
    paths = np.einsum("tab,ijb->ijta", _rotations(degrees) - np.eye(2), places) + _DRIFT
    size = 2 * int(np.abs(paths).max()) + 3
    kernels = [[trace(path, np.ones(len(path)), size) for path in row] for row in paths]
    field = KernelField(np.array(kernels), tuple(rows), tuple(columns))
    return records.to_array(PSF((field,), "given"))


def _gain_and_seconds(sharp: Array, observed: Array, kernel: Array, algo: str) -> list[float]:
    started = time.process_time()
    restored = deblur.restore(observed, kernel, algo=algo, threads=1).image
    seconds = time.process_time() - started
    before, after = (np.mean(np.square(image - sharp)) for image in (observed, restored))
    return [10 * np.log10(before / after), seconds]


def main() -> None:
    folder = Path(os.environ["DEBLUR_DATA"], "classic")
    scenes = [np.asarray(Image.open(folder / f"{name}.png"), np.float32) / 255 for name in PICTURES]
    noise = np.random.default_rng(0).normal(0, NOISE, scenes[0].shape).astype(np.float32)
    print("| Turn | Method | Spacing | Gain, dB | With the middle kernel | Time ratio |")
    print("|---|---|---|---|---|---|")
    for degrees in (2, 3):
        pairs = [(sharp, turned(sharp, degrees) + noise) for sharp in scenes]
        others = [(algo, 64) for algo in ("tv-md", "wiener", "richardson-lucy")]
        for algo, spacing in [("learned", 32), ("learned", 64), *others]:
            field = true_field(noise.shape, degrees, spacing)
            (gain, seconds), (middle_gain, middle_seconds) = (
                np.mean([_gain_and_seconds(*pair, kernel, algo) for pair in pairs], axis=0)
                for kernel in (field, field["kernel"][len(field) // 2])
            )
            figures = f"{gain:.1f} | {middle_gain:.1f} | {seconds / middle_seconds:.1f}"
            print(f"| {degrees} degrees | `{algo}` | {spacing} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
