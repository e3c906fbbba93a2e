"""NumPy's .npy. Nothing is ever unpickled."""

from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as layout

from deblur.arrays import Shape
from deblur.errors import DeblurError
from deblur.image.observation import Observation, check_size
from deblur.io import disk


def header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    """The shape, whether it is in Fortran's order, and the type."""
    first = layout.read_magic(file) == (1, 0)
    found = (layout.read_array_header_1_0 if first else layout.read_array_header_2_0)(file)
    if found[2].hasobject:
        raise DeblurError("it holds pickled objects, which are unsafe; save an array of numbers")
    return found


def read(path: Path) -> Observation:
    with path.open("rb") as file:
        shape, fortran, dtype = header(file)
        offset = file.tell()
    check_size(shape, loaded=False)
    stored = disk.DiskArray(path.open("rb"), shape, dtype, offset, "F" if fortran else "C")
    return Observation(stored if disk.is_large(shape, dtype) else np.load(path, allow_pickle=False))


def write(file: BinaryIO, observation: Observation) -> list[str]:
    pixels = observation.pixels
    stated = {"descr": pixels.dtype.str, "fortran_order": False, "shape": tuple(pixels.shape)}
    layout.write_array_header_1_0(file, stated)
    for _, block in disk.blocks(pixels):
        file.write(block.data)
    return observation.metadata.labels_except()
