"""The unrolled network. `deblur.solvers.learned` runs the same data steps in NumPy."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from deblur.priors.network.data_step import DataStep


def _conv(inputs: int, outputs: int, size: int = 3, stride: int = 1, gain: float = 1) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, size, stride, (size - stride) // 2)
    nn.init.normal_(layer.weight, std=gain / math.sqrt(inputs * size**2))
    assert layer.bias is not None
    nn.init.zeros_(layer.bias)
    return layer


def _scaled(features: Tensor, factor: float) -> Tensor:
    """Exported as a convolution, so that onnxruntime keeps the next sum in its fast layout."""
    if not torch.onnx.is_in_onnx_export():
        return features if factor == 1 else factor * features
    width = int(features.shape[1])
    return functional.conv2d(features, torch.full((width, 1, 1, 1), float(factor)), groups=width)


def _shuffled(features: Tensor, channels: int) -> Tensor:
    """A pixel shuffle, exported as two moves of one axis, which onnxruntime does far faster."""
    if not torch.onnx.is_in_onnx_export():
        return functional.pixel_shuffle(features, 2)
    rows, columns = features.shape[2:]
    across = features.reshape(2 * channels, 2, -1).transpose(1, 2)
    down = across.reshape(channels, 2, rows, 2 * columns).transpose(1, 2)
    return down.reshape(1, channels, 2 * rows, 2 * columns)


def _slope(images: Tensor, axis: int) -> Tensor:
    """A patch is periodic. A block of a large image is not, so its last slope is 0."""
    if not torch.onnx.is_in_onnx_export():
        return images.roll(-1, axis) - images
    lead = (slice(None),) * axis
    return torch.cat([images[*lead, 1:], images[*lead, -1:]], axis) - images


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _conv(width, width, gain=1.4), _conv(width, width, gain=0.3)

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.first(features).relu_()).add_(features)


class Denoiser(nn.Module):
    """A small U-Net that works in units of the expected error, so any noise level looks alike."""

    def __init__(self, channels: int, guides: int, width: int, depth: int) -> None:
        super().__init__()
        self.head = _conv(4 * channels + 2 * guides + 4, width, 4, 2)
        nn.init.zeros_(self.head.weight[:, -1])  # the misfit, which only the late phases give
        self.encode, self.decode = Residual(width), Residual(width)
        self.down, self.up = _conv(width, 2 * width, 2, 2), _conv(2 * width, 4 * width, 1, gain=0.5)
        self.core = nn.Sequential(*(Residual(2 * width) for _ in range(depth)))
        self.tail = _conv(width, 4 * channels, gain=0.02)

    def add_block(self) -> None:
        """A block that does nothing yet, so that training goes on from where it was."""
        block = Residual(self.down.out_channels)
        nn.init.zeros_(block.second.weight)
        self.core.append(block)

    def forward(
        self, images: Tensor, changes: Tensor, error: Tensor, facts: Tensor, memory: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Correct the leading channels of `images`; those after them only guide."""
        slopes = [_slope(images, axis) for axis in (2, 3)]
        planes = torch.cat([*slopes, changes], 1) / error
        # Compressed, or the edges of a nearly noiseless picture would swamp the network.
        planes = planes / (1 + planes.abs() / 24)
        planes = torch.cat([planes, facts], 1).contiguous(memory_format=torch.channels_last)
        half = self.head(planes)
        half = self.encode(half if memory is None else half + _scaled(memory, 0.7))
        wide = _shuffled(self.up(self.core(self.down(half))), self.head.out_channels)
        half = self.decode(half + _scaled(wide, 1))
        correction = functional.pixel_shuffle(self.tail(half), 2)
        return images[:, : correction.shape[1]] + error * correction, half


def facts(error: Tensor, spread: Tensor, blind: Tensor, misfit: Tensor) -> Tensor:
    """Planes that tell a denoiser the error, the noise's amplification, what went unseen, and how
    much of the noise is no white noise."""
    return torch.cat([(error / 0.03).log() / 2, spread.log() - 1, blind, 2 * misfit], 1)


def _filter(image: Tensor, response: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(image) * response, image.shape[-2:])


