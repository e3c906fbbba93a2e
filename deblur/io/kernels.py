"""Read and write kernels: arrays, MATLAB files, images and text."""

import math
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from deblur import limits
from deblur.arrays import Array, Shape
from deblur.errors import DeblurError, SettingsError, about
from deblur.image.levels import full_scale
from deblur.image.observation import Observation, RowOrder
from deblur.io import atomic, formats, images, table, text
from deblur.io.formats import npy
from deblur.io.metadata import quantities
from deblur.io.output import Output
from deblur.psf import descriptions, records

Voxel = tuple[float, ...] | None  # its sides in micrometres, along Z, Y and X or along Y and X

_USUAL_NAMES = "kernel", "psf", "k", "f", "h"
_TEXT_SEPARATORS = {".txt": " ", ".csv": ","}
_LIMIT = "DEBLUR_MAX_KERNEL_PIXELS"


def _only_kernel(shapes: dict[str, Shape]) -> str:
    """Among a file's arrays, the one that is not a scalar or else has a usual name."""
    names = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    chosen = names if len(names) == 1 else [name for name in names if name.lower() in _USUAL_NAMES]
    if len(chosen) != 1:
        raise DeblurError(f"cannot tell which of {names!r:.80} is meant; name one array 'kernel'")
    limits.enforce(_LIMIT, math.prod(shapes[chosen[0]]), "the kernel's size")
    return chosen[0]


def _npz(path: Path) -> Array:
    """The kernel among the arrays of a .npz file."""
    with images.decoding("NumPy"), zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}
        name = _only_kernel({name: npy.header(file)[0] for name, file in members.items()})
        members[name].seek(0)
        return np.lib.format.read_array(members[name], allow_pickle=False)


def _mat(path: Path) -> Array:
    """The kernel among the variables of a MATLAB file, with its axes in our order."""
    from scipy import io

    with images.decoding("MATLAB"), path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] == 2:
            raise DeblurError("it is a MATLAB 7.3 file; save it with the option -v7")
        name = _only_kernel({name: shape for name, shape, _ in io.whosmat(file)})
        values = io.loadmat(file, variable_names=[name])[name]
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "buif":
        raise DeblurError(f"its variable {name!r} is not a plain matrix; save one kernel by itself")
    # MATLAB puts depth and then channels after the rows and columns.
    return values.transpose(*range(values.ndim - 1, 1, -1), 0, 1)


def _of_image(observation: Observation) -> Observation:
    """An image file as a kernel, with channels before depth if the file names both."""
    limits.enforce(_LIMIT, math.prod(observation.pixels.shape), "the kernel's size")
    # Three planes of an array may be depth, which only the image can tell.
    is_fits = observation.file_format == formats.FITS.name
    values = np.asarray((observation.pixels if is_fits else observation.as_weights())[...])
    if is_fits:
        cards = observation.header
        sides = {
            letter: (cards.get(f"CDELT{number}"), cards[f"CUNIT{number}"])
            for number, letter in enumerate("XYZ", 1)
            if quantities.micrometres(cards.get(f"CUNIT{number}"))
        }
        volume = replace(observation, stated_axes="CZYX"[-values.ndim :])
        volume = quantities.with_voxel(volume, sides, "CDELT")
        observation = replace(observation, voxel=volume.voxel, voxel_unit=volume.voxel_unit)
    if observation.file_format in ("DeltaVision", "MRC") and observation.sizes["Y"] % 2 == 0:
        # Turning an even number of rows upright moved the centre from n // 2 to the row above.
        values = np.roll(values, 1, observation.axes.index("Y"))
    axes = observation.stated_axes or ""
    if {"C", "Z"} <= set(axes) <= set("CZYX"):
        values = values.transpose([axes.index(letter) for letter in "CZYX"])
        observation = replace(observation, stated_axes="CZYX")
    return replace(observation, pixels=values)


def _records(path: Path) -> Array | None:
    """The structured array of a field of kernels, if the file holds one."""
    if path.is_dir() or not formats.head(path).startswith(b"\x93NUMPY"):
        return None
    with images.decoding("NumPy"), path.open("rb") as file:
        shape, _, dtype = npy.header(file)
        if dtype.names is None:
            return None
        limits.enforce(_LIMIT, math.prod(shape) * dtype.itemsize / 8, "the field's size")
        return np.load(path, allow_pickle=False)


