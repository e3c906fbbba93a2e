"""The sky: drawn frames against their truth, real ones against themselves, and the time.

    python -m benchmarks.sky [drawn] [shapes] [planets] [real] [speed]

Fluxes and positions are measured by sep, the library of Source Extractor.
"""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import sep
from scipy import ndimage

import deblur
from benchmarks.common import Rows, data, main
from deblur.arrays import Array
from deblur.operators.field import KernelField
from deblur.solvers.star_model import typical_fwhm
from tests.planets import close_view, planet
from tests.star_fields import READ_NOISE, SKY, Field, draw, scattered, seeing

FIELDS = {
    "Moffat": {},
    "Wide wings": {"profile": "winged", "fwhm": 3.2},
    "Gaussian, small galaxies": {"profile": "gaussian", "small": 30},
    "Core and halo": {"profile": "haloed", "fwhm": 3.8},
    "Corners stretched 1.8 times": {"fwhm": 2.7, "stretch": 0.8},
    "100 hot pixels": {"hot": 100},
}
# The arguments of `seeing`, and those of `scattered` after the kernel.
SHAPES = {
    "Ring of radius 6": ((2.5, "ring", 6), ()),
    "Twins 8 apart": ((3, "twin", 8), ()),
    "Trail of 22": ((3, "trail", 22), ()),
    "Coma of 12": ((2.5, "coma", 12), ()),
    "FWHM 20": ((20,), (512, 15)),
    "FWHM 3, at 6 to 20 sigma": ((3,), (256, 40, (6, 20))),
    "FWHM 8, at 6 to 20 sigma": ((8,), (384, 40, (6, 20))),
    "One star": ((4,), (96, 1, (200, 200))),
}
PLANETS = {
    "Full disc": planet,
    "Half lit": partial(planet, phase=70, minnaert=0.5),
    "Radius 22": partial(planet, size=96, radius=22),
    "Noise of 2%": partial(planet, noise=0.02),
    "Poor seeing": partial(planet, blur=(4, 7, 0.05), minnaert=0.9),
    "Cut by the frame": partial(planet, radius=200, off=130, minnaert=0.5),
}
SEEDS = 100, 101, 102  # the constants were chosen on others
SIGMA = (SKY + READ_NOISE**2) ** 0.5
_APERTURE = 8


def _stamps(image: Array, places: Array, radius: int) -> tuple[Array, Array]:
    """The square round each place, and each pixel's distance from the place."""
    steps = np.arange(-radius, radius + 1)
    rows, columns = np.rint(places).astype(int).T[..., None] + steps
    radii = np.hypot((rows - places[:, :1])[:, :, None], (columns - places[:, 1:])[:, None])
    return image[rows[:, :, None], columns[:, None]], radii


def _widths(image: Array, places: Array) -> Array:
    """The long and the short FWHM, from the half-maximum contour of a spline through the pixels."""
    widths = []
    for stamp in _stamps(image, places, 7)[0]:
        border = np.median([stamp[0], stamp[-1], stamp[:, 0], stamp[:, -1]])
        fine = ndimage.zoom(stamp - border, 7, grid_mode=True, mode="nearest")
        labels, _ = ndimage.label(fine >= fine[42:63, 42:63].max() / 2)
        contour = np.argwhere(labels == labels[52, 52]) / 7
        widths.append(4 * np.sqrt(np.linalg.eigvalsh(np.cov(contour.T))[::-1]))
    return np.array(widths)


def _rings(image: Array, places: Array) -> Array:
    """The mean of the darkest annulus from 2 to 12 pixels round each place."""
    stamps, radii = _stamps(image, places, 12)
    annuli = (radii.astype(int) == radius for radius in range(2, 12))
    return np.min([stamps.mean(axis=(1, 2), where=annulus) for annulus in annuli], axis=0)


def _fluxes(image: Array, places: Array) -> Array:
    return sep.sum_circle(image, places[:, 1], places[:, 0], _APERTURE, bkgann=(10, 12))[0]