def _mean_over_frequencies(response: Tensor) -> Tensor:
    return response.mean((-2, -1), keepdim=True)


@torch.no_grad()
def _fill(residual: Tensor, unseen: Tensor, leftover: Tensor, steps: int) -> Tensor:
    """The unobserved values that make `residual` cheapest, by conjugate gradients."""
    if not unseen.any():
        return residual
    gradient = -unseen * _filter(residual, leftover)
    direction, last = torch.zeros_like(residual), torch.ones(())
    for _ in range(steps):
        scaled = unseen * _filter(gradient, 1 / (leftover + 0.01))
        size = (gradient * scaled).sum((-2, -1), keepdim=True) + 1e-30
        direction = scaled + size / last * direction
        pushed = unseen * _filter(direction, leftover)
        step = size / ((direction * pushed).sum((-2, -1), keepdim=True) + 1e-30)
        residual, gradient, last = residual + step * direction, gradient - step * pushed, size
    return residual


class Unrolled(nn.Module):
    """Exact data steps alternating with denoisers.

    A row of `steps` holds the fields of a `DataStep`, as logarithms but for the power.
    """

    def __init__(self, channels: int, guides: int, stages: int, width: int, depth: int) -> None:
        super().__init__()
        self.denoisers = nn.ModuleList(
            Denoiser(channels, guides, width, depth) for _ in range(stages)
        )
        start = [[0.0, 3.7, 0.0, -1.5]]
        start += [[5.0 + 0.5 * stage, 3.5 + 0.5 * stage, -0.4, -1.5] for stage in range(1, stages)]
        steps = torch.tensor(start) + guides * torch.tensor([2.0, 2.5, 0, 0])
        self.steps = nn.Parameter(
            torch.cat([steps, torch.tensor([[1, 2, 0.03]] * stages).log()], 1)
        )

    def data_steps(self) -> Tensor:
        is_power = torch.tensor([name == "power" for name in DataStep._fields])
        return torch.where(is_power, self.steps, self.steps.exp())

    def forward(
        self,
        observed: Tensor,
        transfer: Tensor,
        seen: Tensor,
        sigma: Tensor,
        relative_noise: Tensor,
        misfit: Tensor,
        guide: Tensor | None = None,
    ) -> Tensor:
        rows, columns = shape = observed.shape[-2:]
        roughness = 4 * (
            torch.sin(torch.pi * torch.fft.fftfreq(rows))[:, None] ** 2
            + torch.sin(torch.pi * torch.fft.rfftfreq(columns)) ** 2
        )
        power, unseen = transfer.abs() ** 2, 1 - seen
        blind = 2 * _filter(unseen, transfer.conj())
        level = (observed * seen).sum((-2, -1), keepdim=True) / seen.sum((-2, -1), keepdim=True)
        estimate = level.expand_as(observed)
        memory = None
        for stage, (denoiser, row) in enumerate(
            zip(self.denoisers, self.data_steps(), strict=True)
        ):
            step = DataStep(*row)
            prior = step.prior(sigma, misfit, power, roughness)
            residual = seen * (observed - _filter(estimate, transfer))
            filled = _fill(residual, unseen, prior / (power + prior), 4 if stage else 20)
            pull = torch.fft.rfft2(residual + unseen * filled) * transfer.conj()
            change = torch.fft.irfft2(pull / (power + prior), shape)
            bolder = torch.fft.irfft2(pull / (power + prior * step.boldness), shape)
            spread = _mean_over_frequencies(1 / (power + prior)).sqrt()
            error = sigma * spread * relative_noise
            images = estimate + change
            estimate, memory = denoiser(
                images if guide is None else torch.cat([images, guide], 1),
                torch.cat([change * bool(stage), bolder - change], 1),
                error,
                facts(error, spread.expand_as(error), blind, misfit.expand_as(error)),
                memory,
            )
        return estimate


def grey_network(stages: int = 5, depth: int = 2) -> Unrolled:
    return Unrolled(channels=1, guides=0, stages=stages, width=32, depth=depth)


def chroma_network() -> Unrolled:
    """Restores the two colour differences, guided by the restored grey image."""
    return Unrolled(channels=2, guides=1, stages=2, width=32, depth=1)
