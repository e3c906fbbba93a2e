"""The network of `deblur.photo.refiner`: a photograph, its expected error and its blur map."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

import deblur
from deblur.arrays import Array
from deblur.backend.tensor_layers import TensorRunner
from deblur.photo.refiner import CELL, MAP_BUFFER, Candidate, Refined, refine
from training.draws import chance
from training.host import each_sample
from training.network import Network, gated_unet
from training.pictures import Pictures
from training.simulator import Batch, Recipe, simulate
from training.trainer import Task

_CAMERA = Recipe(176, (2.5, 18), periodic=True, linear=0.8, camera=0.88, faded=0.15, lights=0.3)
_ALONE = replace(_CAMERA, unblurred=0.25, layers=0.45, fringes=0.1)
_ESTIMATED = replace(_CAMERA, reach=(3, 30), unblurred=0.03, linear=0.6, layers=0.3, fringes=0.05)
# The blur that each kind of candidate is for, and its fraction of a batch.
_RECIPES = {
    Candidate.NONE: (_ALONE, 0.125),
    Candidate.COARSE: (replace(_ALONE, reach=(2.5, 28)), 0.5),
    Candidate.DECONVOLVED: (replace(_ESTIMATED, inexact=0.6, wrong=0.15), 0.375),
}
_GREY_FRACTION = 0.12


def _deconvolved(batch: Batch) -> Tensor:
    """Return what the package makes of each sample, given the estimate of its kernel."""

    def restored(observed: Array, kernel: Array, linear: Array) -> list[Array]:
        settings = {"axes": "SYX", "scene": "photo", "boundary": "periodic", "algo": "learned"}
        return [deblur.restore(observed, kernel, linear=bool(linear), threads=1, **settings).image]

    is_linear = batch.is_linear ^ chance(len(batch.observed), 0.15)  # the domain may be mistaken
    return each_sample(restored, batch.observed, batch.estimate[:, 0], is_linear.flatten())[0]


def _samples(pictures: Pictures, count: int, kind: Candidate) -> list[Tensor]:
    batch = simulate(pictures, count, _RECIPES[kind][0])
    is_grey = chance(count, _GREY_FRACTION)
    observed, sharp = (torch.where(is_grey, x.mean(1, True), x).clip(0, 1) for x in batch[:2])
    batch = batch._replace(observed=observed)
    candidate = _deconvolved(batch).clip(0, 1) if kind == Candidate.DECONVOLVED else observed
    inner = np.s_[..., CELL:-CELL, CELL:-CELL]  # without the seam of the periodic patch
    trace, *others = batch.moments[inner].unbind(1)
    shape = torch.stack([torch.ones_like(trace), *(each / (trace + 0.5) for each in others)], 1)
    blur = functional.avg_pool2d(trace[:, None].relu().sqrt().log1p() * shape, CELL)
    return [observed[inner], candidate[inner], torch.full((count,), int(kind)), sharp[inner], blur]


def samples(pictures: Pictures, count: int) -> list[Tensor]:
    """Return the photographs, their candidates, the candidates' kinds, the truths and the maps."""
    counts = {kind: max(round(fraction * count), 1) for kind, (_, fraction) in _RECIPES.items()}
    parts = (_samples(pictures, each, kind) for kind, each in counts.items())
    return [torch.cat(each) for each in zip(*parts, strict=True)]


def _refined(network: Network, observed: Tensor, candidate: Tensor, kind: Tensor) -> Refined:
    def one(*sample: Tensor) -> Refined:
        return refine(TensorRunner(torch.bfloat16), network.layers(), *sample)

    return torch.vmap(one)(observed, candidate, kind)


def loss(
    network: Network, observed: Tensor, candidate: Tensor, kind: Tensor, sharp: Tensor, blur: Tensor
) -> Tensor:
    """Return the mean log error of the pictures and their spectra, with that of the two maps."""
    is_coarse = kind == Candidate.COARSE
    with torch.no_grad():
        half = functional.avg_pool2d(observed[is_coarse], 2)
        coarse = _refined(network, half, half, 0 * kind[is_coarse]).image.clip(0, 1)
        coarse = functional.interpolate(coarse, scale_factor=2.0, mode="bicubic")
    result = _refined(network, observed, candidate.index_put([is_coarse], coarse), kind)
    error = result.image - sharp
    # The floors keep empty patches from ruling.
    of_pixels = (error.square().mean((1, 2, 3)) + 3e-5).log().mean() / 2
    of_spectra = (torch.fft.rfft2(error, norm="ortho").abs().mean((1, 2, 3)) + 0.003).log().mean()
    size, expected = error.detach().abs().mean(1) + 0.001, result.error
    laplace = (expected.log() + size / expected).mean()
    return of_pixels + 0.4 * of_spectra + 0.1 * laplace + 0.4 * (result.blur - blur).abs().mean()


TASK = Task(partial(gated_unet, 12, 6, MAP_BUFFER, 3), samples, loss, 32, 100_000, rate=0.004)
