"""Arrays too large for memory, kept in a file and touched a band at a time."""

import math
import os
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from deblur.arrays import Array, Map, Shape
from deblur.errors import DeblurError
from deblur.image.layout import Box, Pixels, relative, shape_of, whole_box

LARGE = 100_000_000
_BAND = 16_000_000


def is_large(shape: Shape, dtype: np.dtype[Any]) -> bool:
    """Whether such an array belongs in a file rather than in memory."""
    return math.prod(shape) * dtype.itemsize > LARGE


def bands(box: Box, shape: Shape, itemsize: int) -> Iterator[Box]:
    """Cut `box`, in storage order, into parts that each span little of a C-ordered array."""
    stride = math.prod(shape[1:]) * itemsize
    step = max(_BAND // max(stride, 1), 1)
    for at in range(box[0].start, box[0].stop, step):
        rests = bands(box[1:], shape[1:], itemsize) if stride > _BAND else [box[1:]]
        yield from ((slice(at, min(at + step, box[0].stop)), *rest) for rest in rests)


def bands_of(pixels: Pixels) -> Iterator[Box]:
    """The `bands` of a whole array."""
    return bands(whole_box(pixels.shape), pixels.shape, pixels.dtype.itemsize)


def blocks(pixels: Pixels) -> Iterator[tuple[Box, Array]]:
    """The whole array in storage order, as blocks that fit in memory, each with its place."""
    for box in bands_of(pixels):
        yield box, np.ascontiguousarray(pixels[box])


class DiskArray:
    """An array in a file, sliced by a tuple of slices or by `...`.

    Mapped pages count as the process's memory, so each band is mapped anew and let go.
    """

    def __init__(
        self,
        file: BinaryIO,
        shape: Shape,
        dtype: np.dtype[Any],
        offset: int = 0,
        order: Literal["C", "F"] = "C",
    ) -> None:
        self.shape = tuple(shape)
        self.dtype = dtype.newbyteorder("=")
        self._stored = dtype
        self._file = file
        self._offset = offset
        self._order = order
        weakref.finalize(self, file.close)
        if os.fstat(file.fileno()).st_size < offset + math.prod(shape) * dtype.itemsize:
            raise DeblurError("the file is shorter than its header says; it may be truncated")

    @classmethod
    def scratch(cls, shape: Shape, dtype: np.dtype[Any], folder: Path | None = None) -> "DiskArray":
        """Zeros in a nameless file, which goes when the array does."""
        size = math.prod(shape) * dtype.itemsize
        try:
            file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (the array owns it)
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):
                # A full disk under a mapped page would kill the process.
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            where = folder or f"{tempfile.gettempdir()} (set by TMPDIR)"
            need = f"{size / 1e6:,.0f} MB of scratch space in {where}"
            raise DeblurError(f"cannot get {need}: {error.strerror}") from error
        return cls(file, shape, dtype)

    def _box(self, key: Any) -> Box:
        sides = whole_box(self.shape) if key is ... else key
        return tuple(slice(*side.indices(n)[:2]) for side, n in zip(sides, self.shape, strict=True))

    def _views(self, box: Box, mode: Literal["r", "r+"]) -> Iterator[tuple[Box, Array]]:
        """Each band of `box`: its place within the box, and a view of the mapped file."""
        way = 1 if self._order == "C" else -1
        for band in bands(box[::way], self.shape[::way], self.dtype.itemsize):
            whole = np.memmap(self._file, self._stored, mode, self._offset, self.shape, self._order)
            yield relative(band[::way], box), whole[band[::way]]

    def __getitem__(self, key: Any) -> Array:
        box = self._box(key)
        block = np.empty(shape_of(box), self.dtype)
        for part, view in self._views(box, "r"):
            block[part] = view
        return block

    def __setitem__(self, key: Any, block: Array) -> None:
        for part, view in self._views(self._box(key), "r+"):
            view[...] = block[part]


def allocate(shape: Shape, dtype: np.dtype[Any], folder: Path | None = None) -> Pixels:
    """An array of zeros, in memory or, if it is large, in a scratch file in `folder`."""
    if is_large(shape, dtype):
        return DiskArray.scratch(shape, dtype, folder)
    return np.zeros(shape, dtype)


class _Mapped:
    """A read-only array whose blocks are a function of another's."""

    def __init__(self, function: Map, source: Pixels) -> None:
        self._function = function
        self._source = source
        self.shape = source.shape
        self.dtype = function(np.zeros(1, source.dtype)).dtype

    def __getitem__(self, key: Any) -> Array:
        return self._function(self._source[key])

    def __setitem__(self, key: Any, block: Array) -> None:
        raise TypeError("a mapped array cannot be written")


def mapped(function: Map, source: Pixels) -> Pixels:
    """A pointwise function of an array. For one on disk, it is worked out as blocks are read."""
    return function(source) if isinstance(source, np.ndarray) else _Mapped(function, source)
