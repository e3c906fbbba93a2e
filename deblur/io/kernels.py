"""Read and write kernels: arrays, MATLAB files, images and text."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from deblur import limits
from deblur.arrays import Array
from deblur.errors import DeblurError, SettingsError, about
from deblur.image.observation import Observation
from deblur.io import atomic, formats, images, table, text
from deblur.io.formats import npy
from deblur.psf import descriptions

_USUAL_NAMES = "kernel", "psf", "k", "f", "h"
_TEXT_SEPARATORS = {".txt": " ", ".csv": ","}
_LIMIT = "DEBLUR_MAX_KERNEL_PIXELS"


def _only_kernel(sizes: dict[str, int]) -> str:
    """Among a file's arrays, the one that is not a scalar or else has a usual name."""
    names = [name for name, size in sizes.items() if size > 1] or list(sizes)
    chosen = names if len(names) == 1 else [name for name in names if name.lower() in _USUAL_NAMES]
    if len(chosen) != 1:
        raise DeblurError(
            f"cannot tell which of its arrays {names!r:.80} is meant; name one 'kernel'"
        )
    limits.enforce(_LIMIT, sizes[chosen[0]], "the kernel's size")
    return chosen[0]


def _npz(path: Path) -> Array:
    with images.decoding("NumPy"), zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}
        name = _only_kernel(
            {name: math.prod(npy.header(file)[0]) for name, file in members.items()}
        )
        members[name].seek(0)
        return np.lib.format.read_array(members[name], allow_pickle=False)


def _mat(path: Path) -> Array:
    from scipy import io

    with images.decoding("MATLAB"), path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] == 2:
            raise DeblurError("it is a MATLAB 7.3 file; save it with the option -v7")
        name = _only_kernel({name: math.prod(shape) for name, shape, _ in io.whosmat(file)})
        values = io.loadmat(file, variable_names=[name])[name]
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "buif":
        raise DeblurError(f"its variable {name!r} is not a plain matrix; save one kernel by itself")
    return values


def _of_picture(observation: Observation) -> Array:
    limits.enforce(_LIMIT, np.prod(observation.pixels.shape, dtype=float), "the kernel's size")
    return np.asarray(observation.as_weights()[...])


def is_file(source: str) -> bool:
    return not descriptions.is_description(source) or Path(source[:200]).exists()


def read(source: str) -> Array | str:
    """The values in a file; a description is returned as it is."""
    if not is_file(source):
        return source
    path = Path(source)
    with about(path):
        if not formats.of_content(path):
            start = formats.head(path)
            if start.startswith(b"PK\3\4"):
                if path.suffix.lower() in (".xlsx", ".ods"):
                    raise DeblurError("it is a spreadsheet; export it as CSV")
                return _npz(path)
            if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
                return _mat(path)
            limits.enforce(_LIMIT, path.stat().st_size, "the text's length")
            with images.decoding("text"):
                return table.parse(text.decode(path.read_bytes()))
    observation = images.read(path)
    with about(path):
        return _of_picture(observation)


def write(path: Path, kernel: Array) -> None:
    """Formats of whole numbers get the peak at their full scale."""
    if separator := _TEXT_SEPARATORS.get(path.suffix.lower()):
        if kernel.ndim != 2:
            raise SettingsError(f"a text file holds one plane; write a .npy or .tif, not {path}")
        atomic.check_writable(path)
        with atomic.replacing(path) as file:
            np.savetxt(file, kernel, "%.10g", separator)
        return
    axes = "CZYX"[-kernel.ndim :]
    output = images.Output.at(path, Observation(kernel, axes))
    values: Any = kernel.astype(np.float32) if output.format is formats.TIFF else kernel
    if output.dtype != "same":
        values = np.rint(kernel.clip(0) / kernel.max() * np.iinfo(output.dtype).max).astype(
            output.dtype
        )
    output.write(Observation(values, axes))
