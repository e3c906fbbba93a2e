"""MRC2014, of electron microscopy. It is only read."""

from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from deblur.image.observation import Observation
from deblur.io import microscope

_MICROMETRES_PER_ANGSTROM = 1e-4
_IMOD_STAMP = 1146047817
_IMOD_WORDS = slice(152, 160)  # its stamp, and flags of which the first means signed bytes
_MRC2014 = 20140


def _dtype(header: Any) -> np.dtype[Any]:
    """MRC2014's whole numbers are signed, but other programs put unsigned ones under its modes."""
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype.kind != "i":
        return dtype
    is_unsigned = header.dmin >= 0 and header.dmax > np.iinfo(dtype).max
    if dtype.itemsize == 1:
        stamp, flags = np.frombuffer(header.tobytes()[_IMOD_WORDS], header.dtype["mode"])
        if stamp == _IMOD_STAMP:
            is_unsigned = not flags & 1
        elif header.nversion < _MRC2014:
            is_unsigned = header.dmin >= 0
    return np.dtype(dtype.str.replace("i", "u")) if is_unsigned else dtype


def read(path: Path) -> Observation:
    with mrcfile.open(path, header_only=True, permissive=True) as file:
        header = file.header
        shape = mrcfile.utils.data_shape_from_header(header)
        dtype = _dtype(header)
        voxel = file.voxel_size
    read_section = microscope.section_reader(path, shape, dtype, int(header.nsymbt))
    # Sections, rows and columns may each run along any axis of the cell.
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    order = order if sorted(order) == [1, 2, 3] else [3, 2, 1]
    sides = {
        letter: float(voxel["xyz"[axis - 1]]) * _MICROMETRES_PER_ANGSTROM
        for letter, axis in zip("ZYX", order, strict=True)
    }
    is_image_stack = header.ispg == 0 and len(shape) == 3
    axes = "TYX" if is_image_stack else "TZYX"[-len(shape) :]
    text = "\n".join(filter(None, (each.decode("latin-1").strip() for each in header.label)))
    sizes = dict(zip(axes, shape, strict=True))
    found = microscope.assembled(sizes, dtype, list(np.ndindex(*shape[:-2])), read_section)
    return microscope.described(found, "the header", sides, text)
