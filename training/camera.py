"""What a camera does to the light after the blur. Pictures are channels x rows x columns."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from deblur.arrays import Array
from deblur.image.colour import from_linear
from training.blurs import log_uniform

_BILINEAR = np.outer([1, 2, 1], [1, 2, 1])
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]])


def encoded(light: Array, contrast: float = 0) -> Array:
    """The sRGB curve, and then `contrast` (0 to 1) of the S-shaped curve that cameras add."""
    value = from_linear(light.clip(0, 1))
    return value + contrast * (value**2 * (3 - 2 * value) - value)


def rolled_off(value: Array, knee: float, slope: float) -> Array:
    """The shoulder that a camera gives to highlights: above `knee`, values rise at this `slope`."""
    return value - (1 - slope) * (value - knee).clip(0)


def demosaiced(colours: Array, rng: Generator) -> Array:
    """One Bayer sample a pixel, interpolated with some of the other colours' fine detail."""
    rows, columns = np.indices(colours.shape[1:]) % 2
    sites = rows + columns == np.arange(3)[:, None, None]
    tents = _BILINEAR, _CROSS, _BILINEAR
    pairs = zip(colours * sites, tents, strict=True)
    plain = np.stack([ndimage.convolve(each, tent / 4, mode="wrap") for each, tent in pairs])
    raw = (colours * sites).sum(axis=0)
    own_colour = np.zeros((5, 5))
    own_colour[::2, ::2] = -_CROSS / 4
    own_colour[2, 2] = 1
    detail = ndimage.convolve(raw, own_colour, mode="wrap")
    return plain + rng.uniform(0.3, 0.7) * detail * ~sites


def compressed(value: Array, rng: Generator) -> Array:
    """`value` after a JPEG file, whose colour mostly has half the resolution."""
    pixels = np.rint(255 * value.clip(0, 1)).astype(np.uint8)
    options = {"quality": int(rng.integers(65, 98)), "subsampling": int(rng.choice([0, 2, 2]))}
    stream = io.BytesIO()
    Image.fromarray(np.moveaxis(pixels, 0, -1).squeeze()).save(stream, "JPEG", **options)
    return np.moveaxis(np.atleast_3d(Image.open(stream)), -1, 0) / np.float32(255)


def _noise(shape: tuple[int, ...], rng: Generator) -> Array:
    """Noise of unit variance: white, or smoothed by denoising or enlargement, with blotches."""
    noise = rng.standard_normal(shape, np.float32)
    if rng.random() < 0.65:
        return noise
    noise = ndimage.gaussian_filter(noise, (0, *[log_uniform(rng, 0.35, 1.3)] * 2), mode="wrap")
    noise += rng.uniform(0, 2) * noise.mean(axis=0)
    if rng.random() < 0.3:  # a camera's denoiser removes the fine grain, and leaves the coarse
        coarse = ndimage.gaussian_filter(
            rng.normal(size=shape[1:]), rng.uniform(1.3, 3), mode="wrap"
        )
        noise += rng.uniform(0.5, 2) * noise.std() * coarse / coarse.std()
    if len(noise) == 3 and rng.random() < 0.4:
        blotches = ndimage.gaussian_filter(rng.normal(size=shape), (0, 2, 2), mode="wrap")
        noise += rng.uniform(0, 5) * noise.std() * (blotches - blotches.mean(axis=0))
    return noise / noise.std()


def developed(value: Array, rng: Generator) -> Array:
    """Stored values from 0 to 1 with noise, and by chance a mosaic, sharpening and JPEG."""
    value = value + log_uniform(rng, 0.002, 0.025) * _noise(value.shape, rng)
    if len(value) == 3 and rng.random() < 0.25:
        value = demosaiced(value, rng)
    if rng.random() < 0.08:
        smooth = ndimage.gaussian_filter(value, (0, 1, 1), mode="wrap")
        value = value + rng.uniform(0, 0.6) * (value - smooth)
    value = compressed(value, rng) if rng.random() < 0.5 else np.rint(255 * value.clip(0, 1)) / 255
    return value.astype(np.float32)
