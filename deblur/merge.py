"""Several arrays in, one array out."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from deblur.errors import DeblurError
from deblur.frames.series import Frame, frames_in
from deblur.frames.settings import MergeSettings
from deblur.image.observation import Observation
from deblur.pipeline import cluster
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec

if TYPE_CHECKING:
    from deblur.frames.merger import Merged


def _observation(values: ArrayLike, axes: str | None) -> Observation:
    unmasked = ~np.ma.getmaskarray(np.ma.asarray(values)) if np.ma.is_masked(values) else None
    observation = Observation(np.asarray(values), valid=unmasked).with_axes(axes)
    if observation.pixels.dtype.kind not in "buif":
        raise DeblurError(f"it must hold real numbers, not {observation.pixels.dtype}")
    return observation


def merge(
    frames: Iterable[ArrayLike],
    kernel: Any = None,
    *,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    **settings: Any,
) -> "Merged":
    """Make one sharp picture of several frames of a scene, in the first one's geometry and units.

    `frames` is a list of arrays, or one array whose first axis is time unless `axes` names another.
    `kernel` is one array or description for all the frames, or a list with one for each; without it
    the blurs are found. `mask` is 0 at the pixels that every frame lacks. `keep` is how many of the
    sharpest frames to merge, such as 50 or "10%". The other keywords are those of `restore`.

    The result is as that of `restore`, and its `frames` has each frame's shift, blur and weight.
    A frame of another scene or size is left out, with a warning.

    Raises `SettingsError` for wrong settings, and `DeblurError` if fewer than two frames are left.
    """
    from deblur.frames.merger import merged  # late, since it needs much of SciPy

    checked = MergeSettings.of(settings)
    if not isinstance(frames, Iterable) or isinstance(frames, str):
        raise DeblurError("frames must be a list of arrays, or one array of them")
    axes = checked.axes
    if axes and "T" in axes.upper():
        stack = _observation(np.asanyarray(frames), axes)
        series = frames_in("frames", lambda: stack)
    else:
        series = [
            Frame(f"frames[{at}]", partial(_observation, each, axes))
            for at, each in enumerate(frames)
        ]
    valid, truth = (None if each is None else np.asarray(each) for each in (mask, reference))
    spec = KernelSpec(kernel, checked)
    unnamed = replace(checked, axes=None)
    with cluster.connect(checked.scheduler) as workers:
        return merged(series, lambda first: Job(first, spec, unnamed, valid, truth), workers)[0]
