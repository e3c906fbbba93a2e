"""Photographs with no kernel and no settings: `python -m benchmarks.blind [SECTION ...]`.

No blind method can know the picture's shift, so each PSNR is at the best shift in quarter pixels.
"""

import itertools
import os
import timeit
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, signal

import deblur
from benchmarks.ablation_blurs import rotation
from benchmarks.camera import compressed, quantised
from benchmarks.common import Rows, data, main, observe, picture, psnr, restored
from benchmarks.varying import turned
from deblur.arrays import Array
from deblur.image.colour import from_linear, to_linear
from deblur.psf import descriptions

BLURS = "shake:21", "disk:4", "motion:15,30", "gaussian:1.8", "shake:27,1"
NOISE = 0.01
PAIR_BORDERS = {"realblur": 20, "gopro": 40, "dpdd": 12, "kohler": 60}


def _kernel(description: str) -> Array:
    kernel = descriptions.make(description)
    return kernel / kernel.sum()


def aligned_psnr(image: Array, sharp: Array, border: int = 15) -> float:
    """The PSNR inside `border`, with `image` moved to where it matches `sharp` best."""
    image = np.atleast_3d(image / 255 if image.dtype == np.uint8 else image.clip(0, 1))
    inner = np.atleast_3d(sharp)[border:-border, border:-border]
    grey = image.mean(axis=2)
    energies = signal.correlate(grey**2, np.ones(inner.shape[:2]), "valid")
    misfits = energies - 2 * signal.correlate(grey, inner.mean(axis=2), "valid")
    top, left = np.clip(np.unravel_index(misfits.argmin(), misfits.shape), 1, 2 * border - 1)
    near = image[top - 1 :, left - 1 :][: inner.shape[0] + 2, : inner.shape[1] + 2]
    taps = [[max(-by, 0), 1 - abs(by), max(by, 0)] for by in np.arange(-3, 4) / 4]
    errors = []
    for down in taps:
        moved = ndimage.correlate1d(near, down, axis=0)[1:-1]
        for across in taps:
            errors.append(np.mean((ndimage.correlate1d(moved, across, 1)[:, 1:-1] - inner) ** 2))
    return float(-10 * np.log10(min(errors) + 1e-10))


def _summary(pairs: Iterable[tuple[Array, Array]], border: int = 15) -> Rows:
    before, after = np.transpose(
        [[aligned_psnr(x, sharp, border) for x in (y, restored(y))] for y, sharp in pairs]
    )
    gains = after - before
    yield "pictures", "input", "restored", "least gain", "gain under 3 dB", "lose 0.25 dB"
    yield len(gains), before.mean(), after.mean(), gains.min(), sum(gains < 3), sum(gains < -0.25)


def pair_gain(file: Path, part: tuple[slice, ...] = ()) -> float:
    """The gain in dB on a real photograph. A twin of another exposure gets its brightness."""
    name = file.parent.name
    [twin] = file.parent.glob(file.stem.replace("_blur", "_sharp.*"))
    y, truth = (np.asarray(Image.open(each).convert("RGB"))[part] for each in (file, twin))
    truth = truth / 255 * (y.mean() / truth.mean() if name in ("realblur", "kohler") else 1)
    before, after = (aligned_psnr(x, truth, PAIR_BORDERS[name]) for x in (y, restored(y)))
    return after - before


def pairs() -> Rows:
    """Real photographs with a sharp twin."""
    yield "set", "pairs", "mean gain", "least gain"
    for name in PAIR_BORDERS:
        gains = [pair_gain(file) for file in sorted(data("pairs", name).glob("*_blur.*"))]
        yield name, len(gains), np.mean(gains), min(gains)


def levin(every: int = 1) -> Rows:
    """Levin's 32 real captures."""
    files = sorted(data("levin_real").glob("*_blurred.npy"))[::every]
    return _summary((np.load(f), np.load(str(f).replace("_blurred", "_sharp"))) for f in files)


