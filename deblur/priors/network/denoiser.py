"""The learned denoisers: what each stage's network is shown, and what its output means.

A network works in units of the expected error, so that every noise level looks alike. It sees the
image's gradient and the data step's changes in those units, and returns a correction in them.
`training/network.py` defines the networks, and `layers.py` runs them.
"""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.priors.network import layers

Planes = list[Array]
Denoiser = Callable[[int, Planes, Planes, list[float]], Array]

INPUT_LIMIT = 24.0  # in expected errors; or the edges of a nearly noiseless picture would dominate
FAR_BELOW = -1e3  # stands for black where the scene may take any value
_NEAR_BLACK = 4  # in expected errors
_TYPICAL_ERROR = 0.03
_RECEPTIVE_RADIUS = 32  # of one stage, in pixels


class Conditions(NamedTuple):
    """What every stage is told of the observation."""

    sigma: float
    model_error: float  # the share of the noise's variance that is not white
    relative_noise: Array  # a plane of factors on sigma
    unobserved: Array  # a plane: twice the share of each pixel's light that was not recorded
    black: float  # the least that the grey image can be
    scale: float  # the scene's contrast over that of the scenes in training


def conditioning(
    log: Callable[[Any], Any],
    error: Any,
    noise_gain: Any,
    unobserved: Any,
    model_error: Any,
    light: Any,
) -> list[Any]:
    """The last five input planes, each scaled to about 1. Training passes tensors and its `log`.

    `light` is the grey image's height above black.
    """
    level = log(error / _TYPICAL_ERROR) / 2
    darkness = 2 - 2 * light / (_NEAR_BLACK * error + abs(light))
    return [level, log(noise_gain) - 1, unobserved, 2 * model_error, darkness]


def denoiser(known: Conditions, periodic: bool) -> Denoiser:
    """Return `denoise(stage, images, changes, noise_gains)`, to be called for each stage in turn.

    `denoise` returns the `images` corrected: grey, or grey and two colour differences. `changes`
    holds what the data step changed in each, and then what a less regularised step would add to
    each. `noise_gains` are the step's amplification of the noise in each.

    Unless the picture is periodic, its sides are multiples of 4.
    """
    if not periodic:
        return _stages(known)
    rim = _RECEPTIVE_RADIUS
    rows, columns = known.unobserved.shape

    def wrapped(*planes: Array) -> Planes:
        rims = [(rim, rim + -length % 4) for length in (rows, columns)]
        return [np.pad(plane, rims, "wrap") for plane in planes]

    relative_noise, unobserved = wrapped(known.relative_noise, known.unobserved)
    run = _stages(known._replace(relative_noise=relative_noise, unobserved=unobserved))

    def denoise(stage: int, images: Planes, changes: Planes, noise_gains: list[float]) -> Array:
        estimate = run(stage, wrapped(*images), wrapped(*changes), noise_gains)
        return estimate[:, rim : rim + rows, rim : rim + columns]

    return denoise


def _stages(known: Conditions) -> Denoiser:
    runner = layers.Runner()
    is_uniform = (known.relative_noise == 1).all()

    def planes(images: Planes, changes: Planes, errors: Array, gain: float) -> Iterator[Any]:
        for plane, error in zip(_details(images, changes), cycle(errors)):
            backend.compress(error, INPUT_LIMIT, plane)
            yield plane
        level = (errors[0, 0, 0] if is_uniform else errors[0]) / known.scale
        light = (images[0] - known.black) / known.scale
        yield from conditioning(np.log, level, gain, known.unobserved, known.model_error, light)

    def denoise(stage: int, images: Planes, changes: Planes, noise_gains: list[float]) -> Array:
        sigmas = known.sigma * np.reshape(noise_gains, (-1, 1, 1))
        errors = np.multiply(sigmas, known.relative_noise, dtype=np.float32)
        inputs = planes(images, changes, errors, noise_gains[0])
        estimate = runner.run(layers.load(f"prior{stage}"), inputs)
        estimate *= errors
        for plane, image in zip(estimate, images, strict=True):
            plane += image
        return estimate

    return denoise


def _details(images: Planes, changes: Planes) -> Iterator[Array]:
    """The differences down, those across, and the changes. Each overwrites the one before it."""
    plane = np.empty(images[0].shape, np.float32)
    for image in images:
        np.subtract(image[1:], image[:-1], out=plane[:-1])
        plane[-1] = 0
        yield plane
    for image in images:
        np.subtract(image[:, 1:], image[:, :-1], out=plane[:, :-1])
        plane[:, -1] = 0
        yield plane
    for change in changes:
        plane[...] = change
        yield plane
