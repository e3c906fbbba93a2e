"""The frames to be merged. Each is loaded only while it is needed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.image.layout import Layout, Pixels, whole_box
from deblur.image.observation import Observation
from deblur.image.provenance import provenance

_VOLUME = "it is a volume, and only planes are merged; --axes TYX names time"


@dataclass(frozen=True)
class Frame:
    """`load` returns one picture, with no axis of time or depth, or raises `DeblurError`."""

    name: str
    load: Callable[[], Observation]


@dataclass(eq=False)
class Entry:
    """What is known of one frame. It is filled in as the frame is merged."""

    frame: Frame
    kernel: Array | None = None  # as given
    sharpness: float = 0.0
    fault: str | None = None  # why it cannot be used
    measured: dict[str, Any] | None = None  # for the log, once it is in the coadd


def _time_axis(stack: Observation) -> str | None:
    """Return the letter of the axis along which the frames lie. Most files cannot name it."""
    long = [letter for letter in "TZ" if stack.sizes.get(letter, 1) > 1]
    if len(long) > 1 or (long == ["Z"] and provenance(stack) == "microscope"):
        raise DeblurError(_VOLUME)
    return long[0] if long else None


def _frame_of(load: Callable[[], Observation], at: int) -> Observation:
    stack = load()
    axis = stack.axes.index(_time_axis(stack) or "T")
    box = list(whole_box(stack.pixels.shape))
    box[axis] = slice(at, at + 1)
    pixels, valid = (
        None if each is None else np.asarray(each[tuple(box)]).squeeze(axis)
        for each in (stack.pixels, stack.valid)
    )
    assert pixels is not None
    axes = stack.axes[:axis] + stack.axes[axis + 1 :]
    frame = replace(stack, pixels=pixels, valid=valid, stated_axes=axes, variance=None)
    frame = replace(
        frame, interval=None, times=(), recorded=None, voxel=(stack.voxel or ())[-2:] or None
    )
    return frame.with_metadata(timing=None)


def frames_in(name: str, load: Callable[[], Observation]) -> list[Frame]:
    """Return an image as one frame, or a stack as its frames. `load` should keep its result."""
    stack = load()
    letter = _time_axis(stack)
    if letter is None:
        return [Frame(name, load)]
    count = stack.sizes[letter]
    return [Frame(f"{name}[{at}]", partial(_frame_of, load, at)) for at in range(count)]


def planes_of(observation: Observation, mask: Pixels | None = None) -> Array:
    """Return a frame's channels x rows x columns as float32, with NaN where it was not observed."""
    layout = Layout.of(observation.pixels.shape, observation.axes)
    if layout.count("T") * layout.count("Z") > 1:
        raise DeblurError(_VOLUME)
    box = whole_box(layout.extent)
    masks = observation.valid, None if mask is None else layout.broadcast_mask(mask)
    parts = []
    for plane in layout.planes():
        values = plane.read(observation.pixels, box).astype(np.float32, order="C")
        seen = np.isfinite(values)
        for each in masks:
            seen &= True if each is None else plane.read(each, box) != 0
        if plane.alpha:
            seen &= plane.alpha.read(observation.pixels, box) != 0
        values[~seen] = np.nan
        parts.append(values)
    return np.concatenate(parts)


def with_planes(observation: Observation, planes: Array) -> Observation:
    """Return a frame in float32, with these `planes` for its values. Its alpha stays."""
    layout = Layout.of(observation.pixels.shape, observation.axes)
    pixels = np.array(observation.pixels[...], np.float32)
    groups = layout.planes()
    for plane, values in zip(groups, np.split(planes, len(groups)), strict=True):
        plane.write(pixels, whole_box(layout.extent), values)
    return replace(observation, pixels=pixels, valid=None, variance=None)
