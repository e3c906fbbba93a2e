"""Simulated photographs: a sharp scene, a blur, and what a camera then does to the light."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from deblur.arrays import Array
from deblur.image.colour import from_linear, to_linear
from deblur.psf.shake import trace
from training import scenes

Generator = np.random.Generator
_SAMPLES = 400  # points along a path


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _path(rng: Generator) -> Array:
    """A hand's path: white noise, smoothed and summed, with more or less inertia and drift."""
    speed = rng.normal(size=(_SAMPLES, 2))
    speed = ndimage.gaussian_filter1d(speed, log_uniform(rng, 8, 90), axis=0)
    speed -= rng.choice([0, rng.random()]) * speed.mean(axis=0)
    return np.cumsum(speed * [1, rng.uniform(0.5, 1)], axis=0)


class Blur:
    """A blur as a cloud of weighted points, so that it can be drawn at any scale."""

    def __init__(self, rng: Generator, kind: str) -> None:
        self.softness = rng.choice([0, rng.uniform(0.3, 0.6), rng.uniform(0.3, 1)])
        grid = np.mgrid[-1:1:41j, -1:1:41j].reshape(2, -1).T
        distance = np.hypot(*grid.T)
        if kind == "shake":
            points = _path(rng)
            lingering = ndimage.gaussian_filter1d(rng.normal(size=_SAMPLES), 30)
            dwell = np.exp(rng.uniform(0, 0.6) * lingering / lingering.std())
        elif kind == "motion":
            points = np.linspace([-1, 0], [1, 0], _SAMPLES)
            dwell = np.ones(_SAMPLES)
        else:
            points = grid[distance <= 1] * [1, rng.choice([1, rng.uniform(0.6, 1)])]
            squares = distance[distance <= 1] ** 2
            rim = rng.choice([0, rng.uniform(-0.6, 0.6)])
            dwell = 1 + rim * squares if kind == "disk" else np.exp(-4.5 * squares)
        angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.85 else rng.integers(4) * np.pi / 2
        points = points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        points -= np.average(points, axis=0, weights=dwell)
        self.points = points / np.abs(points).max()
        self.dwell = dwell

    def kernel(self, reach: float, radius: int) -> Array:
        """The kernel whose farthest point is `reach` pixels out."""
        kernel = trace(self.points * reach, self.dwell, 2 * radius + 1)
        kernel = ndimage.gaussian_filter(kernel, self.softness * min(reach / 5, 1), mode="constant")
        return (kernel / kernel.sum()).astype(np.float32)


def _grain(rng: Generator) -> Array:
    """Fur, grass or sand: noise that is drawn out along one direction, and yet sharp."""
    fibres = ndimage.gaussian_filter(rng.normal(size=(384, 384)), (log_uniform(rng, 0.3, 6), 0.3))
    fibres = ndimage.rotate(fibres, rng.uniform(0, 180), reshape=False)[64:-64, 64:-64]
    fibres = fibres / fibres.std() + rng.uniform(0.3, 1) * rng.normal(size=(256, 256))
    return (rng.uniform(0.3, 0.7) + rng.uniform(0.03, 0.12) * fibres).clip(0, 1)


class Scenes:
    """Sharp grey scenes, as stored: photographs at several sizes, and drawings."""

    def __init__(self, files: Sequence[Path], rng: Generator) -> None:
        self.photographs = []
        for file in files:
            grey = np.asarray(Image.open(file).convert("RGB"), np.float32).mean(axis=2) / 255
            for share in (1, 0.75, 0.55, 0.4, 0.28):
                size = round(grey.shape[1] * share), round(grey.shape[0] * share)
                how = rng.choice([Image.Resampling.LANCZOS, Image.Resampling.BICUBIC])
                self.photographs.append(np.asarray(Image.fromarray(grey).resize(size, how)))
        painters = [scenes.text, scenes.text, scenes.flat_shapes, scenes.dead_leaves]
        self.drawings = [paint(rng).mean(axis=2) for paint in painters for _ in range(10)]
        self.drawings += [_grain(rng) for _ in range(8)]

    def _crop(self, rng: Generator, pictures: Sequence[Array], side: int) -> Array:
        picture = pictures[rng.integers(len(pictures))]
        while min(picture.shape) < side:
            picture = pictures[rng.integers(len(pictures))]
        top, left = (rng.integers(length - side + 1) for length in picture.shape)
        return picture[top : top + side, left : left + side]

    def draw(self, rng: Generator, side: int) -> Array:
        """A square scene. Of two crops it is the crisper, since a photograph has blurred parts."""
        if rng.random() < 0.2:
            scene = self._crop(rng, self.drawings, side)
            scene = ndimage.gaussian_filter(scene, rng.uniform(0.2, 0.6))
        else:
            crops = [self._crop(rng, self.photographs, side) for _ in range(2)]
            scene = max(crops, key=lambda crop: np.mean(np.diff(crop, 2) ** 4))
        scene = np.rot90(scene if rng.random() < 0.5 else scene.T, rng.integers(4))
        return scene.clip(0, 1).astype(np.float32)