def is_file(source: str) -> bool:
    """Whether a `--kernel` names a file, and is no description such as gaussian:2."""
    return not descriptions.is_description(source) or Path(source[:200]).exists()


def read_file(path: Path) -> Observation:
    """A kernel's values as `pixels`, with the voxel and the row order if the file has them."""
    with about(path):
        if (field := _records(path)) is not None:
            return Observation(field)
        if formats.of_content(path):
            return _of_image(images.read(path))
        start = formats.head(path)
        if start.startswith(b"PK\3\4"):
            if path.suffix.lower() in (".xlsx", ".ods"):
                raise DeblurError("it is a spreadsheet; export it as CSV")
            return Observation(_npz(path))
        if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return Observation(_mat(path))
        if error := formats.refusal(path):
            raise error
        limits.enforce(_LIMIT, path.stat().st_size, "the text's length")
        with images.decoding("text"):
            return Observation(table.parse(text.decode(path.read_bytes())))


def read(source: str) -> Array | str:
    """The values in a file; a description is returned as it is."""
    return read_file(Path(source)).pixels[...] if is_file(source) else source


def check_output(path: Path) -> None:
    """Fail now, rather than after the solve, if a kernel cannot be written to `path`."""
    if path.suffix.lower() in _TEXT_SEPARATORS:
        atomic.check_writable(path)
    else:
        Output.at(path, Observation(np.ones((1, 1))))


def holds_voxel(path: Path) -> bool:
    """Whether a kernel that is written under this name keeps the size of its voxel."""
    kind = formats.of_suffix(path.suffix)
    return bool(kind and kind.name in ("TIFF", "FITS", "Zarr", "HDF5"))


def write_used(
    path: Path, psf: Array | None, row_order: RowOrder | None = None, voxel: Voxel = None
) -> list[str]:
    """Write a run's `Result.psf`, and return warnings if the file will not repeat that run."""
    if psf is None:
        write(path, np.ones((1, 1)))
        return [f"no blur was found, so the kernel in {path} is a single pixel"]
    is_field = records.is_records(psf)
    if is_field and path.suffix.lower() == ".npy":
        with atomic.replacing(path) as file:
            np.save(file, psf, allow_pickle=False)
        return []
    kernel = next(field.central for field in records.fields_of(psf) if field) if is_field else psf
    kind = formats.of_suffix(path.suffix)
    flattened = kernel.ndim > 2 and (kind is None or bool(kind.depths))
    if flattened:
        kernel = kernel.reshape(-1, *kernel.shape[-2:]).mean(axis=0)
    write(path, kernel, row_order, voxel)
    if is_field or flattened:
        return [f"{path} can hold only one plain kernel of this PSF; a .npy file holds it all"]
    return []


def write(
    path: Path, kernel: Array, row_order: RowOrder | None = None, voxel: Voxel = None
) -> None:
    """Formats of whole numbers get the peak at their full scale."""
    if separator := _TEXT_SEPARATORS.get(path.suffix.lower()):
        if kernel.ndim != 2:
            raise SettingsError(f"a text file holds one plane; write a .npy or .tif, not {path}")
        atomic.check_writable(path)
        with atomic.replacing(path) as file:
            np.savetxt(file, kernel, "%.10g", separator)
        return
    axes = "CZYX"[-kernel.ndim :]
    output = Output.at(path, Observation(kernel, axes))
    usual = np.float32 if output.format is formats.TIFF else kernel.dtype
    dtype = np.dtype(usual if output.dtype == "same" else output.dtype)
    if dtype.kind == "u":
        kernel = np.rint(kernel.clip(0) / kernel.max() * full_scale(dtype))
    values = kernel.astype(dtype)
    voxel = voxel and voxel[-kernel.ndim :]
    unit = "um" if voxel else None
    output.write(Observation(values, axes, voxel=voxel, voxel_unit=unit, row_order=row_order))
