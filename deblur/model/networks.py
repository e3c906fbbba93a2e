"""The trained denoisers: run by the compiled layers where they exist, or else by onnxruntime."""

from collections.abc import Callable

import numpy as np

from deblur import native
from deblur.model.fourier import Array, Shape
from deblur.model.onnx_stages import REACH, OnnxStages
from deblur.model.unet import Inputs, UNet


def denoiser(network: str, shape: Shape, periodic: bool) -> Callable[[int, Inputs], Array]:
    """Maps each stage in turn, and its inputs, to its estimate.

    Unless the picture is periodic, its sides are multiples of 4, and no edge sees the opposite one.
    """
    runner = UNet if native.has_vectors() else OnnxStages
    if not periodic:
        return runner(network, shape)
    rims = [(REACH, REACH + -length % 4) for length in shape]
    run = runner(network, tuple(n + sum(rim) for n, rim in zip(shape, rims, strict=True)))

    def wrapped(stage: int, inputs: Inputs) -> Array:
        wide = {key: [np.pad(part, rims, "wrap") for part in inputs[key]] for key in inputs}
        return run(stage, wide)[:, REACH : REACH + shape[0], REACH : REACH + shape[1]]

    return wrapped
