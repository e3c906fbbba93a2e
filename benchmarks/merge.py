"""`deblur merge` beside one frame restored alone, and beside what else combines frames."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image
from scipy import fft, ndimage, optimize, signal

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
        # A frame that is turned against the truth is turned back first, or it could not score.
        upright = np.rint(255 * from_linear(light).clip(0, 1)).astype(np.uint8)
        candidates = (
            upright / 255,
            (from_linear(burst_accumulation(light, power)).clip(0, 1) for power in (3, 7, 11)),
            (restored(frame, camera="any") / 255 for frame in upright),
            [deblur.merge(frames, threads=1).image / 255],
        )
        scores = [max(shifted_psnr(each, truth) for each in group) for group in candidates]
        rows.append([*scores, scores[3] - scores[2]])
        yield path.stem, *rows[-1]
    yield "mean", *np.mean(rows, axis=0).tolist()


def star_scores(image: Array, stars: Array, mean: Array) -> list[float]:
    """Flux in per cent, half-flux diameter, stars found, and false ones. `mean` sets the noise."""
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
    # One detector and one threshold for all, since a restoration also smooths the noise.
    smooth = ndimage.gaussian_filter(image, 1.5)
    empty = distances.min(axis=0) > 10
    empty[:10] = empty[-10:] = empty[:, :10] = empty[:, -10:] = False
    noise = ndimage.gaussian_filter(mean - ndimage.uniform_filter(mean, 25), 1.5)[empty]
    threshold = 5 * 1.4826 * np.median(np.abs(noise - np.median(noise)))
    found = sum(smooth[each < 1.5].max() > threshold for each in distances)
    false = ndimage.label(empty & (smooth > threshold))[1]
    return [100 * np.median(fluxes / stars[bright, 2]), np.median(diameters), found, false]


def subs() -> Rows:
    """Eight exposures of 64 stars, on three seeds. A source is 5 sigma of the mean's noise."""
    yield "picture", "flux, %", "half-flux diameter", "stars found", "false sources"
    rows: dict[str, list[list[float]]] = {}
    for seed in range(100, 103):
        frames, stars = bursts.exposures(seed)
        mean = aligned(frames).mean(axis=0)[..., 0]
        merged = deblur.merge(frames, threads=1).image
        for name, image in {"mean of the aligned frames": mean, "merge": merged}.items():
            rows.setdefault(name, []).append(star_scores(image, stars, mean))
    yield from ([name, *np.mean(scores, axis=0).tolist()] for name, scores in rows.items())


def lucky_mean(frames: Sequence[Array], psfs: Sequence[Array]) -> Array:
    """The aligned mean of the tenth of the frames whose true PSFs are the sharpest."""
    best = np.argsort([-np.square(psf).sum() for psf in psfs])[: len(frames) // 10]
    return aligned([frames[at] / 255 for at in best], rigid=True).mean(axis=0)[..., 0]


def best_wiener(mean: Array, truth: Array) -> Array:
    """The mean under the round filter that brings it closest to the truth, which it is told."""
    sky = np.median(mean[:8])
    observed, wanted = fft.fft2([mean - sky, truth - sky])
    down, across = np.meshgrid(*map(fft.fftfreq, mean.shape), indexing="ij")
    rings = np.rint(np.hypot(down, across) * len(mean)).astype(int)

    def filtered(shift: Array) -> Array:
        moved = observed * np.exp(2j * np.pi * (down * shift[0] + across * shift[1]))
        products = (moved.conj() * wanted).real, np.abs(moved) ** 2
        return moved * np.divide(*(np.bincount(rings.flat, it.flat) for it in products))[rings]

    start = np.subtract(*(ndimage.center_of_mass((x - sky).clip(0) ** 2) for x in (mean, truth)))
    best = optimize.minimize(lambda shift: np.log(np.var(filtered(shift) - wanted)), start).x
    return fft.ifft2(filtered(best)).real + sky


def planet() -> Rows:
    """PSNR in dB of a film of 500 frames."""
    yield "seed", "mean of the best tenth", "and the best Wiener filter", "merge", "gain"
    for seed in range(100, 103):
        frames, truth, psfs = bursts.film(seed)
        mean = lucky_mean(frames, psfs)
        merged = deblur.merge(frames, dtype="float32", threads=1).image / 255
        scores = [
            shifted_psnr(each, truth, 12) for each in (mean, best_wiener(mean, truth), merged)
        ]
        yield seed, *scores, scores[2] - scores[1]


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
    main(handheld, subs, planet, speed)
