"""What the readers of microscopes' own formats have in common."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError
from deblur.image.colour import LINEAR
from deblur.image.layout import shape_of, whole_box
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, check_size
from deblur.io import disk
from deblur.io.metadata import acquisition, quantities

MRC_HEADER = 1024  # bytes
_SECTION = "it is an XZ section, so its rows are depth, and a kernel must be one along Z and X"
_STEPS = {"T": "time points", "Z": "planes along Z"}


def assembled(
    planned: Mapping[str, int],
    dtype: np.dtype[Any],
    recorded: Collection[Shape],
    read_frame: Callable[[Shape], Array],
) -> Observation:
    """The image that a file's frames make up, as far as they were recorded.

    `planned` has the length of each axis by its letter. `recorded` has the index, along the leading
    axes, of each frame that the file holds. An acquisition that was stopped ends where it stopped.
    """
    if not recorded:
        raise DeblurError("none of its frames was recorded")
    places = np.array(list(recorded), int)
    leading = places.shape[1]
    check_size(tuple(planned.values())[leading:])
    sizes = dict(planned)
    notes = []
    for letter, reached in zip(planned, (places.max(axis=0) + 1).tolist(), strict=False):
        if letter in _STEPS and reached < planned[letter]:
            sizes[letter] = reached
            notes.append(
                f"the acquisition stopped after {reached} of {planned[letter]} {_STEPS[letter]}, "
                "and the output ends there too"
            )
    kept = {letter: size for letter, size in sizes.items() if size > 1 or letter in "YX"}
    is_kept = [letter in kept for letter in sizes][:leading]
    indices = [tuple(place) for place in places[:, is_kept].tolist()]
    shape = tuple(kept.values())
    check_size(shape, loaded=False)
    pixels = disk.allocate(shape, dtype.newbyteorder("="))
    is_recorded = np.zeros(shape[: sum(is_kept)], bool)
    for index, place in zip(indices, recorded, strict=True):
        box = *(slice(at, at + 1) for at in index), *whole_box(shape[len(index) :])
        pixels[box] = read_frame(place).reshape(shape_of(box))
        is_recorded[index] = True
    return with_recorded(Observation(pixels, "".join(kept), notes=tuple(notes)), is_recorded)


def section_reader(
    path: Path, shape: Shape, dtype: np.dtype[Any], offset: int
) -> Callable[[Shape], Array]:
    """A function from an index to that plane of an MRC or DeltaVision file, turned upright."""
    check_size(shape, loaded=False)
    if min(shape) < 1 or offset < 0:
        raise DeblurError("it is corrupt: a size in its header is not positive")
    stored = disk.DiskArray(path.open("rb"), shape, dtype, MRC_HEADER + offset)

    def section(index: Shape) -> Array:
        box = *(slice(at, at + 1) for at in index), slice(None), slice(None)
        return stored[box][..., ::-1, :]  # the bottom row is stored first

    return section


def with_recorded(observation: Observation, is_recorded: Array) -> Observation:
    """With the frames marked that the file lacks. `is_recorded` spans the leading axes."""
    if is_recorded.all():
        return observation
    within = (1,) * (len(observation.axes) - is_recorded.ndim)
    return replace(observation, recorded=is_recorded.reshape(is_recorded.shape + within)).noting(
        f"{np.count_nonzero(~is_recorded)} of its {is_recorded.size} frames were never recorded; "
        "they take no part, and are zero in the output"
    )


def described(
    observation: Observation, source: str, sides: Mapping[str, float], record: str, **stated: Any
) -> Observation:
    """As an upright, linear image, with what the part `source` of its file says.

    `sides` has the voxel in micrometres, by the axes' letters. `record` is the instrument's own, as
    text. The rest is as for `acquisition.described`.
    """
    axes = observation.axes
    is_section = "Y" not in axes and "Z" in axes
    if is_section:
        axes = axes.replace("Z", "Y")
        sides = {"Y": sides.get("Z", 0), "X": sides.get("X", 0)}
        observation = observation.noting(_SECTION)
    observation = replace(
        observation.stating("the kind of instrument", tone_curve=LINEAR),
        metadata=Metadata(instrument=record),
        row_order="top-down",
        from_microscope=True,
        rows_are_depth=is_section,
    ).with_axes(axes)
    voxel = {letter: (side, "um") for letter, side in sides.items()}
    return acquisition.described(
        quantities.with_voxel(observation, voxel, source), source, **stated
    )
