"""The network of `deblur.photo.blind.kernel_refinement`, which weighs the residual's equations.

It learns from every round of searches that the shipped weights make, with their own mistakes.
"""

from functools import partial

import numpy as np
import torch
from scipy import fft, ndimage
from torch import Tensor, nn
from torch.nn import functional

from deblur.arrays import Array
from deblur.backend.fourier import frequencies, transfer
from deblur.backend.namespace import like
from deblur.image.colour import to_linear
from deblur.image.measures import rms_radius
from deblur.operators.gradient import laplacian_spectrum
from deblur.photo.blind import find
from deblur.photo.blind.kernel_ops import radius_of, reduced, resized, squared, with_radius
from deblur.photo.blind.kernel_refinement import NOISE, corrected, network_input, with_padding
from deblur.photo.blind.picture import ZOOM, Picture
from deblur.photo.blind.residual_equations import residual_equations
from training.draws import chance, log_uniform
from training.host import each_sample
from training.network import unet
from training.pictures import Pictures
from training.simulator import Recipe, simulate
from training.trainer import Task

RECIPE = Recipe(208, (3, 20), lights=0.25, layers=0.15)
_SIDE = 64  # to which all kernels are padded
_CONSTANT = 4  # the input plane that is 0 only in that padding
_ROUNDS = 2  # of a level
_KEPT = 8  # of a search's rounds, the last ones
_WEIGHT = 0.008  # of the gradients' energy, in the deconvolution by which a kernel is judged


def _moved(image: Array, kernel: Array, true: Array) -> Array:
    """Return `image`, moved as far as `kernel` moves a scene that `true` blurred, to 0.05 pixels.

    No blind method can know that shift, so it is no error.
    """
    shape = (2 * len(true) + 2,) * 2
    response, laplacian = transfer(kernel, shape), laplacian_spectrum(shape)
    spectrum = transfer(true, shape) * response.conj() / (laplacian + 0.01)
    spectrum /= np.abs(response) ** 2 + _WEIGHT * laplacian
    peak = np.unravel_index(fft.fftshift(fft.irfft2(spectrum)).argmax(), shape)
    near = np.subtract(peak, shape[0] // 2)[:, None] + np.linspace(-0.6, 0.6, 25)
    pairs = zip(near, frequencies(shape), strict=True)
    down, across = (np.exp(2j * np.pi * np.outer(places, each)) for places, each in pairs)
    across[:, 1:] *= 2  # these frequencies stand for their opposites too
    best = np.unravel_index((down @ spectrum @ across.T).real.argmax(), (25, 25))
    return ndimage.shift(image, near[(0, 1), best], mode="nearest")


def _search(grey: Array, true: Array, linear: Array, size: Array, from_point: Array) -> list[Array]:
    """Return the network's inputs in the rounds of one search, and the true kernel for each."""
    picture, true = Picture({False: grey, True: to_linear(grey)}), squared(true)
    start = find.start_from_point if from_point else find.start_from_refiner
    kernel, first = start(picture, float(size) * rms_radius(true))
    rounds: list[Array] = []
    for level in range(first, -1, -1):
        # A search that has settled would teach nothing, so each level starts at a wrong size.
        kernel = resized(kernel, ZOOM * float(size) ** (-1) ** level) if level < first else kernel
        noise, most = NOISE[level > 0], min(min(picture.shape_at(level)) // 4, _SIDE // 2 - 1)
        for _ in range(_ROUNDS):
            kernel = with_padding(kernel, most)
            frames = picture.frames(level, radius_of(kernel), bool(linear))
            found = residual_equations(frames, kernel, noise)
            target = with_radius(reduced(true, ZOOM**level), radius_of(kernel)) + 1e-9
            target = _moved(target, target, kernel).clip(0)
            planes = [*network_input(found, kernel, noise), target / target.sum()]
            rounds.append(np.array([np.pad(each, (0, _SIDE - len(each))) for each in planes]))
            kernel = corrected(found, kernel, noise)
    kept = np.array(rounds)[-1 - np.arange(_KEPT) % len(rounds)]
    return [kept[:, :-1], kept[:, -1]]


def samples(pictures: Pictures, count: int) -> list[Tensor]:
    """Return the inputs and the true kernels of `count` searches, `_KEPT` rounds of each."""
    batch = simulate(pictures, count, RECIPE)
    is_linear = batch.is_linear ^ chance(count, 0.15)  # the search may be in the wrong domain
    draws = (x.flatten() for x in (is_linear, log_uniform(count, 0.8, 1.4), chance(count, 0.3)))
    found = each_sample(_search, batch.observed.clip(0, 1).mean(1), batch.kernel[:, 0], *draws)
    return [each.flatten(0, 1) for each in found]


def _deconvolution_error(kernels: Tensor, true: Tensor) -> Tensor:
    """Return the mean log error of typical scenes blurred by `true` and restored by `kernels`."""
    shape = (3 * true.shape[-1] // 2,) * 2
    laplacian = like(laplacian_spectrum(shape), true)
    scene = torch.exp(-0.36 * laplacian) / (laplacian + 0.003)
    blur, response = (torch.fft.rfft2(each, shape) for each in (true, kernels))
    passed = blur * response.conj() / (response.abs() ** 2 + _WEIGHT * laplacian + 1e-6)
    error = torch.fft.irfft2((passed - 1).abs() ** 2 * scene, shape)[..., 0, 0]
    return (error + 0.004).log().mean()


def loss(network: nn.Module, planes: Tensor, true: Tensor) -> Tensor:
    """Return the loss of a network that corrects its first plane, a kernel's square root."""
    root = functional.leaky_relu(planes[:, 0] + network(planes)[:, 0], 0.05)
    root = root * (planes[:, _CONSTANT] > 0)
    root = root / (root.relu().square().sum((1, 2), keepdim=True) + 1e-6).sqrt()
    # Where the truth is dark, a root below 0 is as good as 0.
    miss = torch.where(true > 1e-4, root, root.relu()) - true.sqrt()
    root_error = (miss.square().sum((1, 2)) + 0.03).log().mean()
    return root_error + _deconvolution_error(root.relu().square(), true)


TASK = Task(partial(unet, 17, 1), samples, loss, batch=8, steps=10_000)
