"""Blurred photographs with their truths, a whole batch at a time on PyTorch's default device.

Every fault is computed for all samples and kept for some, so no step waits for the device. Patches
are periodic while they are made.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from deblur.image.colour import to_linear
from training import blurs, camera
from training.blurs import convolve, smooth, smooth_noise
from training.draws import chance, log_uniform, uniform
from training.pictures import Pictures

_OVERLAP = 6  # pixels, over which a patch's opposite sides fade into one another
_SOURCES = 5
_BOKEH_RADII = 7, 18  # pixels


@dataclass(frozen=True)
class Recipe:
    """A batch's sizes in pixels, and then the fraction of its samples that have each fault."""

    side: int
    reach: tuple[float, float]  # the range of a path's extent from its centre
    periodic: bool = False  # or else a patch holds light from beyond its border
    most_kernel_error: float = 0.35  # roughly the relative error of an inexact kernel's taps
    unblurred: float = 0
    linear: float = 0.5  # blurred in linear intensity, and then encoded by a tone curve
    camera: float = 0.75  # with a camera's processing, and not as floats with white noise
    faded: float = 0.25  # hazy, dim or bright
    lights: float = 0.15  # with highlights and light sources beyond white
    layers: float = 0.1  # with a part that is sharp, or has another blur
    bokeh: float = 0.1  # with a background that is far out of focus in the truth too
    fringes: float = 0  # with red and blue softer than green
    inexact: float = 0.25  # the estimate of the kernel is near it
    wrong: float = 0  # the estimate is another kernel

    @property
    def radius(self) -> int:
        """That of the kernels' arrays."""
        return math.ceil(self.reach[1]) + 4


class Batch(NamedTuple):
    """Images are count x RGB x side x side, encoded, with white at 1; flags count x 1 x 1 x 1."""

    observed: Tensor
    sharp: Tensor  # not clipped
    kernel: Tensor  # count x 1 x rows x columns: the blur of all but a layer
    estimate: Tensor  # of the kernel
    moments: Tensor  # count x 3 x side x side: `blurs.moments` of all the blur at each pixel
    is_linear: Tensor
    is_camera: Tensor
    has_lights: Tensor
    has_photon_noise: Tensor


def _region(count: int, side: int, softness: Tensor) -> Tensor:
    """Return the opacity of random curved shapes, whose outlines are `softness` pixels wide."""
    field = smooth_noise((count, 1, side, side), side * log_uniform(count, 0.07, 0.3))
    return smooth((field > uniform(count, 0, 0.8)).float(), softness)


def _periodic(crops: Tensor) -> Tensor:
    """Return the crops less `_OVERLAP`, since a step at the seam would be most of their error."""
    fade = torch.arange(0.5, _OVERLAP) / _OVERLAP
    for _ in range(2):
        seam = crops[..., -_OVERLAP:].lerp(crops[..., :_OVERLAP], fade)
        crops = torch.cat([seam, crops[..., _OVERLAP:-_OVERLAP]], dim=-1).mT
    return crops


def _scenes(pictures: Pictures, collaged: Tensor, faded: float) -> Tensor:
    """Return encoded and graded scenes in 0..1, with another crop in the opacity `collaged`."""
    count, side = len(collaged), collaged.shape[-1]
    crops = _periodic(pictures.crops(count, side + _OVERLAP))
    crops = crops.lerp(crops.roll(1, 0), collaged).relu() ** log_uniform(count, 0.7, 1.4)
    grey = crops.mean(1, keepdim=True)
    balance = 1 - 0.15 * torch.rand(count, 3, 1, 1)
    crops = (grey + log_uniform(count, 0.7, 2) * (crops - grey)) * balance * uniform(count, 1, 1.15)
    lost = chance(count, faded) * uniform(count, 0, 0.85)
    # What is lost of the range lies above a dim scene, below a bright one, and around a hazy one.
    return (1 - lost) * crops.clip(0, 1) + lost * uniform(count, -0.3, 1.3).clip(0, 1)


def _with_lights(scenes: Tensor) -> Tensor:
    """Return the scenes by day or night, with brighter highlights and added light sources."""
    count, side, each = len(scenes), scenes.shape[-1], (len(scenes), _SOURCES, 1, 1)
    grid = torch.complex(torch.arange(0.0, side)[:, None], torch.arange(0.0, side))
    centres = side * (0.1 + 0.1j + 0.8 * torch.rand(each, dtype=torch.complex64))
    turned = (grid - centres) * torch.exp(1j * math.tau * torch.rand(each))
    half_length = 20 * torch.rand(each) * (torch.rand(each) < 0.3)
    distance = torch.hypot((turned.real.abs() - half_length).relu(), turned.imag)
    shapes = (0.5 + 0.6 * 8 ** torch.rand(each) - distance).clip(0, 1)
    shapes = shapes * 30 ** torch.rand(each) * (torch.rand(each) < uniform(count, 0.2, 0.8))
    sources = torch.einsum("nlhw,nlc->nchw", shapes, 1 - 0.7 * torch.rand(count, _SOURCES, 3) ** 2)
    sources = sources + uniform(count, -0.05, 0.1).relu() * smooth(sources, uniform(count, 2, 6))
    highlights = chance(count, 0.5) * uniform(count, 0, 40) * (scenes - 0.9).relu()
    return scenes * log_uniform(count, 0.2, 3).clip(max=1) + highlights + sources