def scores(field: Field, image: Array) -> dict[str, float]:
    """Of a restored field. Rings and errors are in the sky's sigma."""
    places, flux = field.stars[:, :2], field.stars[:, 2]
    bright = flux > 1e5
    stars = image - field.extended - field.sky
    distance = np.ones(image.shape)
    distance[tuple(np.rint(places).astype(int).T)] = 0
    clear = ndimage.distance_transform_edt(distance) > 12
    blank = clear & (field.extended < 5)

    def spikes(light: Array) -> Array:
        return (light - ndimage.median_filter(light, 5)) / np.sqrt(field.extended + SIGMA**2)

    peaks = (image == ndimage.maximum_filter(image, 3)) & (spikes(image) > 8)
    errors = 100 * (_fluxes(stars, places) / flux - 1)
    x, y, _ = sep.winpos(stars, places[bright, 1], places[bright, 0], 1.5)
    shifts = np.hypot(y - places[bright, 0], x - places[bright, 1])
    widths = _widths(stars, places[flux > 2e4])
    rings = _rings(stars, places) / SIGMA
    noise = (field.frame - field.extended - field.sky)[blank]
    return {
        "FWHM": np.median(np.sqrt(widths.prod(axis=1))),
        "Elongation, 90th percentile": np.quantile(widths[:, 0] / widths[:, 1], 0.9),
        "Flux error, bright, %": np.median(errors[bright]),
        "faint, %": np.median(errors[flux < 5e3]),
        "Position, bright, 90th percentile": np.quantile(shifts, 0.9),
        "Ring, median": np.median(rings[bright]),
        "worst": rings.min(),
        "Error on galaxies": np.sqrt(np.mean(stars[clear & (field.extended > 50)] ** 2)) / SIGMA,
        "False stars": np.count_nonzero(peaks & clear & (spikes(field.extended) < 4)),
        "Noise": stars[blank].std() / noise.std(),
    }


def drawn() -> Rows:
    """Each field before and after `restore(frame)`; means over three seeds"""
    for at, (name, options) in enumerate(FIELDS.items()):
        fields = [draw(seed, **options) for seed in SEEDS]
        before = [scores(field, field.frame) for field in fields]
        after = [scores(field, deblur.restore(field.frame, threads=1).image) for field in fields]
        if not at:
            yield "Field", *before[0]
        for label, rows in ((f"{name}: input", before), ("restored", after)):
            yield label, *np.mean([list(row.values()) for row in rows], axis=0)


def shapes() -> Rows:
    """Other stars with `scene="sky"`, and their flux within the new FWHM; medians of three seeds"""
    yield "Stars", "FWHM, true", "found", "after", "Flux in one spot before, %", "after"
    for name, (psf, options) in SHAPES.items():
        rows = []
        for seed in SEEDS:
            field = scattered(seed, seeing(*psf), *options)
            result = deblur.restore(field.frame, scene="sky", threads=1)
            widths = result.blur["fwhm_before"], result.blur["fwhm_after"]
            y, x, flux = field.stars.T
            images = (image.astype(float) - SKY for image in (field.frame, result.image))
            spots = (sep.sum_circle(image, x, y, widths[1] + 0.5)[0] / flux for image in images)
            true = typical_fwhm([KernelField.uniform(field.kernel)])
            rows.append([true, *widths, *(100 * np.median(each) for each in spots)])
        yield name, *np.median(rows, axis=0)


def planets() -> Rows:
    """Drawn planets with `scene="planet"`; means over three seeds"""
    yield "Planet", "Gain, dB", "least", "Rim, % of the disc"
    for name, drawing in (PLANETS | {"Close view": close_view}).items():
        drawn = [drawing(seed) for seed in SEEDS]
        pairs = [(it, deblur.restore(it.frame, scene="planet", threads=1).image) for it in drawn]
        gains = [each.gain(image) for each, image in pairs]
        rim = 100 * max(each.rim(image) for each, image in pairs) if name in PLANETS else ""
        yield name, np.mean(gains), min(gains), rim


