"""Each channel's PSF, computed from its optics on the image's grid."""

from collections.abc import Sequence

import numpy as np

from deblur.arrays import Array, Progress, Shape
from deblur.micro.aberration import SIGNS, in_sample
from deblur.micro.psf_parameters import Acquisition, summary_of, warnings_of
from deblur.operators.field import AxialField, KernelField
from deblur.psf import repair
from deblur.psf.model import PSF, Origin
from deblur.psf.resampling import on_voxel


def _field(acquisition: Acquisition, shape: Shape, is_section: bool, aspect: float) -> KernelField:
    """Return volumes, or the plane of focus, or for a section the volume summed along Y."""
    planes, rows, columns = shape
    microscope, aberration = acquisition.microscope, acquisition.aberration
    pixel, step = acquisition.sides
    is_volume = planes > 1 and not is_section
    nodes, depths = aberration.nodes(microscope, planes if is_volume else 1, step)
    deepest = in_sample(microscope, aberration.sample_index, depths.max())
    deep, side = deepest.natural_shape(pixel, step, 2 * planes - 1 if is_volume else planes | 1)
    side = min(side, max(rows, columns) | 1)

    def kernel(depth: float) -> Array:
        volume = in_sample(microscope, aberration.sample_index, depth).psf(pixel, step, deep, side)
        volume = volume[:: SIGNS[aberration.direction]]
        if is_section:
            return repair.cropped(volume.sum(axis=1), (rows, columns))
        if aspect != 1:
            volume = on_voxel(volume, (1, aspect, 1))
        if not is_volume:
            return repair.cropped(volume[0], (rows, columns))
        return volume.astype(np.float32)  # a widefield PSF can take 100 MB even so

    if len(nodes) == 1:
        return KernelField.uniform(kernel(depths[0]))
    kernels = np.stack([kernel(depth) for depth in depths])
    return KernelField.along_z(AxialField(kernels, tuple(nodes.tolist())))


def computed_psf(
    channels: Sequence[Acquisition],
    shape: Shape,
    is_section: bool,
    aspect: float,
    progress: Progress,
) -> PSF:
    """Return the PSF of an image of planes x rows x columns. Incomplete channels get no kernel.

    The rows of an XZ section are its planes. `aspect` is a pixel's height over its width.
    """
    fields: list[KernelField | None] = []
    for channel in channels:
        fields.append(_field(channel, shape, is_section, aspect) if channel.is_complete else None)
        progress(len(fields) / len(channels))
    details = {"optics": [channel.log() for channel in channels]}
    origin: Origin = "optics" if any(fields) else "none"
    return PSF(tuple(fields), origin, summary_of(channels), details, tuple(warnings_of(channels)))
