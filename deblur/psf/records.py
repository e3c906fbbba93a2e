"""A PSF as one NumPy array, which is what `Result.psf` and kernel files hold.

A uniform blur is a plain array, with the channels in front if they differ. Anything else is a
structured array with one record for each kernel; `docs/formats.md` describes it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.operators.field import AxialField, KernelField
from deblur.psf import repair
from deblur.psf.model import PSF

_COLUMNS = [("format", "<i4"), ("channel", "<i4"), ("row", "<f8"), ("column", "<f8")]
_FORMATS = 1, 2, 3  # the second has the column `frame` too, and the third the column `plane`


def is_records(kernel: Any) -> bool:
    return isinstance(kernel, np.ndarray) and kernel.dtype.names is not None


def frame_count(kernel: Array) -> int:
    """Return how many frames have kernels of their own; 1 if the kernels serve all."""
    return len(np.unique(kernel["frame"])) if "frame" in (kernel.dtype.names or ()) else 1


def _nodes(field: KernelField | None) -> Iterator[tuple[float, float, float, Array]]:
    """Yield each kernel after its row, column and plane. No blur is one kernel of zeros."""
    if field is None:
        yield 0, 0, 0, np.zeros(())
    elif field.axial:
        for plane, kernel in zip(field.axial.planes, field.axial.kernels, strict=True):
            yield 0, 0, plane, kernel
    else:
        for i, j in np.ndindex(field.kernels.shape[:2]):
            yield field.rows[i], field.columns[j], 0, field.kernels[i, j]


def to_array(*frames: PSF) -> Array | None:
    """Return the array of one PSF for all frames, or of one for each; None if nothing blurs."""
    nodes = [
        (frame, channel, *node)
        for frame, psf in enumerate(frames)
        for channel, field in enumerate(psf.fields)
        for node in _nodes(field)
    ]
    frame, channel, row, column, plane, kernels = zip(*nodes, strict=True)
    blurs = [kernel for kernel in kernels if kernel.ndim]
    if not blurs:
        return None
    stacked = repair.stacked(blurs).astype(np.float64, copy=False)
    if len(frames) == 1 and len(blurs) == len(nodes) == len(frames[0].fields):
        return stacked[0] if len(stacked) == 1 else stacked
    further = [("frame", "<i4")] * any(frame) + [("plane", "<f8")] * any(plane)
    records = np.zeros(len(nodes), [*_COLUMNS, ("kernel", "<f8", stacked.shape[1:]), *further])
    records["kernel"][[kernel.ndim > 0 for kernel in kernels]] = stacked
    records["format"] = _FORMATS[2 if any(plane) else any(frame)]
    columns = {"frame": frame, "channel": channel, "row": row, "column": column, "plane": plane}
    for name in columns.keys() & set(records.dtype.names or ()):
        records[name] = columns[name]
    return records


def _along_z(records: Array) -> KernelField:
    records = records[np.argsort(records["plane"])]
    planes = records["plane"]
    if records["kernel"].ndim != 4 or not (np.diff(planes) > 0).all() or np.isinf(planes).any():
        raise DeblurError("kernels that vary with depth must be volumes, each at its own plane")
    kernels = np.stack([repair.checked(kernel) for kernel in records["kernel"]])
    return KernelField.along_z(AxialField(kernels, tuple(planes.tolist())))


def _field(records: Array) -> KernelField | None:
    if "plane" in (records.dtype.names or ()) and records["plane"].any():
        return _along_z(records)
    records = records[np.lexsort([records["column"], records["row"]])]
    rows, columns = np.unique(records["row"]), np.unique(records["column"])
    places = np.stack([records["row"], records["column"]], axis=1)
    is_grid = len(np.unique(places, axis=0)) == len(records) == len(rows) * len(columns)
    if not (len(records) and is_grid and np.isfinite(places).all()):
        raise DeblurError("the kernels of each channel must lie on a full grid of rows and columns")
    if not records["kernel"].any():
        return None
    kernels = np.stack([repair.checked(kernel) for kernel in records["kernel"]])
    grid = kernels.reshape(len(rows), len(columns), *kernels.shape[1:])
    return KernelField(grid, tuple(rows.tolist()), tuple(columns.tolist()))


def fields_of(records: Array, frame: int | None = None) -> list[KernelField | None]:
    """Return each channel's field in one frame: by default, the first that has a blur."""
    names = [*(name for name, _ in _COLUMNS), "kernel"]
    records = records.ravel()
    if not set(names) <= set(records.dtype.names or ()) or records["kernel"].ndim not in (3, 4):
        raise DeblurError(f"a field of kernels must have records of {', '.join(names)}")
    if not len(records) or not np.isin(records["format"], _FORMATS).all():
        raise DeblurError(
            "the field is empty or not of format 1, 2 or 3; upgrade deblur to read it"
        )
    if not records["kernel"].any():
        raise DeblurError("every kernel of the field is zero")
    if frame_count(records) > 1:
        frames = records["frame"]
        first = frames[records["kernel"].reshape(len(records), -1).any(axis=1)].min()
        records = records[frames == (first if frame is None else np.unique(frames)[frame])]
    channels = range(len(np.unique(records["channel"])))
    return [_field(records[records["channel"] == channel]) for channel in channels]


def fields_in(array: Array, axes: int, frame: int) -> list[KernelField | None]:
    """Return the inverse of `to_array`, for one frame and kernels with this many axes."""
    if is_records(array):
        return fields_of(array, frame)
    return [KernelField.uniform(kernel) for kernel in array.reshape(-1, *array.shape[-axes:])]