def lai() -> Rows:
    """Lai's pictures under kernels of 31 to 75 pixels."""
    files = sorted(data("blind", "lai").glob("*_kernel_*.png"))
    twins = ((f, f.with_name(f.name.split("_kernel_")[0] + ".png")) for f in files)
    colour = ([np.asarray(Image.open(f).convert("RGB")) for f in pair] for pair in twins)
    return _summary(((blurred, sharp / 255) for blurred, sharp in colour), border=50)


def _photographs() -> list[Array]:
    return [picture(file)[..., :3] for file in sorted(data("camera").glob("*.png"))]


def _taken(sharp: Array, kernel: Array, condition: str) -> tuple[Array, Array]:
    if condition == "sRGB":
        case = observe(to_linear(sharp), kernel, 0)
        noise = NOISE * np.random.default_rng(0).normal(size=case.observed.shape)
        return quantised(from_linear(case.observed) + noise), from_linear(case.sharp)
    case = observe(sharp, kernel, NOISE)
    if condition == "clean":
        return quantised(case.observed), case.sharp
    return compressed(quantised(case.observed), 90), case.sharp


def photographs() -> Rows:
    """Ten colour pictures under shake, motion, defocus and soft lenses."""
    yield "condition", "input", "no kernel", "true kernel", "fraction of its gain", "worse"
    for condition in ("clean", "JPEG 90", "sRGB"):
        scores = []
        for scene, blur in zip(_photographs(), 2 * BLURS, strict=True):
            y, sharp = _taken(scene, _kernel(blur), condition)
            scores.append([aligned_psnr(x, sharp) for x in (y, restored(y), restored(y, blur))])
        before, blind, told = np.mean(scores, axis=0)
        worse = sum(row[1] < row[0] - 0.25 for row in scores)
        yield condition, before, blind, told, (blind - before) / (told - before), worse


def peer() -> Rows:
    """Beside Polyblur, at its best of 18 settings for each picture. It is made for mild blur."""
    os.environ["PYTORCH_JIT"] = "0"  # today's PyTorch cannot compile it
    try:
        from polyblur import polyblur_deblurring
    except ImportError:
        yield ("Skipped: pip install polyblur torch",)
        return
    grid = [
        {"n_iter": rounds, "alpha": alpha, "beta": beta, "prefiltering": prefiltering}
        for rounds, (alpha, beta), prefiltering in itertools.product(
            (1, 2, 3), ((2, 3), (2, 4), (6, 1)), (False, True)
        )
    ]
    yield "blur", "input", "deblur", "Polyblur"
    for at, blur in enumerate((*BLURS[:4], "gaussian:1.2")):
        scores = []
        for scene in _photographs()[at::5]:
            y, truth = _taken(scene, _kernel(blur), "clean")
            results = (polyblur_deblurring(y / np.float32(255), **each) for each in grid)
            best = max(results, key=lambda x, truth=truth: psnr(x, truth))
            scores.append([aligned_psnr(x, truth) for x in (y, restored(y), best)])
        yield blur, *np.mean(scores, axis=0)


def sharp() -> Rows:
    """Sharp pictures, which should come back as they are."""
    yield "folder", "pictures", "untouched", "least PSNR against itself"
    for folder in ("camera", "colour", "classic", "bsd"):
        images = [np.asarray(Image.open(f)) for f in sorted(data(folder).rglob("*.png"))]
        errors = [np.mean((restored(image) / 255 - image / 255) ** 2) for image in images]
        yield folder, len(images), errors.count(0), -10 * np.log10(max(errors) + 1e-10)


def refine() -> Rows:
    """--refine-kernel from a kernel that is 15% too large."""
    yield "blur", "as given", "refined", "true kernel"
    for scene, blur in zip(_photographs(), BLURS, strict=False):
        y, truth = _taken(scene, _kernel(blur), "clean")
        padded = np.pad(_kernel(blur), 4)
        offset = len(padded) // 2 * (1 - 1 / 1.15)
        wide = ndimage.affine_transform(padded, [1 / 1.15] * 2, offset).clip(0)
        results = restored(y, wide), restored(y, wide, refine_kernel=True), restored(y, blur)
        yield blur, *(aligned_psnr(each, truth) for each in results)