def region(rng: Generator, shape: tuple[int, ...]) -> Array:
    """A random mask with smooth outlines that covers a third to two thirds of `shape`."""
    coarse = Image.fromarray(rng.normal(size=(3, 3)).astype(np.float32))
    field = np.asarray(coarse.resize(shape[::-1], Image.Resampling.BICUBIC))
    return (field > np.quantile(field, rng.uniform(0.33, 0.67))).astype(np.float32)


def with_lights(rng: Generator, light: Array) -> Array:
    """The scene at night or against the sun: its highlights and some lamps are beyond white."""
    knee = np.quantile(light, rng.uniform(0.9, 0.995))
    light = light * log_uniform(rng, 0.2, 1.2) + log_uniform(rng, 1, 20) * (light - knee).clip(0)
    rows, columns = np.indices(light.shape)
    for _ in range(rng.integers(6)):
        row, column = rng.uniform(0, light.shape)
        spot = (log_uniform(rng, 0.7, 4) - np.hypot(rows - row, columns - column)).clip(0, 1)
        light = light + log_uniform(rng, 1, 40) * spot
    return light.astype(np.float32)


def encoded(light: Array, contrast: float) -> Array:
    """The sRGB curve, and then `contrast` (0 to 1) of the S-shaped curve that cameras add."""
    value = from_linear(light.clip(0, 1))
    return value + contrast * (value**2 * (3 - 2 * value) - value)


def compressed(pixels: Array, quality: int) -> Array:
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=quality)
    return np.asarray(Image.open(stream))


def developed(rng: Generator, value: Array) -> Array:
    """`value` with noise, sharpening and JPEG, or else nearly clean, as a reduced picture is."""
    if rng.random() < 0.2:
        return value + log_uniform(rng, 0.0005, 0.004) * rng.normal(size=value.shape)
    noise = ndimage.gaussian_filter(rng.normal(size=value.shape), rng.choice([0, 0, 0.5, 0.8]))
    value = value + log_uniform(rng, 0.002, 0.02) * noise / noise.std()
    if rng.random() < 0.2:
        value = value + rng.uniform(0, 0.7) * (value - ndimage.gaussian_filter(value, 1))
    pixels = np.rint(255 * value.clip(0, 1)).astype(np.uint8)
    return (compressed(pixels, int(rng.integers(65, 98))) if rng.random() < 0.5 else pixels) / 255


def photograph(rng: Generator, scene: Array, kernel: Array, in_light: bool) -> Array:
    """The blurred picture as stored, without the rim that the kernel reaches.

    The blur acts on linear light, or else on the stored values.
    """
    light = to_linear(scene) if in_light else scene
    if rng.random() < 0.12:
        subject = region(rng, light.shape)
        light = subject * light + (1 - subject) * ndimage.gaussian_filter(light, rng.uniform(1, 4))
    if rng.random() < (0.35 if in_light else 0.1):
        light = with_lights(rng, light)
    else:
        light = light * rng.uniform(0.5, 1.1)
    blurred = signal.fftconvolve(light, kernel, "valid")
    if in_light:
        blurred = encoded(blurred, rng.choice([0, rng.uniform(0, 0.6)]))
    return developed(rng, blurred.clip(0, 1)).astype(np.float32)
