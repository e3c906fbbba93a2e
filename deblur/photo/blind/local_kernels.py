"""A blur that varies over the frame, as a kernel at each node of a grid.

Each round restores the whole picture under the field, and then corrects each kernel by the residual
around its node. Sharing that one scene keeps neighbours aligned. The kernels either follow one
camera path, or are free, which serves a scene with depth, a moving subject and a soft lens.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend import in_parallel
from deblur.image.colour import SRGB
from deblur.image.layout import Box
from deblur.image.measures import centroid
from deblur.operators.field import KernelField
from deblur.photo import multiscale
from deblur.photo.blind import kernel_ops, kernel_refinement
from deblur.photo.blind.camera_path import CameraPath
from deblur.photo.blind.fit import initial_kernel
from deblur.photo.blind.frame import Frame
from deblur.photo.blind.kernel_refinement import Correction
from deblur.photo.blind.picture import ZOOM, Picture
from deblur.photo.blind.residual_equations import equations_of, restored
from deblur.photo.refiner import Candidate

_PITCH = 64  # pixels between nodes, at the finest level
_PATCH = 1.75  # a node's patch, over the pitch
_MOST_NODES = 8  # along a side
_MOST_PIXELS = 560_000  # of the finest level
_LARGEST_RADIUS = 5.5  # RMS, in its pixels: a patch cannot show a larger kernel
_ROOM = 30  # the picture's side over the blur's RMS radius, below which patches are too few
_EXTENT = 2.3  # of a kernel from its centre, over its RMS radius; a line's is 1.73
_TRIAL_NOISE = 0.01  # that the prior is told of in a trial deconvolution
# A path's expected error may be this many times that of free kernels. It gains more from the later
# rounds, and the refiner cannot see how free kernels bend the picture.
_PATH_MARGIN = 1.2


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


def _round(image: Array, level: int, kernels: list[Array], nodes: list[Array]) -> list[Correction]:
    """Return the kernel at each node, corrected by the residual around there."""
    noise = kernel_refinement.NOISE[level > 0]
    scene, residual = restored(Frame(image, 1), _field(kernels, nodes), noise)

    def corrected(own: Array, box: Box) -> Correction:
        kernel = kernel_refinement.with_padding(own, min(image[box].shape) // 4)
        frame = Frame(image[box], kernel_ops.radius_of(kernel))
        found = equations_of(frame, scene[box], residual[box], kernel, noise)
        return Correction(kernel_refinement.corrected(found, kernel, noise), found)

    return in_parallel(corrected, kernels, _patches(image.shape, nodes))


def has_room(side: int, size: float) -> bool:
    """Return whether a picture's shorter `side` holds patches enough for this RMS radius."""
    return side >= max(2.5 * _PITCH, _ROOM * size)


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


@dataclass(frozen=True)
class _FreeKernels:
    """Kernels that owe nothing to each other, with the blur map's RMS radius at each."""

    fitted: list[Array]
    radii: Array
    zoom: float = 1  # by which the fitted kernels are to be magnified

    @property
    def kernels(self) -> list[Array]:
        return [_tidied(kernel, self.zoom) for kernel in self.fitted]

    def corrected(self, corrections: Sequence[Correction]) -> "_FreeKernels":
        kernels = (each.kernel for each in corrections)
        return _FreeKernels(list(map(_confined, kernels, self.radii)), self.radii)

    def magnified(self, zoom: float) -> "_FreeKernels":
        return _FreeKernels(self.fitted, zoom * self.radii, zoom * self.zoom)


def _trial(picture: Picture, level: int, field: KernelField, linear: bool) -> tuple[float, float]:
    """Return the error that the refiner expects after a trial deconvolution, and its change to it.

    Both are mean absolute values. The `field` is in the pixels of that `level`.
    """
    encoded, frame = (Frame(picture.at(level, key), 1) for key in (picture.encoded_key, linear))
    scene = restored(frame, field, _TRIAL_NOISE)[0] + frame.image.mean()
    scene = scene.clip(0, max(frame.image.max(), 1))
    candidate = scene if linear == picture.encoded_key else SRGB.from_linear(scene)
    result = multiscale.refined(encoded.image[None], candidate[None], Candidate.DECONVOLVED)
    return float(result.error.mean()), float(np.abs(result.image - candidate).mean())


