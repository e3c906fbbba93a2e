"""`deblur merge` beside one frame restored alone, and beside what else combines frames."""

import contextlib
import importlib.util
import sys
import tempfile
import time
from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image
from scipy import fft, ndimage, optimize, signal, stats

import deblur
from benchmarks import bursts
from benchmarks.common import Rows, data, main, picture, restored
from deblur.arrays import Array
from deblur.frames import registration
from deblur.frames.warp import filled
from deblur.image.colour import from_linear, to_linear

_BORDER = 24


def shifted_psnr(image: Array, truth: Array, border: int = _BORDER) -> float:
    """The PSNR inside a border, of values in 0..1, at the best shift. No method can know that."""
    image, inner = np.atleast_3d(image), np.atleast_3d(truth)[border:-border, border:-border]
    grey = image.mean(axis=2)
    energy = signal.correlate(grey**2, np.ones(inner.shape[:2]), "valid")
    cost = energy - 2 * signal.correlate(grey, inner.mean(axis=2), "valid")
    start = border - np.array(np.unravel_index(cost.argmin(), cost.shape))
    mirrored = np.pad(image, [(0, n) for n in grey.shape] + [(0, 0)], "symmetric")
    spectrum = fft.rfft2(mirrored.astype(np.float32), axes=(0, 1))

    def error(shift: Array) -> float:
        moved = ndimage.fourier_shift(spectrum, [*shift, 0], mirrored.shape[1], 1)
        moved = fft.irfft2(moved, axes=(0, 1))[border:, border:][: len(inner), : inner.shape[1]]
        return float(10 * np.log10(np.mean(np.square(moved - inner))))

    options = {"initial_simplex": start + 0.4 * np.eye(3, 2), "xatol": 0.05, "fatol": 0.01}
    return -optimize.minimize(error, start, method="Nelder-Mead", options=options).fun


def aligned(frames: Sequence[Array], rigid: bool = False) -> Array:
    """Frames x rows x columns x channels, laid on the first by our own registration."""
    planes = [np.moveaxis(np.atleast_3d(frame), -1, 0).astype(np.float32) for frame in frames]
    first = registration.pyramid(planes[0].mean(axis=0))
    warps = (registration.registered(first, each.mean(axis=0), rigid) for each in planes)
    warped = [filled(warp.apply(each)) for warp, each in zip(warps, planes, strict=True)]
    return np.moveaxis(np.stack(warped), 1, -1)


def burst_accumulation(frames: Array, power: float) -> Array:
    """Fourier Burst Accumulation (Delbracio and Sapiro, 2015), without its final sharpening."""
    padded = np.pad(frames, [(0, 0), (32, 32), (32, 32), (0, 0)], "reflect")
    spectra = fft.fft2(padded, axes=(1, 2))
    sigma = min(frames.shape[1:3]) / 50
    sizes = ndimage.gaussian_filter(np.abs(spectra).mean(axis=-1), sigma, mode="wrap", axes=(1, 2))
    weights = (sizes / sizes.max(axis=0)) ** power
    mean = np.einsum("nrc,nrck->rck", weights / weights.sum(axis=0), spectra)
    return fft.ifft2(mean, axes=(0, 1)).real[32:-32, 32:-32]


def handheld() -> Rows:
    """PSNR in dB of six shaken frames. Each peer's frame or power is the one that scores best."""
    yield "picture", "best frame", "FBA", "best frame, restored", "merge", "gain"
    rows = []
    for seed, path in enumerate(sorted(data("camera").glob("*.png"))):
        truth = picture(path)[..., :3]
        frames = bursts.burst(truth, 100 + seed)
        light = aligned([to_linear(frame / 255) for frame in frames])
        alone = (restored(frame, camera="any") / 255 for frame in frames)
        # A frame that is turned against the truth is turned back, or it could not score.
        candidates = (
            from_linear(light),
            (from_linear(burst_accumulation(light, power)).clip(0, 1) for power in (3, 7, 11)),
            aligned([truth, *alone])[1:],
            [deblur.merge(frames, threads=1).image / 255],
        )
        scores = [max(shifted_psnr(each, truth) for each in group) for group in candidates]
        rows.append([*scores, scores[3] - scores[2]])
        yield path.stem, *rows[-1]
    yield "mean", *np.mean(rows, axis=0).tolist()