def _varying(blur: Callable[[Array], Array]) -> Rows:
    scenes = [picture(data("classic", f"{name}512.png")) for name in ("boat", "man", "couple")]
    noise = NOISE * np.random.default_rng(0).normal(size=(512, 512))
    return _summary((quantised(blur(scene) + noise), scene) for scene in scenes)


def turning() -> Rows:
    """A camera that also turns steadily by 2.5 degrees."""
    return _varying(lambda scene: turned(scene, 2.5))


def unsteady() -> Rows:
    """Ten pictures under unsteady turns of 2 to 3 degrees, with a drift."""
    rng = np.random.default_rng(2600)
    files = [*data("classic").glob("*512.png"), *data("colour", "kodak").glob("*.png")]
    scenes = [np.asarray(Image.open(f).convert("L")) / 255 for f in sorted(files)]
    blurred = (rotation(scene, rng, degrees=(2, 3)) for scene in (2 * scenes)[:10])
    inner = np.s_[24:-24, 24:-24]
    noisy = (quantised(each + rng.normal(0, NOISE / 2, each.shape))[inner] for each in blurred)
    return _summary(zip(noisy, (scene[inner] for scene in 2 * scenes), strict=False))


def _soft_corners(scene: Array) -> Array:
    distance = np.hypot(*(np.indices(scene.shape) - 255.5))
    sigmas = np.linspace(0.8, 3, 8)
    weights = (
        np.interp(0.8 + 2.2 * (distance / distance.max()) ** 2, sigmas, x) for x in np.eye(8)
    )
    return sum(map(np.multiply, weights, (ndimage.gaussian_filter(scene, each) for each in sigmas)))


def corners() -> Rows:
    """A lens whose sigma grows from 0.8 pixels in the middle to 3 in the corners."""
    return _varying(_soft_corners)


def _times(sizes: tuple[int, int], blurs: dict[str, str], **settings: Any) -> Rows:
    from skimage.restoration import richardson_lucy

    scene = picture(sorted(data("colour", "kodak").glob("*.png"))[1]).astype(np.float32)
    scene = np.pad(scene, [*((0, size - 500) for size in sizes), (0, 0)], "symmetric")
    plane, kernel = scene[..., 0].copy(), _kernel(BLURS[0]).astype(np.float32)
    repeats = 3 if plane.size < 2e6 else 1
    peer = 3 * min(
        timeit.repeat(lambda: richardson_lucy(plane, kernel, 50), number=1, repeat=repeats)
    )
    deblur.restore(quantised(scene[:200, :200]), "auto", region="0,0,99,99")  # loads the networks
    yield "blur", "method", "seconds", "over Richardson-Lucy's"
    for name, blur in blurs.items():
        image = quantised(observe(scene, _kernel(blur), NOISE / 2)[0])
        results = (deblur.restore(image, **settings) for _ in range(repeats))
        seconds, method = min((each.seconds_total, each.method) for each in results)
        yield name, method, seconds, seconds / peer


def megapixel() -> Rows:
    """Wall-clock time on a colour megapixel, beside scikit-image's 50 iterations on 3 channels."""
    blurs = {"large shake": "shake:31,1", "mild": "gaussian:1.3", "none": "box:1"}
    return _times((1000, 1000), blurs)


def large() -> Rows:
    """The same on 12 megapixels, within 1 GB."""
    blurs = {"large shake": "shake:61,1", "mild": "gaussian:1.3", "none": "box:1"}
    return _times((3000, 4000), blurs, memory="1GB")


if __name__ == "__main__":
    sets = pairs, levin, lai, photographs, peer, sharp, refine
    main(*sets, turning, unsteady, corners, megapixel, large)
