"""Training patches for the prior: seeded batches of sharp colour crops, and their exposures."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from deblur.analysis.saturation import highlights
from deblur.arrays import Array
from deblur.priors.network.denoiser import FAR_BELOW
from training import blurs, scenes
from training.blurs import log_uniform
from training.exposures import PATCH, Exposure, ideal, photographed, transfer

DRAWN_SHARE = 0.2
CAMERA_SHARE = 0.45
_COLLAGE_SHARE = 0.1
_CANDIDATES = 1, 2, 3, 8  # crops, of which the busiest is taken, since empty sky teaches little
_OVERLAP = 8
_CROP = PATCH + _OVERLAP


class Batch(NamedTuple):
    """Patches and what is known of them, each batch x channels x rows x columns.

    `white` is the level at which the sensor clips, and `mask` is 0 where nothing was observed.
    `sigma` is the noise in the mean of the three colours. `curve` is 1 for a patch in linear light,
    which is seen through a tone curve, and otherwise 0. `scored` is 0 where no result is expected.
    """

    sharp: torch.Tensor
    white: torch.Tensor
    curve: torch.Tensor
    scored: torch.Tensor
    observed: torch.Tensor
    transfer: torch.Tensor
    mask: torch.Tensor
    sigma: torch.Tensor
    relative_noise: torch.Tensor
    model_error: torch.Tensor
    black: torch.Tensor

    @property
    def known(self) -> tuple[torch.Tensor, ...]:
        """What a network is told beside the observation."""
        return self[5:]


def _mask(size: int, rng: Generator) -> Array:
    """An unknown border along some axes, and now and then a hole."""
    mask = np.ones((PATCH, PATCH), np.float32)
    for view in (mask, mask.T):
        if size < 34 and rng.random() < 0.24:
            view[: size // 2] = view[PATCH - size // 2 :] = 0
    if rng.random() < 0.06:
        row, column, height, width = rng.integers(2, [PATCH, PATCH, 20, 20])
        mask[row : row + height, column : column + width] = 0
    if rng.random() < 0.02:
        mask *= rng.random(mask.shape) > rng.uniform(0, 0.3)
    return mask


def _saturated(shot: Exposure, rng: Generator) -> tuple[Array, Array]:
    """The observation, and the pixels that the solver would leave out of it as too bright."""
    is_clipped = shot.observed > shot.white
    stored = shot.observed.clip(max=shot.white).astype(np.float32)
    # The rim is the solver's own, or the network would misjudge the size of a light.
    left_out = highlights(stored, is_clipped)
    if rng.random() < 0.85:  # otherwise a light on a bright ground passes for white
        left_out = left_out | is_clipped
    pixels = left_out.sum(axis=0) >= 2
    return np.where(left_out, shot.observed, stored), pixels & (pixels.mean() < 0.5)


def _views(image: Image.Image, rng: Generator) -> Iterator[Image.Image]:
    """A photograph at several scales, and the middle of it turned by a few angles."""
    for zoom in (1, 0.85, 0.7, 0.6, 0.5, 0.4, 0.3):
        size = round(image.width * zoom), round(image.height * zoom)
        yield image.resize(size, Image.Resampling.LANCZOS)
    side = int(0.7 * min(image.size))
    left, top = ((length - side) // 2 for length in image.size)
    for angle in rng.uniform(5, 85, 2):
        turned = image.rotate(angle, Image.Resampling.BICUBIC)
        yield turned.crop((left, top, left + side, top + side))


def _busyness(crop: Array) -> float:
    """The energy of a crop's steps over four pixels, which is the detail that a blur hides."""
    green = crop[::4, ::4, 1].astype(np.float32)
    return float(np.square(green[1:, 1:] - green[:-1, :-1]).sum())


def _graded(crop: Array, rng: Generator) -> Array:
    """A photograph with another gamma, white balance, saturation and contrast, and some grain."""
    crop = crop ** log_uniform(rng, 0.7, 1.4) * rng.uniform(0.85, 1, (3, 1, 1)).astype(np.float32)
    grey = crop.mean(axis=0)
    crop = (grey + log_uniform(rng, 0.8, 2.2) * (crop - grey)).clip(0, 1)
    if rng.random() < 0.3:
        crop += rng.random() * (crop**2 * (3 - 2 * crop) - crop)
    if rng.random() < 0.3:
        crop += rng.uniform(0, 0.01) * rng.standard_normal(grey.shape, np.float32)
    return crop


