"""A blur that varies over the frame, as a free kernel at each node of a grid.

It knows no cause, and so serves a camera that rotates, a scene with depth and a soft lens alike.
Each round restores the whole picture under the field, and then corrects each kernel by the residual
around its node. Sharing that one scene keeps neighbours aligned.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from deblur.arrays import Array, Shape
from deblur.image.layout import Box
from deblur.image.measures import centroid, rms_radius
from deblur.operators.field import KernelField
from deblur.photo.blind import kernel_ops, kernel_refinement
from deblur.photo.blind.fit import initial_kernel
from deblur.photo.blind.frame import Frame
from deblur.photo.blind.likelihood import negative_log_likelihood
from deblur.photo.blind.picture import ZOOM, Picture
from deblur.photo.blind.residual_equations import equations_of, restored

_PITCH = 64  # pixels between nodes, at the finest level
_PATCH = 1.75  # a node's patch, over the pitch
_MOST_NODES = 8  # along a side
_MOST_PIXELS = 560_000  # of the finest level
_LARGEST_RADIUS = 5.5  # RMS, in its pixels: a patch cannot show a larger kernel
_ROOM = 30  # the picture's side over the blur's RMS radius, below which patches are too few
_EXTENT = 2.3  # of a kernel from its centre, over its RMS radius; a line's is 1.73
_ALIKE = 0.98  # the mean similarity of local kernels to the one that they all are
_MARGIN = 0.012  # nats a pixel


def _field(kernels: list[Array], nodes: list[Array]) -> KernelField:
    radius = max(map(kernel_ops.radius_of, kernels))
    grid = np.array([kernel_ops.with_radius(kernel, radius) for kernel in kernels])
    rows, columns = (tuple(axis.tolist()) for axis in nodes)
    return KernelField(grid.reshape(len(rows), len(columns), *grid.shape[1:]), rows, columns)


def _tidied(kernel: Array, zoom: float = 1) -> Array:
    """Return `kernel`, magnified, and centred on its mass so that the picture is not bent."""
    kernel = kernel_ops.without_specks(kernel)
    kernel = kernel_ops.rescaled(kernel, zoom, math.ceil(zoom * len(kernel)))
    return kernel_ops.trimmed(kernel_ops.without_specks(kernel))


def _nodes(shape: Shape, counts: Sequence[int]) -> list[Array]:
    """Return the rows and the columns of the middles of equal cells."""
    return [(np.arange(count) + 0.5) * n / count for n, count in zip(shape, counts, strict=True)]


def _patches(shape: Shape, nodes: list[Array]) -> list[Box]:
    """Return the box around each node, row by row."""

    def spans(length: int, middles: Array) -> list[slice]:
        side = min(int(max(_PATCH * length / len(middles), _PITCH)), length) // 4 * 4
        starts = (middles - side / 2).clip(0, length - side).astype(int)
        return [slice(start, start + side) for start in starts]

    return list(itertools.product(*map(spans, shape, nodes)))


def _round(image: Array, level: int, blur: KernelField, nodes: list[Array]) -> Iterator[Array]:
    """Yield the kernel of `blur` at each node, corrected by the residual around there."""
    noise = kernel_refinement.NOISE[level > 0]
    scene, residual = restored(Frame(image, 1), blur, noise)
    for place, box in zip(itertools.product(*nodes), _patches(image.shape, nodes), strict=True):
        kernel = kernel_refinement.with_padding(blur.at(*place), min(image[box].shape) // 4)
        frame = Frame(image[box], kernel_ops.radius_of(kernel))
        found = equations_of(frame, scene[box], residual[box], kernel, noise)
        yield kernel_refinement.corrected(found, kernel, noise)


def has_room(side: int, size: float) -> bool:
    """Return whether a picture's shorter `side` holds patches enough for this RMS radius."""
    return side >= max(2.5 * _PITCH, _ROOM * size)


