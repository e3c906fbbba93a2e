"""Training patches: a sharp crop, a generated kernel, and the faults of real pictures."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from scipy import fft, ndimage

from deblur.psf.shake import shake, trace
from training import scenes

PATCH = 80
DRAWN_SHARE = 0.22
FLAWED_SHARE = 0.2
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_FREQUENCY = np.hypot(fft.fftfreq(PATCH)[:, None], fft.rfftfreq(PATCH))
_MID_BAND = (_FREQUENCY > 0.1) & (_FREQUENCY < 0.35)
_HIGH_BAND = _FREQUENCY > 0.45

Floats = NDArray[np.floating]


class Batch(NamedTuple):
    """Patches and what is known of them, each batch x channels x rows x columns.

    `white` is the level at which the sensor clips, and `mask` is 0 where nothing was observed.
    """

    sharp: torch.Tensor
    white: torch.Tensor
    observed: torch.Tensor
    transfer: torch.Tensor
    mask: torch.Tensor
    sigma: torch.Tensor
    relative_noise: torch.Tensor
    model_error: torch.Tensor


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_kernel(rng: np.random.Generator) -> Floats:
    """A random kernel that sums to 1: mostly camera shake, else motion, or a round shape."""
    kind = rng.random()
    if kind < 0.72:
        size = 2 * int(rng.integers(3, 17) if kind < 0.68 else rng.integers(17, 32)) + 1
        path = np.pad(shake(size, int(rng.integers(2**31))), 1)
        return np.asarray(ndimage.gaussian_filter(path, rng.uniform(0.1, 0.75), mode="constant"))
    if kind < 0.78:
        half = rng.uniform(1, 12)
        angle = rng.uniform(0, np.pi)
        points = np.linspace(-half, half, 300)[:, None] * [np.sin(angle), np.cos(angle)]
        return trace(points, np.ones(300), 2 * int(half) + 3)
    width = _log_uniform(rng, 0.3, 3.5)
    offsets = np.arange(-int(3 * width) - 1, int(3 * width) + 2)
    radius = np.hypot(offsets[:, None] * rng.uniform(1, 1.4), offsets)
    if kind < 0.88:
        kernel = np.exp(-0.5 * (radius / width) ** 2)
    elif kind < 0.91:
        kernel = (1 + (radius / width) ** 2) ** -rng.uniform(1.5, 4)
    elif kind < 0.97:
        kernel = (2.5 * width + 0.5 - radius).clip(0, 1)
    else:
        kernel = np.ones((2 * int(2 * width) + 1,) * 2)
    return np.asarray(kernel / kernel.sum())


def _transfer(kernel: Floats) -> NDArray[np.complexfloating]:
    padded = np.zeros((PATCH, PATCH), np.float32)
    padded[: len(kernel), : len(kernel)] = kernel / kernel.sum()
    return np.asarray(fft.rfft2(np.roll(padded, -(len(kernel) // 2), (0, 1))))


def _filter(image: Floats, transfer: NDArray[np.complexfloating]) -> Floats:
    return np.asarray(fft.irfft2(fft.rfft2(image) * transfer))


def _with_kernel_error(kernel: Floats, rng: np.random.Generator) -> Floats:
    """What the blur really was, had `kernel` been measured or estimated."""
    error = _log_uniform(rng, 0.03, 0.4)
    wobble = ndimage.gaussian_filter(rng.normal(size=kernel.shape), rng.uniform(0.3, 1.5))
    halo = ndimage.gaussian_filter(kernel, rng.uniform(0.7, 3)) * rng.random(kernel.shape)
    return np.asarray(kernel * np.exp(error * wobble / np.sqrt(np.mean(wobble**2))) + error * halo)


def _through_jpeg(image: Floats, quality: int) -> Floats:
    low = image.min()
    span = max(float(np.ptp(image)), 1.0)
    pixels = np.rint((image - low) / span * 255).astype(np.uint8)
    stream = io.BytesIO()
    Image.fromarray(np.moveaxis(pixels, 0, -1).squeeze()).save(stream, "JPEG", quality=quality)
    return np.asarray(np.moveaxis(np.atleast_3d(Image.open(stream)), -1, 0) / 255 * span + low)


def _warped(kernel: Floats, rng: np.random.Generator) -> Floats:
    """The blur elsewhere in the frame: a little turned, stretched and sheared."""
    matrix = np.eye(2) + rng.normal(0, _log_uniform(rng, 0.015, 0.1), (2, 2))
    centre = np.full(2, len(kernel) // 2)
    return np.asarray(
        ndimage.affine_transform(kernel, matrix, centre - matrix @ centre, order=1) + 1e-9
    )


def _exposed(sharp: Floats, kernel: Floats, rng: np.random.Generator) -> Floats:
    """Blur that varies over the patch, and that mixed the light before a tone curve bent it."""
    black = sharp.min() - rng.uniform(0.02, 0.5)
    gamma = rng.uniform(1, 2.2) if rng.random() < 0.3 else 1
    light = (sharp - black) ** gamma
    blurred = _filter(light, _transfer(kernel))
    if rng.random() < 0.5:
        share = np.sin(np.pi * (np.arange(PATCH) / PATCH + rng.random())) ** 2
        other = _filter(light, _transfer(_warped(kernel, rng)))
        blurred += (share if rng.random() < 0.5 else share[:, None]) * (other - blurred)
    return np.asarray(blurred.clip(0) ** (1 / gamma) + black)


def _level(spectrum: NDArray[np.complexfloating], channels: int) -> float:
    """The sigma of the white noise, in each channel, whose mean over channels has this power."""
    return float(np.sqrt(np.mean(np.abs(spectrum) ** 2) * channels) / PATCH)


def _camera_picture(
    sharp: Floats, unlit: Floats, kernel: Floats, rng: np.random.Generator, harsh: bool
) -> tuple[Floats, float, float]:
    """A camera's picture, and the levels of what the model does not explain, highlights aside:
    in the middle band, as an estimate would find it, and at the highest frequencies."""
    noise = ndimage.gaussian_filter(rng.normal(size=sharp.shape), (0, *[rng.uniform(0, 1)] * 2))
    noise += rng.uniform(0, 1) * noise.mean(axis=0)
    actual = _with_kernel_error(kernel, rng)
    observed = _exposed(unlit, actual, rng) if harsh else _filter(unlit, _transfer(actual))
    observed = observed + noise * (_log_uniform(rng, 0.001, 0.012) / noise.std())
    if rng.random() < 0.3:
        observed = _through_jpeg(observed, int(rng.integers(70, 98)))
    observed = np.rint(observed * 255) / 255
    unexplained = fft.rfft2((observed - _filter(unlit, _transfer(kernel))).mean(axis=0))
    middle, floor = (_level(unexplained[band], len(sharp)) for band in (_MID_BAND, _HIGH_BAND))
    highlights = _filter(sharp - unlit, _transfer(actual))
    return observed + highlights, middle * _log_uniform(rng, 0.55, 1.2), floor


def _noise_level(rng: np.random.Generator) -> float:
    return _log_uniform(rng, *((0.005, 0.045) if rng.random() < 0.75 else (0.0002, 0.2)))


def _mask(size: int, rng: np.random.Generator) -> Floats:
    """An unknown border along some axes, and now and then a hole."""
    mask = np.ones((PATCH, PATCH), np.float32)
    for view in (mask, mask.T):
        if size < 34 and rng.random() < 0.2:
            view[: size // 2] = view[PATCH - size // 2 :] = 0
    if rng.random() < 0.06:
        row, column, height, width = rng.integers(2, [PATCH, PATCH, 20, 20])
        mask[row : row + height, column : column + width] = 0
    if rng.random() < 0.02:
        mask *= rng.random(mask.shape) > rng.uniform(0, 0.3)
    return mask


def _highlights(channels: int, rng: np.random.Generator) -> Floats:
    """A few lights far brighter than the sensor can hold."""
    highlights = np.zeros((channels, PATCH, PATCH))
    for _ in range(rng.integers(1, 4)):
        row, column, height, width = rng.integers([0, 0, 1, 1], [PATCH, PATCH, 9, 9])
        light = _log_uniform(rng, 1.5, 25) * rng.uniform(0.7, 1, (channels, 1, 1))
        highlights[:, row : row + height, column : column + width] = light
    return np.asarray(ndimage.gaussian_filter(highlights, (0, *[rng.uniform(0.3, 1.2)] * 2)))


class Sampler:
    """Holds the pictures and kernels in memory, and cuts seeded batches from them."""

    def __init__(self, folder: Path, seed: int, copies: int = 16) -> None:
        rng = np.random.default_rng(seed)
        self.photographs = []
        for path in sorted(folder.rglob("*.png")):
            image = Image.open(path).convert("RGB")
            for zoom in (1, 0.75, 0.5):
                size = round(image.width * zoom), round(image.height * zoom)
                self.photographs.append(np.asarray(image.resize(size, Image.Resampling.LANCZOS)))
        if not self.photographs:
            raise SystemExit(f"{folder} holds no PNG pictures")
        self.drawn = [
            draw(rng) for draw, share in scenes.SHARES.items() for _ in range(share * copies)
        ]
        self.kernels = [draw_kernel(rng) for _ in range(300 * copies)]

    def _crop(self, rng: np.random.Generator) -> Floats:
        """A sharp patch, rows x columns x RGB, turned and mirrored at random."""
        drawn = rng.random() < DRAWN_SHARE
        pictures = self.drawn if drawn else self.photographs
        crops = []
        for _ in range(2):
            picture = pictures[rng.integers(len(pictures))]
            top, left = rng.integers(np.subtract(picture.shape[:2], PATCH - 1))
            crops.append(picture[top : top + PATCH, left : left + PATCH].astype(np.float32))
        # Empty sky teaches little, so the busier of two crops is preferred.
        crop = max(crops, key=np.std) if rng.random() < 0.6 else crops[0]
        if not drawn:
            crop = (crop / 255) ** _log_uniform(rng, 0.7, 1.4)
            if rng.random() < 0.3:
                crop = crop + rng.normal(0, rng.uniform(0, 0.01), (PATCH, PATCH, 1))
        return np.rot90(crop[:: rng.choice([-1, 1])], rng.integers(4))

    def _sample(self, rng: np.random.Generator, colour: bool, harsh: bool) -> tuple[Floats, ...]:
        """The fields of a `Batch` for one patch."""
        crop = self._crop(rng) * (rng.uniform(0.8, 1.5) * rng.choice([-1, 1], p=[0.15, 0.85]))
        sharp = np.moveaxis(crop, -1, 0)[rng.permutation(3)] if colour else (crop @ _LUMA)[None]
        kernel = np.rot90(self.kernels[rng.integers(len(self.kernels))], rng.integers(4))
        transfer = _transfer(kernel)
        relative = np.ones((PATCH, PATCH))
        white = np.inf
        flawed = rng.random() < FLAWED_SHARE
        if flawed and harsh and rng.random() < 0.5:
            # A lens leaves even a still picture softer than our downsized photographs.
            sharp = ndimage.gaussian_filter(sharp, (0, *[rng.uniform(0.3, 1)] * 2), mode="wrap")
        unlit = sharp
        if rng.random() < (0.2 if flawed else 0.02):
            white = sharp.max() + rng.uniform(0.05, 0.5)
            sharp = sharp + _highlights(len(sharp), rng)
        if flawed:
            observed, sigma, floor = _camera_picture(sharp, unlit, kernel, rng, harsh)
        else:
            blurred = _filter(sharp, transfer)
            sigma = _noise_level(rng)
            if rng.random() < 0.12:
                light = blurred.mean(axis=0) - blurred.mean(axis=0).min() + rng.uniform(0.02, 0.3)
                relative = np.sqrt(light / rng.uniform(0.25, 0.6))
            observed = blurred + sigma * relative * rng.normal(size=sharp.shape)
            floor = sigma = sigma * np.exp(rng.normal(0, 0.03))
            if harsh and rng.random() < 0.03:
                sigma *= rng.uniform(1, 1.3)  # a false alarm
        model_error = harsh * max(1 - (floor / sigma) ** 2, 0)
        clipped = ndimage.maximum_filter(observed.max(axis=0) > white, rng.choice([1, 3, 5]))
        mask = _mask(len(kernel), rng) * ~(clipped & (clipped.mean() < 0.4))
        whites, sigmas, model_errors = np.reshape([white, sigma, model_error], (3, 1, 1, 1))
        return (
            sharp,
            whites,
            observed,
            transfer[None],
            mask[None],
            sigmas,
            relative[None],
            model_errors,
        )

    def batch(self, rng: np.random.Generator, size: int, colour: bool, harsh: bool) -> Batch:
        """`harsh` adds the harder faults, and tells the network which patches have faults."""
        samples = [self._sample(rng, colour, harsh) for _ in range(size)]
        columns = map(np.stack, zip(*samples, strict=True))
        kinds = {"f": torch.float32, "c": torch.complex64}
        return Batch(*(torch.tensor(data, dtype=kinds[data.dtype.kind]) for data in columns))