def _behind(scenes: Tensor, opacity: Tensor, kernel: Tensor) -> Tensor:
    """Return the background under `kernel`. What a layer hides is taken to be like what is near."""
    seen = 1.001 - opacity
    return convolve(scenes * seen, kernel) / convolve(seen, kernel)


def _blur(scenes: Tensor, kernel: Tensor, own: Tensor, opacity: Tensor) -> Tensor:
    """Return the scenes under `kernel`, but for a layer in front, which has its `own`."""
    behind = _behind(scenes, opacity, kernel) * (1 - convolve(opacity, own))
    return behind + convolve(scenes * opacity, own)


def _noise_levels(is_camera: Tensor) -> Tensor:
    count = len(is_camera)
    low, high = log_uniform(count, 0.0001, 0.005), log_uniform(count, 0.045, 0.2)
    rare = torch.where(chance(count, 0.85), low, high)
    ideal = torch.where(chance(count, 0.3), rare, log_uniform(count, 0.005, 0.045))
    return torch.where(is_camera, log_uniform(count, 0.0015, 0.025), ideal)


def simulate(pictures: Pictures, count: int, recipe: Recipe) -> Batch:
    """Return `count` new samples."""
    border = 0 if recipe.periodic else recipe.radius + _OVERLAP
    side = camera.JPEG_BLOCK * math.ceil((recipe.side + 2 * border) / camera.JPEG_BLOCK)
    is_linear, is_camera = chance(count, recipe.linear), chance(count, recipe.camera)
    has_lights, has_photon_noise = (
        chance(count, recipe.lights),
        chance(count, 0.12 + 0.4 * is_linear),
    )

    has_layer, is_gradual = chance(count, recipe.layers), chance(count, 0.45)
    is_gradual &= has_layer  # as when the camera turns
    subject = _region(count, side, uniform(count, 0.4, 1) + is_gradual * side / 8)
    has_bokeh = chance(count, recipe.bokeh) & ~is_gradual
    is_collage = chance(count, 0.1 + 0.5 * (has_layer | has_bokeh)) & ~is_gradual

    scenes = _scenes(pictures, is_collage * subject, recipe.faded)
    scenes = torch.where(is_linear, to_linear(scenes), scenes)
    scenes = torch.where(has_lights, _with_lights(scenes), scenes)
    widest = min(_BOKEH_RADII[1], side // 4)
    bokeh = blurs.disks(log_uniform(count, _BOKEH_RADII[0], widest), widest)
    scenes = scenes.lerp(_behind(scenes, subject, bokeh), has_bokeh * (1 - subject))

    reach = log_uniform(count, *recipe.reach) * ~chance(count, recipe.unblurred + 0.5 * has_bokeh)
    other_reach = log_uniform(count, *recipe.reach) * chance(count, 0.7)
    kernel, other = (blurs.random_kernels(each, recipe.radius) for each in (reach, other_reach))
    inexact = blurs.misestimate(kernel, recipe.most_kernel_error)
    estimate = torch.where(chance(count, recipe.inexact), inexact, kernel)
    wrong = torch.where(chance(count, 0.15), kernel.flip(2, 3), other.roll(1, 0))
    estimate = torch.where(chance(count, recipe.wrong), wrong, estimate)

    own = torch.where(is_gradual, blurs.warp(kernel, log_uniform(count, 0.03, 0.3)), other)
    blurred = _blur(scenes, kernel, own, has_layer * subject)
    moments = blurs.moments(kernel).lerp(blurs.moments(own), has_layer * subject)
    moments = moments + blurs.moments(bokeh) * has_bokeh * (subject < 0.5)
    fringes = 2.2 * torch.rand(count, 3, 1, 1) * torch.tensor([1, 0.2, 1])[:, None, None]
    blurred = smooth(blurred, chance(count, recipe.fringes) * (reach > 0) * fringes)
    noise = _noise_levels(is_camera) * camera.noise(scenes.shape, is_camera & chance(count, 0.35))
    blurred = blurred + has_photon_noise * noise * camera.photon_noise(blurred)
    contrast = is_camera * chance(count, 0.4) * uniform(count, 0, 0.5)
    sharp, observed = (
        torch.where(is_linear, camera.encode(x, contrast), x) for x in (scenes, blurred)
    )
    observed = observed + ~has_photon_noise * noise
    observed = torch.where(has_lights, observed.clip(max=1), observed)
    observed = torch.where(is_camera, camera.develop(observed), observed)

    # A window of a picture does not begin at the corner of a JPEG block.
    shifts = torch.randint(-_OVERLAP, 2, (2,), device="cpu").tolist()
    window = slice(border, border + recipe.side)
    observed, sharp, moments = (
        image.roll(shifts, (2, 3))[..., window, window] for image in (observed, sharp, moments)
    )
    flags = is_linear, is_camera, has_lights, has_photon_noise
    return Batch(observed, sharp, kernel, estimate, moments, *flags)
