"""MRC2014, of electron microscopy. It is only read."""

from pathlib import Path

import mrcfile

from deblur.errors import DeblurError
from deblur.image.observation import Observation, check_size
from deblur.io import disk, microscope
from deblur.io.pages import Page

_HEADER = 1024
_MICROMETRES_PER_ANGSTROM = 1e-4


def read(path: Path, page: Page) -> Observation:
    with mrcfile.open(path, header_only=True, permissive=True) as file:
        header = file.header
        shape = mrcfile.utils.data_shape_from_header(header)
        dtype = mrcfile.utils.data_dtype_from_header(header)
        voxel = file.voxel_size
    check_size(shape, loaded=False)
    if min(*shape, header.nsymbt) < 0:
        raise DeblurError("it is corrupt: its header has a negative size")
    stored = disk.DiskArray(path.open("rb"), shape, dtype, _HEADER + int(header.nsymbt))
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
    pixels = stored if disk.is_large(shape, dtype) else stored[...]
    return microscope.observation(pixels, axes, sides, [], text, "the header")
