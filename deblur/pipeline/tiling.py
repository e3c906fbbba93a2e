"""Cut a region into overlapping tiles that fit in memory.

Each tile is a frame cut from a larger scene, which is just what the unknown boundary models. Its
margin is thrown away, so the tiles need no blending.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Shape
from deblur.backend.fourier import fast_length
from deblur.errors import DeblurError
from deblur.image.layout import Box, shape_of, whole_box
from deblur.operators import varying
from deblur.operators.canvas import canvas_shape
from deblur.operators.convolution import Convolution
from deblur.operators.gradient import laplacian_spectrum
from deblur.planning.plan import Plan

# Beyond this, FFTs outgrow the caches; a fixed cap also keeps results the same on any machine.
_LARGEST = {2: 5_000_000, 3: 40_000_000}
_LONGEST = 4096  # likewise for one side, since the FFT takes 16 rows at once
_NEGLIGIBLE = 0.002  # of an error's norm
# Ringing is followed for eight kernels, within these bounds in pixels.
_FURTHEST = 320, 512
# Under a widefield PSF, tiles that overlap by this much differ at the seam by 2% of the contrast.
_LEAST_HAZE_MARGIN = 32


class TooLargeError(DeblurError):
    """No way of cutting the image fits the memory."""


@dataclass(frozen=True)
class Tile:
    read: Box  # what is solved
    core: Box  # what is kept of it


def _aligned(length: float) -> int:
    return math.ceil(length / Plan.alignment) * Plan.alignment


def _volume_margins(plan: Plan, most: float) -> Shape:
    """A method that needs room for only part of the kernel feels little beyond `most` voxels."""
    most = math.inf if plan.support == plan.kernel.shape else most
    return tuple(_aligned(min(size + 4, most)) for size in plan.support)


def _least_margins(plan: Plan) -> Shape:
    if plan.kernel.ndim == 3:
        return _volume_margins(plan, _LEAST_HAZE_MARGIN)
    if plan.has_last_word:  # which also mends the ringing at a cut edge
        sizes = plan.kernel.shape if plan.method.solve else (0, 0)
        return tuple(max(_aligned(1.5 * size), plan.context) for size in sizes)
    return tuple(_aligned(2 * size + 32) for size in plan.kernel.shape)


def _ringing_radii(plan: Plan) -> Shape:
    """How far along each axis a linear restoration still feels an error in the observation.

    The deeper the kernel's nulls and the less noise there is, the further; it can be many kernels.
    """
    furthest = fast_length(int(np.clip(8 * max(plan.kernel.shape), *_FURTHEST)))
    blur = Convolution(plan.kernel, (4 * furthest,) * 2)
    weight = plan.analysis.statistics.wiener_weight / plan.analysis.statistics.channels
    impulse = np.zeros((1, *blur.shape), np.float32)
    impulse[:, 2 * furthest, 2 * furthest] = 1
    prior = weight * laplacian_spectrum(blur.shape)
    energy = np.square(blur.wiener_filter(prior)(impulse)[0])
    radii = []
    for profile in (energy.sum(axis=1), energy.sum(axis=0)):
        beyond = np.cumsum((profile + profile[::-1])[: 2 * furthest])
        radii.append(min(int(np.count_nonzero(beyond > _NEGLIGIBLE**2)), furthest))
    return tuple(radii)


def _margins(plan: Plan, most: float = math.inf) -> Shape:
    """The least margins, widened by up to `most` pixels to where the ringing fades."""
    least = _least_margins(plan)
    if plan.has_last_word:
        return least
    if plan.kernel.ndim == 3:
        return _volume_margins(plan, max(most, _LEAST_HAZE_MARGIN))
    pairs = zip(least, _ringing_radii(plan), strict=True)
    return tuple(max(margin, _aligned(min(radius, most))) for margin, radius in pairs)


def bytes_for(plan: Plan, sides: Shape) -> int:
    """Return the memory that the compiled solver takes for a tile with these sides."""
    each, besides = plan.method.footprint
    numbers = (each * plan.analysis.statistics.channels + besides) * (1.3 if len(sides) == 3 else 1)
    shape = canvas_shape(sides, plan.support)
    if not plan.field.is_uniform:
        numbers += 2 * varying.coverage(plan.field, shape)
    mirrored = 2 ** len(sides) / 2 if plan.boundary == "reflexive" else 1
    return int(numbers * math.prod(shape) * mirrored * np.dtype(plan.dtype).itemsize)


def _split(whole: slice, side: int) -> list[slice]:
    return [slice(at, min(at + side, whole.stop)) for at in range(whole.start, whole.stop, side)]


def _tile(plan: Plan, core: Box, margins: Shape, extent: Shape) -> Tile:
    read = (
        slice(max(at.start - m, 0) // plan.alignment * plan.alignment, min(at.stop + m, n))
        for at, m, n in zip(core, margins, extent, strict=True)
    )
    return Tile(tuple(read), core)


def _core_sides(plan: Plan, region: Box, extent: Shape, margins: Shape, memory: int) -> Shape:
    """Split the longest side again and again, until a tile fits or is mostly margin."""
    counts = np.ones(len(region), int)
    while True:
        cores = tuple(map(_aligned, shape_of(region) / counts))
        # Along each axis the first or the second tile is the longest. An edge needs no margin.
        spans = (_split(whole, side)[:2] for whole, side in zip(region, cores, strict=True))
        reads = (_tile(plan, core, margins, extent).read for core in itertools.product(*spans))
        sides = max(map(shape_of, reads), key=math.prod)
        is_small = math.prod(sides) <= _LARGEST[len(sides)] and max(sides) <= _LONGEST
        ratios = np.divide(cores, margins)
        if bytes_for(plan, sides) <= memory and (is_small or ratios.max() < 12):
            return cores
        if ratios.max() <= 1:
            raise _too_large(plan, sides, memory, "even the smallest tile")
        counts[ratios.argmax()] += 1


def _too_large(plan: Plan, sides: Shape, memory: int, what: str) -> DeblurError:
    lacking = (bytes_for(plan, sides) - memory) / 1e6
    can_tile = plan.boundary == "unknown" and plan.method.tiles
    other = "a smaller kernel" if can_tile else "tv-md with the unknown boundary, which tiles"
    return TooLargeError(
        f"{what} needs {math.ceil(lacking):,} MB more memory than allowed; "
        f"raise --memory, or use {other}"
    )


def cut(plan: Plan, region: Box, extent: Shape, memory: int, side: int | None) -> list[Tile]:
    """Tiles that cover `region`, with cores of `side` pixels or else within `memory` bytes."""
    margins = _least_margins(plan)
    if plan.boundary != "unknown" or not plan.method.tiles:
        whole = Tile(whole_box(extent), region)
        if plan.boundary == "unknown":
            whole = _tile(plan, region, margins, extent)
        if bytes_for(plan, shape_of(whole.read)) > memory:
            what = f"{plan.name} with the {plan.boundary} boundary cannot work in tiles, and"
            raise _too_large(plan, shape_of(whole.read), memory, what)
        return [whole]
    if side:
        cores = (side,) * len(extent)
        margins = _margins(plan)
    else:
        cores = _core_sides(plan, region, extent, margins, memory)
        if np.less(cores, shape_of(region)).any():
            # Small tiles would be mostly margin, so little memory buys less of it.
            margins = _margins(plan, most=max(cores) / 6)
            cores = _core_sides(plan, region, extent, margins, memory)
    spans = map(_split, region, cores)
    return [_tile(plan, core, margins, extent) for core in itertools.product(*spans)]
