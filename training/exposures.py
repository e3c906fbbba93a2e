"""What the solver meets of a sharp patch: an ideal blur, or a camera's with its faults."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import fft, ndimage

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.image.colour import from_linear, to_linear
from training import blurs, camera
from training.blurs import log_uniform

PATCH = 80
_NOISE_SHARES = {(0.0002, 0.005): 0.22, (0.005, 0.045): 0.73, (0.045, 0.2): 0.05}  # by sigma
_FREQUENCY = np.hypot(fft.fftfreq(PATCH)[:, None], fft.rfftfreq(PATCH))
_MID_BAND = (_FREQUENCY > 0.1) & (_FREQUENCY < 0.35)
_HIGH_BAND = _FREQUENCY > 0.45


class Exposure(NamedTuple):
    """One patch, as the solver would meet it."""

    sharp: Array
    observed: Array
    kernel: Array  # as the solver is told it
    sigma: float
    relative_noise: Array
    model_error: float = 0.0
    white: float = np.inf
    in_light: bool = False


def transfer(kernel: Array) -> Array:
    return fourier.transfer(kernel / kernel.sum(), (PATCH, PATCH))


def _blurred(image: Array, kernel: Array) -> Array:
    return fft.irfft2(fft.rfft2(image) * transfer(kernel))


def _unevenly_blurred(image: Array, kernel: Array, rng: Generator) -> Array:
    """A blur that changes a little from one side of the patch to the other."""
    share = np.sin(np.pi * (np.arange(PATCH) / PATCH + rng.random())) ** 2
    share = share if rng.random() < 0.5 else share[:, None]
    other = _blurred(image, blurs.warped(kernel, rng))
    return share * other + (1 - share) * _blurred(image, kernel)


def _light_shape(rng: Generator) -> Array:
    """A small lamp, or a bent tube as of a neon sign."""
    shape = Image.new("1", (PATCH, PATCH))
    start = rng.uniform(0, PATCH, 2)
    if rng.random() < 0.65:
        ImageDraw.Draw(shape).ellipse([*start, *(start + rng.uniform(1, 9, 2))], 1)
    else:
        corners = start + rng.normal(0, 11, (rng.integers(2, 5), 2)).cumsum(axis=0)
        ImageDraw.Draw(shape).line(corners.ravel().tolist(), 1, int(rng.integers(1, 7)), "curve")
    return np.asarray(shape, np.float32)


def _highlights(rng: Generator) -> Array:
    """A few lights brighter than the sensor can hold, most in a faint halo."""
    lights = sum(
        _light_shape(rng) * log_uniform(rng, 1, 25) * rng.uniform(0.6, 1, (3, 1, 1))
        for _ in range(rng.integers(1, 4))
    )
    core, halo = (
        ndimage.gaussian_filter(lights, (0, width, width), mode="wrap")
        for width in rng.uniform([0.2, 2], [1, 6])
    )
    return core + max(rng.uniform(-0.05, 0.1), 0) * halo


def _relative_noise(observed: Array, typical: float) -> Array:
    """A file's even noise once its tone curve is undone, over that at the `typical` light."""
    light = ndimage.uniform_filter(observed.mean(axis=0).clip(0, 1), 5, mode="wrap")
    return (((light + 0.003) / typical) ** 0.55).clip(1 / 4, 3)


def ideal(sharp: Array, kernel: Array, rng: Generator) -> Exposure:
    """The exact blur, and white noise that may grow with the light or differ between colours."""
    white = np.inf
    if rng.random() < 0.1:
        white = sharp.max() + rng.uniform(0.05, 0.5)
        sharp = sharp + _highlights(rng)
    blurred = _blurred(sharp, kernel)
    sigma = log_uniform(rng, *rng.choice(list(_NOISE_SHARES), p=list(_NOISE_SHARES.values())))
    relative = np.ones((PATCH, PATCH))
    if rng.random() < 0.12:
        light = blurred.mean(axis=0) - blurred.mean(axis=0).min() + rng.uniform(0.02, 0.3)
        relative = np.sqrt(light / rng.uniform(0.25, 0.6)).clip(max=3)
    gains = rng.lognormal(0, rng.choice([0, 0, 0.3]), (3, 1, 1))
    noise = gains * (3 / np.mean(gains**2)) ** 0.5 * rng.normal(size=sharp.shape)
    observed = blurred + sigma * relative * noise
    false_alarm = rng.uniform(1, 1.3) if rng.random() < 0.03 else 1
    sigma *= false_alarm * rng.lognormal(0, 0.03)
    return Exposure(sharp, observed, kernel, sigma, relative, 1 - false_alarm**-2, white)