def star_scores(image: Array, stars: Array) -> list[float]:
    """The bright stars' flux in per cent and half-flux diameter; true and false 5-sigma sources."""
    image = image - ndimage.zoom(ndimage.median_filter(image[::4, ::4], 9), 4, order=1)
    distances = np.hypot(*(np.indices(image.shape)[:, None] - stars[:, :2].T[..., None, None]))
    bright = stars[:, 2] > 2e4
    fluxes = [image[each < 12].sum() for each in distances[bright]]
    diameters = []
    for (row, column, _), flux in zip(stars[bright], fluxes, strict=True):
        stamp = image[round(row) - 8 :, round(column) - 8 :][:17, :17]
        places = (np.indices((17 * 5,) * 2) - 42) / 5
        radii = np.hypot(places[0] - row + round(row), places[1] - column + round(column)).ravel()
        growth = np.kron(stamp, np.ones((5, 5)) / 25).ravel()[radii.argsort()].cumsum()
        diameters.append(2 * np.sort(radii)[np.argmax(growth > flux / 2)])
    smooth = ndimage.gaussian_filter(image, 1.5)
    empty = distances.min(axis=0) > 10
    empty[:10] = empty[-10:] = empty[:, :10] = empty[:, -10:] = False
    threshold = np.median(smooth[empty]) + 5 * stats.median_abs_deviation(
        smooth[empty], scale="normal"
    )
    found = sum(smooth[each < 1.5].max() > threshold for each in distances)
    false = ndimage.label(empty & (smooth > threshold))[1]
    return [100 * np.median(fluxes / stars[bright, 2]), np.median(diameters), found, false]


def subs() -> Rows:
    """Eight exposures of 64 stars, on three seeds."""
    yield "picture", "flux, %", "half-flux diameter", "stars found", "false sources"
    rows: dict[str, list[list[float]]] = {}
    for seed in range(100, 103):
        frames, stars = bursts.exposures(seed)
        mean = aligned(frames).mean(axis=0)[..., 0]
        merged = deblur.merge(frames, threads=1).image
        for name, image in {"mean of the aligned frames": mean, "merge": merged}.items():
            rows.setdefault(name, []).append(star_scores(image, stars))
    yield from ([name, *np.mean(scores, axis=0).tolist()] for name, scores in rows.items())


