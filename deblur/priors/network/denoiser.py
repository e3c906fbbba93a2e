"""The trained denoisers: run by the compiled layers where they exist, or else by onnxruntime."""

from collections.abc import Callable

import numpy as np

from deblur import backend
from deblur.arrays import Array
from deblur.priors.network.onnx_stages import REACH, OnnxStages
from deblur.priors.network.unet import Facts, Planes, UNet

Denoiser = Callable[[int, Planes, Planes, float], Array]


def denoiser(network: str, facts: Facts, periodic: bool) -> Denoiser:
    """Maps each stage in turn to its estimate. It is given the images, of which the first are to be
    corrected, the data step's changes to them, and that step's amplification of the noise.

    Unless the picture is periodic, its sides are multiples of 4, and no edge sees the opposite one.
    """
    runner = UNet if backend.has_vectors() else OnnxStages
    if not periodic:
        return runner(network, facts)
    rows, columns = facts.blind.shape

    def wrapped(*planes: Array) -> Planes:
        rims = [(REACH, REACH + -length % 4) for length in (rows, columns)]
        return [np.pad(plane, rims, "wrap") for plane in planes]

    relative_noise, blind = wrapped(facts.relative_noise, facts.blind)
    run = runner(network, facts._replace(relative_noise=relative_noise, blind=blind))

    def denoise(stage: int, images: Planes, changes: Planes, spread: float) -> Array:
        estimate = run(stage, wrapped(*images), wrapped(*changes), spread)
        return estimate[:, REACH : REACH + rows, REACH : REACH + columns]

    return denoise
