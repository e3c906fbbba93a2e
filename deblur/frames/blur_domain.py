"""Whether frames were blurred as linear intensity, as by a camera, or as their encoded values.

Only in the right domain is each frame a convolution of one scene. So the kernels are fitted in
both, and what they leave unexplained is compared as it is displayed.
"""

from collections.abc import Callable, Sequence

import numpy as np

from deblur.arrays import Array
from deblur.frames import kernel_estimation
from deblur.frames.coadd import Coadd
from deblur.frames.warp import band_power
from deblur.image.units import Units
from deblur.photo.blind.kernel_ops import radius_of

_CLEARLY_LESS = 0.95  # of the misfit in linear intensity, which most bursts are blurred in


def is_encoded_blur(
    greys: Sequence[Array], weights: Sequence[float], kernels: Array, units: Units
) -> bool:
    """Whether aligned greys, 1 x rows x columns in linear `units`, agree better once encoded."""
    radius = radius_of(kernels[0])
    box = slice(None), *kernel_estimation.detailed_windows(greys[0][0], radius)[0]
    inner = 0, *(slice(radius, -radius or None),) * 2

    def encoded(image: Array) -> Array:
        return units.from_solver(image.clip(0), np.dtype(np.float32))

    def misfit(images: list[Array], displayed: Callable[[Array], Array]) -> float:
        fitted = kernel_estimation.refitted([image[0] for image in images], weights, kernels)
        coadd = Coadd(images[0].shape[1:], radius)
        for frame in zip(images, fitted, weights, strict=True):
            coadd.add(*frame)
        predictions = (coadd.inside(coadd.predicted(kernel)) for kernel in fitted)
        pairs = zip(map(displayed, images), map(displayed, predictions), strict=True)
        return sum(band_power((image - prediction)[inner]) for image, prediction in pairs)

    linear = [grey[box] for grey in greys]
    return misfit(list(map(encoded, linear)), np.asarray) < _CLEARLY_LESS * misfit(linear, encoded)
