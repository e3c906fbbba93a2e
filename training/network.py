"""The one definition of the networks, and the unrolled iteration in which they are trained.

The iteration is half-quadratic splitting with a network for the prior's step, as in USRNet (Zhang,
Van Gool and Timofte, 2020, doi:10.1109/CVPR42600.2020.00328). Tensors are batch x channels x rows x
columns, and patches are periodic.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from deblur.priors.network.data_step import DataStep, data_steps
from deblur.priors.network.denoiser import INPUT_LIMIT, conditioning
from deblur.priors.network.layers import WEIGHTS

_STATE_DECAY = 0.7
_IS_EXPONENT = torch.tensor([name == "noise_exponent" for name in DataStep._fields])


def convolution(
    inputs: int, outputs: int, size: int = 3, stride: int = 1, gain: float = 1
) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, size, stride, (size - stride) // 2)
    nn.init.normal_(layer.weight, std=gain / math.sqrt(inputs * size**2))
    nn.init.zeros_(layer.bias)
    return layer


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = convolution(width, width, gain=1.4)
        self.second = convolution(width, width, gain=0.3)

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.first(features).relu_()).add_(features)


class UNet(nn.Module):
    """A small U-Net at half and quarter resolution, which hands its features to the next stage."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int) -> None:
        super().__init__()
        self.head = convolution(inputs, width, 4, 2)
        self.encode = Residual(width)
        self.decode = Residual(width)
        self.down = convolution(width, 2 * width, 2, 2)
        self.up = convolution(2 * width, 4 * width, 1, gain=0.5)
        self.core = nn.Sequential(*(Residual(2 * width) for _ in range(depth)))
        self.tail = convolution(width, 4 * outputs, gain=0.02)
        self.shuffle = nn.PixelShuffle(2)

    def forward(self, planes: Tensor, state: Tensor | float) -> tuple[Tensor, Tensor]:
        """Return the correction, and the features at half resolution: the next stage's `state`."""
        half = self.encode(self.head(planes) + _STATE_DECAY * state)
        quarter = self.core(self.down(half))
        half = self.decode(self.shuffle(self.up(quarter)) + half)
        return self.shuffle(self.tail(half)), half


def _input_planes(images: Tensor, changes: Tensor, error: Tensor, maps: list[Tensor]) -> Tensor:
    """What a U-Net sees: see `deblur.priors.network.denoiser`."""
    differences = [images.roll(-1, axis) - images for axis in (2, 3)]
    details = torch.cat([*differences, changes], 1) / error
    details = details / (1 + details.abs() / INPUT_LIMIT)
    planes = torch.cat([details, *(plane.expand_as(error) for plane in maps)], 1)
    return planes.contiguous(memory_format=torch.channels_last)


def _filter(image: Tensor, response: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(image) * response, image.shape[-2:])


def _total(planes: Tensor) -> Tensor:
    return planes.sum((-2, -1), keepdim=True)


@torch.no_grad()
def _fill(residual: Tensor, unobserved: Tensor, cost: Tensor, steps: int) -> Tensor:
    """Fill the unobserved pixels of `residual` so as to minimise `r' C r`, by conjugate gradients.

    `cost` is the frequency response of `C`.
    """
    if not unobserved.any():
        return residual
    gradient = -unobserved * _filter(residual, cost)
    direction = torch.zeros_like(residual)
    last_size = torch.ones(())
    for _ in range(steps):
        preconditioned = unobserved * _filter(gradient, 1 / (cost + 0.01))
        size = _total(gradient * preconditioned) + 1e-30
        direction = preconditioned + size / last_size * direction
        product = unobserved * _filter(direction, cost)
        step = size / (_total(direction * product) + 1e-30)
        residual = residual + step * direction
        gradient = gradient - step * product
        last_size = size
    return residual


