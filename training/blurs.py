"""Blurs for a batch. Images are count x channels x side x side, and kernels have one channel."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from deblur.backend.fourier import transfers
from training.draws import chance, log_uniform, uniform

_POINTS = 256  # along a path


def convolve(images: Tensor, kernels: Tensor) -> Tensor:
    """Return each periodic image under its own kernel."""
    shape = images.shape[-2:]
    return torch.fft.irfft2(torch.fft.rfft2(images) * transfers(kernels, shape), shape)


def smooth(images: Tensor, sigma: Tensor | float) -> Tensor:
    """Return each periodic image under a Gaussian of its own `sigma`, which may be 0."""
    side = images.shape[-1]
    distances = (torch.arange(side)[:, None] - torch.arange(side) + side // 2) % side - side // 2
    matrix = torch.softmax(-0.5 * (distances / (sigma + 1e-3)) ** 2, -1)
    matrix = matrix * (matrix > 1e-9)  # denormal numbers are very slow on a CPU
    return matrix @ images @ matrix


def smooth_noise(shape: tuple[int, ...], sigma: Tensor | float) -> Tensor:
    """Return periodic noise of mean 0 and variance 1, correlated over `sigma` pixels."""
    noise = smooth(torch.randn(shape), sigma)
    return functional.layer_norm(noise, shape[-2:], eps=1e-12)


def _normalise(kernels: Tensor) -> Tensor:
    return (kernels + 1e-12) / (kernels + 1e-12).sum((2, 3), keepdim=True)


def _paths(reach: Tensor, offsets: Tensor) -> Tensor:
    """Return camera shakes, which are sums of slow tremors, and some steady straight motions."""
    count, time = len(reach), torch.linspace(0, 1, _POINTS)
    cycles = torch.arange(1, 13)[:, None] * uniform(count, 0.15, 0.7)
    amplitudes = torch.randn(count, 3, 12, 1) / cycles ** uniform(count, 1, 2.4)
    tremors = amplitudes * torch.sin(math.tau * (cycles * time + torch.rand(count, 3, 12, 1)))
    path, exposure = tremors.sum(2, keepdim=True).split([2, 1], dim=1)
    is_straight = chance(count, 0.15)
    path = torch.where(is_straight, torch.randn(count, 2, 1, 1) * time, path)
    exposure = functional.layer_norm(exposure, [_POINTS]) * uniform(count, 0, 0.8) * ~is_straight
    weights = torch.softmax(exposure, -1)
    path = path - (weights * path).sum(-1, keepdim=True)
    path = path * reach / path.abs().amax((1, 2, 3), keepdim=True)
    rows, columns = (1 - (path - offsets[:, None]).abs()).relu().chunk(2, dim=1)  # bilinear shares
    return (rows * weights) @ columns.mT


def _apertures(radius: Tensor, offsets: Tensor) -> Tensor:
    """Return disks with a bright or a dim rim, Gaussians and Moffats, some oval; and boxes."""
    count = len(radius)
    points = torch.complex(offsets[:, None], offsets)
    turned = points * torch.exp(1j * uniform(count, 0, math.tau))
    distance = torch.hypot(
        turned.real * (1 + chance(count, 0.5) * uniform(count, 0, 0.5)), turned.imag
    )
    distance = torch.where(
        chance(count, 0.08), points.real.abs().maximum(points.imag.abs()), distance
    )
    squared = (distance / radius) ** 2
    rim = chance(count, 0.5) * uniform(count, -0.6, 0.6)
    disk = (radius + 0.5 - distance).clip(0, 1) * (1 + rim * squared.clip(max=1))
    moffat = (1 + 6 * squared) ** -uniform(count, 1.5, 4)
    bell = torch.where(chance(count, 0.2), moffat, torch.exp(-3 * squared))
    return torch.where(chance(count, 0.5), disk, bell)


def disks(radii: Tensor, radius: int) -> Tensor:
    """Return even disks of these `radii`, in kernels of side `2 * radius + 1`."""
    offsets = torch.arange(-radius, radius + 1.0)
    return _normalise((radii + 0.5 - torch.hypot(offsets[:, None], offsets)).clip(0, 1))


def moments(kernels: Tensor) -> Tensor:
    """Return centred kernels' `xx + yy`, `xx - yy` and `2 xy`, as count x 3 x 1 x 1."""
    x = torch.arange(0.0, kernels.shape[-1]) - kernels.shape[-1] // 2
    y = x[:, None]
    return (kernels * torch.stack([x**2 + y**2, x**2 - y**2, 2 * x * y])).sum((2, 3), keepdim=True)


def random_kernels(reach: Tensor, radius: int) -> Tensor:
    """Return kernels of side `2 * radius + 1` that are centred on their centres of mass.

    A path ends `reach` pixels out, and an aperture at 0.4 of that. A reach of 0 is no blur.
    """
    count, offsets = len(reach), torch.arange(-radius, radius + 1.0)
    is_round = chance(count, 0.28)
    kernels = torch.where(is_round, _apertures(0.4 * reach + 1e-3, offsets), _paths(reach, offsets))
    # With many pixels, the lens's own blur widens the whole path.
    lens = torch.where(chance(count, 0.15), uniform(count, 0.8, 2), uniform(count, 0, 0.75))
    return _normalise(smooth(kernels, lens * (reach / 8).clip(max=1).sqrt()))


def warp(kernels: Tensor, error: Tensor) -> Tensor:
    """Return the kernels resized, turned and sheared, each by about the fraction `error`."""
    count = len(kernels)
    change = torch.randn(count, 1, 1) * torch.eye(2) + torch.randn(count, 2, 2) / 2
    matrices = functional.pad(torch.eye(2) + error[:, 0] * change, (0, 1))
    grid = functional.affine_grid(matrices, kernels.shape, align_corners=False)
    return _normalise(functional.grid_sample(kernels, grid, "bicubic", align_corners=False).relu())


def misestimate(kernels: Tensor, most_error: float) -> Tensor:
    """Return the kernels as an estimate might find them: warped, uneven, haloed, soft or cut."""
    count = len(kernels)
    error = most_error * log_uniform(count, 0.1, 1)
    found = warp(kernels, chance(count, 0.5) * error / 3)
    found = found * torch.exp(error * smooth_noise(found.shape, uniform(count, 0.3, 2.5)))
    halo = smooth(found, uniform(count, 0.7, 3)) * torch.rand_like(found)
    found = smooth(
        found + chance(count, 0.4) * error * halo, chance(count, 0.3) * uniform(count, 0.3, 0.7)
    )
    least = chance(count, 0.3) * uniform(count, 0, 0.5) * error * found.amax((2, 3), keepdim=True)
    return _normalise(found * (found >= least))