def best_tenth(frames: Sequence[Array], psfs: Sequence[Array]) -> Array:
    """The tenth of the frames whose true PSFs are the sharpest, aligned and in 0..1."""
    best = np.argsort([-np.square(psf).sum() for psf in psfs])[: len(frames) // 10]
    return aligned([frames[at] / 255 for at in best], rigid=True)[..., 0]


def best_wiener(mean: Array, truth: Array) -> tuple[Array, Array]:
    """The mean under the Wiener filter of a Gaussian PSF, and under any round filter at all.

    Both are fitted to the truth. The second is a bound, which knows the true PSF and spectrum.
    """
    sky = np.median(mean[:8])
    observed, wanted = fft.fft2([mean - sky, truth - sky])
    down, across = np.meshgrid(*map(fft.fftfreq, mean.shape), indexing="ij")
    radii = np.hypot(down, across)
    rings = np.rint(radii * len(mean)).astype(int)

    def moved(shift: Array) -> Array:
        return observed * np.exp(2j * np.pi * (down * shift[0] + across * shift[1]))

    def any_round(shift: Array) -> Array:
        products = (moved(shift).conj() * wanted).real, np.abs(observed) ** 2
        gains = np.divide(*(np.bincount(rings.flat, each.flat) for each in products))
        return gains[rings] * moved(shift)

    def gaussian(values: Array) -> Array:
        response = np.exp(-2 * (np.pi * values[2] * radii) ** 2)
        return moved(values) * response / (response**2 + np.exp(values[3]) * radii**2)

    def fitted(spectrum: Callable[[Array], Array], start: Array) -> Array:
        best = optimize.minimize(lambda at: np.log(np.var(spectrum(at) - wanted)), start).x
        return fft.ifft2(spectrum(best)).real + sky

    shift = np.subtract(*(ndimage.center_of_mass((x - sky).clip(0) ** 2) for x in (mean, truth)))
    return fitted(gaussian, np.r_[shift, 2, 0]), fitted(any_round, shift)


def planet() -> Rows:
    """PSNR in dB of a film of 500 frames."""
    yield "seed", "mean of the best tenth", "best Gaussian Wiener", "best round filter", "merge"
    for seed in range(100, 103):
        frames, truth, psfs = bursts.film(seed)
        mean = best_tenth(frames, psfs).mean(axis=0)
        merged = deblur.merge(frames, threads=1).image / 255
        images = mean, *best_wiener(mean, truth), merged
        yield seed, *(shifted_psnr(image, truth, 12) for image in images)


def mfbd() -> Rows:
    """torchmfbd on the best tenth of those films. It is told the aperture, and needs installing."""
    if not importlib.util.find_spec("torchmfbd"):
        sys.exit("Skipped: pip install torchmfbd")
    import torch
    import torchmfbd

    torch.set_num_threads(1)
    yield "seed", "PSNR in dB", "CPU seconds"
    for seed in range(100, 103):
        frames, truth, psfs = bursts.film(seed)
        best = best_tenth(frames, psfs)
        sky = np.median(best[:, :8])
        scale = best.mean() - sky
        # An aperture of 100 cm at 500 nm is sampled at Nyquist's rate by 0.0516 seconds of arc.
        config = {
            "telescope": {"diameter": 100.0, "central_obscuration": 30.0},
            "images": {"n_pixel": len(truth), "pix_size": 0.0515, "apodization_border": 6},
            "object1": {"wavelength": 5000.0, "image_filter": "scharmer", "cutoff": [0.5, 0.6]},
            "optimization": {"transform": "none", "lr_obj": 0.02, "lr_modes": 0.08},
            "regularization": {},
            "psf": {"model": "kl", "nmax_modes": 44},
            "initialization": {"object": "contrast", "modes_std": 0.0},
            "annealing": {"type": "linear", "start_pct": 0.0, "end_pct": 0.6},
        }
        started = time.process_time()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            solver = torchmfbd.Deconvolution(config)
            solver.add_frames(torch.tensor((best[None] - sky) / scale, dtype=torch.float32))
            solver.deconvolve(n_iterations=100)
        image = solver.obj[0][0].numpy() * scale + sky
        yield seed, shifted_psnr(image, truth, 12), time.process_time() - started


def speed() -> Rows:
    """Seconds on one thread, for colour frames of a megapixel."""
    yield "command", "CPU", "wall clock"
    path = sorted(data("blind", "lai").glob("natural_??.png"))[0]
    truth = np.asarray(Image.open(path).convert("RGB").resize((1216, 832))) / 255
    frames = bursts.burst(truth, 100)
    jobs: dict[str, Callable[[], object]] = {
        "run, one frame": lambda: restored(frames[0], camera="any"),
        "merge, six frames": lambda: deblur.merge(frames, threads=1),
    }
    for name, job in jobs.items():
        started = time.process_time(), time.perf_counter()
        job()
        yield name, time.process_time() - started[0], time.perf_counter() - started[1]


if __name__ == "__main__":
    main(handheld, subs, planet, speed, mfbd)