def _coarse_model(
    picture: Picture, level: int, size: float, counts: Sequence[int], radii: Array
) -> CameraPath | _FreeKernels:
    """Return a camera path or free kernels, whichever restores this `level` better."""
    first = _first_kernels(picture, level, size, _nodes(picture.shape_at(level), counts))
    bands = np.array_split(radii / ZOOM**level, counts[0])
    limits = [np.quantile(c, 0.8) for band in bands for c in np.array_split(band, counts[1], 1)]
    free = _FreeKernels(first, np.array(limits))
    image = Frame(picture.at(level, picture.encoded_key), 1).image
    nodes = _nodes(image.shape, counts)
    corrections = _round(image, level, free.kernels, nodes)
    free, path = free.corrected(corrections), CameraPath.through(corrections, nodes, image.shape)
    free = free.corrected(_round(image, level, free.kernels, nodes))
    path = path.corrected(_round(image, level, path.kernels, nodes))
    fields = (_field(each.kernels, nodes) for each in (path, free))
    errors = [_trial(picture, level, field, picture.encoded_key)[0] for field in fields]
    return path if errors[0] < _PATH_MARGIN * errors[1] else free


class FoundField(NamedTuple):
    """A field in the pixels of the picture reduced by `zoom`. It knows no finer detail."""

    field: KernelField
    zoom: int  # a power of 2
    is_linear: bool
    is_free: bool  # whether its kernels follow no camera path


def find_field(picture: Picture, size: float, radii: Array) -> FoundField:
    """Return the field of a blur with about this RMS radius, whose blur map is `radii`."""
    least = max(math.sqrt(math.prod(picture.shape) / _MOST_PIXELS), size / _LARGEST_RADIUS, 1)
    last = min(math.ceil(math.log(least, ZOOM)), max(picture.coarsest - 2, 0))
    counts = [min(max(round(n / _PITCH), 1), _MOST_NODES) for n in picture.shape_at(last)]
    model = _coarse_model(picture, last + 1, size, counts, radii).magnified(ZOOM)
    image = Frame(picture.at(last, picture.encoded_key), 1).image
    nodes = _nodes(image.shape, counts)
    windows = zip((image[box] for box in _patches(image.shape, nodes)), model.kernels, strict=True)
    linear = picture.is_in_linear_light(list(windows))
    image = Frame(picture.at(last, linear), 1).image
    for _ in range(3):
        model = model.corrected(_round(image, last, model.kernels, nodes))
    kernels = [kernel.astype(float) for kernel in model.magnified(ZOOM ** (last % 2)).kernels]
    nodes = _nodes(picture.shape_at(last - last % 2), counts)
    is_free = isinstance(model, _FreeKernels)
    return FoundField(_field(kernels, nodes), 2 ** (last // 2), linear, is_free)


def trial_correction(picture: Picture, field: KernelField, zoom: int, linear: bool) -> float:
    """Return how much the refiner changes a deconvolution by `field`; a truer blur needs less.

    The field is in the pixels of the picture reduced by `zoom`. The trial is at a fine level, where
    a blur that was found on a coarser one shows its lack of detail; but at full size noise decides.
    """
    level = max(math.ceil(math.log2(math.prod(picture.shape) / _MOST_PIXELS)), 1)
    scale = zoom / ZOOM**level
    kernels = (
        kernel_ops.resized(each, scale) if scale >= 1 else kernel_ops.reduced(each, 1 / scale)
        for each in field.kernels.reshape(-1, *field.shape)
    )
    nodes = [scale * np.array(axis) for axis in (field.rows, field.columns)]
    return _trial(picture, level, _field(list(map(kernel_ops.trimmed, kernels)), nodes), linear)[1]


def magnified(field: KernelField, zoom: int) -> KernelField:
    """Return the field of the same picture, `zoom` times as large."""
    if zoom == 1:
        return field
    kernels = [_tidied(kernel, zoom) for kernel in field.kernels.reshape(-1, *field.shape)]
    nodes = [zoom * np.array(axis) for axis in (field.rows, field.columns)]
    return _field(kernels, nodes)
