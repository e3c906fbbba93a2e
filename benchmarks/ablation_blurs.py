"""The pictures of `benchmarks/ablation_blind.py`: 8-bit and grey, under each kind of blur."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage, signal

from benchmarks.camera import compressed, quantised
from benchmarks.common import data
from deblur.arrays import Array
from deblur.image.colour import from_linear, to_linear
from deblur.psf import parametric

_SEED = 2500
_MARGIN = 24  # pixels of the scene around the picture, so that its border is truly unknown

Blur = Callable[[Array, Generator], Array]


def _convolved(scene: Array, kernel: Array) -> Array:
    return signal.fftconvolve(scene, kernel / kernel.sum(), "same")


def _shake(scene: Array, rng: Generator, radii: tuple[int, int] = (5, 14)) -> Array:
    return _convolved(scene, parametric.shake(2 * rng.integers(*radii) + 1, rng.integers(2**31)))


def _camera(scene: Array, rng: Generator) -> Array:
    """Shake in linear light, with three saturated highlights."""
    light = to_linear(scene)
    for row, column in rng.integers(_MARGIN, len(scene) - _MARGIN, (3, 2)):
        light[row : row + 4, column : column + 4] += rng.uniform(3, 20)
    return from_linear(_shake(light, rng).clip(0, 1))


def _noisy(scene: Array, rng: Generator) -> Array:
    blurred = _shake(scene, rng) + rng.normal(0, 0.025, scene.shape)
    return compressed(quantised(blurred), 70) / 255


def _defocus(scene: Array, rng: Generator) -> Array:
    return _convolved(scene, parametric.disk(rng.uniform(2, 7)))


def _motion(scene: Array, rng: Generator) -> Array:
    return _convolved(scene, parametric.motion(rng.uniform(7, 25), rng.uniform(0, 180)))


def _softness(scene: Array, rng: Generator, sigmas: tuple[float, float] = (1.2, 2.8)) -> Array:
    return ndimage.gaussian_filter(scene, rng.uniform(*sigmas))


def rotation(scene: Array, rng: Generator, drift: float = 5, degrees: Any = (1.5, 4)) -> Array:
    """An unsteady rotation within `degrees`, with a shift of `drift` pixels or so."""
    time = np.linspace(-0.5, 0.5, 25)
    whole = np.radians(rng.uniform(*degrees))
    angles = whole * (time + rng.uniform(-0.15, 0.15) * np.sin(6 * time))
    shifts = drift * np.stack([time, np.cos(4 * time) / 2], axis=1) @ rng.normal(size=(2, 2))
    centre = (np.array(scene.shape) - 1) / 2
    views = []
    for angle, shift in zip(angles, shifts - shifts.mean(axis=0), strict=True):
        matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        offset = centre - matrix @ centre + shift
        views.append(ndimage.affine_transform(scene, matrix, offset, order=1, mode="reflect"))
    return np.mean(views, axis=0)


def _distance(scene: Array) -> Array:
    """From the middle, over that of a corner."""
    distance = np.hypot(*(np.indices(scene.shape) - (len(scene) - 1) / 2))
    return distance / distance[_MARGIN, _MARGIN]


def _soft_corners(scene: Array, rng: Generator) -> Array:
    sigmas = np.linspace(rng.uniform(0.3, 1.1), rng.uniform(2.2, 4), 8)
    place = 7 * _distance(scene) ** rng.uniform(1.5, 2.5)
    weights = (np.interp(place, np.arange(8), unit) for unit in np.eye(8))
    return sum(map(np.multiply, weights, (ndimage.gaussian_filter(scene, s) for s in sigmas)))


def _two_blurs(scene: Array, rng: Generator) -> Array:
    """One blur on the left and another on the right, which no kernel fits."""
    left = np.arange(len(scene)) < len(scene) * rng.uniform(0.4, 0.6)
    return np.where(left, _motion(scene, rng), _shake(scene, rng))


def _sharp_subject(scene: Array, rng: Generator) -> Array:
    return np.where(_distance(scene) < rng.uniform(0.35, 0.5), scene, _defocus(scene, rng))


# The blur, the picture's side in pixels, and the number of pictures.
BLURS: dict[str, tuple[Blur, int, int]] = {
    "shake": (_shake, 224, 10),
    "camera": (_camera, 224, 8),
    "large shake": (partial(_shake, radii=(15, 23)), 272, 8),
    "noisy JPEG": (_noisy, 224, 6),
    "defocus": (_defocus, 224, 8),
    "motion": (_motion, 224, 8),
    "softness": (_softness, 224, 6),
    "rotation": (rotation, 320, 6),
    "rotation alone": (partial(rotation, drift=0), 320, 4),
    "soft corners": (_soft_corners, 320, 6),
    "two blurs": (_two_blurs, 224, 8),
    "sharp subject": (_sharp_subject, 320, 4),
    "nearly sharp": (partial(_softness, sigmas=(0.2, 1)), 224, 10),
    "none": (lambda scene, _: scene, 224, 6),
}


@cache
def cases(name: str) -> list[tuple[Array, Array]]:
    """Return pairs of a blurred picture in bytes and its sharp twin from 0 to 1."""
    blur, side, count = BLURS[name]
    rng = np.random.default_rng([_SEED, *name.encode()])
    paths = [*sorted(data("bsd").glob("*.png")), *sorted(data("colour", "kodak").glob("*.png"))]
    pairs = []
    for at in rng.permutation(len(paths))[:count]:
        whole = np.pad(np.asarray(Image.open(paths[at]).convert("L")) / 255, _MARGIN, "reflect")
        top, left = rng.integers(np.subtract(whole.shape, side + 2 * _MARGIN) + 1)
        scene = whole[top:, left:][: side + 2 * _MARGIN, : side + 2 * _MARGIN]
        blurred = blur(scene, rng) + rng.normal(0, rng.uniform(0.003, 0.012), scene.shape)
        inner = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        pairs.append((quantised(blurred[inner]), scene[inner]))
    return pairs
