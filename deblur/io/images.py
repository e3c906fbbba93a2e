"""Read an image of any format, and write one with all that its format can hold."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError, SettingsError, about, import_extra
from deblur.image.layout import Pixels
from deblur.image.levels import full_scale
from deblur.image.observation import Observation, check_size
from deblur.io import atomic, disk, formats
from deblur.io.formats import Format, zarr

logging.getLogger("imagecodecs").setLevel(logging.ERROR)


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    try:
        yield
    except (DeblurError, MemoryError):
        raise
    except Exception as error:  # a decoder may raise anything at a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise DeblurError(f"it is not a valid {kind} file, or is truncated: {cause}") from error


def read(path: Path, page: int | None = None) -> Observation:
    with about(path):
        kind = formats.of_content(path)
        if kind is None:
            names = ", ".join(each.name for each in formats.FORMATS)
            raise DeblurError(f"it is corrupt, or not an image in a known format ({names})")
        if page and not kind.pages:
            raise SettingsError(f"--page is for TIFF and FITS, not {kind.name}")
        with decoding(kind.name):
            observation = kind.codec.read(path, page)
        if observation.pixels.dtype.kind not in "buif":
            raise DeblurError(f"it must hold real numbers, not {observation.pixels.dtype}")
        return observation


def default_name(path: Path, observation: Observation | None, dtype: str) -> str:
    """`img.png` gives `img.deblurred.png`. The format changes only if it cannot hold the result."""
    path = path.with_suffix("") if path.suffix.lower() in (".gz", ".fz") else path
    stem = path.stem
    suffix = ".png" if path.suffix.lower() in (".bmp", ".gif") else path.suffix
    kind = formats.of_name(Path(f"any{suffix}"))
    if not (kind and kind.holds(dtype)) or (observation and kind.objection(observation)):
        suffix = ".tif"
    if stem.lower().endswith(".ome"):
        stem, suffix = stem[:-4], stem[-4:] + suffix
    return f"{stem}.deblurred{suffix}"


def _as_one_plane(observation: Observation, kind: Format) -> Observation:
    """Rows, columns, then straight RGB or grey and any alpha, as viewers' formats want."""
    order = sorted(
        range(len(observation.axes)), key=lambda at: "TCZYXSA".index(observation.axes[at])
    )
    sides = (observation.pixels.shape[observation.axes.index(letter)] for letter in "YX")
    pixels: Array = observation.pixels[...].transpose(order).reshape(*sides, -1)
    top = full_scale(pixels.dtype)
    dtype = pixels.dtype
    notes = list(observation.notes)
    if observation.premultiplied:
        colours = pixels[..., :-1] * (top / np.maximum(pixels[..., -1:], 1))
        pixels = np.dstack([np.rint(colours).clip(0, top).astype(dtype), pixels[..., -1]])
    if observation.cmyk and not kind.cmyk:
        colours = (top - pixels[..., :3]) * (1 - pixels[..., 3:4] / top)
        pixels = np.dstack([np.rint(colours).astype(dtype), pixels[..., 4:]])
        observation = replace(
            observation, cmyk=False, metadata=replace(observation.metadata, icc=None)
        )
        notes.append(f"{kind.name} cannot hold CMYK, so it became RGB by the plain formula")
    return replace(
        observation, pixels=pixels[..., 0] if pixels.shape[2] == 1 else pixels, notes=tuple(notes)
    )


@dataclass(frozen=True)
class Output:
    """Where an image will go. It is checked when it is made, before any solve."""

    path: Path
    format: Format
    dtype: str  # the setting, changed if the format cannot hold the input's type

    @classmethod
    def at(cls, path: Path, like: Observation, dtype: str = "same") -> "Output":
        kind = formats.for_output(path)
        if objection := kind.objection(like):
            raise SettingsError(f"{kind.name} cannot hold {objection}; write a .tif, not {path}")
        if not kind.holds(dtype):
            raise SettingsError(f"{kind.name} cannot hold {dtype}; write a .tif, not {path}")
        if dtype == "same" and not kind.holds(like.pixels.dtype.name):
            dtype = kind.depths[-1]
        if kind.depths or kind is formats.FITS:
            check_size(like.pixels.shape)
        if kind is formats.FITS:
            import_extra("astropy.io.fits", "fits")
        if kind is formats.ZARR:
            import_extra("zarr", "zarr")
        earlier = kind is formats.ZARR and atomic.is_store(path)
        if earlier:
            zarr.check_replaceable(path)
        atomic.check_writable(path, folder=earlier)
        return cls(path, kind, dtype)

    def allocate(self, shape: Shape, dtype: np.dtype[Any]) -> Pixels:
        if disk.is_large(shape, dtype):
            return disk.DiskArray.scratch(shape, dtype, self.path.resolve().parent)
        return np.empty(shape, dtype)

    @contextmanager
    def staged(self, observation: Observation) -> Iterator[list[str]]:
        """Write it, yield notes of what was lost, and give it its name when the block ends."""
        kind = self.format
        observation = replace(observation, notes=())
        observation = _as_one_plane(observation, kind) if kind.depths else observation
        replacing = atomic.replacing_folder if kind is formats.ZARR else atomic.replacing
        with replacing(self.path) as target:
            lost = observation.metadata.labels_except(kind.codec.write(target, observation))
            if not isinstance(target, Path):
                target.flush()
            if observation.cmyk and not kind.cmyk:
                lost.append("the fact that it is CMYK")
            missed = [f"this {kind.name} file cannot hold {', '.join(lost)}"] if lost else []
            yield [*observation.notes, *missed]

    def write(self, observation: Observation) -> list[str]:
        with self.staged(observation) as notes:
            return notes
