"""One pass of the refiner: a U-Net that sees a blurred photograph and a candidate restoration.

It learned from candidates that are often inexact and sometimes wrong, and so knows where to trust
one. `training/tasks/refiner.py` differentiates the very function that is here.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from deblur.arrays import Array
from deblur.backend.namespace import namespace, pad
from deblur.priors.network.runner import Layer

BLOCK = 16  # pixels: the network's coarsest level, to whose multiples a picture is padded
CELL = 8  # pixels: the side of the squares of the blur map
MAP_BUFFER = 5


class Candidate(IntEnum):
    """What the network is shown beside the photograph."""

    NONE = 0  # the photograph itself
    DECONVOLVED = 1  # under an estimated kernel
    COARSE = 2  # its own result at half the size


class Refined(NamedTuple):
    """What the network makes of a photograph."""

    image: Array  # RGB x rows x columns, not clipped
    error: Array  # rows x columns: the expected absolute error of `image`
    blur: Array  # 3 x cells x cells: see `blur_map`


def _detail(image: Array) -> Array:
    """Return each pixel less the mean of the 5x5 around it."""
    rows, columns = image.shape[1:]
    padded = pad(image, [(2, 2), (2, 2)], "symmetric")
    down: Any = sum(padded[:, at : at + rows] for at in range(5))
    return image - sum(down[:, :, at : at + columns] for at in range(5)) / 25


def refine(
    engine: Any, network: list[Layer], observed: Array, candidate: Array, kind: Any
) -> Refined:
    """Return the network's result on the runner `engine`.

    Both images are RGB x rows x columns of encoded values, with black at 0 and white at 1.
    """
    rows, columns = observed.shape[1:]
    widths = [(0, -rows % BLOCK), (0, -columns % BLOCK)]
    padded, change = (pad(each, widths, "edge") for each in (observed, candidate - observed))
    kinds = (1.0 * (kind == each) for each in (Candidate.DECONVOLVED, Candidate.COARSE))
    planes = [*(padded - 0.5), *(8 * _detail(padded)), *(6 * change), *kinds, 1.0]
    output = engine.run(network, planes)[:, :rows, :columns]
    image = observed + (0.7 + 0.5 * output[3]) * change[:, :rows, :columns] + 0.1 * output[:3]
    blur = engine.features(MAP_BUFFER)[:, : -(-rows // CELL), : -(-columns // CELL)]
    return Refined(image, namespace(image).exp(output[4] - 4), blur)