def _lone_stars(image: Array) -> Array:
    """The places of up to 40 bright, compact, lone sources that are not clipped."""
    light = image - sep.Background(image, bw=16, bh=16).back()
    found = sep.extract(light, 10, err=sep.Background(light).globalrms, minarea=3)
    places = np.c_[found["y"], found["x"]]
    near = np.linalg.norm(places[:, None] - places, axis=2) < 12
    lone = (near * found["flux"]).sum(axis=1) < 1.3 * found["flux"]
    inside = ((places > 13) & (places < np.subtract(image.shape, 14))).all(axis=1)
    compact = found["flux"] / found["peak"] < 1.5 * np.quantile(found["flux"] / found["peak"], 0.3)
    unclipped = (found["peak"] < 0.7 * light.max()) | (len(found) < 10)
    chosen = lone & inside & compact & unclipped
    return places[chosen][np.argsort(-found["flux"][chosen])[:40]]


def _grey(path: str) -> Array:
    from astropy.io import fits
    from tifffile import imread

    pixels = (imread(path) if path.endswith(".tiff") else fits.getdata(path)).astype(float)
    return np.nan_to_num(pixels.mean(axis=0) if pixels.ndim == 3 else pixels)


def real() -> Rows:
    """`deblur run` on real frames"""
    yield (
        "Frame",
        "Method",
        "Stars",
        "FWHM before",
        "after",
        "Ring before",
        "after",
        "Flux ratio",
        "Whole frame's",
    )
    frames = sorted(data("real", "sky").glob("*.[ft]*"))
    frames += [data("real", "astro", f"{name}.fits") for name in ("quasar", "ic3478")]
    for path in frames:
        if path.name in ("hst_flt.fits", "quasar_ivm.fits"):  # one star's stamp, and a weight map
            continue
        with tempfile.TemporaryDirectory() as folder:
            output = f"{folder}/out.fits"
            flags = ["--dtype", "float32", "--threads", "1", "-o", output]
            subprocess.run(
                [sys.executable, "-m", "deblur", "run", path, *flags],
                check=True,
                capture_output=True,
            )
            method = json.loads(Path(f"{output}.json").read_text())["method"]
            images = _grey(str(path)), _grey(output)
        places = _lone_stars(images[0])
        sky = sep.Background(images[0], bw=16, bh=16)
        noise = ndimage.map_coordinates(sky.rms(), places.T, order=0)
        widths = [np.median(np.sqrt(_widths(image, places).prod(axis=1))) for image in images]
        rings = [(_rings(image - sky.back(), places) / noise).min() for image in images]
        ratio = np.median(_fluxes(images[1], places) / _fluxes(images[0], places))
        yield (
            path.name,
            method,
            len(places),
            *widths,
            *rings,
            f"{ratio:.3f}",
            f"{images[1].sum() / images[0].sum():.4f}",
        )


def speed() -> Rows:
    """CPU seconds for a megapixel, PSF included, beside 50 steps of Richardson-Lucy"""
    from skimage.restoration import richardson_lucy

    yield "Field", "deblur", "scikit-image", "Ratio"
    deblur.restore(draw(0, 128, count=15).frame, threads=1)  # the imports
    cases = {
        "800 stars": {},
        "Varying PSF": {"stretch": 0.6},
        "8,000 stars": {"count": 8000, "apart": 0, "brightest": 1e5},
    }
    for name, options in cases.items():
        field = draw(SEEDS[0], 1024, **{"count": 800} | options)
        started = time.process_time()
        deblur.restore(field.frame, threads=1)
        middle = time.process_time()
        richardson_lucy(field.frame, field.kernel.astype(np.float32), 50, clip=False)
        ours, theirs = middle - started, time.process_time() - middle
        yield name, ours, theirs, ours / theirs


if __name__ == "__main__":
    main(drawn, shapes, planets, real, speed)
