"""NumPy's .npy. Nothing is ever unpickled."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as layout

from deblur.errors import DeblurError
from deblur.io import disk
from deblur.io.picture import Picture, check_size


def read(path: Path) -> Picture:
    with path.open("rb") as file:
        first = layout.read_magic(file) == (1, 0)
        read_header = layout.read_array_header_1_0 if first else layout.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise DeblurError("it holds pickled objects, which are unsafe; save an array of numbers")
    check_size(shape, loaded=False)
    stored = disk.DiskArray(path.open("rb"), shape, dtype, offset, "F" if fortran else "C")
    return Picture(stored if disk.is_large(shape, dtype) else np.load(path, allow_pickle=False))


def write(file: BinaryIO, picture: Picture) -> set[str]:
    pixels = picture.pixels
    header = {"descr": pixels.dtype.str, "fortran_order": False, "shape": tuple(pixels.shape)}
    layout.write_array_header_1_0(file, header)
    for _, block in disk.blocks(pixels):
        file.write(block.data)
    return set()