def _cut_out(rng: Generator) -> Array:
    """The opacity of curved shapes with an outline as soft as a lens's: blobs, or ribbons."""
    widths = log_uniform(rng, 3, 12) * rng.uniform(0.6, 1.6, 2)
    field = ndimage.gaussian_filter(rng.standard_normal((_CROP, _CROP), np.float32), widths)
    field = (field - field.mean()) / field.std()
    slope = np.hypot(*np.gradient(field)) + 1e-6
    inside = rng.uniform(0.1, 0.6) - abs(field) if rng.random() < 0.4 else field
    return 0.5 + 0.5 * np.tanh(inside / (slope * rng.uniform(0.4, 1.2)))


def _periodic(crop: Array, rng: Generator) -> Array:
    """A patch whose opposite sides fade into one another.

    The blur wraps round, and a step there would be most of a quiet patch's error.
    """
    for _ in range(2):
        width = rng.integers(2, _OVERLAP + 1)
        share = np.arange(0.5, width, dtype=np.float32)[:, None] / width
        crop[:, :width] = share * crop[:, :width] + (1 - share) * crop[:, PATCH : PATCH + width]
        crop = crop[:, :PATCH].swapaxes(1, 2)
    return np.ascontiguousarray(crop)


class Sampler:
    """Holds the pictures and kernels in memory, and cuts seeded batches from them."""

    def __init__(self, files: Sequence[Path], seed: int, copies: int) -> None:
        rng = np.random.default_rng(seed)
        self.photographs = []
        for file in files:
            image = Image.open(file).convert("RGB")
            self.photographs += [np.asarray(each) for each in _views(image, rng)]
        self.drawn = [
            draw(rng) for draw, share in scenes.SHARES.items() for _ in range(share * copies)
        ]
        self.kernels = [blurs.draw_kernel(rng) for _ in range(300 * copies)]

    def _crop(self, rng: Generator) -> Array:
        """A sharp crop, RGB x rows x columns, turned, mirrored and graded at random."""
        drawn = rng.random() < DRAWN_SHARE
        pictures = self.drawn if drawn else self.photographs
        crops = []
        # From two pictures at most, or the few busiest would be learned by heart.
        for at in rng.choice(rng.integers(len(pictures), size=2), rng.choice(_CANDIDATES)):
            picture = pictures[at]
            top, left = rng.integers(np.subtract(picture.shape[:2], _CROP - 1))
            crops.append(picture[top : top + _CROP, left : left + _CROP])
        crop = np.rot90(max(crops, key=_busyness)[:: rng.choice([-1, 1])], rng.integers(4))
        crop = np.moveaxis(crop, -1, 0).astype(np.float32, order="C")
        return crop if drawn else _graded(crop / 255, rng)

    def _patch(self, rng: Generator) -> Array:
        crop = self._crop(rng)
        if rng.random() < _COLLAGE_SHARE:
            crop += _cut_out(rng) * (self._crop(rng) - crop)
        return _periodic(crop, rng)

    def _sample(self, rng: Generator, camera_share: float) -> list[Array]:
        """The fields of a `Batch` for one patch."""
        kernel = np.rot90(self.kernels[rng.integers(len(self.kernels))], rng.integers(4))
        expose = photographed if rng.random() < camera_share else ideal
        shot = expose(self._patch(rng), kernel, rng)
        observed, left_out = _saturated(shot, rng)
        recorded = _mask(len(shot.kernel), rng)
        mask = recorded * ~left_out
        # The solver scales a picture to its range, and a negative is as likely a scene.
        gain = rng.uniform(0.8, 1.6)
        sign = -1 if shot.white == np.inf and rng.random() < 0.06 else 1
        # Black may lie below a pedestal, or be unknown.
        black = rng.choice([0, -rng.uniform(0, 0.5), FAR_BELOW], p=[0.76, 0.12, 0.12])
        numbers = gain * shot.white, shot.in_light, gain * shot.sigma, shot.model_error
        white, curve, sigma, model_error, black = np.reshape(
            [*numbers, black if sign > 0 else FAR_BELOW], (-1, 1, 1, 1)
        )
        sharp, observed = (sign * gain * image for image in (shot.sharp, observed))
        # Under a kernel that is off centre, one side of the frame is hardly observed.
        offset = rng.normal(0, len(shot.kernel) / 12, 2).astype(int)
        frame = np.roll(recorded, offset, (0, 1))
        known = transfer(shot.kernel)[None], mask[None], sigma, shot.relative_noise[None]
        return [sharp, white, curve, frame[None], observed, *known, model_error, black]

    def batch(self, rng: Generator, size: int, camera_share: float = CAMERA_SHARE) -> Batch:
        """`size` patches, of which about `camera_share` have a camera's faults."""
        samples = [self._sample(rng, camera_share) for _ in range(size)]
        columns = map(np.stack, zip(*samples, strict=True))
        kinds = {"f": torch.float32, "c": torch.complex64}
        return Batch(*(torch.tensor(data, dtype=kinds[data.dtype.kind]) for data in columns))