class Unrolled(nn.Module):
    """Data steps alternating with U-Nets.

    A row of `steps` holds the fields of a `DataStep`, as logarithms but for the exponent.
    """

    def __init__(self, channels: int, guides: int, stages: int, width: int, depth: int) -> None:
        super().__init__()
        inputs = 4 * channels + 2 * guides + 5
        self.unets = nn.ModuleList(UNet(inputs, channels, width, depth) for _ in range(stages))
        start = [[0.0, 3.7, 0.0, -1.5]]
        start += [[5.0 + 0.5 * stage, 3.5 + 0.5 * stage, -0.4, -1.5] for stage in range(1, stages)]
        weights = torch.tensor(start) + guides * torch.tensor([2.0, 2.5, 0, 0])
        error_terms = torch.tensor([[1, 2, 0.03]] * stages).log()
        self.steps = nn.Parameter(torch.cat([weights, error_terms], 1))

    def data_steps(self) -> Tensor:
        return torch.where(_IS_EXPONENT, self.steps, self.steps.exp())

    def forward(
        self,
        observed: Tensor,
        transfer: Tensor,
        mask: Tensor,
        sigma: Tensor,
        relative_noise: Tensor,
        model_error: Tensor,
        black: Tensor,
        guide: Tensor | None = None,
    ) -> Tensor:
        """Restore `observed`, whose blur has this `transfer`. `mask` is 0 where unobserved."""
        rows, columns = shape = observed.shape[-2:]
        gradient_power = 4 * (
            torch.sin(torch.pi * torch.fft.fftfreq(rows))[:, None] ** 2
            + torch.sin(torch.pi * torch.fft.rfftfreq(columns)) ** 2
        )
        power = transfer.abs() ** 2
        lost_light = 2 * _filter(1 - mask, transfer.conj())
        estimate = (_total(observed * mask) / _total(mask)).expand_as(observed)
        state = 0.0
        for stage, (unet, row) in enumerate(zip(self.unets, self.data_steps(), strict=True)):
            step = DataStep(*row)
            prior = step.prior(sigma, model_error, power, gradient_power)
            residual = mask * (observed - _filter(estimate, transfer))
            filled = _fill(residual, 1 - mask, prior / (power + prior), 4 if stage else 20)
            right_side = torch.fft.rfft2(residual + (1 - mask) * filled) * transfer.conj()
            change = torch.fft.irfft2(right_side / (power + prior), shape)
            weak_change = torch.fft.irfft2(right_side / (power + prior * step.weak_factor), shape)
            estimate = estimate + change

            noise_gain = (1 / (power + prior)).mean((-2, -1), keepdim=True).sqrt()
            error = sigma * noise_gain * relative_noise
            images = estimate if guide is None else torch.cat([estimate, guide], 1)
            changes = torch.cat([change * bool(stage), weak_change - change], 1)
            light = images[:, -1:] - black
            maps = conditioning(torch.log, error, noise_gain, lost_light, model_error, light)
            correction, state = unet(_input_planes(images, changes, error, maps), state)
            estimate = estimate + error * correction
        return estimate


def untrained(name: str) -> Unrolled:
    """The network "grey", or "chroma", which restores two colour differences guided by the grey."""
    stages = len(data_steps(name))
    if name == "grey":
        return Unrolled(channels=1, guides=0, stages=stages, width=32, depth=2)
    return Unrolled(channels=2, guides=1, stages=stages, width=32, depth=1)


def load(network: nn.Module, name: str) -> None:
    """Give `network` the weights that ship in the package under this name."""
    with np.load(WEIGHTS / f"{name}.npz") as archive:
        network.load_state_dict({key: torch.tensor(archive[key]) for key in network.state_dict()})


def shipped(name: str) -> Unrolled:
    """The network "grey" or "chroma", with the weights that ship in the package."""
    network = untrained(name)
    for stage, unet in enumerate(network.unets):
        load(unet, f"{name}{stage}")
    steps = torch.tensor(data_steps(name))
    network.steps.data = torch.where(_IS_EXPONENT, steps, steps.log())
    return network