def _levels(unexplained: Array) -> tuple[float, float]:
    """The sigma of white noise that has as much power in the middle band, and in the highest."""
    power = np.abs(fft.rfft2(unexplained)) ** 2 / PATCH**2
    return float(power[_MID_BAND].mean() ** 0.5), float(power[_HIGH_BAND].mean() ** 0.5)


def _with_lights(
    shot: Exposure, blur: Array, is_exact: bool, typical: float, rng: Generator
) -> Exposure:
    """`shot` with highlights. Unless it is exact, they roll off before they clip."""
    lights = _highlights(rng)
    knee, slope = rng.uniform(0.5, 0.9), 1 if is_exact else rng.uniform(0.3, 1)
    sharp, observed = (
        camera.rolled_off(image, knee, slope)
        for image in (shot.sharp + lights, shot.observed + _blurred(lights, blur))
    )
    relative = _relative_noise(observed, typical) if shot.in_light else shot.relative_noise
    return shot._replace(sharp=sharp, observed=observed, relative_noise=relative, white=1.0)


def photographed(sharp: Array, kernel: Array, rng: Generator) -> Exposure:
    """A camera's file, in linear light or as stored, with a kernel that may be a little wrong."""
    is_exact = rng.random() < 0.5
    if rng.random() < (0.05 if is_exact else 0.25):
        # With many pixels, the lens's own blur widens the whole path of a shake.
        kernel = ndimage.gaussian_filter(np.pad(kernel, 3), rng.uniform(0.8, 2), mode="constant")
    actual, told = (kernel, kernel) if is_exact else blurs.mistaken(kernel, rng)
    if not is_exact and rng.random() < 0.3:
        # A lens leaves even a still picture softer than our reduced photographs.
        sharp = ndimage.gaussian_filter(sharp, (0, *[rng.uniform(0.3, 0.9)] * 2), mode="wrap")
    has_lights = rng.random() < 0.18
    in_light = rng.random() < (0.7 if has_lights else 0.36)
    is_night = has_lights and rng.random() < 0.5
    sharp = sharp.clip(0, 1) * (rng.uniform(0.2, 0.8) if is_night else 1)
    unlit = to_linear(sharp) if in_light else sharp
    if not is_exact and rng.random() < 0.2:
        blurred = _unevenly_blurred(unlit, actual, rng)
    else:
        blurred = _blurred(unlit, actual)
    # The curve that is undone is seldom quite the camera's.
    contrast = 0 if is_exact else rng.choice([0, rng.uniform(0, 0.4)])
    if not is_exact and not in_light and rng.random() < 0.15:
        blurred = from_linear(_blurred(to_linear(unlit), actual))
    stored = camera.developed(camera.encoded(blurred, contrast) if in_light else blurred, rng)
    observed = to_linear(stored) if in_light else stored
    relative = np.ones((PATCH, PATCH))
    typical = log_uniform(rng, 0.04, 0.4)
    if in_light:
        unlit = to_linear(camera.encoded(unlit, contrast))
        relative = _relative_noise(observed, typical)
    own, _ = _levels((observed - _blurred(unlit, actual)).mean(axis=0) / relative)
    middle, floor = _levels((observed - _blurred(unlit, told)).mean(axis=0) / relative)
    # An estimate sees what is left in the kernel's nulls: the camera's own noise, but often little
    # of the kernel's error. Of a coloured noise's floor it sees the lowest part.
    seen = max(middle * log_uniform(rng, 0.45, 1.1), own * log_uniform(rng, 0.75, 1.05))
    floor *= rng.uniform(0.6, 1.1) if floor < 0.6 * own else 1
    sigma = max(seen, floor, 3e-4)
    model_error = 1 - (floor / sigma) ** 2
    shot = Exposure(unlit, observed, told, sigma, relative, model_error, in_light=in_light)
    # The noise is measured away from the lights, so they are added last.
    return _with_lights(shot, actual, is_exact, typical, rng) if has_lights else shot