def is_uneven(picture: Picture, level: int, linear: bool, kernel: Array) -> bool:
    """Return whether the picture's ninths have other kernels than the one of this `level`.

    They do if their own are clearly likelier, or are unlike it and nearly as likely.
    """
    size = ZOOM**level * rms_radius(kernel)
    image, kernel = Frame(picture.at(level, linear), 1).image, kernel_ops.trimmed(kernel)
    nodes = _nodes(image.shape, (3, 3))
    local = _first_kernels(picture, level, size, nodes)
    for _ in range(2):
        local = list(_round(image, level, _field([_tidied(each) for each in local], nodes), nodes))
    margins = []
    for box, own in zip(_patches(image.shape, nodes), local, strict=True):
        frame = Frame(image[box], min(kernel_ops.radius_of(kernel), min(image[box].shape) // 5))
        costs = [negative_log_likelihood([frame.imputed(each)], each) for each in (kernel, own)]
        margins.append(costs[0] - costs[1])
    is_alike = np.mean([kernel_ops.similarity(kernel, own) for own in local]) > _ALIKE
    return bool(np.mean(margins) > (_MARGIN if is_alike else -2 * _MARGIN))


def _first_kernels(picture: Picture, level: int, size: float, nodes: list[Array]) -> list[Array]:
    """Return each node's fit to the refiner's result."""
    encoded, sharp = picture.at(level, picture.encoded_key), picture.refined(level)
    boxes = _patches(encoded.shape, nodes)
    radius = min(int(3 * size / ZOOM**level + 4), min(encoded[boxes[0]].shape) // 4)
    return [initial_kernel(Frame(encoded[box], radius), sharp[box]) for box in boxes]


def _confined(kernel: Array, radius: float) -> Array:
    """Return `kernel` without what lies too far out for a blur of this RMS `radius`.

    A patch's edges may all run one way, and a faint trail then grows along them.
    """
    distances = np.indices(kernel.shape) - kernel_ops.radius_of(kernel)
    confined = kernel
    for power in (3, 1):  # first about its brightest part
        centre = centroid(confined**power)[:, None, None]
        envelope = np.exp(-((np.hypot(*(distances - centre)) / (_EXTENT * radius + 2)) ** 6))
        confined = kernel * (envelope + 1e-6)
    return (confined / confined.sum()).astype(np.float32)


def find_field(picture: Picture, size: float, radii: Array) -> tuple[KernelField, int, bool]:
    """Return the field of a blur with about this RMS radius, its zoom, and whether it is linear.

    It is in the pixels of the picture reduced by that zoom, a power of 2. It knows no finer detail.
    `radii` is the blur map over the picture.
    """
    least = max(math.sqrt(math.prod(picture.shape) / _MOST_PIXELS), size / _LARGEST_RADIUS, 1)
    last = min(math.ceil(math.log(least, ZOOM)), max(picture.coarsest - 2, 0))
    counts = [min(max(round(n / _PITCH), 1), _MOST_NODES) for n in picture.shape_at(last)]
    kernels = _first_kernels(picture, last + 1, size, _nodes(picture.shape_at(last + 1), counts))
    bands = np.array_split(radii, counts[0])
    limits = [np.quantile(c, 0.8) for band in bands for c in np.array_split(band, counts[1], 1)]
    linear = picture.encoded_key
    for level, growth in (last + 1, 1), (last + 1, 1), (last, ZOOM), (last, 1), (last, 1):
        kernels = [_tidied(kernel, growth) for kernel in kernels]
        image = Frame(picture.at(level, picture.encoded_key), 1).image
        nodes = _nodes(image.shape, counts)
        if growth > 1:
            windows = zip(
                (image[box] for box in _patches(image.shape, nodes)), kernels, strict=True
            )
            linear = picture.is_in_linear_light(list(windows))
        image = Frame(picture.at(level, linear), 1).image
        corrected = _round(image, level, _field(kernels, nodes), nodes)
        kernels = list(map(_confined, corrected, np.divide(limits, ZOOM**level)))
    kernels = [_tidied(kernel, ZOOM ** (last % 2)).astype(float) for kernel in kernels]
    nodes = _nodes(picture.shape_at(last - last % 2), counts)
    return _field(kernels, nodes), 2 ** (last // 2), linear


def magnified(field: KernelField, zoom: int) -> KernelField:
    """Return the field of the same picture, `zoom` times as large."""
    if zoom == 1:
        return field
    kernels = [_tidied(kernel, zoom) for kernel in field.kernels.reshape(-1, *field.shape)]
    nodes = [zoom * np.array(axis) for axis in (field.rows, field.columns)]
    return _field(kernels, nodes)
