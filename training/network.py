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
_FILL_TOLERANCE = 0.003  # of the noise variance, for each unobserved pixel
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


def _input_planes(images: Tensor, changes: list[Tensor], error: Tensor, maps: list) -> Tensor:
    """What a U-Net sees: see `deblur.priors.network.denoiser`."""
    differences = [images.roll(-1, axis) - images for axis in (2, 3)]
    details = torch.cat([planes / error for planes in differences + changes], 1)
    details = details / (1 + details.abs() / INPUT_LIMIT)
    planes = torch.cat([details, *(plane.expand_as(error[:, :1]) for plane in maps)], 1)
    return planes.contiguous(memory_format=torch.channels_last)


def _filter(image: Tensor, response: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(image) * response, image.shape[-2:])


def _total(planes: Tensor) -> Tensor:
    return planes.sum((-2, -1), keepdim=True)


@torch.no_grad()
def _fill(residual: Tensor, unobserved: Tensor, cost: Tensor, sigma: Tensor, steps: int) -> Tensor:
    """Fill the unobserved pixels of `residual` so as to minimise `r' C r`, by conjugate gradients.

    `cost` is the frequency response of `C`.
    """
    if not unobserved.any():
        return residual
    gradient = -unobserved * _filter(residual, cost)
    direction = torch.zeros_like(residual)
    last_size = torch.ones(())
    tolerance = _FILL_TOLERANCE * sigma**2 * _total(unobserved)
    for _ in range(steps):
        preconditioned = unobserved * _filter(gradient, 1 / (cost + 0.002))
        size = _total(gradient * preconditioned) + 1e-30
        is_unsettled = size > tolerance
        if not is_unsettled.any():
            break
        direction = preconditioned + size / last_size * direction
        product = unobserved * _filter(direction, cost)
        step = is_unsettled * size / (_total(direction * product) + 1e-30)
        residual = residual + step * direction
        gradient = gradient - step * product
        last_size = size
    return residual


class Stage(nn.Module):
    """A data step's constants and a U-Net: for grey, or for grey and two colour differences.

    A row of `steps` holds the fields of a `DataStep`, as logarithms but for the exponent.
    """

    def __init__(self, steps: list[DataStep]) -> None:
        super().__init__()
        self.rows = [0] if len(steps) == 1 else [0, 1, 1]  # of `steps`, for each channel
        self.unet = UNet(4 * len(self.rows) + 5, len(self.rows), width=32, depth=2)
        values = torch.tensor(steps)
        self.steps = nn.Parameter(torch.where(_IS_EXPONENT, values, values.log()))

    def data_steps(self) -> Tensor:
        return torch.where(_IS_EXPONENT, self.steps, self.steps.exp())


class Unrolled(nn.Module):
    """Data steps alternating with U-Nets. The stages, and their steps' start, are those shipped."""

    def __init__(self) -> None:
        super().__init__()
        self.stages = nn.ModuleList(map(Stage, data_steps()))

    def forward(
        self,
        observed: Tensor,
        transfer: Tensor,
        mask: Tensor,
        sigma: Tensor,
        relative_noise: Tensor,
        model_error: Tensor,
        black: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Return the grey stages' result, and the colour stages'.

        `observed` is grey and two colour differences, and its blur has this `transfer`. `mask` is
        0 where it was not observed.
        """
        rows, columns = shape = observed.shape[-2:]
        gradient_power = 4 * (
            torch.sin(torch.pi * torch.fft.fftfreq(rows))[:, None] ** 2
            + torch.sin(torch.pi * torch.fft.rfftfreq(columns)) ** 2
        )
        power = transfer.abs() ** 2
        lost_light = 2 * _filter(1 - mask, transfer.conj())
        mean = (_total(observed * mask) / _total(mask)).expand_as(observed)
        estimate = mean[:, :0]
        state = 0.0
        results = {}
        for stage in self.stages:
            channels = len(stage.rows)
            begun = estimate.shape[1]
            estimate = torch.cat([estimate, mean[:, begun:channels]], 1)
            step = DataStep(*stage.data_steps()[stage.rows].T[..., None, None])
            prior = step.prior(sigma, model_error, power, gradient_power)
            residual = mask * (observed[:, :channels] - _filter(estimate, transfer))
            effort = 40 if begun < channels else 8
            filled = _fill(residual, 1 - mask, prior / (power + prior), sigma, effort)
            right_side = torch.fft.rfft2(residual + (1 - mask) * filled) * transfer.conj()
            change = torch.fft.irfft2(right_side / (power + prior), shape)
            weak_change = torch.fft.irfft2(right_side / (power + prior * step.weak_factor), shape)
            estimate = estimate + change

            noise_gain = (1 / (power + prior)).mean((-2, -1), keepdim=True).sqrt()
            error = sigma * noise_gain * relative_noise
            # A channel's first change is all of its picture, which the gradient shows already.
            is_begun = (torch.arange(channels) < begun)[:, None, None]
            changes = [is_begun * change, weak_change - change]
            of_grey = error[:, :1], noise_gain[:, :1]
            light = estimate[:, :1] - black
            maps = conditioning(torch.log, *of_grey, lost_light, model_error, light)
            correction, state = stage.unet(_input_planes(estimate, changes, error, maps), state)
            estimate = results[channels] = estimate + error * correction
        return results[1], results[3]


def load(network: nn.Module, name: str) -> None:
    """Give `network` the weights that ship in the package under this name."""
    with np.load(WEIGHTS / f"{name}.npz") as archive:
        network.load_state_dict({key: torch.tensor(archive[key]) for key in network.state_dict()})


def shipped() -> Unrolled:
    """The prior, with the weights that ship in the package."""
    network = Unrolled()
    for number, stage in enumerate(network.stages):
        load(stage.unet, f"prior{number}")
    return network
